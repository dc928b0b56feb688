"""The single regressions that `Regression` averages.

Each is a Gaussian process over the samples, so it predicts a combination of the HF runs. One kind
uses the same kernel for the whole field, which includes bi-fidelity interpolation. The other gives
the leading modes kernels of their own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from queens_lite.bmfmc.fields.kernel import Kernel, KernelPrior
from queens_lite.common.arrays import FloatArray, thinned

_TUNING_RUNS = 120
_TUNING_FOLDS = 5
_MODE_GROUPS = (0, 1, 3, 8)
_SHARED_WEIGHT = 8  # the most modes that count as independent evidence for the shared kernel


@dataclass(frozen=True)
class Process:
    """A Gaussian process for some modes, whose values at the runs are the orthonormal `modes`.

    `held_out` is the matrix that turns the runs into these modes' leave-one-out errors.
    """

    kernel: Kernel
    whitener: FloatArray
    modes: FloatArray
    held_out: FloatArray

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


def fit_members(
    prior: KernelPrior, points: FloatArray, target: FloatArray, *, matched: bool, quick: bool
) -> list[Member]:
    """The regression with one kernel and, unless `quick`, the one with a kernel for each group."""
    size = len(points)
    scaled = target / (np.abs(target).max() or 1)
    modes, sizes, _ = np.linalg.svd(scaled, full_matrices=size > scaled.shape[1])
    loads = modes[:, : len(sizes)] * sizes
    tuning = np.arange(size)[thinned(size, _TUNING_RUNS)]
    folds = 0 if quick or not _TUNING_FOLDS <= size <= _TUNING_RUNS else _TUNING_FOLDS

    def process(group: slice, weight: float) -> Process:
        position = prior.most_probable(points[tuning], loads[tuning, group], weight)
        kernel = prior.kernel(position)
        whitener = kernel.whitener(points)
        held_out = _held_out(whitener)
        # A kernel that was tuned on a run predicts it too well, even from the other runs.
        for fold in range(folds):
            out = np.arange(size) % folds == fold
            blind = prior.most_probable(points[~out], loads[~out, group], weight, position)
            held_out[out] = _held_out(prior.kernel(blind).whitener(points))[out]
        return Process(kernel, whitener, modes[:, group], held_out @ _projection(modes[:, group]))

    rank = int(np.sum(sizes > 1e-9 * sizes[0]))
    shared = process(slice(None), min(_SHARED_WEIGHT, rank))
    count = 0 if quick else min(size // 2, rank)
    edges = [edge for edge in _MODE_GROUPS if edge <= count]
    own = [process(slice(start, stop), (stop - start) ** 0.5) for start, stop in pairwise(edges)]
    rest = modes[:, edges[-1] :]
    last = Process(shared.kernel, shared.whitener, rest, shared.held_out @ _projection(rest))
    return [Member([shared], matched), *[Member([*own, last], matched)] * bool(own)]


def _held_out(whitener: FloatArray) -> FloatArray:
    precision = whitener.T @ whitener
    return precision / precision.diagonal()[:, None]


def _projection(modes: FloatArray) -> FloatArray:
    return modes @ modes.T
