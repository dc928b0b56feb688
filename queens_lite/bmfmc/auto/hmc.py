"""Hamiltonian Monte Carlo for a few dozen parameters whose prior is standard normal."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from queens_lite.common.arrays import FloatArray

LogDensity = Callable[[FloatArray], tuple[float, FloatArray]]
_TARGET_ACCEPTANCE = 0.75


def find_mode(log_density: LogDensity, start: FloatArray, steps: int) -> FloatArray:
    def loss(position: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = log_density(position)
        return (-value, -gradient) if np.isfinite(value) else (1e10, position)

    result = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxfun": steps})
    return np.asarray(result.x)


def whitening(log_density: LogDensity, position: FloatArray, leading: int) -> FloatArray:
    """A root of the local covariance of the leading parameters, never wider than the prior."""
    gradient = log_density(position)[1]
    units = np.eye(len(position))
    rows = [(gradient - log_density(position + 1e-3 * unit)[1]) / 1e-3 for unit in units[:leading]]
    hessian = np.array(rows)[:, :leading]
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    units[:leading, :leading] = axes / np.sqrt(np.maximum(np.abs(curvatures), 1))
    return units


def run_chain(
    log_density: LogDensity,
    position: FloatArray,
    root: FloatArray,
    iterations: int,
    leaps: int,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Positions and their log densities. The step size adapts, ever more slowly."""
    value, gradient = log_density(position)
    step = 0.15
    positions, values = np.empty((iterations, len(position))), np.empty(iterations)
    for iteration in range(iterations):
        momentum = rng.standard_normal(len(position))
        energy = momentum @ momentum / 2 - value
        size = step * rng.uniform(0.6, 1.3)
        trial, trial_value, trial_gradient = position, value, gradient
        kick = size / 2 * (gradient @ root)
        for _ in range(leaps):
            momentum += kick
            trial = trial + size * (root @ momentum)
            trial_value, trial_gradient = log_density(trial)
            kick = size / 2 * (trial_gradient @ root)
            momentum += kick
            error = momentum @ momentum / 2 - trial_value - energy
            if not error < 50:  # diverged
                break
        acceptance = float(np.exp(-np.maximum(error, 0))) if error < 50 else 0.0
        if rng.random() < acceptance:
            position, value, gradient = trial, trial_value, trial_gradient
        step *= np.exp((acceptance - _TARGET_ACCEPTANCE) * 1.2 / (1 + iteration) ** 0.6)
        positions[iteration], values[iteration] = position, value
    return positions, values


def truncated_weights(log_weights: FloatArray) -> FloatArray:
    """Importance weights [draw, run] that sum to one, with the largest cut off (Ionides, 2008)."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    weights = np.minimum(weights, weights.mean(axis=0) * len(weights) ** 0.5)
    return np.asarray(weights / weights.sum(axis=0))
