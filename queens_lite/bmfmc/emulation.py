"""Further inputs in place of further LF runs, where cross-validation shows that this gains.

The emulators give LF at the further inputs. At the LF runs, each left out in turn, they show how
far that misleads the prediction of HF. This is a control variate: smooth functions of the
prediction should have the same means with emulated LF as with true LF, and the further inputs are
reweighted by the difference. Its sampling error is what more LF runs would remove.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from queens_lite.bmfmc.emulator import Emulator
from queens_lite.bmfmc.population import Population
from queens_lite.bmfmc.records import Emulation
from queens_lite.bmfmc.stages import Sites, Stage, expected_through
from queens_lite.common.arrays import Draws, FloatArray

_MIN_RUNS = 30
_MIN_GAIN = 1.5  # in the variance of the estimates
_BROAD, _FINE = 3, 12  # cosines of the rank
_OPTIMISM_RUNS = 130  # a left-out run still tuned the hyper-parameters, which flatters its error
_BATCHES = 8
_MOST_SOBOL_GAIN = 10  # a few batches cannot vouch for more
_LEAST_FACTOR = 0.02
_BLUR = 0.05  # of the interquartile range


def emulate(
    stages: Sequence[Stage],
    samples: Population,
    further: FloatArray,
    emulators: Callable[[], dict[int, Emulator]],
    rng: np.random.Generator,
) -> tuple[Population, Emulation | None]:
    """The better of the two populations, and the verdict if the emulators were tried."""
    size = len(samples.predicted)
    if not _MIN_RUNS <= size <= len(further) / _MIN_GAIN or not np.ptp(samples.predicted):
        return samples, None

    def carried(inputs: FloatArray, count: int, own: bool) -> tuple[FloatArray, FloatArray]:
        lows = np.zeros((count, len(inputs), samples.low.shape[1]))
        for column, emulator in emulators().items():
            lows[:, :, column] = emulator.plausible(
                inputs, count, rng, np.arange(size) if own else None
            )
        return lows[0], np.array([expected_through(stages, Sites(inputs), low) for low in lows])

    actual = expected_through(stages, Sites(samples.inputs), samples.low)
    _, held_out = carried(samples.inputs, int(np.clip(10_000 // size, 3, 8)), own=True)
    error = float(np.sqrt(np.mean((actual - held_out.mean(axis=0)) ** 2)) / (actual.std() or 1.0))
    refused = samples, Emulation(False, len(further), error, size)
    if error**2 > 1 / _MIN_GAIN:
        return refused
    low, (predicted,) = carried(further, 1, own=False)
    if not np.ptp(predicted):
        return refused
    correction = ControlVariate(predicted, actual, held_out)
    if not correction.is_sound or correction.equivalent_runs < _MIN_GAIN * size:
        return refused
    emulated = Population(further, low, predicted, own=False, reweighting=correction)
    worth = round(correction.equivalent_runs)
    return emulated, Emulation(True, len(further), error, worth, correction.share_of_runs)


class ControlVariate:
    """Reweights the further points, given HF's predictions there and at the LF runs.

    `actual` is with the true LF, and `held_out` [repeat, run] with the cross-validated one.
    """

    def __init__(self, further: FloatArray, actual: FloatArray, held_out: FloatArray) -> None:
        self._mean, self._std = further.mean(), further.std()
        scores = np.linspace(-3.5, 3.5, 141)
        # Within a tight cluster, as from a discrete input, ranks would follow mere round-off.
        blur = _BLUR * np.ptp(np.quantile(further, [0.25, 0.75]))
        blurred = np.sort(further) + blur * np.sin(np.arange(len(further)))
        self._knots, labels = np.unique(np.quantile(blurred, ndtr(scores)), return_inverse=True)
        self._angles = np.pi * np.bincount(labels, ndtr(scores / 1.4)) / np.bincount(labels)
        functions = self._functions(further)
        self._centre = functions.mean(axis=0)
        functions -= self._centre
        self._axes, broad = _orthonormal(functions.T @ functions / len(further), 2 + _BROAD)

        differences = self._basis(actual) - np.mean([self._basis(row) for row in held_out], axis=0)
        self._shift = differences.mean(axis=0)
        variance = np.atleast_2d(np.cov(differences.T)) / len(actual)
        variance *= 1 + _OPTIMISM_RUNS / len(actual)
        # The fine detail is corrected only as far as it stands out from its noise.
        fine, noise = self._shift[broad:], np.trace(variance[broad:, broad:])
        fine *= max(0.0, 1 - 1.5 * noise / (fine @ fine + 1e-300))
        from_runs = np.trace(variance[:broad, :broad])
        # Runs of Sobol points are even in themselves, so their spread bounds the error of all.
        batch = 2 ** int(np.log2(len(further) / _BATCHES))
        batches = functions[: len(further) // batch * batch].reshape(-1, batch, len(self._centre))
        variance += np.atleast_2d(np.cov((batches.mean(axis=1) @ self._axes).T)) / len(batches)
        variance += np.eye(len(variance)) / (_MOST_SOBOL_GAIN * len(further))
        self._root = np.linalg.cholesky(variance)
        self.equivalent_runs = float(1 / variance[0, 0])
        self.share_of_runs = float(from_runs / np.trace(variance[:broad, :broad]))
        # A weight that would be negative is raised, which adds a bias of about this size.
        raised = np.mean(np.maximum(-1 - functions @ self._axes @ self._shift, 0))
        self.is_sound = bool(raised**2 < variance[0, 0] / 4)

    def __call__(
        self, predicted: FloatArray, count: int, rng: np.random.Generator
    ) -> tuple[FloatArray, Draws]:
        basis = self._basis(predicted)
        best = 1 + basis @ self._shift
        changes = rng.standard_normal((count, len(self._shift))) @ self._root.T @ basis.T
        return best.clip(_LEAST_FACTOR), (best + changes).clip(_LEAST_FACTOR).astype(np.float32)

    def _functions(self, predicted: FloatArray) -> FloatArray:
        z, angles = (
            (predicted - self._mean) / self._std,
            np.interp(predicted, self._knots, self._angles),
        )
        cosines = np.cos(np.outer(angles, np.arange(1, _BROAD + _FINE + 1)).astype(np.float32))
        return np.column_stack([z, z**2, cosines])

    def _basis(self, predicted: FloatArray) -> FloatArray:
        return np.asarray((self._functions(predicted) - self._centre) @ self._axes)


def _orthonormal(covariance: FloatArray, leading: int) -> tuple[FloatArray, int]:
    """Gram-Schmidt, in order, and how many axes span the `leading` functions.

    A function that the earlier ones nearly span is left out.
    """
    axes, count = np.empty((len(covariance), 0)), 0
    for index, unit in enumerate(np.eye(len(covariance))):
        axis = unit - axes @ (axes.T @ covariance @ unit)
        if (variance := axis @ covariance @ axis) > 0.02 * covariance[index, index] + 1e-9:
            axes = np.column_stack([axes, axis / variance**0.5])
            count += index < leading
    return axes, count
