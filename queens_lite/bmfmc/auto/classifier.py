"""Which side of a jump a point is on: a Bayesian logistic regression on LF and the inputs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit

from queens_lite.bmfmc.auto import hmc
from queens_lite.bmfmc.auto.constants import CHAINS
from queens_lite.bmfmc.auto.features import Features
from queens_lite.bmfmc.auto.prior import Factors, Prior
from queens_lite.bmfmc.inputs import safe_scale
from queens_lite.bmfmc.regression import RegressionData
from queens_lite.common.arrays import BoolArray, Draws, FloatArray
from queens_lite.system import activity

_ITERATIONS = 130
_WARM_UP = 40
_LEAPS = 30


class Classifier:
    """Learns `marks`, one per HF run, which may depend on `earlier` marks [classifier, run].

    Each weight is a standard normal times a size. A position holds those normals, and then the
    factors of the sizes' prior.
    """

    def __init__(
        self,
        data: RegressionData,
        features: Features,
        marks: BoolArray,
        earlier: Sequence[BoolArray],
        rng: np.random.Generator,
    ) -> None:
        self.marks, self._features = marks, features
        self._low_mean, self._low_std = data.low.mean(axis=0), safe_scale(data.low.std(axis=0))
        columns = self.columns(data.inputs.values[data.train], data.low[data.train])
        columns = np.column_stack([columns, *(2.0 * other - 1 for other in earlier)])
        self._signed = np.where(marks[:, None], columns, -columns).astype(float)
        self._log_sizes, self._root = _prior(features, data.low.shape[1], len(earlier))
        self.size = sum(self._root.shape)
        starts = 0.3 * rng.standard_normal((CHAINS, self.size))
        with activity.step("classifying"):
            positions, _ = hmc.run_chains(
                self.log_density, starts, np.eye(self.size)[None], _ITERATIONS, _LEAPS, rng
            )
        self._weights = self._decode(np.concatenate(positions[:, _WARM_UP:]))[0]

    def columns(self, inputs: FloatArray, low: FloatArray) -> Draws:
        """What `draw` needs of the points. It is the same for all classifiers of a fit."""
        points = self._features.at(inputs, low)
        plain = np.arcsinh((low - self._low_mean) / (3 * self._low_std)) * 3  # tames long tails
        return np.column_stack([np.ones(len(low)), points.score, plain, points.basis]).astype("f")

    def log_density(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        weights, sizes = self._decode(positions)
        margins = weights @ self._signed.T
        by_weights = expit(-margins) @ self._signed
        gradient = np.concatenate([by_weights * sizes, (by_weights * weights) @ self._root], axis=1)
        prior = np.einsum("ci,ci->c", positions, positions) / 2
        return log_expit(margins).sum(axis=1) - prior, np.clip(gradient - positions, -1e6, 1e6)

    def leave_one_out(self) -> FloatArray:
        """The chance that each run gets the wrong mark, by truncated importance sampling."""
        margins = self._weights @ self._signed.T
        weights = hmc.truncated_weights(-log_expit(margins))
        return np.asarray(np.sum(weights * expit(-margins), axis=0))

    def expected(self, columns: Draws, earlier: Sequence[Draws]) -> Draws:
        """Each point's chance of a mark, given the chances of the earlier marks."""
        weights = self._weights[:: len(self._weights) // 8]
        return np.asarray(self._chances(weights, columns, earlier).mean(axis=0))

    def draw(
        self,
        columns: Draws,
        earlier: Sequence[BoolArray],
        count: int,
        rng: np.random.Generator,
        scatter_rng: np.random.Generator,
    ) -> BoolArray:
        chances = self._chances(rng.choice(self._weights, count), columns, earlier)
        return np.asarray(chances > scatter_rng.random(chances.shape, np.float32))

    def _chances(
        self, weights: FloatArray, columns: Draws, earlier: Sequence[Draws | BoolArray]
    ) -> Draws:
        own, by_earlier = np.split(weights.astype(np.float32), [columns.shape[1]], axis=1)
        logits = own @ columns.T
        for weight, marks in zip(by_earlier.T[:, :, None], earlier, strict=True):
            logits += weight * (2 * marks.astype(np.float32) - 1)
        return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))

    def _decode(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        count = len(self._log_sizes)
        sizes = np.exp(np.minimum(self._log_sizes + positions[:, count:] @ self._root.T, 12))
        return positions[:, :count] * sizes, sizes


def _prior(features: Features, num_low: int, num_earlier: int) -> tuple[FloatArray, FloatArray]:
    """In the order of the columns. Sharpness runs from a coin toss to a clean boundary."""
    prior, widths = Prior(), features.widths
    sharp: Factors = {"sharpness": 1.5}
    prior.size(4, 0, {"sharpness": 0.8})
    for _ in range(1 + num_low):
        prior.size(3, 0.7, sharp)
    for _ in range(widths["bumps"]):
        prior.size(0.4, 0, {**sharp, "bumps": 1.2})
    for median in [1] * widths["trends"] + [0.3] * widths["radius"]:
        prior.size(median, 0.7, sharp)
    for kind, median in (("linear", 3), ("squares", 0.4), ("shapes", 0.4), ("products", 0.3)):
        for index in range(widths[kind]):
            prior.size(median / widths[kind] ** 0.5, 0, {**sharp, kind: 1.0, ("input", index): 1.0})
    for _ in range(num_earlier):
        prior.size(3, 0.7)
    return prior.matrices()
