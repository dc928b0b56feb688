"""Pairs of models whose output is a curve or a field, each with a pool of samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.linalg import solveh_banded

from queens_lite.common.arrays import FloatArray

EXAMPLES = Path(__file__).parents[1] / "examples"
RECORDED = ("openfoam", "cylinder", "calculix")
POOL = 6000


@dataclass(frozen=True)
class Pool:
    """LF and HF [sample, point] at the same samples. A `recorded` pool is used whole."""

    inputs: dict[str, FloatArray]
    low: FloatArray
    high: FloatArray
    recorded: bool = False


def named(inputs: FloatArray) -> dict[str, FloatArray]:
    return {f"x{number + 1}": column for number, column in enumerate(inputs.T)}


def uniform(count: int) -> FloatArray:
    return np.random.default_rng(count).uniform(-1, 1, (POOL, count))


def heat() -> Pool:
    """Steady conduction with six sources and a conductivity that varies by 2 %: nearly linear."""
    x = uniform(8)

    def solve(cells: int) -> FloatArray:
        middles = (np.arange(cells) + 0.5) / cells
        source = 4 + x[:, :6] @ np.sin(np.pi * np.outer(np.arange(1, 7), middles))
        conductivity = 1 + 0.02 * (x[:, 6:7] + x[:, 7:] * np.cos(np.pi * middles))
        flux = np.cumsum(source, axis=1) / cells - source / cells / 2
        constant = np.sum(flux / conductivity, axis=1) / np.sum(1 / conductivity, axis=1)
        steps = (constant[:, None] - flux) / conductivity / cells
        return np.pad(np.cumsum(steps, axis=1)[:, :-1], ((0, 0), (1, 1)))

    return Pool(named(x), solve(16), solve(128))


def airfoil() -> Pool:
    """Pressure on a four-digit NACA profile, by Hess and Smith's method with 16 and 80 panels."""
    x = uniform(4)[:2000]

    def solve(sample: FloatArray, panels: int) -> FloatArray:
        camber, place, thickness, angle = [0.04, 0.4, 0.12, 0.06] + sample * [0.02, 0.1, 0.03, 0.06]
        turn = np.linspace(0, 2 * np.pi, panels + 1)
        s = (1 + np.cos(turn)) / 2
        half = (
            5 * thickness * (0.2969 * s**0.5 + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], s))
        )
        line = camber * (1 - ((s - place) / np.where(s < place, place, 1 - place)) ** 2)
        nodes = s + 1j * (line - np.sign(np.sin(turn)) * half)
        along = np.diff(nodes) / np.abs(np.diff(nodes))
        centres = (nodes[1:] + nodes[:-1])[:, None] / 2
        logs = np.log((centres - nodes[:-1]) / (centres - nodes[1:]))
        np.fill_diagonal(logs, -1j * np.pi)
        sources = np.conj(logs / along) / (2 * np.pi) / along[:, None]
        induced = np.column_stack([sources, -1j * sources.sum(axis=1)])
        free = np.exp(1j * angle) / along
        matrix = np.vstack([induced.imag, induced.real[0] + induced.real[-1]])
        strengths = np.linalg.solve(matrix, -np.r_[free.imag, free.real[0] + free.real[-1]])
        return 1 - (free.real + induced.real @ strengths) ** 2

    return Pool(named(x), *(np.array([solve(row, panels) for row in x]) for panels in (16, 80)))


