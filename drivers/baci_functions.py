"""Sampled fields as symbolic functions of space, the only kind of profile that BACI reads."""

import re
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Array = NDArray[np.float64]

_TERM_COUNTS = (12, 16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192, 256, 384, 512)
_CENTRES_BEYOND_EACH_END = 4
_WIDTH_IN_SPACINGS = 1.75
_CHECKS_PER_INTERVAL = 8


def symbolic_function(
    values: ArrayLike, axis: str, coordinates: ArrayLike | None = None, tolerance: float = 1e-3
) -> str:
    """A bracketed sum of Gaussians in `axis` that follows the cubic spline through `values`.

    A random field brings its own `coordinates`. Terms are added until the sum is
    within `tolerance` times the largest absolute value, at the points and between them.
    """
    from scipy.interpolate import CubicSpline  # slow to import, and few studies need it

    samples = np.asarray(values, dtype=float)
    if axis not in ("x", "y", "z"):
        raise ValueError(f"symbolic_function: the axis must be 'x', 'y' or 'z', not {axis!r}")
    if samples.ndim != 1 or len(samples) < 2 or not np.isfinite(samples).all():
        raise ValueError("symbolic_function needs a field of at least two finite values")
    if not tolerance > 0:
        raise ValueError(f"symbolic_function: the tolerance must be positive, not {tolerance}")
    if coordinates is None:
        coordinates = getattr(values, "coordinates", None)
    points = _points_on_a_line(coordinates, len(samples))
    order = np.argsort(points)
    spline = CubicSpline(points[order], samples[order])
    bound = tolerance * np.abs(samples).max()

    for count in _TERM_COUNTS:
        basis = _basis(tuple(points[order]), count)
        target = spline(basis.grid)
        weights = _rounded(basis.fit @ target)
        error = np.abs(basis.gaussians @ weights - target).max()
        # The margin covers the error's peaks between the points of the grid.
        if error <= 0.9 * bound:
            terms = (
                f"{_real(weight)}*exp(-0.5*(({axis}{_real(-centre)})/{_real(basis.width)[1:]})^2.0)"
                for weight, centre in zip(weights, basis.centres, strict=True)
            )
            return f"({''.join(terms).removeprefix('+')})"
    raise ValueError(
        f"symbolic_function: the field is too rough; {count} Gaussians leave an error of "
        f"{error:.2g}, where the tolerance allows {bound:.2g}. Pass a larger `tolerance`."
    )


def _real(number: float) -> str:
    """With its sign, and with a point or an exponent: 4C reads any other as a 32-bit integer."""
    text = f"{number:+.12g}"
    return f"{text}.0" if text[1:].isdigit() else text


def had_overflowing_integer(deck: str) -> bool:
    """Whether releases with format 1, which left out the point, wrote such a deck wrongly."""
    return any(int(weight) >= 2**31 for weight in re.findall(r"[(+-](\d+)\.0\*exp\(-0\.5\*", deck))


def _points_on_a_line(coordinates: ArrayLike | None, count: int) -> _Array:
    if coordinates is None:
        raise ValueError("symbolic_function needs `coordinates` for values that are no field")
    points = np.asarray(coordinates, dtype=float).squeeze()
    if points.shape != (count,) or len(np.unique(points[np.isfinite(points)])) != count:
        raise ValueError(f"symbolic_function needs {count} distinct points on a line, one a value")
    return points


class _Basis:
    """Evenly spaced Gaussians on a grid that resolves both them and the sample points."""

    def __init__(self, points: tuple[float, ...], count: int) -> None:
        spacing = (points[-1] - points[0]) / (count - 1 - 2 * _CENTRES_BEYOND_EACH_END)
        self.centres = _rounded(
            points[0] + spacing * (np.arange(count, dtype=float) - _CENTRES_BEYOND_EACH_END)
        )
        self.width = float(f"{_WIDTH_IN_SPACINGS * spacing:.12g}")
        self.grid = np.union1d(
            np.linspace(points[:-1], points[1:], _CHECKS_PER_INTERVAL, endpoint=False),
            np.linspace(points[0], points[-1], _CHECKS_PER_INTERVAL * count),
        )
        self.gaussians = np.exp(-0.5 * ((self.grid[:, None] - self.centres) / self.width) ** 2)
        self.fit = np.linalg.pinv(self.gaussians, 1e-10)


# All samples of a study share their points, so each least-squares problem is factorised once.
_basis = lru_cache(maxsize=2 * len(_TERM_COUNTS))(_Basis)


def _rounded(numbers: _Array) -> _Array:
    """The numbers as they will be printed, so that the error checked is the error of the text."""
    return np.array([float(f"{number:.12g}") for number in numbers])
