"""Statistics of plain Monte Carlo samples, with intervals for the finite sample."""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queens_lite.common.arrays import BoolArray, FloatArray
from queens_lite.statistics.estimates import Density, Distribution, Estimate
from queens_lite.statistics.intervals import moment_bounds, quantile_bounds
from queens_lite.statistics.smoothing import Grid, Smoother, bin_edges, sorted_quantiles

DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_BOOTSTRAP_DRAWS = 400


def summarise(
    values: ArrayLike,
    *,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    exceedance: Sequence[float] = (),
    credible_level: float = 0.95,
    grid: Grid = None,
    seed: int = 0,
) -> Distribution:
    """Estimate the distribution behind independent samples.

    One value says nothing of the spread, so its intervals are infinite. Without a regression
    `pdf_std` is zero; the band from `pdf_lower` to `pdf_upper` shows the sampling error.
    """
    check_request(quantiles, exceedance, credible_level)
    ordered = np.sort(np.asarray(values, dtype=float), axis=None)
    if not len(ordered) or not np.isfinite(ordered).all():
        raise ValueError("statistics need at least one value, and all values must be finite")
    tail = (1 - credible_level) / 2
    mean, std = _moments(ordered, tail)
    return Distribution(
        mean=mean,
        std=std,
        quantiles={level: _quantile(ordered, level, tail) for level in quantiles},
        exceedance={limit: _exceedance(ordered, limit, tail) for limit in exceedance},
        density=_density(ordered, tail, grid, np.random.default_rng(seed)),
    )


def check_request(
    quantiles: Sequence[float], exceedance: Sequence[float], credible_level: float
) -> None:
    if not 0 < credible_level < 1:
        raise ValueError(f"credible_level must lie between 0 and 1, not {credible_level}")
    if not all(0 < level < 1 for level in quantiles):
        raise ValueError(f"quantiles must lie between 0 and 1, not {list(quantiles)}")
    if not np.isfinite(exceedance).all():
        raise ValueError(f"exceedance thresholds must be finite, not {list(exceedance)}")


def proportion_bounds(hits: ArrayLike, size: int, tail: float) -> tuple[FloatArray, FloatArray]:
    """Clopper-Pearson bounds, which hold even when no sample or every sample is a hit."""
    count = np.asarray(hits, dtype=float)
    lower = scipy.special.betaincinv(np.maximum(count, 1), size - count + 1, tail)
    upper = scipy.special.betaincinv(count + 1, np.maximum(size - count, 1), 1 - tail)
    return np.where(count > 0, lower, 0.0), np.where(count < size, upper, 1.0)


def _moments(ordered: FloatArray, tail: float) -> tuple[Estimate, Estimate]:
    size, first = len(ordered), float(ordered[0])
    if size == 1:
        return Estimate(first, -np.inf, np.inf), Estimate(0.0, 0.0, np.inf)
    if first == ordered[-1]:
        return Estimate(first, first, first), Estimate(0.0, 0.0, 0.0)
    mean, std = ordered.mean(keepdims=True), ordered.std(ddof=1, keepdims=True)
    of_mean, of_std = moment_bounds(ordered[None], mean, std, tail)[..., 0].T.tolist()
    return Estimate(mean.item(), *of_mean), Estimate(std.item(), *of_std)


def _quantile(ordered: FloatArray, level: float, tail: float) -> Estimate:
    estimate = float(sorted_quantiles(ordered, level))
    if not (ordered[:100] % 1).any() and are_counts(ordered):
        estimate = float(ordered[count_rank(level, len(ordered))])
    if len(ordered) == 1:
        return Estimate(estimate, -np.inf, np.inf)
    lower, upper = quantile_bounds(ordered[None], level, tail)[:, 0].tolist()
    return Estimate(estimate, min(lower, estimate), max(upper, estimate))


def are_counts(ordered: FloatArray) -> BoolArray:
    """Whether values that are sorted along the last axis are whole, and some of them equal."""
    return np.asarray((ordered == np.rint(ordered)).all(axis=-1) & ~np.diff(ordered).all(axis=-1))


def count_rank(level: float, size: int) -> int:
    """Of a count's quantile. It is not interpolated, since no value lies between two counts."""
    return max(0, int(np.ceil(level * size - 1e-9)) - 1)


def _exceedance(ordered: FloatArray, limit: float, tail: float) -> Estimate:
    hits = len(ordered) - int(np.searchsorted(ordered, limit, side="right"))
    lower, upper = proportion_bounds(hits, len(ordered), tail)
    return Estimate(hits / len(ordered), float(lower), float(upper))


def _density(ordered: FloatArray, tail: float, grid: Grid, rng: np.random.Generator) -> Density:
    size = len(ordered)
    smoother = Smoother.for_sample(ordered, size, grid)
    starts = np.unique(np.searchsorted(ordered, bin_edges(ordered)))
    counts = np.diff(np.r_[starts, size])
    kernels = smoother.kernels(np.add.reduceat(ordered, starts) / counts)
    pdf = counts / size @ kernels
    weights = rng.standard_gamma(counts, (_BOOTSTRAP_DRAWS, len(counts)))  # Bayesian bootstrap
    draws = weights / weights.sum(axis=1, keepdims=True) @ kernels
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    hits = np.searchsorted(ordered, smoother.grid, side="right")
    return Density(
        smoother.grid,
        pdf,
        np.zeros_like(pdf),
        np.minimum(lower, pdf),
        np.maximum(upper, pdf),
        hits / size,
        *proportion_bounds(hits, size, tail),
    )
