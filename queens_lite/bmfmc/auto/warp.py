"""Monotone maps of [0, 1] that take the skew out of an output, in either direction."""

import numpy as np

from queens_lite.common.arrays import Draws, FloatArray

MAX_BEND = 9.0
_TABLE_SIZE = 4096
_TABLE_REACH = 10.0  # in standard deviations


def limited(bend: float) -> float:
    """Keep a bend finite, and off the removable singularity at zero."""
    bend = MAX_BEND * float(np.tanh(bend / MAX_BEND))
    return bend if abs(bend) > 1e-4 else 1e-4


def warp(unit: FloatArray, bend: float) -> FloatArray:
    """The slope at 0 is exp(bend) times that at 1. Outside [0, 1] it goes on, a little."""
    return np.asarray(np.clip(_extended(unit, bend), -0.3, 1.3))


def _extended(unit: FloatArray, bend: float) -> FloatArray:
    inside = np.clip(unit, 0, 1)
    growth = np.expm1(bend)
    outside = (unit - inside) * growth / (1 + growth * inside)
    return np.asarray((np.log1p(growth * inside) + outside) / bend)


class Warp:
    """`warp` plus a share of a second one, standardised on the given values.

    A straight second part suits an output that rests on a floor and then rises steadily, as with
    contact or the onset of a shock. One that bends the other way suits an output between a floor
    and a ceiling. Derivatives are by the two bends and by the logarithm of the share.
    """

    def __init__(
        self, unit: FloatArray, bend: float, second_bend: float = 1e-4, share: float = 0.0
    ) -> None:
        self._bend, self._second_bend, self._share = bend, second_bend, share
        size, bends = len(unit), np.array([[bend], [second_bend]])
        growths, weights = np.expm1(bends), np.array([[1], [share]]) / bends
        stretches = 1 + growths * unit
        rates, logs = (growths + 1) * unit / stretches, np.log1p(growths * unit)
        self._slopes = weights * growths / stretches
        self._log_slopes_by = 1 + 1 / growths - 1 / bends - rates
        first, second = weights * logs
        parts = np.array([first + second, *(weights * (rates - logs / bends)), second])
        means = parts.sum(axis=1) / size
        parts -= means[:, None]
        self._mean, self._std = means[0], np.sqrt(parts[0] @ parts[0] / size) + 1e-300
        parts /= self._std
        self.values: FloatArray = parts[0]
        self._std_by = parts[1:] @ self.values / size
        self.values_by: FloatArray = parts[1:] - self._std_by[:, None] * self.values

    def jacobian(self) -> tuple[FloatArray, FloatArray]:
        """The logarithm of the slope at each value, and the derivatives of their sum."""
        slopes = self._slopes.sum(axis=0)
        shares = self._slopes / slopes
        by = np.append(np.einsum("ij,ij->i", shares, self._log_slopes_by), shares[1].sum())
        return np.log(slopes / self._std), by - len(slopes) * self._std_by

    def _curve(self, logs: FloatArray, limit: float = np.inf) -> tuple[FloatArray, FloatArray]:
        """Warped and plain values along the first part, whose exponent stops at `limit`."""
        exponents = logs * self._bend
        inside = np.minimum(exponents, limit)
        units = (np.expm1(inside) + (exponents - inside) * np.exp(inside)) / np.expm1(self._bend)
        second = self._share * _extended(units, self._second_bend)
        return (logs + second - self._mean) / self._std, units

    def invert(self, values: Draws, reach: tuple[float, float]) -> Draws:
        """Past the given values and `reach` it grows only linearly, so that no draw explodes."""
        logs = np.linspace(-0.5, 1.5, _TABLE_SIZE)
        lowest, highest = np.interp(reach, self._curve(logs)[0], logs)
        knee = max(1.0, highest) if self._bend > 0 else min(0.0, lowest)
        logs = np.r_[-30, np.linspace(-1, 2, 2 * _TABLE_SIZE), 30]
        warped, units = self._curve(logs, knee * self._bend)
        # An evenly spaced table needs no search.
        table = np.interp(np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_SIZE), warped, units)
        places = (values + _TABLE_REACH) * ((_TABLE_SIZE - 1) / (2 * _TABLE_REACH))
        cells = np.clip(places, 0, _TABLE_SIZE - 2).astype(np.int32)
        places -= cells.astype(places.dtype)
        places *= np.diff(table).astype(places.dtype).take(cells)
        return np.asarray(places + table.astype(places.dtype).take(cells))
