"""Pairs of cheap and accurate models on which the accuracy benchmark runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from queens_lite.drivers.analytic_problems import PROBLEMS
from scipy.special import ndtri
from scipy.stats import qmc

from queens_lite.common.arrays import FloatArray

Inputs = dict[str, FloatArray]
Values = tuple[Inputs, FloatArray, FloatArray]  # inputs, LF and HF
Sampler = Callable[[np.random.Generator, int], Values]
AIRFOIL_ROWS = 1999
FURTHER_SAMPLES = 16_384


@dataclass(frozen=True)
class Problem:
    """`cost_ratio` is the cost of an HF run in LF runs. A `finite` problem is a table."""

    sample: Sampler
    num_samples: int = 5000
    cost_ratio: float = 1000
    finite: bool = False

    def further(self, seed: int) -> Inputs | None:
        """Inputs without runs, as a study with `parameters` gives them to the fit."""
        if self.finite:
            return None
        return self.sample(SobolGenerator(seed, FURTHER_SAMPLES), FURTHER_SAMPLES)[0]


class SobolGenerator:
    """Stands in for a random generator. Each call takes the next dimensions of Sobol points."""

    def __init__(self, seed: int, size: int) -> None:
        self._seed, self._size, self._used = seed, size, 0

    def random(self, shape: int | tuple[int, int]) -> FloatArray:
        first, self._used = self._used, self._used + int(np.prod(shape)) // self._size
        points = qmc.Sobol(self._used, seed=self._seed).random(self._size)
        return np.asarray(points[:, first:].clip(1e-10).reshape(shape))

    def uniform(self, lower: float, upper: float, shape: int | tuple[int, int]) -> FloatArray:
        return lower + (upper - lower) * self.random(shape)

    def standard_normal(self, shape: int | tuple[int, int]) -> FloatArray:
        return ndtri(self.random(shape))

    def lognormal(self, mean: float, sigma: float, size: int) -> FloatArray:
        return np.exp(mean + sigma * self.standard_normal(size))

    def exponential(self, scale: float, size: int) -> FloatArray:
        return -scale * np.log(self.random(size))


def _named(matrix: FloatArray) -> Inputs:
    return {f"x{number + 1}": column for number, column in enumerate(matrix.T)}


def _analytic(name: str, inputs: Inputs) -> Values:
    return inputs, PROBLEMS[name]["low"](**inputs), PROBLEMS[name]["high"](**inputs)


@cache
def _field_root() -> FloatArray:
    points = np.linspace(0, 1, 200)
    variances, modes = np.linalg.eigh(np.exp(-0.5 * ((points[:, None] - points) / 0.08) ** 2))
    return np.asarray((modes[:, -32:] * np.sqrt(variances[-32:])).T)


def _field(rng: np.random.Generator, size: int) -> FloatArray:
    return rng.standard_normal((size, 32)) @ _field_root()


def toy(rng: np.random.Generator, size: int) -> Values:
    return _analytic("toy", _named(10 * rng.random((size, 2))))


def currin(rng: np.random.Generator, size: int) -> Values:
    return _analytic("currin", _named(rng.random((size, 2))))


def hartmann(rng: np.random.Generator, size: int) -> Values:
    """The 6-D pair of Park, Haftka and Kim (2016)."""
    rates = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    x = rng.uniform(0.1, 1, (size, 6))
    exponents = -np.sum(rates * (x[:, None] - 1e-4 * np.array(centres)) ** 2, axis=2)
    low = np.exp(-4) * (1 + (exponents + 4) / 9) ** 9 @ [0.5, 0.5, 2, 4]
    high = np.exp(exponents) @ [1, 1.2, 3, 3.2]
    return _named(x), -(2.58 + low) / 1.94, -(2.58 + high) / 1.94


def diffusion(rng: np.random.Generator, size: int) -> Values:
    return _analytic("diffusion", {"g": _field(rng, size)})


def oscillator(rng: np.random.Generator, size: int) -> Values:
    inputs = {
        "k": rng.lognormal(0, 0.15, size),
        "c": rng.uniform(0.1, 0.4, size),
        "b": rng.uniform(0.2, 1, size),
        "g": _field(rng, size),
    }
    return _analytic("oscillator", inputs)


def skewed(rng: np.random.Generator, size: int) -> Values:
    """A peak stress: the worst of 30 local flaws that LF misses, and that grow with the load."""
    x = rng.standard_normal((size, 34))
    load = np.exp(0.4 * x[:, 0] + 0.25 * x[:, 1] - 0.15 * x[:, 2])
    flaw = np.exp(0.45 * x[:, 4:]).max(axis=1)
    return _named(x), load, 0.5 + load * (1 + 0.1 * x[:, 3]) + 0.25 * load**1.4 * flaw


def jump(rng: np.random.Generator, size: int) -> Values:
    """Snap-through, with two modes. LF is smooth, and misplaces the threshold."""
    x = rng.standard_normal((size, 5))
    drive = x[:, 0] + 0.5 * x[:, 1]
    low = 0.4 * drive + 0.2 * x[:, 3] + np.tanh(1.5 * (drive - 0.2))
    high = 0.35 * drive + 0.25 * x[:, 3] + 2.5 * (drive + 0.3 * x[:, 2] > 0.6)
    return _named(x), low, high


def many_inputs(rng: np.random.Generator, size: int) -> Values:
    """300 inputs. LF weighs them all a little wrongly, and ignores two that matter."""
    x = rng.standard_normal((size, 300))
    weights = 1 / np.sqrt(np.arange(1, 301))
    weights[[120, 250]] = 0
    weights /= np.linalg.norm(weights)
    total = x @ (weights * (1 + 0.3 * np.sin(np.arange(300.0) ** 2)))
    high = total + 0.12 * total**2 + 0.5 * x[:, 120] - 0.3 * x[:, 250]
    return _named(x), x @ weights, high


def useless_low(rng: np.random.Generator, size: int) -> Values:
    """Friedman's function, with an LF model that depends on other inputs only."""
    x = rng.random((size, 8))
    high = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:5] @ [10, 5]
    return _named(x), 14 + 5 * np.sin(6 * x[:, 5]) + 4 * x[:, 6] * x[:, 7], high