@cache
def plate(coarse: int) -> tuple[Pool, Pool]:
    """A clamped plate in plane stress, with a load and a modulus of 48 random terms.

    The outputs are the vertical displacement of the nodes and the von Mises stress of the
    bilinear elements, on `coarse` x `coarse` and on 20 x 20 of them.
    """
    x = np.random.default_rng(49).standard_normal((2000, 49))
    waves = np.array([(i, j) for i in range(7) for j in range(7)])[1:]
    sizes = 1 / (1 + np.sum(waves**2, axis=1) / 9)
    sizes *= 0.9 / np.linalg.norm(sizes)
    material = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])

    def strain(place: FloatArray) -> FloatArray:
        by_x, by_y = (corners * (1 + corners * place)[:, ::-1]).T / 2
        return np.array(
            [
                np.kron(by_x, [1, 0]),
                np.kron(by_y, [0, 1]),
                np.kron(by_y, [1, 0]) + np.kron(by_x, [0, 1]),
            ]
        )

    element = sum(strain(p).T @ material @ strain(p) for p in corners / 3**0.5) / 4

    def solve(cells: int) -> tuple[FloatArray, FloatArray]:
        i, j = np.divmod(np.arange(cells**2), cells)
        nodes = (i * (cells + 1) + j)[:, None] + [0, cells + 1, cells + 2, 1]
        freedoms = (2 * nodes[:, :, None] + [0, 1]).reshape(-1, 8)
        shapes = [
            np.cos(np.pi * np.outer(k, c + 0.5) / cells)
            for k, c in zip(waves.T, (i, j), strict=True)
        ]
        moduli = np.exp((x[:, 1:] * sizes) @ (shapes[0] * shapes[1]))
        size, fixed = 2 * (cells + 1) ** 2, 2 * (cells + 1)
        offsets = freedoms[:, :, None] - freedoms[:, None, :]
        lower = offsets >= 0
        places = (offsets * size + freedoms[:, None, :])[lower]
        load = np.zeros(size)
        load[1 - fixed :: 2] = np.r_[0.5, np.ones(cells - 1), 0.5] / -cells
        moved = np.zeros((len(x), size))
        for row, modulus in enumerate(moduli):
            entries = (modulus[:, None, None] * element)[lower]
            band = np.bincount(places, entries, (offsets.max() + 1) * size).reshape(-1, size)
            moved[row, fixed:] = solveh_banded(band[:, fixed:], load[fixed:], lower=True)
        moved *= 1 + 0.05 * x[:, :1]
        stress = moved[:, freedoms] @ (material @ strain(np.zeros(2))).T * cells * moduli[..., None]
        a, b, shear = np.moveaxis(stress, -1, 0)
        return moved[:, 1::2], np.sqrt(a * a - a * b + b * b + 3 * shear**2)

    displacement, stress = zip(solve(coarse), solve(20), strict=True)
    return Pool(named(x), *displacement), Pool(named(x), *stress)


def wake() -> Pool:
    """The velocity behind a body. LF is too diffusive, and misses the wake's drift and skew."""
    x = uniform(4)
    speed, drag, angle, mixing = x.T[:, :, None]

    def profile(points: int, diffusion: float, drift: float) -> FloatArray:
        width = np.hypot(0.12 * np.exp(0.25 * mixing + 0.15 * drag), diffusion)
        y = (np.linspace(-1, 1, points) - 0.08 * angle - drift * (1 + angle * drag)) / width
        deficit = 0.05 * (1 + 0.3 * drag) / width * np.exp(-(y**2) / 2)
        return (1 + 0.05 * speed) * (1 - deficit * (1 + 8 * drift * np.tanh(y) * angle))

    return Pool(named(x), profile(30, 0.1, 0), profile(150, 0, 0.03))


def oscillation() -> Pool:
    """Eight periods of a damped oscillator. LF is 7 % too slow, and too strongly damped."""
    x = uniform(5)
    stiffness, mass, damping, size, phase = x.T[:, :, None]

    def history(steps: int, slowness: float, extra_damping: float) -> FloatArray:
        t = np.linspace(0, 8, steps)
        frequency = np.sqrt((1 + 0.12 * stiffness) / (1 + 0.08 * mass))
        frequency *= 1 - slowness * frequency**2 + (0.07 - slowness) * 0.05 * size
        decay = np.exp(-(0.1 + 0.04 * damping + extra_damping) * t)
        return (1 + 0.25 * size) * decay * np.sin(2 * np.pi * frequency * t + 0.3 * phase)

    return Pool(named(x), history(160, 0.07, 0.05), history(400, 0, 0))


def front() -> Pool:
    """A steep front between two plateaus. LF smears it, and puts it elsewhere."""
    x = np.random.default_rng(6).standard_normal((POOL, 4))
    speed, start, height, steepness = x.T[:, :, None]
    place = 0.5 + 0.08 * speed + 0.04 * start

    def profile(points: int, place: FloatArray, width: FloatArray) -> FloatArray:
        return (1 + 0.05 * height) * (1 - np.tanh((np.linspace(0, 1, points) - place) / width)) / 2

    width = 0.015 * np.exp(0.2 * steepness)
    fine = profile(200, place + 0.01 * height + 0.005 * speed**2, width)
    return Pool(named(x), profile(50, 0.9 * place - 0.01, width + 0.04), fine)


def recorded(example: str) -> Pool:
    with np.load(EXAMPLES / example / "fields.npz") as data:
        high = data["hf"].astype(float)
        values, low = (data[key][: len(high)].astype(float) for key in ("inputs", "lf"))
        sources = np.array([name.split("[")[0] for name in data["input_names"]])
    inputs = {name: values[:, sources == name].squeeze() for name in dict.fromkeys(sources)}
    return Pool(inputs, low, high, recorded=True)


PROBLEMS: dict[str, Callable[[], Pool]] = {
    **{example: partial(recorded, example) for example in RECORDED},
    "airfoil": airfoil,
    "displacement": lambda: plate(6)[0],
    "stress": lambda: plate(6)[1],
    "displacement, 2 x 2": lambda: plate(2)[0],
    "stress, 2 x 2": lambda: plate(2)[1],
    "heat": heat,
    "wake": wake,
    "oscillation": oscillation,
    "front": front,
}
