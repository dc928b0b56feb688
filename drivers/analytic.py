"""The `analytic` driver: built-in pairs of models, to try the methods on."""

from collections.abc import Callable
from typing import Any, Literal

from .analytic_problems import PROBLEMS
from .function import CallingDriver


class AnalyticDriver(CallingDriver):
    """A built-in test problem at low or high fidelity."""

    problem: Literal["toy", "currin", "borehole", "diffusion", "oscillator"]
    fidelity: Literal["low", "high"] = "high"

    def callee(self) -> Callable[..., Any]:
        return PROBLEMS[self.problem][self.fidelity]

    def takes_arrays(self) -> bool:
        return True
