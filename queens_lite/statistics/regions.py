"""Where a model fails, from a few runs: an average over simple regions, and over none at all.

Within a region nearly every run fails. Outside it, runs fail at an unknown low rate.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray, thinned
from queens_lite.statistics.estimates import Estimate

_CANDIDATES = 20_000
_KEPT = 200
_RATE_WITHIN = 0.97
_RATE_OUTSIDE = (0.5, 8.0)  # a beta distribution
_ONE_SIDE, _SLANT, _CORNER, _ISLAND = range(4)


@dataclass(frozen=True)
class _Regions:
    """Each lies in two of the coordinates."""

    kinds: IndexArray
    axes: IndexArray
    numbers: FloatArray
    """[a, b, c]: a x + b y > c; or x past a and y past b; or within c of (a, b)."""

    def hold(self, points: FloatArray) -> BoolArray:
        """[point, region]."""
        (a, b, c), x, y = self.numbers, points[:, self.axes[0]], points[:, self.axes[1]]
        corner = (np.sign(a) * x > np.abs(a) - 0.5) & (np.sign(b) * y > np.abs(b) - 0.5)
        other = np.where(self.kinds == _CORNER, corner, (x - a) ** 2 + (y - b) ** 2 < c**2)
        return np.asarray(np.where(self.kinds <= _SLANT, a * x + b * y > c, other))


@dataclass(frozen=True)
class FailureRegion:
    certainty: float
    """The probability that there is a region at all."""
    chance: FloatArray
    """For each point, that it lies within."""
    share: Estimate
    """Of the points, if there is a region."""
    axis: int
    """The coordinate that most often bounds it."""


def failure_region(
    points: FloatArray, rows: IndexArray, failed: BoolArray, population: int, credible_level: float
) -> FailureRegion:
    """`points` are standardised. The leading `population` of them are samples."""
    rng, runs = np.random.default_rng(0), points[rows]
    regions = _candidates(runs, failed, rng)
    within, failing = np.zeros((2, _CANDIDATES))
    for start in range(0, len(runs), 100):
        held = regions.hold(runs[start : start + 100])
        within += held.sum(axis=0)
        failing += held[failed[start : start + 100]].sum(axis=0)

    def outside(failures: FloatArray, total: FloatArray) -> FloatArray:
        return np.asarray(
            scipy.special.betaln(_RATE_OUTSIDE[0] + failures, _RATE_OUTSIDE[1] + total - failures)
        )

    logs = failing * np.log(_RATE_WITHIN) + (within - failing) * np.log1p(-_RATE_WITHIN)
    logs += outside(failed.sum() - failing, len(runs) - within)
    logs -= outside(np.array(failed.sum()), np.array(len(runs)))
    odds = np.where(failing > 0, np.exp(np.clip(logs - logs.max(), -700, 0)), 0) + 1e-300
    certainty = float(1 / (1 + np.exp(-np.clip(np.log(odds.mean()) + logs.max(), -50, 50))))
    kept = rng.choice(_CANDIDATES, _KEPT, p=odds / odds.sum())
    likely = _Regions(regions.kinds[kept], regions.axes[:, kept], regions.numbers[:, kept])
    parts = np.array_split(points, len(points) // 20_000 + 1)
    chance = certainty * np.concatenate([likely.hold(part).mean(axis=1) for part in parts])
    shares = likely.hold(points[:population][thinned(population, 20_000)]).mean(axis=0)
    tail = (1 - credible_level) / 2
    share = Estimate(*np.quantile(shares, [0.5, tail, 1 - tail]).tolist())
    return FailureRegion(certainty, chance, share, int(np.bincount(likely.axes[0]).argmax()))


def _candidates(runs: FloatArray, failed: BoolArray, rng: np.random.Generator) -> _Regions:
    # Any one failure lies on some small island, so islands need several.
    kinds = rng.choice(
        4, _CANDIDATES, p=[0.4, 0.3, 0.15, 0.15] if failed.sum() > 2 else [0.5, 0.3, 0.2, 0]
    )
    axes = rng.integers(runs.shape[1], size=(2, _CANDIDATES))
    angles = rng.uniform(0, 2 * np.pi, _CANDIDATES)
    a, b, c = np.cos(angles), np.sin(angles), rng.uniform(0, 2.6, _CANDIDATES)
    a, b = np.where(kinds == _ONE_SIDE, [np.sign(a), 0 * b], [a, b])
    a, b = np.where(kinds == _CORNER, rng.uniform(-2.2, 2.2, (2, _CANDIDATES)), [a, b])
    centres = runs[rng.choice(np.flatnonzero(failed), _CANDIDATES), axes]
    centres += 0.3 * rng.standard_normal(centres.shape)
    numbers = np.where(kinds == _ISLAND, [*centres, 0.1 + c / 2.5], [a, b, c])
    return _Regions(kinds, axes, numbers)
