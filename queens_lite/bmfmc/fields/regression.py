"""The best prediction of the HF field: several regressions, weighted by their held-out errors.

Each is a Gaussian process over the samples, so it predicts a combination of the HF runs. One kind
uses the same kernel for the whole field, which includes bi-fidelity interpolation. The other gives
the leading modes kernels of their own. Each kind learns HF, and what `Matching` leaves of it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls

from queens_lite.bmfmc.fields.features import Features
from queens_lite.bmfmc.fields.kernel import Kernel, KernelPrior
from queens_lite.bmfmc.fields.matching import Matching
from queens_lite.common.arrays import FloatArray, IndexArray, thinned
from queens_lite.statistics.fields import chunks
from queens_lite.system import activity

_PILOT_POINTS = 600
_TUNING_RUNS = 150
_FOLDS = 10
_MODE_GROUPS = (0, 1, 2, 3, 5, 8)
_SHARED_WEIGHT = 3.0
_LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class Process:
    """A Gaussian process for some modes, with their orthonormal values `modes` [run, mode]."""

    kernel: Kernel
    whitener: FloatArray
    modes: FloatArray

    @property
    def held_out(self) -> FloatArray:
        """The matrix that turns the runs into their leave-one-out errors."""
        precisions = np.sum(self.whitener**2, axis=0)[:, None]
        return np.asarray(self.whitener.T @ self.whitener @ self.modes @ self.modes.T / precisions)

    def shares(self, values: FloatArray, points: FloatArray) -> FloatArray:
        """[sample, run]: how much of each run goes into the prediction at these features."""
        white = self.kernel.between(values, points) @ self.whitener.T
        return white @ (self.whitener @ self.modes) @ self.modes.T


@dataclass(frozen=True)
class Member:
    """One regression, of HF itself or of what is left after the `matched` LF points."""

    processes: list[Process]
    matched: bool

    @property
    def held_out(self) -> FloatArray:
        return np.asarray(sum(process.held_out for process in self.processes))


@dataclass(frozen=True)
class Regression:
    """HF is `mean + coefficients(features) @ basis`.

    The basis holds the centred HF runs, and then how HF moves with each LF mode by `Matching`.
    """

    points: FloatArray
    members: list[Member]
    weights: FloatArray
    mean: FloatArray
    basis: FloatArray
    error_kernel: Kernel

    @property
    def runs(self) -> FloatArray:
        return self.basis[: len(self.points)]

    @property
    def matched_weight(self) -> float:
        return float(self.weights @ [member.matched for member in self.members])

    def coefficients(self, values: FloatArray) -> FloatArray:
        size, num_modes = len(self.points), len(self.basis) - len(self.points)
        known = self.points[:, :num_modes]
        result = np.zeros((len(values), len(self.basis)))
        for rows in chunks(len(values), 16 * size):
            for member, weight in zip(self.members, self.weights, strict=True):
                shares = sum(part.shares(values[rows], self.points) for part in member.processes)
                result[rows, :size] += weight * shares
                if member.matched:
                    centre = known.mean(axis=0)
                    rest = values[rows, :num_modes] - centre - shares @ (known - centre)
                    result[rows, size:] += weight * rest
        return result


def regress(
    features: Features, train: IndexArray, high: FloatArray
) -> tuple[Regression, FloatArray]:
    """The regression, and its leave-one-out errors [run, point]."""
    points, size = features.values[train], len(train)
    mean = high[0] + np.mean(high - high[0], axis=0)  # exact at a fixed point
    runs = high - mean
    moving = np.flatnonzero(np.any(runs != 0, axis=0))
    pilot = moving[thinned(len(moving), _PILOT_POINTS)] if len(moving) else np.arange(1)
    scores = points[:, features.paired_columns]
    scores = scores - scores.mean(axis=0)
    prior = KernelPrior(features)
    members = _members(prior, points, runs[:, pilot], matched=False)
    matching = None
    if len(features.paired.mean) > 1 and scores.any():
        matching = Matching(features.paired, scores, len(mean))
        rest = runs[:, pilot] - scores @ matching.shapes(runs[:, pilot], pilot, np.arange(size))
        members += _members(prior, points, rest, matched=True)

    def errors_at(columns: IndexArray, maps: list[tuple[FloatArray, bool]]) -> list[FloatArray]:
        block = runs[:, columns]
        errors = [held_out @ block for held_out, _ in maps]
        if matching and any(matched for _, matched in maps):
            for fold in range(min(_FOLDS, size)):
                out = np.arange(size) % _FOLDS == fold
                explained = scores @ matching.shapes(block, columns, np.flatnonzero(~out))
                for error, (held_out, matched) in zip(errors, maps, strict=True):
                    error[out] -= matched * held_out[out] @ explained
        return errors

    maps = [(member.held_out, member.matched) for member in members]
    weights = _stack(errors_at(pilot, maps))
    kept = np.flatnonzero(weights)
    maps = [(weights[index] * maps[index][0], maps[index][1]) for index in kept]
    uses_matching = any(matched for _, matched in maps)
    basis = np.zeros((size + uses_matching * scores.shape[1], len(mean)))
    basis[:size] = runs
    errors = np.zeros_like(runs)
    for part in chunks(len(moving), 4000):
        columns = moving[part]
        errors[:, columns] = sum(errors_at(columns, maps))
        if matching and uses_matching:
            basis[size:, columns] = matching.shapes(runs[:, columns], columns, np.arange(size))
        activity.advance(part.stop, len(moving))
    error_kernel = members[int(np.argmax(weights)) // 2 * 2].processes[0].kernel
    chosen = [members[index] for index in kept]
    return Regression(points, chosen, weights[kept], mean, basis, error_kernel), errors


def _members(
    prior: KernelPrior, points: FloatArray, target: FloatArray, *, matched: bool
) -> list[Member]:
    """The regression with one kernel, and the one with a kernel for each group of modes."""
    size = len(points)
    scaled = target / (np.abs(target).max() or 1)
    modes, sizes, _ = np.linalg.svd(scaled, full_matrices=size > scaled.shape[1])
    loads = modes[:, : len(sizes)] * sizes
    tuning = thinned(size, _TUNING_RUNS)

    def process(position: FloatArray, group: slice) -> Process:
        kernel = prior.kernel(position)
        return Process(kernel, kernel.whitener(points), modes[:, group])

    start = prior.most_probable(points[tuning], loads[tuning], _SHARED_WEIGHT)
    shared = process(start, slice(None))
    count = min(size // 2, int(np.sum(sizes > 1e-9 * sizes[0])))
    edges = [edge for edge in _MODE_GROUPS if edge <= count]
    groups = [slice(*pair) for pair in pairwise(edges)]
    own = [
        process(prior.most_probable(points[tuning], loads[tuning, g], (g.stop - g.start) ** 0.5), g)
        for g in groups
    ]
    own.append(Process(shared.kernel, shared.whitener, modes[:, edges[-1] :]))
    return [Member([shared], matched), Member(own, matched)]


def _stack(errors: list[FloatArray]) -> FloatArray:
    """The weights, positive and summing to one, that give the least leave-one-out error."""
    columns = np.column_stack([error.ravel() for error in errors])
    columns /= np.linalg.norm(columns, axis=0).min() or 1
    system = np.vstack([np.linalg.qr(columns, mode="r"), np.ones(len(errors))])
    weights = nnls(system, np.eye(len(system))[-1])[0]
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return np.asarray(weights / weights.sum())
