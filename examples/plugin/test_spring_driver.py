from queens_lite.plugins.conformance import DriverConformance


class TestSpringDriver(DriverConformance):
    driver = {"type": "spring", "springs": 3}
    inputs = {"force": 10.0, "stiffness": 200.0}
    other_inputs = {"force": 20.0, "stiffness": 200.0}
    expected = {"extension": 0.15}
