"""Two published ways to predict an HF field from an LF field, to compare `fit_field` with."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve, qr
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from queens_lite.common.arrays import FloatArray, IndexArray


def interpolations(
    low: FloatArray, run: Callable[[IndexArray], FloatArray], count: int
) -> Iterator[FloatArray]:
    """Bi-fidelity interpolation (Narayan et al., 2014) at each rank, choosing its own runs."""
    rows = qr(low.T, mode="r", pivoting=True)[1][:count]
    high = run(rows)
    for rank in range(1, min(count, low.shape[1]) + 1):
        yield np.linalg.lstsq(low[rows[:rank]].T, low.T, rcond=None)[0].T @ high[:rank]


def mode_regression(
    inputs: FloatArray, low: FloatArray, train: IndexArray, high: FloatArray
) -> FloatArray:
    """A Gaussian process for each of 8 HF modes, on 20 LF modes and the inputs.

    It has linear and squared-exponential terms, and learns how fast the LF modes' weights decay.
    """
    scores, sizes, _ = np.linalg.svd(low - low.mean(axis=0), full_matrices=False)
    kept = min(20, int(np.sum(sizes > 1e-10 * sizes[0])))
    scores, sizes = scores[:, :kept] * len(low) ** 0.5, sizes[:kept] / sizes[0]
    inputs = inputs / inputs.shape[1] ** 0.5
    loads, strengths, shapes = np.linalg.svd(high - high.mean(axis=0), full_matrices=False)

    def kernel(logs: FloatArray, rows: slice | IndexArray) -> FloatArray:
        linear, smooth, low_rate, input_rate, input_slope, decay, _ = np.exp(logs)
        modes = scores * sizes**decay
        flat = np.hstack([linear * modes, input_slope * inputs])
        curved = np.hstack([low_rate * modes, input_rate * inputs])
        bell = np.exp(-cdist(curved[rows], curved[train], "sqeuclidean") / 2)
        return 1 + flat[rows] @ flat[train].T + smooth**2 * bell

    def factor(logs: FloatArray) -> tuple[FloatArray, bool]:
        return cho_factor(kernel(logs, train) + np.exp(2 * logs[-1]) * np.eye(len(train)))

    def loss(logs: FloatArray, target: FloatArray) -> float:
        root = factor(logs)
        return target @ cho_solve(root, target) / 2 + np.log(root[0].diagonal()).sum()

    start = np.log([1, 0.5, 0.3, 0.3, 0.3, 0.5, 0.1])
    bounds = [(-7, 4)] * 5 + [(-4, 1), (-7, 1)]
    predicted = np.tile(high.mean(axis=0), (len(low), 1))
    for load, strength, shape in zip(loads.T[:8], strengths, shapes, strict=False):
        target = load * len(train) ** 0.5
        logs = minimize(loss, start, args=(target,), bounds=bounds, tol=1e-5).x
        values = kernel(logs, slice(None)) @ cho_solve(factor(logs), target)
        predicted += np.outer(values * strength / len(train) ** 0.5, shape)
    predicted[train] = high
    return predicted
