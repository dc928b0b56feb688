"""Intervals for the finite sample. Each row of `ordered` is two or more sorted values."""

from bisect import bisect_left

import numpy as np
import scipy

from queens_lite.common.arrays import FloatArray


def moment_bounds(
    ordered: FloatArray, mean: FloatArray, std: FloatArray, tail: float
) -> FloatArray:
    """[lower | upper, mean | standard deviation, row]."""
    size = ordered.shape[1]
    scores = (ordered - mean[:, None]) / np.where(std > 0, std, 1)[:, None]
    below, above = _mean_margins(scores, tail)

    # The variance is a mean of squares, which are always skewed. Few values cannot show their
    # kurtosis, so the interval is never narrower than that of normal data unless there are many.
    scores *= scores
    less, more = _mean_margins(scores - scores.mean(axis=1, keepdims=True), tail)
    least, most = np.exp(-less), np.exp(np.minimum(more, 1)) * np.maximum(more, 1)
    if size < 100:
        least = np.minimum(least, (size - 1) / scipy.special.chdtri(size - 1, tail))
        most = np.maximum(most, (size - 1) / scipy.special.chdtri(size - 1, 1 - tail))
    return np.array(
        [[mean - below * std, std * np.sqrt(least)], [mean + above * std, std * np.sqrt(most)]]
    )


def quantile_bounds(ordered: FloatArray, level: float, tail: float) -> FloatArray:
    """[lower | upper, row]."""
    lower = -_upper_quantile_bound(-ordered[:, ::-1], 1 - level, tail)
    return np.array([lower, _upper_quantile_bound(ordered, level, tail)])


def _mean_margins(centred: FloatArray, tail: float) -> tuple[FloatArray, FloatArray]:
    """Student's margins below and above each mean, widened on the skewed side (Hall, 1992)."""
    size = centred.shape[1]
    squares = centred * centred
    std = np.sqrt(squares.sum(axis=1) / (size - 1))
    skew = np.einsum("ij,ij->i", squares, centred) / size / np.where(std > 1e-50, std, 1) ** 3
    t = scipy.special.stdtrit(size - 1, 1 - tail)
    a = np.maximum(np.abs(skew) / (3 * size**0.5), 1e-9)
    long = np.maximum(t, (1 - np.cbrt(1 - 3 * a * (t + a / 2))) / a)
    error = std / size**0.5
    return np.where(skew > 0, t, long) * error, np.where(skew > 0, long, t) * error


def _upper_quantile_bound(ordered: FloatArray, level: float, tail: float) -> FloatArray:
    """An order statistic, valid for any distribution; past the largest, an exponential tail."""
    size = ordered.shape[1]
    rank = bisect_left(
        range(size), 1 - tail, key=lambda count: float(scipy.special.bdtr(count, size, level))
    )
    if rank < size:
        return ordered[:, rank]
    top = min(size - 1, max(3, round(size**0.5)))
    decay = (
        (ordered[:, -top:].mean(axis=1) - ordered[:, -top - 1])
        * 2
        * top
        / scipy.special.chdtri(2 * top, 0.8)
    )
    return np.asarray(ordered[:, -1] + decay * np.log((1 - tail ** (1 / size)) / (1 - level)))
