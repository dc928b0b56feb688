"""Monotone maps that take the skew out of HF and of each LF column, in either direction.

    bent(u, b) = log(1 + (exp(b) - 1) u) / b

maps [0, 1] to itself, with a slope at 0 that is exp(b) times that at 1. An LF column is bent once.
HF gets `bent(u, b) + share * bent(u, b2)`. A straight second part suits an output that rests on a
floor and then rises steadily, as with contact. One that bends the other way suits an output
between a floor and a ceiling. All are then standardised on the runs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from queens_lite.bmfmc.auto.constants import MAX_BEND
from queens_lite.bmfmc.auto.prior import Prior
from queens_lite.bmfmc.auto.terms import sizes
from queens_lite.bmfmc.support import spans_decades
from queens_lite.common.arrays import Draws, FloatArray

_TABLE_SIZE = 2048
_MAX_DECADES_BEYOND = 3.0


class UnitScale:
    """Maps the range of some values to [0, 1], through their logarithm if they span decades."""

    def __init__(self, values: FloatArray, logarithmic: bool) -> None:
        self.logarithmic = logarithmic and spans_decades(values)
        # Far enough below the least value to be a logarithm, and still defined past zero.
        self._least = values[np.argmin(np.abs(values))] / 100 if self.logarithmic else 1.0
        ends = self._stretched(np.array([values.min(), values.max()]))
        self._origin, self._range = float(ends[0]), float(ends[1] - ends[0]) or 1.0

    def _stretched(self, values: FloatArray) -> FloatArray:
        return np.arcsinh(values / self._least) if self.logarithmic else values

    def __call__(self, values: FloatArray) -> FloatArray:
        return (self._stretched(values) - self._origin) / self._range

    def invert(self, unit: Draws) -> Draws:
        values = unit * self._range + self._origin
        if not self.logarithmic:
            return values
        limit = max(self._origin, self._origin + self._range) + _MAX_DECADES_BEYOND * np.log(10)
        inside = np.clip(values, -50, float(limit))
        return np.asarray(float(self._least / 2) * np.exp(inside) * (1 + (values - inside).clip(0)))


def bent(unit: FloatArray, bend: FloatArray | float) -> FloatArray:
    """Outside [0, 1] it goes on: straight at the flat end, ever less steeply at the steep end."""
    inside, growth = np.clip(unit, 0, 1), np.expm1(bend)
    outside = (unit - inside) * growth / (1 + growth * inside)
    outside = np.where(outside < 0, np.arcsinh(outside), outside)
    return np.asarray((np.log1p(growth * inside) + outside) / bend)


@dataclass(frozen=True)
class Warped:
    """The runs under each chain's warps. `columns` is [chain, HF and then LF columns, run].

    `derivative` takes the log likelihood's derivative by `columns`, and adds to that by the values
    what flows through the warps and through the sum of `log_slopes`.
    """

    columns: FloatArray
    log_slopes: FloatArray
    means: FloatArray
    stds: FloatArray
    derivative: Callable[[FloatArray, FloatArray], None]


class Warps:
    """`directions` are the signs of the LF columns' correlations with HF."""

    def __init__(self, prior: Prior, directions: FloatArray) -> None:
        places = [prior.normal(0, 3.0), prior.normal(0, 0, {"bend": 2.0})]  # second part first
        places += [prior.normal(0, 1.5, {"bend": 1.6 * direction}) for direction in directions]
        self._bends = prior.span(places)
        # A second part thins the long tail and narrows its intervals, so it takes strong evidence.
        self._share = prior.size(0.005, 2.2)

    def bends(self, values: FloatArray) -> FloatArray:
        """Finite, and off the removable singularity at zero."""
        bends = MAX_BEND * np.tanh(values[..., self._bends] / MAX_BEND)
        return np.where(np.abs(bends) > 1e-4, bends, 1e-4)

    def apply(self, values: FloatArray, units: FloatArray) -> Warped:
        """`units` holds HF twice and then the LF columns, as [column, run]."""
        size = units.shape[1]
        bends, share = self.bends(values)[:, :, None], sizes(values, self._share)[:, None]
        growths = np.expm1(bends)
        stretches = 1 + growths * units
        parts, rates = np.log1p(growths * units) / bends, (growths + 1) * units / stretches
        parts_by_bend = (rates - parts) / bends
        slopes = (growths / bends)[:, :2] / stretches[:, :2]
        for second in (parts, parts_by_bend, slopes):
            second[:, 0] *= share
        columns = parts[:, 1:].copy()
        columns[:, 0] += parts[:, 0]
        means = columns.sum(axis=2, keepdims=True) / size
        columns -= means
        stds = np.sqrt(np.einsum("cki,cki->ck", columns, columns) / size)[:, :, None]
        stds[stds < 1e-12] = np.inf  # an LF column that is the same in all runs
        columns /= stds
        slope = slopes[:, 0] + slopes[:, 1]

        def derivative(by_columns: FloatArray, by_values: FloatArray) -> None:
            along = np.einsum("cki,cki->ck", by_columns, columns)[:, :, None] / size
            along[:, 0] += 1  # the slopes are divided by the standard deviation too
            by_sums = by_columns - by_columns.sum(axis=2, keepdims=True) / size - along * columns
            by_parts = (by_sums / stds)[:, [0, *range(columns.shape[1])]]
            by_bends = np.einsum("cki,cki->ck", by_parts, parts_by_bend)
            shares = slopes / slope[:, None]
            log_slopes_by_bend = (1 + 1 / growths - 1 / bends - rates)[:, :2]
            by_bends[:, :2] += np.einsum("cki,cki->ck", shares, log_slopes_by_bend)
            by_values[:, self._bends] += by_bends * (1 - (bends[:, :, 0] / MAX_BEND) ** 2)
            by_values[:, self._share] += (by_parts[:, 0] * parts[:, 0] + shares[:, 0]).sum(axis=1)

        return Warped(
            columns, np.log(slope / stds[:, 0]), means[:, :, 0], stds[:, :, 0], derivative
        )

    def of_member(self, values: FloatArray, means: FloatArray, stds: FloatArray) -> "MemberWarps":
        return MemberWarps(self.bends(values), float(sizes(values, self._share)), means, stds)


