"""Estimates from draws [draw, sample] of a quantity. Monte Carlo has a single draw."""

from typing import Any

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray
from queens_lite.statistics.ensemble import collect, summarise_ensemble
from queens_lite.statistics.estimates import Distribution, Estimate, discrete
from queens_lite.statistics.samples import proportion_bounds, summarise

_BOOTSTRAP_DRAWS = 4096
_LEAST_DRAWS = 256


def distribution(draws: FloatArray, seed: int, **wanted: Any) -> Distribution:
    """`wanted` are the arguments of `summarise`."""
    if len(draws) == 1 or not np.ptp(draws):
        return summarise(draws[0], seed=seed, **wanted)
    rng, origin = np.random.default_rng(seed), float(np.median(draws[0]))
    scale = float(np.std(draws - origin))
    # Each pass over the draws gets its own bootstrap.
    blocks = np.array_split(draws, -(-len(draws) // 8)) * -(-_LEAST_DRAWS // len(draws))
    standard = (((block - origin) / scale).astype(np.float32) for block in blocks)
    ensemble = collect(standard, 0.0, origin, scale, wanted["exceedance"], rng)
    found = summarise_ensemble(ensemble, rng=rng, **wanted).distribution
    return discrete(found, np.rint) if (draws == np.rint(draws)).all() else found


def probability(hits: BoolArray, credible_level: float, rng: np.random.Generator) -> Estimate:
    """The Clopper-Pearson interval, whose two beta distributions are mixed over the draws."""
    counts, size, tail = hits.sum(axis=1), hits.shape[1], (1 - credible_level) / 2
    share = float(counts.mean() / size)
    lower, upper = map(float, proportion_bounds(round(counts.mean()), size, tail))
    if np.ptp(counts):
        counts = np.resize(counts, _BOOTSTRAP_DRAWS)
        below = rng.beta(np.maximum(counts, 1e-9), size - counts + 1)
        above = rng.beta(counts + 1, np.maximum(size - counts, 1e-9))
        lower = min(lower, float(np.quantile(below, tail)), share)
        upper = max(upper, float(np.quantile(above, 1 - tail)), share)
    return Estimate(share, lower, upper)


def per_sample(draws: FloatArray, credible_level: float) -> FloatArray:
    """Rows of the mean, and of its interval's lower and upper end."""
    if len(draws) == 1:
        return np.broadcast_to(draws, (3, draws.shape[1]))
    tail = (1 - credible_level) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
    return np.array([np.where(lower == upper, lower, draws.mean(axis=0)), lower, upper])


def heavy_tail(values: FloatArray) -> str | None:
    """A warning if a handful of samples holds most of the variance."""
    if len(values) < 50 or not np.ptp(values):
        return None
    few, squares = int(np.clip(len(values) // 100, 1, 5)), (values - values.mean()) ** 2
    share = np.partition(squares, -few)[-few:].sum() / squares.sum()
    if share < 0.5 or np.isin(values, [values.min(), values.max()]).all():
        return None
    return (
        f"The distribution has a heavy tail: the most extreme {few} of {len(values):,} samples "
        f"make up {share:.0%} of the variance. A few samples dominate the mean and the standard "
        "deviation, so their intervals cannot be trusted. Use the quantiles."
    )
