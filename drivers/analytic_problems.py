"""Test problems with a cheap and an accurate version, vectorised over one row per sample."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from queens_lite.common.arrays import FloatArray

Model = Callable[..., FloatArray]


def toy_high(x1: FloatArray, x2: FloatArray) -> FloatArray:
    """The pair of Nitzler et al., on [0, 10]²."""
    return 0.2 * x1**1.2 + 0.23 * x2**0.8 + 0.5 * np.sin(x1)


def toy_low(x1: FloatArray, x2: FloatArray) -> FloatArray:
    return 2 + 0.35 * (0.3 * x1**1.5 + 0.22 * x2**1.1) + 0.3 * np.sin(1.3 * x2 + 0.3)


def currin_high(x1: FloatArray, x2: FloatArray) -> FloatArray:
    """Currin's function on [0, 1]², paired as in Xiong, Qian and Wu (2013)."""
    decay = -np.expm1(-0.5 / np.maximum(x2, 1e-12))
    ratio = np.polyval([2300, 1900, 2092, 60], x1) / np.polyval([100, 500, 4, 20], x1)
    return np.asarray(decay * ratio, dtype=float)


def currin_low(x1: FloatArray, x2: FloatArray) -> FloatArray:
    corners = [currin_high(x1 + a, x2 + b) for a in (-0.05, 0.05) for b in (-0.05, 0.05)]
    return np.asarray(np.mean(corners, axis=0))


def borehole(
    factor: float,
    offset: float,
    /,
    *,
    rw: FloatArray,
    r: FloatArray,
    Tu: FloatArray,
    Hu: FloatArray,
    Tl: FloatArray,
    Hl: FloatArray,
    L: FloatArray,
    Kw: FloatArray,
) -> FloatArray:
    """Water flow through a borehole, paired as in Xiong, Qian and Wu (2013)."""
    resistance = np.log(r / rw) * (offset + Tu / Tl) + 2 * L * Tu / (rw**2 * Kw)
    return np.asarray(factor * Tu * (Hu - Hl) / resistance)


def diffusion(cells: int, /, *, g: FloatArray) -> FloatArray:
    """u(1/2) of -(a u')' = 1 with u(0) = u(1) = 0 and a = exp(0.6 g), by linear elements."""
    centres = (np.arange(cells) + 0.5) / cells
    compliance = np.exp(-0.6 * _interpolate(g, centres)) / cells
    # The flux a u' is c - x, and u(1) = 0 fixes c.
    c = compliance @ centres / compliance.sum(axis=1)
    left = slice(cells // 2)
    return np.asarray(c * compliance[:, left].sum(axis=1) - compliance[:, left] @ centres[left])


def oscillator(
    steps: int, cubic: bool, /, *, k: FloatArray, c: FloatArray, b: FloatArray, g: FloatArray
) -> FloatArray:
    """Peak of u'' + c u' + k u + b u³ = sin(πt/10) (1 + 0.3 g(t/10)) on [0, 10], from rest."""
    dt = 10 / steps
    history = np.ascontiguousarray(_as_field(g).T).T  # each step reads two whole columns
    u, velocity, peak = np.zeros((3, len(history)))
    for phase in np.arange(steps) / steps:
        load = np.sin(np.pi * phase) * (1 + 0.3 * _interpolate(history, np.array([phase]))[:, 0])
        stiffness = k + b * u * u if cubic else k
        velocity += dt * (load - c * velocity - stiffness * u)
        u += dt * velocity
        np.maximum(peak, np.abs(u), out=peak)
    return np.asarray(peak)


def _as_field(g: FloatArray) -> FloatArray:
    if np.ndim(g) != 2 or g.shape[1] < 2:
        raise ValueError("g must be a random field on two or more evenly spaced points of [0, 1]")
    return g


def _interpolate(g: FloatArray, positions: FloatArray) -> FloatArray:
    last = _as_field(g).shape[1] - 1
    left = np.minimum((positions * last).astype(int), last - 1)
    weight = positions * last - left
    return np.asarray(g[:, left] * (1 - weight) + g[:, left + 1] * weight)


PROBLEMS: dict[str, dict[Literal["low", "high"], Model]] = {
    "toy": {"low": toy_low, "high": toy_high},
    "currin": {"low": currin_low, "high": currin_high},
    "borehole": {"low": partial(borehole, 5.0, 1.5), "high": partial(borehole, 2 * np.pi, 1.0)},
    "diffusion": {"low": partial(diffusion, 4), "high": partial(diffusion, 200)},
    "oscillator": {"low": partial(oscillator, 25, False), "high": partial(oscillator, 800, True)},
}
