"""Why `auto` is written in NumPy: the cost of one likelihood with its gradient, there and in GPy.

GPy gets a like covariance, but neither the transforms nor the priors, which favours it.
"""

import timeit
import warnings
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
from auto_cost import case
from threadpoolctl import threadpool_limits

from queens_lite import bmfmc
from queens_lite.bmfmc.auto.constants import CHAINS
from queens_lite.bmfmc.auto.model import AutoModel

CALLS = 200


def fitted_model() -> tuple[AutoModel, int]:
    """The model of `auto_cost.py`'s first case, and how many gradients its fit takes."""
    with patch.object(
        AutoModel, "log_density", autospec=True, side_effect=AutoModel.log_density
    ) as spy:
        bmfmc.fit(*case(10_000, 15, 50))
    return spy.call_args.args[0], spy.call_count * CHAINS


def gpy_gradient(model: AutoModel) -> Callable[[], object]:
    import GPy

    runs = model.runs
    linear, curved = (np.hstack([runs.low, part]) for part in (runs.basis, runs.coordinates))
    x = np.hstack([linear, curved])
    first, second = np.split(np.arange(x.shape[1]), [linear.shape[1]])
    kernel = GPy.kern.Bias(1) + GPy.kern.Linear(len(first), ARD=True, active_dims=first)
    for kind in (GPy.kern.RBF, GPy.kern.Matern32):
        kernel += kind(len(second), ARD=True, active_dims=second)
    process = GPy.models.GPHeteroscedasticRegression(x, model.units[0, :, None], kernel)
    start = process.optimizer_array.copy()

    def step() -> object:
        process.optimizer_array = start + 0.01 * np.random.default_rng().random(len(start))
        return process.objective_function(), process.objective_function_gradients()

    return step


def main() -> None:
    model, count = fitted_model()
    positions = np.zeros((CHAINS, model.num_factors + model.num_runs))
    steps = {"NumPy": lambda: model.log_density(positions), "GPy": gpy_gradient(model)}
    rounds = [[timeit.timeit(step, number=CALLS) for step in steps.values()] for _ in range(7)]
    seconds = np.median(rounds, axis=0) / CALLS / [CHAINS, 1]  # NumPy serves all chains at once
    for name, each in zip(steps, seconds, strict=True):
        print(f"{name}: {1e3 * each:.2f} ms each, {count * each:.1f} s for a fit's {count:,}")
    print(f"GPy over NumPy: {seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        main()