def outliers(rng: np.random.Generator, size: int) -> Values:
    """LF is close, but fails to converge on one sample in twelve, for no visible reason."""
    x = rng.standard_normal((size, 4))
    high = np.sqrt(9 + 2 * np.tanh(x[:, 0]) + (x[:, 1] + 1) ** 2) + 0.15 * x[:, 2] * x[:, 3]
    failed = rng.random(size) < 1 / 12
    error = 0.05 * rng.standard_normal(size) - failed * rng.exponential(0.8, size)
    return _named(x), 0.9 * high + error, high


def saturating(rng: np.random.Generator, size: int) -> Values:
    """A stroke between two soft stops, so that values pile up at both ends."""
    x = rng.standard_normal((size, 6))
    drive = x[:, 0] + 0.5 * x[:, 1]
    high = np.tanh(1.3 * (drive + 0.5 * x[:, 3] + 0.3 * np.sin(2 * x[:, 4]))) + 0.06 * x[:, 2]
    return _named(x), np.tanh(0.7 * drive) + 0.2 * x[:, 2], high


def park(rng: np.random.Generator, size: int) -> Values:
    """The first pair of Park (1991), as in Xiong, Qian and Wu (2013): smooth, with four inputs."""
    x = rng.uniform(1e-8, 1, (size, 4))
    a, b, c, d = x.T
    high = a / 2 * (np.sqrt(1 + (b + c**2) * d / a**2) - 1) + (a + 3 * d) * np.exp(1 + np.sin(c))
    return _named(x), (1 + np.sin(a) / 10) * high - 2 * a + b**2 + c**2 + 0.5, high


