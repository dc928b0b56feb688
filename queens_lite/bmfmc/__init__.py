"""Bayesian multi-fidelity Monte Carlo on NumPy arrays.

train = choose_training_samples(inputs, low, 50)
posterior = fit(inputs, low, train, simulate(inputs[train])).posterior()
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from queens_lite.bmfmc.adaptive import Target, refine
    from queens_lite.bmfmc.cost import Discretisation, relaxation_cost_ratio, speed_up
    from queens_lite.bmfmc.fields import FieldFit, fit_field
    from queens_lite.bmfmc.inputs import reduce_inputs
    from queens_lite.bmfmc.interface import choose_training_samples, fit, fit_chain, nearest_samples
    from queens_lite.bmfmc.posterior import Fit
    from queens_lite.bmfmc.records import Posterior
    from queens_lite.bmfmc.regression import Regression, RegressionData

__all__ = [
    "Discretisation",
    "FieldFit",
    "Fit",
    "Posterior",
    "Regression",
    "RegressionData",
    "Target",
    "choose_training_samples",
    "fit",
    "fit_chain",
    "fit_field",
    "nearest_samples",
    "reduce_inputs",
    "refine",
    "relaxation_cost_ratio",
    "speed_up",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Load on first use: every study imports `records`, and most need nothing else."""
        if name in __all__:
            for module in (
                "records",
                "cost",
                "adaptive",
                "regression",
                "inputs",
                "interface",
                "fields",
            ):
                if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
