"""What is known of one output's distribution, whichever method estimated it."""

from dataclasses import dataclass

from queens_lite.arrays import FloatArray


@dataclass(frozen=True)
class Estimate:
    """A statistic and its interval, which covers the regression and the finite sample."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Density:
    """A density on the grid `y`. `pdf_std` is the regression's share of its uncertainty alone."""

    y: FloatArray
    pdf: FloatArray
    pdf_std: FloatArray
    pdf_lower: FloatArray
    pdf_upper: FloatArray
    cdf: FloatArray
    cdf_lower: FloatArray
    cdf_upper: FloatArray


@dataclass(frozen=True)
class Distribution:
    """Statistics and density of one output. `exceedance[t]` is P(y > t)."""

    mean: Estimate
    std: Estimate
    quantiles: dict[float, Estimate]
    exceedance: dict[float, Estimate]
    density: Density
