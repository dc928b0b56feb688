"""An output's statistics in words and digits, for the terminal and the report."""

import math

from queens_lite.common.codec import key_text
from queens_lite.statistics.estimates import Distribution, Estimate


def statistic_rows(distribution: Distribution) -> list[tuple[str, str, str]]:
    """Name, estimate and interval of each statistic."""
    mean = distribution.mean
    if not math.isfinite(mean.upper - mean.lower):  # A single run has a value, and no spread.
        return [("value", f"{mean.estimate:.10g}", "")]
    named = {"mean": mean, "standard deviation": distribution.std}
    named |= {f"quantile {key_text(p)}": value for p, value in distribution.quantiles.items()}
    named |= {f"P(> {key_text(t)})": value for t, value in distribution.exceedance.items()}
    return [(name, *digits(value)) for name, value in named.items()]


def digits(value: Estimate) -> tuple[str, str]:
    """Enough digits to tell the bounds apart."""
    width, size = value.upper - value.lower, abs(value.estimate)
    needed = math.ceil(math.log10(size / width)) + 2 if size and 0 < width < math.inf else 0
    estimate, lower, upper = (
        f"{number:.{min(max(4, needed), 15)}g}"
        for number in (value.estimate, value.lower, value.upper)
    )
    return estimate, f"{lower} to {upper}"