@dataclass(frozen=True)
class MemberWarps:
    """The warps for one choice of hyper-parameters, for any points."""

    bends: FloatArray
    share: float
    means: FloatArray
    stds: FloatArray

    def low(self, units: FloatArray) -> FloatArray:
        return np.asarray((bent(units, self.bends[2:]) - self.means[1:]) / self.stds[1:])

    def inverse(self, reach: tuple[float, float]) -> "Table":
        """From warped HF to its unit scale. Past the runs and `reach`, it goes on straight.

        So no draw explodes, and none levels off.
        """
        first = np.linspace(-0.5, 1.5, 256)
        ends = np.interp(reach, self._along_first_part(first)[0], first)
        first = np.linspace(min(ends[0], 0), max(ends[1], 1), _TABLE_SIZE)
        warped, units = self._along_first_part(first)
        even = np.linspace(warped[0], warped[-1], _TABLE_SIZE)
        return Table(float(even[0]), float(even[1] - even[0]), np.interp(even, warped, units))

    def _along_first_part(self, first: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Warped and unit values where the first part has the values `first`."""
        units = np.expm1(first * self.bends[1]) / np.expm1(self.bends[1])
        second = self.share * bent(units, self.bends[0])
        return (first + second - self.means[0]) / self.stds[0], units


@dataclass(frozen=True)
class Table:
    """A function at evenly spaced arguments, which need no search. It extrapolates linearly."""

    start: float
    step: float
    values: FloatArray

    def __call__(self, arguments: Draws) -> Draws:
        places = (arguments - self.start) / self.step
        cells = np.clip(places, 0, len(self.values) - 2).astype(np.int32)
        places -= cells.astype(places.dtype)
        places *= np.diff(self.values).astype(places.dtype).take(cells)
        return np.asarray(places + self.values.astype(places.dtype).take(cells))
