"""The `auto` regression's prior, and the posterior density of its hyper-parameters.

    warp(HF) = linear terms + smooth function + rough function + scatter

Every term's size is a hyper-parameter with a log-normal prior. Sizes share factors, so that the
data can switch off a whole kind of term, or one input in all terms, at little cost.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from queens_lite.bmfmc.auto.features import Features, scatter_coordinate
from queens_lite.bmfmc.auto.warp import MAX_BEND, Warp, limited, warp
from queens_lite.bmfmc.inputs import safe_scale
from queens_lite.bmfmc.regression import RegressionData, squared_distances
from queens_lite.common.arrays import Draws, FloatArray

NOISE_FLOOR = 5e-4
OFFSET_STD = 2.0
_MAX_TAIL = 2.0  # a few gross outliers would drive it to where noise factors span 20 decades
_ROOT3 = 3**0.5


@dataclass(frozen=True)
class Hyperparameters:
    bend: float
    second_bend: float
    second_share: float
    low_bends: list[float]
    smooth: float
    rough: float
    signal_trend: float
    noise: float
    noise_trend: float
    tail: float
    pooled: float
    slopes: FloatArray
    inverse_lengths: FloatArray
    outliers: FloatArray


class AutoModel:
    """Positions are standard normal under the prior; `decode` gives their meaning."""

    def __init__(self, data: RegressionData, features: Features) -> None:
        self.features, self.train = features, data.train
        self.high_origin, self.high_range = float(data.high.min()), float(np.ptp(data.high))
        self.high = (data.high - self.high_origin) / self.high_range
        self.low_origin, self.low_range = data.low.min(axis=0), safe_scale(np.ptp(data.low, axis=0))
        self.low = ((data.low[data.train] - self.low_origin) / self.low_range).T.copy()
        self.num_low = len(self.low)
        scatter = scatter_coordinate(data.low[:, 0])
        self.scatter = scatter[data.train]
        self.linear, self.curved = (
            block.astype(float) for block in features.columns(data.train, self.scatter)
        )
        pooled = features.pooled[data.train].astype(float)
        self.pooled_gram = pooled @ pooled.T
        self.prior_mean, self.prior_root = _prior(data, features)
        self.num_shared = self.prior_root.shape[1]
        self.size = self.num_shared + len(data.train)

    def warped_low(self, low: FloatArray, bends: list[float]) -> FloatArray:
        """Any LF values, on the scale of the training values."""
        unit = (low - self.low_origin) / self.low_range
        for column, train, bend in zip(unit.T, self.low, bends, strict=True):
            known = warp(train, bend)
            column[:] = (warp(column, bend) - known.mean()) / known.std() if np.ptp(train) else 0
        return np.asarray(unit)

    def decode(self, position: FloatArray) -> Hyperparameters:
        values = self.prior_mean + self.prior_root @ position[: self.num_shared]
        first = 2 + self.num_low
        bends = [limited(bend) for bend in values[:first].tolist()]
        sizes = np.exp(np.minimum(values[first + 2 :], 4))
        second_share, smooth, rough, noise, tail, pooled = sizes[:6].tolist()
        split = 6 + self.num_low + self.linear.shape[1]
        return Hyperparameters(
            bend=bends[0],
            second_bend=bends[1],
            second_share=second_share,
            low_bends=bends[2:],
            smooth=smooth,
            rough=rough,
            signal_trend=float(values[first]),
            noise=noise,
            noise_trend=float(values[first + 1]),
            tail=tail / (1 + (tail / _MAX_TAIL) ** 2) ** 0.5,
            pooled=pooled,
            slopes=sizes[6:split],
            inverse_lengths=sizes[split:],
            outliers=position[self.num_shared :],
        )

    def log_density(self, position: FloatArray) -> tuple[float, FloatArray]:
        """The log posterior density, and its gradient."""
        if not np.abs(position).max() < 12:
            return -np.inf, np.zeros_like(position)
        h = self.decode(position)
        state = Conditioned(self, h)
        if state.inverse is None:
            return -np.inf, np.zeros_like(position)
        alpha = state.inverse @ state.target
        log_slopes, by_warp = state.warp.jacobian()
        by_warp -= state.warp.values_by @ alpha
        value = log_slopes.sum() - state.half_log_det - (state.target @ alpha) / 2

        w = alpha[:, None] * alpha - state.inverse  # twice the derivative by the covariance
        by_linear = w @ state.linear
        by_noise = w.diagonal() * state.noise_variance
        by_pooled = h.pooled**2 * np.vdot(w, self.pooled_gram)
        w *= state.envelope
        by_smooth = np.einsum("ij,ij->i", w, state.smooth)
        by_rough = np.einsum("ij,ij->i", w, state.rough)
        w *= state.smooth + 3 * state.rough_decay
        by_curved = w @ state.curved - w.sum(axis=1)[:, None] * state.curved

        k = self.num_low
        by_low = by_linear[:, :k] * h.slopes[:k] + by_curved[:, :k] * h.inverse_lengths[:k]
        by_bends = np.empty(k + 2)
        by_bends[:2] = by_warp[:2]
        by_bends[2:] = np.einsum("ij,ij->j", by_low, state.low_rate)
        by_bends *= 1 - (np.array([h.bend, h.second_bend, *h.low_bends]) / MAX_BEND) ** 2
        by_scalars = [
            (by_smooth + by_rough) @ self.scatter,
            by_noise @ self.scatter,
            by_warp[2],
            by_smooth.sum(),
            by_rough.sum(),
            by_noise.sum(),
            h.tail * (1 - (h.tail / _MAX_TAIL) ** 2) * (by_noise @ h.outliers),
            by_pooled,
        ]
        by_slopes = np.einsum("ij,ij->j", by_linear, state.linear)
        by_lengths = np.einsum("ij,ij->j", by_curved, state.curved)
        shared = np.concatenate([by_bends, by_scalars, by_slopes, by_lengths]) @ self.prior_root
        gradient = np.concatenate([shared, h.tail * by_noise]) - position
        return float(value - position @ position / 2), gradient


class Conditioned:
    """The Gaussian process at the training points, for one choice of hyper-parameters."""

    def __init__(self, model: AutoModel, h: Hyperparameters) -> None:
        self.warp = Warp(model.high, h.bend, h.second_bend, h.second_share)
        self.target = self.warp.values
        size = len(self.target)
        low, self.low_rate = np.zeros((2, size, model.num_low))
        for index, bend in enumerate(h.low_bends):
            if model.low[index, 0] != model.low[index, 1] or np.ptp(model.low[index]):
                warped = Warp(model.low[index], bend)
                low[:, index], self.low_rate[:, index] = warped.values, warped.values_by[0]
        self.linear = np.concatenate([low, model.linear], axis=1) * h.slopes
        self.curved = np.concatenate([low, model.curved], axis=1) * h.inverse_lengths
        squares = squared_distances(self.curved, self.curved)
        self.smooth, self.rough, self.rough_decay = kernels(squares, h)
        self.signal_scale = np.exp(h.signal_trend * model.scatter)
        self.envelope = self.signal_scale[:, None] * self.signal_scale
        self.noise_variance = h.noise**2 * np.exp(
            2 * (h.noise_trend * model.scatter + h.tail * h.outliers)
        )
        covariance = (self.smooth + self.rough) * self.envelope
        covariance += self.linear @ self.linear.T
        covariance += h.pooled**2 * model.pooled_gram + OFFSET_STD**2
        covariance.flat[:: size + 1] += self.noise_variance + NOISE_FLOOR**2
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        self.inverse: FloatArray | None = None
        if not failed:
            self.half_log_det = np.log(factor.diagonal()).sum()
            root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
            self.inverse = root.T @ root


def kernels(squares: Draws, h: Hyperparameters) -> tuple[Draws, Draws, Draws]:
    """Squared-exponential and Matérn-3/2 covariances, and the latter's exponential factor."""
    distances = np.sqrt(squares)
    distances *= -_ROOT3
    decay = np.exp(distances)
    decay *= h.rough**2
    smooth = np.exp(-0.5 * np.minimum(squares, 120))
    smooth *= h.smooth**2
    return smooth, (1 - distances) * decay, decay


