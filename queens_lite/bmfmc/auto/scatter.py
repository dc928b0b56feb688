"""The scatter: what no term explains. It may vary along the LF output, and have outliers."""

import numpy as np

from queens_lite.bmfmc.auto.constants import MAX_TAIL, NOISE_FLOOR, PRIOR_RESIDUALS
from queens_lite.bmfmc.auto.features import Points
from queens_lite.bmfmc.auto.prior import Prior
from queens_lite.bmfmc.auto.terms import SMOOTHNESS, Derivative, sizes
from queens_lite.common.arrays import Draws, FloatArray

_POOL = 1024
_TAIL_STRETCH_STD = 0.3


class Scatter:
    """A run's standard deviation is `size * exp(trend * score + tail * outlier)`.

    Each run has its own standard normal `outlier`. These are the last entries of `values`.
    """

    def __init__(self, prior: Prior) -> None:
        self._size, self._tail = prior.size(0.04, 1.4, {SMOOTHNESS: -0.9}), prior.size(0.3, 0.6)
        self._trend = prior.normal(0, 0.15, {"scatter trend": 0.2})

    def variances(self, values: FloatArray, runs: Points) -> tuple[FloatArray, Derivative]:
        """As [chain, run]. The derivative takes the diagonal of what a term's takes."""
        outliers, tail = values[:, -len(runs.score) :], self._limited_tail(values)[:, None]
        own = (self.std(values, runs.score) * np.exp(tail * outliers)) ** 2

        def derivative(w: FloatArray, by_values: FloatArray, by_low: FloatArray) -> None:
            by_log = w * own
            by_outliers = by_values[:, -len(runs.score) :] = tail * by_log
            by_values[:, self._size] += by_log.sum(axis=1)
            by_values[:, self._trend] += by_log @ runs.score
            limiting = 1 - (tail[:, 0] / MAX_TAIL) ** 2
            by_values[:, self._tail] += limiting * np.einsum("ci,ci->c", by_outliers, outliers)

        return own + NOISE_FLOOR**2, derivative

    def std(self, values: FloatArray, score: Draws) -> FloatArray:
        """Without the outlier factor."""
        growth = np.exp(values[..., self._trend, None] * score)
        return np.asarray(sizes(values, self._size)[..., None] * growth)

    def outlier_factors(self, values: FloatArray, normals: Draws) -> FloatArray:
        """Log-normal, but cut off where an outlier's scatter would pass the output's own spread."""
        largest = max(3, 1 / float(sizes(values, self._size)))
        return np.asarray(np.minimum(np.exp(self._limited_tail(values) * normals), largest))

    def pools(self, values: FloatArray, residuals: FloatArray, rng: np.random.Generator) -> Draws:
        """For each row of `residuals`, a plausible distribution of them as equally likely values.

        A smoothed Bayesian bootstrap of the residuals keeps their skew and their outliers. The
        model's own distribution counts for a few more runs, and supplies the tails.
        """
        count, size = residuals.shape
        weights = rng.standard_gamma(np.append(np.ones(size), PRIOR_RESIDUALS), (count, size + 1))
        ends = np.rint(_POOL * np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True))
        repeats = np.diff(ends, axis=1, prepend=0).astype(np.intp).ravel()
        mean, std = residuals.mean(axis=1, keepdims=True), residuals.std(axis=1, keepdims=True)
        blur = 0.3 * np.minimum(1.0, std)
        shrunk = mean + (residuals - mean) * np.sqrt(1 - blur**2 / (std**2 + 1e-300))
        pools = np.repeat(np.column_stack([shrunk, np.zeros(count)]), repeats).reshape(count, _POOL)
        normals = rng.standard_normal((count, _POOL), dtype=np.float32)
        pools += blur * normals
        rows, places = np.nonzero(np.arange(_POOL) >= ends[:, -2:-1])
        unseen = normals[rows, places] * self.outlier_factors(
            values, rng.standard_normal(len(rows))
        )
        # So few runs say little of either tail, so each draw stretches or shrinks each of them.
        stretches = np.exp(_TAIL_STRETCH_STD * rng.standard_normal((count, 2)))
        pools[rows, places] = unseen * stretches[rows, (unseen > 0).astype(np.intp)]
        return pools.astype(np.float32)

    def _limited_tail(self, values: FloatArray) -> FloatArray:
        tail = sizes(values, self._tail)
        return np.asarray(tail / np.sqrt(1 + (tail / MAX_TAIL) ** 2))
