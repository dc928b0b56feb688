"""The narrower intervals that Sobol points and Latin hypercubes have earned.

Each statistic is to first order the mean of some function of the samples. How much more evenly
than independent samples these cover that function is measured on the samples themselves.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.statistics.estimates import Distribution, Estimate, WidthShare
from queens_lite.statistics.sensitivity import first_order

Gain = Callable[[FloatArray], float]
"""The variance of a mean over the samples, as a share of that over independent ones."""
_BLOCKS = 8
_LEAST_SAMPLES = 128
_LEAST_TAIL_SAMPLES = 20


def sobol_gain(values: FloatArray) -> float:
    """Consecutive blocks are each less even than the whole, so their spread errs on the wide side.

    The factor 2 allows for judging that spread from so few blocks.
    """
    means = [block.mean() for block in np.array_split(values, _BLOCKS)]
    return float(2 * np.var(means, ddof=1) / _BLOCKS / (values.var() / len(values)))


def hypercube_gain(stratified: Mapping[str, FloatArray]) -> Gain:
    """A Latin hypercube removes each input's own effect (Stein, 1987), as far as that is sure."""

    def gain(values: FloatArray) -> float:
        if len(stratified) < 2:
            return (
                1.0 if not stratified else _one_input_gain(next(iter(stratified.values())), values)
            )
        return 1 - sum(share.lower for share in first_order(stratified, values[None], 0.9).values())

    return gain


def _one_input_gain(x: FloatArray, values: FloatArray) -> float:
    """Neighbours differ by no less than what their strata leave open."""
    return float(np.mean(np.diff(values[np.argsort(x)]) ** 2) / values.var())


def narrowed(
    found: Distribution, values: FloatArray, gain: Gain, shares: Mapping[str, WidthShare]
) -> Distribution:
    """`values` are the output at each sample. `shares` say which widths come from a regression."""
    if len(values) < _LEAST_SAMPLES:
        return found

    def narrow(name: str, whole: Estimate, terms: FloatArray) -> Estimate:
        is_share = terms.dtype == bool
        rarer = min(terms.sum(), len(terms) - terms.sum()) if is_share else len(terms)
        if rarer < _LEAST_TAIL_SAMPLES or not np.ptp(terms.astype(float)):
            return whole
        # The last point's place, or the most extreme term, stays a matter of chance.
        centred = terms - terms.mean()
        least = np.max(centred**2) / np.sum(centred**2)
        factor = min(1.0, max(gain(centred), 0) + float(least))
        own = (1 - shares[name].more_low) ** 2 if name in shares else 0
        scale = (own + (1 - own) * factor) ** 0.5
        lower, upper = (
            whole.estimate + scale * (end - whole.estimate) for end in (whole.lower, whole.upper)
        )
        if name in shares:
            lower = min(lower, shares[name].regression_lower)
            upper = max(upper, shares[name].regression_upper)
        return Estimate(whole.estimate, lower, upper)

    return replace(
        found,
        mean=narrow("mean", found.mean, values),
        std=narrow("std", found.std, (values - values.mean()) ** 2),
        quantiles={
            level: narrow(f"quantile {level:g}", value, values <= value.estimate)  # type: ignore[arg-type]
            for level, value in found.quantiles.items()
        },
        exceedance={
            limit: narrow(f"exceedance {limit:g}", value, values > limit)  # type: ignore[arg-type]
            for limit, value in found.exceedance.items()
        },
    )
