"""What the regression gets wrong, as random fields that look like its leave-one-out errors.

    error(sample, point) = Σ z_j(sample) shape_j(point)

The shapes are the modes of the leave-one-out errors. Each z_j is a draw of a Gaussian process,
given that it is zero at the HF runs. So the errors of similar samples are alike, and do not
average out of a statistic.
"""

from collections.abc import Iterator

import numpy as np

from queens_lite.bmfmc.fields.kernel import Kernel
from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.statistics.fields import chunks

_WAVES = 96  # for each term of the kernel
_NOISE_FREQUENCY = 300.0


class ErrorModel:
    """`shapes` [mode, point] are orthogonal, and `std` is their root sum of squares.

    `freedom` is the degrees of freedom with which `std` is known at each point. `held_out_scale`
    is the standard deviation of z at each run, given the other runs.
    """

    def __init__(self, kernel: Kernel, points: FloatArray, errors: FloatArray) -> None:
        self._kernel, self._points = kernel, points
        self._prior = _PriorFunctions(kernel, np.random.default_rng(0))
        whitener = kernel.whitener(points)
        # Each run has noise of its own, in case runs with the same features differ.
        at_runs = [self._prior.at(points, with_noise=False), kernel.noise * np.eye(len(points))]
        self._corrections = whitener.T @ (whitener @ np.hstack(at_runs))
        precisions = np.sum(whitener**2, axis=0)
        self.held_out_scale = np.linalg.norm(self._corrections, axis=1) / precisions
        standard = errors / (self.held_out_scale[:, None] * len(points) ** 0.5)
        self._axes = np.linalg.eigh(standard @ standard.T)[1][:, ::-1]
        self.shapes: FloatArray = self._axes.T @ standard
        self.std: FloatArray = np.linalg.norm(standard, axis=0)
        # A few large errors say less of their size than many alike do.
        shares = (standard / np.where(self.std > 0, self.std, 1)) ** 2
        self.freedom: FloatArray = np.maximum(1.5 / np.maximum(np.sum(shares**2, axis=0), 1e-9), 2)

    def held_out(self, points: slice | IndexArray = slice(None)) -> FloatArray:
        """The leave-one-out errors [run, point]."""
        scale = self.held_out_scale[:, None] * len(self._points) ** 0.5
        return np.asarray(scale * self._axes @ self.shapes[:, points])

    def scale(self, values: FloatArray) -> FloatArray:
        """The standard deviation of z at samples with these features."""
        return np.concatenate([np.linalg.norm(part, axis=1) for part in self._functions(values)])

    def draws(self, values: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """[draw, sample] of z. One state of `rng` gives the same functions at any samples."""
        weights = rng.standard_normal((count, self._corrections.shape[1]))
        return np.hstack([weights @ part.T for part in self._functions(values)])

    def _functions(self, values: FloatArray) -> Iterator[FloatArray]:
        """Prior functions less their own regression (Wilson et al., 2020), in blocks of samples."""
        for rows in chunks(len(values), 1000 + 8 * len(self._points)):
            covariances = self._kernel.between(values[rows], self._points)
            functions, prior = -covariances @ self._corrections, self._prior.at(values[rows])
            functions[:, : prior.shape[1]] += prior
            yield functions


class _PriorFunctions:
    """Functions whose sum, with standard normal weights, has the kernel as its covariance.

    The noise is made of very short waves, so that it too is the same whenever a sample recurs.
    """

    def __init__(self, kernel: Kernel, rng: np.random.Generator) -> None:
        self._kernel = kernel
        count = len(kernel.slopes)
        frequencies = rng.standard_normal((3, _WAVES, count)) * kernel.inverse_lengths
        frequencies[1] /= np.sqrt(rng.chisquare(3, (_WAVES, 1)) / 3)  # Matérn
        frequencies[2] = _NOISE_FREQUENCY * rng.standard_normal((_WAVES, count))
        frequencies[2, :, 6 : kernel.num_low] = 0  # faint modes may hold round-off
        self._frequencies = frequencies.reshape(3 * _WAVES, count).T
        self._phases = rng.uniform(0, 2 * np.pi, 3 * _WAVES)
        self._sizes = np.repeat([kernel.smooth, kernel.rough, kernel.noise], _WAVES)
        slopes = kernel.slopes[: kernel.num_low, None]
        self._products = kernel.product * slopes * rng.standard_normal((len(slopes), _WAVES))

    def at(self, values: FloatArray, with_noise: bool = True) -> FloatArray:
        waves = np.cos(values @ self._frequencies + self._phases) * (2 / _WAVES) ** 0.5
        waves[:, -_WAVES:] *= with_noise
        products = values[:, : len(self._products)] @ self._products * waves[:, :_WAVES]
        return np.hstack([values * self._kernel.slopes, waves * self._sizes, products])
