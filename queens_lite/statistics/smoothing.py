"""Densities from binned samples: the bins, a bandwidth that follows the local scale, the grid."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queens_lite.common.arrays import FloatArray

Grid = int | ArrayLike | None
DEFAULT_GRID_POINTS = 200
# The bandwidth is this factor times the local scale times (number of samples)^(-1/5).
BANDWIDTH_FACTOR = 0.9


def sorted_quantiles(ordered: FloatArray, levels: ArrayLike) -> FloatArray:
    """Linearly interpolated quantiles of values that are sorted already."""
    position = np.asarray(levels, dtype=float) * (len(ordered) - 1)
    below = position.astype(np.intp)
    above = np.minimum(below + 1, len(ordered) - 1)
    return np.asarray(ordered[below] + (position - below) * (ordered[above] - ordered[below]))


def spread(ordered: FloatArray) -> float:
    """The standard deviation, or a small positive width for a constant."""
    if ordered[-1] > ordered[0]:
        return float(np.std(ordered))
    return 1e-3 * (abs(float(ordered[0])) or 1.0)


def bin_edges(ordered: FloatArray) -> FloatArray:
    """About 400 edges, close together wherever the values are and nowhere far apart."""
    by_mass = sorted_quantiles(ordered, scipy.special.ndtr(np.linspace(-4, 4, 300)))
    return np.unique(np.concatenate([by_mass, np.linspace(ordered[0], ordered[-1], 100)]))


@dataclass(frozen=True)
class Smoother:
    """Gaussian kernels whose width varies along the axis, and the grid that resolves them."""

    grid: FloatArray
    knots: FloatArray
    widths: FloatArray
    resolve_on_grid: bool

    @classmethod
    def for_sample(cls, ordered: FloatArray, num_samples: int, grid: Grid = None) -> "Smoother":
        """Adapt to the sorted values, which stand for `num_samples` independent ones."""
        knots, scales = _local_scales(ordered, num_samples)
        widths = BANDWIDTH_FACTOR * num_samples**-0.2 * scales
        if grid is None or isinstance(grid, int | np.integer):
            size = DEFAULT_GRID_POINTS if grid is None else int(grid)
            if size < 2:
                raise ValueError(f"a grid needs at least 2 points, not {size}")
            return cls(_graded_grid(knots, widths, size), knots, widths, True)
        points = np.asarray(grid, dtype=float)
        increasing = points.ndim == 1 and len(points) > 1 and np.all(np.diff(points) > 0)
        if not increasing or not np.isfinite(points).all():
            raise ValueError("a grid must be a number of points, or finite increasing values")
        return cls(points, knots, widths, False)

    def bandwidth(self, centres: FloatArray) -> FloatArray:
        widths = np.interp(centres, self.knots, self.widths)
        if self.resolve_on_grid:  # a narrower kernel could fall between two grid points
            widths = np.maximum(widths, 0.7 * np.interp(centres, self.grid, np.gradient(self.grid)))
        return np.asarray(widths)

    def kernels(self, centres: FloatArray, noise_std: float = 0.0) -> FloatArray:
        """One density on the grid per centre, as wide as the noise or else the bandwidth."""
        widths = np.maximum(self.bandwidth(centres), noise_std)[:, None]
        squares = ((self.grid - centres[:, None]) / widths) ** 2
        kernels = np.exp(-0.5 * np.minimum(squares, 100)) * (squares < 100)
        return np.asarray(kernels / (np.sqrt(2 * np.pi) * widths))


def _local_scales(ordered: FloatArray, num_samples: int) -> tuple[FloatArray, FloatArray]:
    """Slopes of the quantile function over normal scores: constant for a normal distribution."""
    reach = max(float(-scipy.special.ndtri(min(0.5, 3 / num_samples))), 0.5)
    window = min(max(3 * num_samples**-0.2, 0.5), 2 * reach)
    scores = np.linspace(-reach, reach, 61)

    def slope(start: FloatArray) -> FloatArray:
        start = np.clip(start, -reach, reach - window)
        lower, upper = sorted_quantiles(ordered, scipy.special.ndtr([start, start + window]))
        return np.asarray((upper - lower) / window)

    # The smaller one-sided slope keeps a gap between two modes from widening their kernels.
    one_sided = np.minimum(slope(scores - window), slope(scores))
    scales = np.minimum(slope(scores - window / 2), 1.5 * one_sided)
    knots = sorted_quantiles(ordered, scipy.special.ndtr(scores))
    width = spread(ordered)
    repeated = scales <= np.maximum(1e-9 * width, 1e-13 * np.abs(knots))
    scales = np.where(repeated, 0.1 * width, scales)
    tail = min(1e-5 * len(ordered), 0.1 * len(ordered) / num_samples)
    first, last = ordered[int(tail)], ordered[-1 - int(tail)]
    outer = np.maximum(scales[[0, -1]], [(knots[0] - first) / 2, (last - knots[-1]) / 2])
    return np.r_[first, knots, last], np.r_[outer[0], scales, outer[1]]


def _graded_grid(knots: FloatArray, widths: FloatArray, size: int) -> FloatArray:
    """Points spaced like the kernels' widths, and growing apart gradually away from them."""
    start, stop = np.min(knots - 4 * widths), np.max(knots + 4 * widths)
    offsets = np.sinh(np.linspace(-12, 12, 49))
    probes = np.r_[np.linspace(start, stop, 200), (knots + np.outer(offsets, widths)).ravel()]
    probes = np.unique(np.clip(probes, start, stop))
    spacing = np.min(widths + 0.3 * np.abs(probes[:, None] - knots), axis=1)
    count = np.r_[0, np.cumsum(np.diff(probes) * 2 / (spacing[1:] + spacing[:-1]))]
    return np.unique(np.interp(np.linspace(0, count[-1], size), count, probes))
