"""A driver is one class: its fields are its options, and `run` does one simulation."""

import math

from queens_lite.plugins import Driver, Run, RunFailed


class MyDriver(Driver):
    """The period of a pendulum."""

    gravity: float = 9.81

    def run(self, run: Run) -> dict[str, float]:
        length = float(run.inputs["length"])
        if length <= 0:
            raise RunFailed("the length must be positive")
        # For an external program, write its input to run.folder and call run_command.
        return {"period": 2 * math.pi * math.sqrt(length / self.gravity)}