class Prior:
    """Values that are sums of a mean and of standard normal factors, which they may share."""

    def __init__(self) -> None:
        self.means: list[float] = []
        self.loadings: list[dict[object, float]] = []

    def add(self, mean: float, std: float, shared: dict[object, float] | None = None) -> None:
        self.loadings.append({len(self.means): std, **(shared or {})})
        self.means.append(mean)

    def add_size(
        self, median: float, std: float, shared: dict[object, float] | None = None
    ) -> None:
        self.add(float(np.log(median)), std, shared)

    def matrices(self) -> tuple[FloatArray, FloatArray]:
        factors = dict.fromkeys(key for row in self.loadings for key in row if row[key])
        root = [[row.get(key, 0.0) for key in factors] for row in self.loadings]
        return np.array(self.means), np.array(root)


def _prior(data: RegressionData, features: Features) -> tuple[FloatArray, FloatArray]:
    """In the order that `decode` reads. Sizes are in standard deviations of the warped HF."""
    prior = Prior()
    prior.add(0, 0, {"bend": 2.0})
    prior.add(0, 3.0)  # second bend
    for column in data.low[data.train].T:
        direction = np.sign((column - column.mean()) @ data.high)
        prior.add(0, 1.5, {"bend": 1.6 * direction})
    for _ in ("signal", "noise"):
        prior.add(0, 0.15, {"scatter trend": 0.2})
    # A second part thins the long tail and narrows its intervals, so it takes strong evidence.
    prior.add_size(0.005, 2.2)
    prior.add_size(0.4, 1.2)  # smooth
    prior.add_size(0.1, 1.3)  # rough
    prior.add_size(0.04, 1.6)  # noise
    prior.add_size(0.3, 0.6)  # tail
    prior.add_size(0.1, 1.2 if len(features.pooled_columns) else 0)

    columns = features.single_columns
    count = max(len(columns), 1)
    hints = np.log(data.dependence[columns] + 0.05)
    hints -= hints.sum() / count
    amplitudes = np.log(data.inputs.amplitudes[columns])
    amplitudes -= amplitudes.sum() / count

    def per_input(kind: str, median: float, std: float, spread: float, power: float = 1) -> None:
        for index, (hint, amplitude) in enumerate(zip(hints, amplitudes, strict=True)):
            source = data.inputs.sources[columns[index]]
            shared: dict[object, float] = {
                kind: spread,
                ("input", index): 0.8 * power,
                "hint": 0.4 * hint * power,
                "amplitude": 0.4 * amplitude * power,
            }
            if source in data.inputs.fields:
                shared["field", source] = 0.6 * power
            centre = np.exp(power * (0.3 * hint + 0.6 * amplitude))
            prior.add_size(median * centre / count**0.5, std, shared)

    # The slopes of the linear terms.
    prior.add_size(0.7, 0.5)
    for _ in range(1, data.low.shape[1]):
        prior.add_size(0.3, 1.0)
    for _ in range(5):
        prior.add_size(0.05, 0, {"bumps": 1.3})
    for _ in range(features.trends.shape[1]):
        prior.add_size(0.2, 1.0)
    prior.add_size(0.1, 0.7)  # radius
    per_input("linear", 0.2, 0.5, 1.0)
    per_input("squares", 0.04, 0, 1.2)
    per_input("shapes", 0.08, 0, 1.2)
    per_input("products", 0.04, 0, 1.2)

    # The inverse length scales.
    for _ in range(data.low.shape[1]):
        prior.add_size(0.25, 1.0)
    for _ in range(features.trends[:, :1].shape[1]):
        prior.add_size(0.1, 1.0)
    per_input("lengths", 0.4, 0.6, 0.8, 0.7)
    return prior.matrices()
