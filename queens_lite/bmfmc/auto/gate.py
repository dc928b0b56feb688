"""Which side of a jump a sample is on: a Bayesian logistic regression on LF and the inputs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit

from queens_lite.bmfmc.auto import hmc
from queens_lite.bmfmc.auto.features import Features, scatter_coordinate
from queens_lite.bmfmc.auto.model import Prior
from queens_lite.bmfmc.auto.paths import NUM_PATHS
from queens_lite.bmfmc.inputs import safe_scale
from queens_lite.bmfmc.regression import RegressionData
from queens_lite.common.arrays import BoolArray, Draws, FloatArray, IndexArray

_ITERATIONS = 320
_WARM_UP = 64
_LEAPS = 30


class Gate:
    """Learns `marks`, one per HF run, which may depend on `earlier` marks [gate, run].

    Each weight is a standard normal times a size, and sizes share factors as in `AutoModel`.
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
        scatter = scatter_coordinate(data.low[:, 0])[data.train]
        columns = self._columns(data.low[data.train], data.train, scatter)
        columns = np.column_stack([columns, *(2.0 * other - 1 for other in earlier)])
        self._signed = np.where(marks[:, None], columns, -columns).astype(float)
        self._log_sizes, self._root = _prior(features, data.low.shape[1], len(earlier))
        self.size = sum(self._root.shape)
        positions: list[FloatArray] = []
        for _ in range(2):
            start = 0.3 * rng.standard_normal(self.size)
            chain, _ = hmc.run_chain(
                self.log_density, start, np.eye(self.size), _ITERATIONS, _LEAPS, rng
            )
            positions.extend(chain[_WARM_UP:])
        self._weights = np.array([self._decode(position)[0] for position in positions])

    def _columns(self, low: FloatArray, rows: slice | IndexArray, scatter: FloatArray) -> Draws:
        plain = np.clip((low - self._low_mean) / self._low_std, -5, 5)
        linear, _ = self._features.columns(rows, scatter)
        return np.column_stack([np.ones(len(low)), scatter, plain, linear]).astype(np.float32)

    def _decode(self, position: FloatArray) -> tuple[FloatArray, FloatArray]:
        count = len(self._log_sizes)
        sizes = np.exp(np.minimum(self._log_sizes + self._root @ position[count:], 12))
        return position[:count] * sizes, sizes

    def log_density(self, position: FloatArray) -> tuple[float, FloatArray]:
        weights, sizes = self._decode(position)
        margins = self._signed @ weights
        by_weights = expit(-margins) @ self._signed
        gradient = np.concatenate([by_weights * sizes, (by_weights * weights) @ self._root])
        return float(log_expit(margins).sum() - position @ position / 2), gradient - position

    def leave_one_out(self) -> FloatArray:
        """The chance that each run gets the wrong mark, by truncated importance sampling."""
        margins = self._weights @ self._signed.T
        weights = hmc.truncated_weights(-log_expit(margins))
        return np.asarray(np.sum(weights * expit(-margins), axis=0))

    def draw(
        self, columns: Draws, earlier: Sequence[BoolArray], rng: np.random.Generator
    ) -> BoolArray:
        weights = rng.choice(self._weights, NUM_PATHS).astype(np.float32)
        own, by_earlier = np.split(weights, [columns.shape[1]], axis=1)
        logits = own @ columns.T
        for weight, marks in zip(by_earlier.T[:, :, None], earlier, strict=True):
            logits += np.where(marks, weight, -weight)
        return np.asarray(expit(logits) > rng.random(logits.shape, np.float32))

    def columns(self, low: FloatArray) -> Draws:
        """What `draw` needs of all samples. It is the same for all gates of a fit."""
        return self._columns(low, slice(None), scatter_coordinate(low[:, 0]))


def _prior(features: Features, num_low: int, num_earlier: int) -> tuple[FloatArray, FloatArray]:
    """In the order of the columns. Sharpness runs from a coin toss to a clean boundary."""
    prior = Prior()
    sharp: dict[object, float] = {"sharpness": 1.5}
    prior.add_size(4, 0, {"sharpness": 0.8})
    for _ in range(1 + num_low):
        prior.add_size(3, 0.7, sharp)
    for _ in range(5):
        prior.add_size(0.4, 0, sharp | {"bumps": 1.2})
    for _ in range(features.trends.shape[1]):
        prior.add_size(1, 0.7, sharp)
    prior.add_size(0.3, 0.7, sharp)
    count = features.single.shape[1]
    for kind, median in (("linear", 3), ("squares", 0.4), ("shapes", 0.4), ("products", 0.3)):
        for index in range(count):
            prior.add_size(median / count**0.5, 0, sharp | {kind: 1.0, ("input", index): 1.0})
    for _ in range(num_earlier):
        prior.add_size(3, 0.7)
    return prior.matrices()