def ishigami(rng: np.random.Generator, size: int) -> Values:
    """Smooth but far from linear, with three inputs. LF has other weights and another power."""
    x = rng.uniform(-np.pi, np.pi, (size, 3))
    first, second = np.sin(x[:, 0]), np.sin(x[:, 1]) ** 2
    high = first + 7 * second + 0.1 * x[:, 2] ** 4 * first
    return _named(x), first + 4.2 * second + 0.9 * x[:, 2] ** 2 * first, high


def decades(rng: np.random.Generator, size: int) -> Values:
    """A creep rate that spans some eight decades. LF misses a stress raiser and a threshold."""
    x = rng.standard_normal((size, 5))
    stress, heat = 1 + 0.12 * x[:, 0].clip(-6), 1 / (1 + 0.05 * x[:, 1])
    low = stress**8 * np.exp(-38 * heat + 0.5 * x[:, 2])
    raised = stress * (1.1 + 0.04 * x[:, 3]) - 0.05
    return _named(x), low, raised**8 * np.exp(-40 * heat + 0.5 * x[:, 2] + 0.2 * np.sin(x[:, 4]))


def rough(rng: np.random.Generator, size: int) -> Values:
    """LF cannot be learnt: 200 inputs act only in pairs, through fast waves."""
    x = rng.standard_normal((size, 200))
    low = np.sum(np.sin(3 * x[:, ::2]) * np.cos(4 * x[:, 1::2]), axis=1) / 5
    return _named(x), low, low + 0.1 * low**2 + 0.2 * x[:, 0]


def chaos(rng: np.random.Generator, size: int) -> Values:
    """LF cannot be learnt: a load from a chaotic map, to which HF responds in its own way."""
    x = rng.random((size, 3))
    state, load = 0.1 + 0.8 * x[:, 0], np.zeros(size)
    for step in range(60):
        state = (3.9 + 0.1 * x[:, 1]) * state * (1 - state)
        load += state**2 * (step >= 50)
    return _named(x), load, np.sqrt(1 + load**2) + 0.3 * x[:, 2]


@cache
def airfoil_table(folder: Path, level: int) -> FloatArray:
    """Columns x1 to x6, lift and drag."""
    path = folder / f"airfoil_data_{level}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, max_rows=AIRFOIL_ROWS)


def _airfoil_rows(folder: Path, low_level: int, rng: np.random.Generator, size: int) -> Values:
    """The inputs of random rows, and those rows whole on `low_level` and on level 4."""
    rows = rng.permutation(AIRFOIL_ROWS)[:size]
    low, high = airfoil_table(folder, low_level)[rows], airfoil_table(folder, 4)[rows]
    return _named(low[:, :6]), low, high


def airfoil(folder: Path, column: int, rng: np.random.Generator, size: int) -> Values:
    inputs, low, high = _airfoil_rows(folder, 0, rng, size)
    return inputs, low[:, column], high[:, column]


def glide(folder: Path, rng: np.random.Generator, size: int) -> Values:
    """Lift over drag, on mesh levels 1 and 4. Only the fine mesh has a second, high mode."""
    inputs, low, high = _airfoil_rows(folder, 1, rng, size)
    return inputs, low[:, 6] / low[:, 7], high[:, 6] / high[:, 7]


STANDARD = ("toy", "currin", "hartmann", "diffusion", "oscillator", "drag", "lift")


def all_problems(airfoil_folder: Path | None) -> dict[str, Problem]:
    """The standard problems, then the hard ones. Drag, lift and glide need the airfoil data."""
    problems = {f.__name__: Problem(f) for f in (toy, currin, hartmann, diffusion, oscillator)}
    if airfoil_folder is not None:
        for name, column in [("drag", 7), ("lift", 6)]:
            problems[name] = Problem(partial(airfoil, airfoil_folder, column), 1800, 875, True)
        problems["glide"] = Problem(partial(glide, airfoil_folder), 1800, 85, True)
    hard = (
        skewed,
        jump,
        many_inputs,
        useless_low,
        outliers,
        saturating,
        park,
        ishigami,
        decades,
        rough,
        chaos,
    )
    return problems | {f.__name__: Problem(f) for f in hard}
