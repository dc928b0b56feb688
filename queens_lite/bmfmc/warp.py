"""A family of monotone maps of [0, 1] onto itself, from linear to logarithmic either way."""

import numpy as np

from queens_lite.arrays import FloatArray
from queens_lite.bmfmc.regression import Draws

MAX_BEND = 9.0


def limited(bend: float) -> float:
    """Keep a bend finite, and off the removable singularity at zero."""
    bend = MAX_BEND * float(np.tanh(bend / MAX_BEND))
    return bend if abs(bend) > 1e-4 else 1e-4


def warp(unit: FloatArray, bend: float) -> FloatArray:
    """The slope at 0 is exp(bend) times that at 1. Outside [0, 1] it goes on, a little."""
    inside = np.clip(unit, 0, 1)
    growth = np.expm1(bend)
    outside = (unit - inside) * growth / (1 + growth * inside)
    return np.asarray(np.clip((np.log1p(growth * inside) + outside) / bend, -0.3, 1.3))


def unwarp(warped: Draws, bend: float, knee: float) -> Draws:
    """The inverse. It grows only linearly past `knee`, so that no stray draw explodes."""
    scaled = warped * bend
    inside = np.minimum(scaled, knee * bend)
    growth = np.expm1(inside)
    return np.asarray((growth + (scaled - inside) * (growth + 1)) / float(np.expm1(bend)))


def standard_warp(unit: FloatArray, bend: float) -> tuple[FloatArray, FloatArray, float, float]:
    """Warped and standardised values in [0, 1], with their derivative by the bend.

    Then the logarithm of the map's Jacobian, and its derivative.
    """
    size, growth = len(unit), np.expm1(bend)
    logs = np.log1p(growth * unit)
    rates = (growth + 1) * unit / (1 + growth * unit)
    log_sum, rate_sum = logs.sum(), rates.sum()
    logs -= log_sum / size
    std = np.copysign(np.sqrt(logs @ logs / size) + 1e-300, bend)
    values = logs / std
    std_rate = values @ rates / size
    derivative = (rates - rate_sum / size - values * std_rate) / std
    log_jacobian = size * np.log(growth / std) - log_sum
    return values, derivative, log_jacobian, size * (1 + 1 / growth - std_rate / std) - rate_sum
