"""Small probabilities by adaptive importance sampling among standard normal inputs.

Each stage draws from a proposal that is fitted to the points nearest to the event so far. All
stages count together, by the balance heuristic (Cornuet et al., 2012), so the estimate stays
sound however poor a proposal is, and is only less precise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray
from queens_lite.statistics.estimates import Estimate

_CENTRES = 96
_KERNEL_STD = 0.85
_WIDE_SHARE = 0.1
_ELITE_SHARE = 0.12
_ENOUGH_POINTS = 100
_FEW_DIMENSIONS = 5
_MOST_DIRECTIONS = 10
_REGRESSION_ROWS = 4000


@dataclass(frozen=True)
class Proposal:
    """Normal kernels at `centres` along the directions `basis`, and `rest_std` across them.

    A tenth of it is a wide normal distribution, which looks for further regions.
    """

    basis: FloatArray
    centres: FloatArray
    rest_std: float = 1.0

    @staticmethod
    def nominal(dimensions: int) -> "Proposal":
        return Proposal(np.empty((dimensions, 0)), np.empty((1, 0)))

    @property
    def _wide_std(self) -> float:
        return float(1 + min(1.5, 2 / len(self.basis) ** 0.5))

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        normal = rng.standard_normal((count, len(self.basis)))
        along = normal @ self.basis
        wanted = self.centres[np.arange(count) % len(self.centres)] + _KERNEL_STD * along
        points = self.rest_std * normal + (wanted - self.rest_std * along) @ self.basis.T
        wide = rng.permutation(count)[: round(_WIDE_SHARE * count)]
        points[wide] = self._wide_std * normal[wide]
        return np.asarray(points)

    def log_ratio(self, points: FloatArray) -> FloatArray:
        """Of its density to the standard normal one."""
        (dimensions, rank), along = self.basis.shape, points @ self.basis
        squares, own = np.einsum("ij,ij->i", points, points), np.sum(along**2, axis=1)
        distances = own[:, None] - 2 * along @ self.centres.T + np.sum(self.centres**2, axis=1)
        kernels = logsumexp(-distances / (2 * _KERNEL_STD**2), axis=1, b=1 / len(self.centres))
        kernels -= (squares - own) / (2 * self.rest_std**2)
        kernels -= rank * np.log(_KERNEL_STD) + (dimensions - rank) * np.log(self.rest_std)
        wide = -squares / (2 * self._wide_std**2) - dimensions * np.log(self._wide_std)
        mixed = np.logaddexp(kernels + np.log1p(-_WIDE_SHARE), wide + np.log(_WIDE_SHARE))
        return np.asarray(mixed + squares / 2)


def log_weights(
    points: FloatArray, proposals: Sequence[Proposal], sizes: Sequence[int]
) -> FloatArray:
    """The probability that each point stands for."""
    ratios = [p.log_ratio(points) + np.log(n) for p, n in zip(proposals, sizes, strict=True)]
    return np.asarray(-logsumexp(ratios, axis=0))


def next_proposal(
    points: FloatArray,
    weights: FloatArray,
    margins: FloatArray,
    gaps: FloatArray,
    latest: BoolArray,
    rng: np.random.Generator,
) -> Proposal:
    """Aims at the event, or while that is out of reach, at the best of the latest stage.

    `weights` are logarithms. `margins` are draws [draw, point], positive within the event, and
    `gaps` [comparison, point] are the smooth parts that they are made of.
    """
    mean, std = margins.mean(axis=0), 1.3 * margins.std(axis=0) + 1e-9
    level = min(0.0, float(np.quantile(mean[latest], 1 - _ELITE_SHARE)))
    within = log_ndtr((mean - level) / std)
    # Flattened weights keep a lesser region alive, and leave enough points to fit to.
    for power in (0.85, 0.7, 0.5, 0.25, 0):
        target = np.exp((logs := power * weights + within) - logs.max())
        target /= target.sum()
        if 1 / (target @ target) >= _ENOUGH_POINTS:
            break
    basis = _directions(points, target, gaps)
    along, rest = points @ basis, points.shape[1] - basis.shape[1]
    across = target @ (np.einsum("ij,ij->i", points, points) - np.sum(along**2, axis=1))
    rest_std = max(1.0, float(across / rest) ** 0.5) if rest else 1.0
    return Proposal(basis, along[_systematic(target, _CENTRES, rng)], rest_std)


def _directions(points: FloatArray, target: FloatArray, gaps: FloatArray) -> FloatArray:
    """Those along which the event lies. To fit all of many would only add noise to the weights."""
    dimensions = points.shape[1]
    if dimensions <= _FEW_DIMENSIONS:
        return np.eye(dimensions)
    x, y = (a[-_REGRESSION_ROWS:] - a[-_REGRESSION_ROWS:].mean(axis=0) for a in (points, gaps.T))
    if dimensions <= len(x):
        slopes = np.linalg.solve(x.T @ x + np.eye(dimensions), x.T @ y)
    else:
        slopes = x.T @ np.linalg.solve(x @ x.T + np.eye(len(x)), y)
    basis = np.linalg.qr(slopes[:, : _MOST_DIRECTIONS // 2])[0]
    best = np.argsort(-target)[:1000]
    shares = target[best] / target[best].sum()
    rest = np.sqrt(shares)[:, None] * (points[best] - points[best] @ basis @ basis.T)
    _, sizes, axes = np.linalg.svd(rest, full_matrices=False)
    by_chance = 1.05 * (1 + np.sqrt(dimensions * (shares @ shares)))  # Marchenko and Pastur
    further = axes[sizes > by_chance * max(1, np.sqrt(np.sum(sizes**2) / dimensions))]
    return np.hstack([basis, further[: _MOST_DIRECTIONS - basis.shape[1]].T])


def _systematic(shares: FloatArray, count: int, rng: np.random.Generator) -> IndexArray:
    marks = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(shares), marks), len(shares) - 1)


def undecided_points(
    along: FloatArray, weights: FloatArray, margins: FloatArray, taken: list[int], count: int
) -> list[int]:
    """Where expensive runs teach most: probable, in doubt, and unlike each other.

    `along` are the points' coordinates in the directions that matter.
    """
    scores = margins.mean(axis=0) / (1.5 * margins.std(axis=0) + 1e-3 * margins.std())
    logs = 0.7 * weights + log_ndtr(-np.abs(scores))
    logs[taken] = -np.inf
    pool = np.argsort(-logs)[: max(600, count)]
    mass = np.exp(logs[pool] - logs[pool[0]]) ** 0.7
    offsets = along[pool, None] - along[pool]
    similarity = np.exp(-np.sum(offsets**2, axis=2) / (2 * max(1, along.shape[1] / 2)))
    # Kernel herding: each choice makes the chosen points more like all that are in doubt.
    attraction, repulsion, chosen = similarity @ mass / mass.sum(), np.zeros(len(pool)), []
    for number in range(min(count, len(pool))):
        best = int(np.argmax(attraction * (number + 1) - repulsion + 0.5 * mass))
        repulsion += similarity[best]
        repulsion[best] = np.inf
        chosen.append(int(pool[best]))
    return chosen


def weighted_probability(
    weights: FloatArray, margins: FloatArray, credible_level: float, rng: np.random.Generator
) -> tuple[Estimate, float]:
    """The estimate, and how many equally weighted points within the event it is worth."""
    mass, hits = np.exp(weights), margins > 0
    totals, variances = hits @ mass, hits @ mass**2
    if not totals.any():  # The event is smaller than the set of the points nearest to it.
        nearest = np.argsort(-margins.mean(axis=0))[:_ENOUGH_POINTS]
        return Estimate(0.0, 0.0, min(1.0, float(mass[nearest].sum()))), 0.0
    errors = np.sqrt(variances) / np.maximum(totals, 1e-300)
    noise = rng.standard_normal((-(-4096 // len(totals)), len(totals)))
    tail = (1 - credible_level) / 2
    lower, upper = np.quantile(totals * np.exp(errors * noise), [tail, 1 - tail])
    estimate = float(np.median(totals) or totals.mean())
    ends = np.clip([estimate, min(lower, estimate), max(upper, estimate)], 0, 1)
    return Estimate(*ends.tolist()), float(totals.mean() ** 2 / variances.mean())
