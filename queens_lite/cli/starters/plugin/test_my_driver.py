"""Run with pytest."""

from pathlib import Path

from queens_lite.plugins.conformance import DriverConformance


class TestMyDriver(DriverConformance):
    study_dir = Path(__file__).parent
    driver = {"type": "my_driver.py:MyDriver"}
    inputs = {"length": 1.0}
    other_inputs = {"length": 2.0}
    expected = {"period": 2.006067}
