"""`method: auto`: a warped Gaussian process, averaged over its hyper-parameters."""

from collections.abc import Iterator

import numpy as np

from queens_lite.arrays import FloatArray
from queens_lite.bmfmc import hmc
from queens_lite.bmfmc.auto_features import build_features, scatter_coordinate
from queens_lite.bmfmc.auto_model import (
    NOISE_FLOOR,
    OFFSET_STD,
    AutoModel,
    Conditioned,
    Hyperparameters,
    kernels,
)
from queens_lite.bmfmc.regression import Draws, Regression, RegressionData, squared_distances
from queens_lite.bmfmc.tune import T
from queens_lite.bmfmc.warp import unwarp, warp

_MEMBERS = 64
_DRAWS_PER_MEMBER = 8
_FREQUENCIES = 32  # per kernel
_BLOCK = 2048
_POOL = 2048


class AutoRegression(Regression):
    def __init__(self, data: RegressionData, rng: np.random.Generator) -> None:
        self._data = data
        features = build_features(data)
        self.features = np.concatenate([features.single_columns, features.pooled_columns])
        self._model = AutoModel(data, features)
        self._members = [self._model.decode(p) for p in _sample_positions(self._model, rng)]

    def draw(self, low: FloatArray, count: int, rng: np.random.Generator) -> Iterator[Draws]:
        model = self._model
        scatter = scatter_coordinate(low[:, 0]).astype(np.float32)
        blocks = [slice(start, start + _BLOCK) for start in range(0, len(low), _BLOCK)]
        columns = [model.static_columns(rows, scatter[rows]) for rows in blocks]
        order = rng.permutation(len(self._members))
        for number, start in enumerate(range(0, count, _DRAWS_PER_MEMBER)):
            h = self._members[order[number % len(order)]]
            paths = _Paths(model, h, rng)
            warped_low = model.warped_low(low, h.low_bends).astype(np.float32)
            values = np.empty((_DRAWS_PER_MEMBER, len(low)), np.float32)
            for rows, (linear, curved) in zip(blocks, columns, strict=True):
                values[:, rows] = paths.at(
                    np.hstack([warped_low[rows], linear]),
                    np.hstack([warped_low[rows], curved]),
                    model.features.pooled[rows],
                    scatter[rows],
                )
            expected = values.mean(axis=0)
            scale = h.noise * np.exp(np.float32(h.noise_trend) * scatter)
            for row, residuals in zip(values, paths.residuals.T, strict=True):
                pool = _residual_pool(residuals, h.tail, rng)
                row += scale * pool.take(rng.integers(_POOL, size=len(low), dtype=np.uint16))
            values = self._to_output(values, h, expected)
            values[:, model.train] = self._data.high  # the simulator is deterministic
            yield values[: count - start]

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        model = self._model
        size, each = len(model.train), -(-count // len(self._members))
        draws, log_weights = [], []
        for h in self._members:
            state = Conditioned(model, h)
            assert state.inverse is not None
            variance = 1 / state.inverse.diagonal()
            errors = state.inverse @ state.target * variance
            # A run's own outlier factor was fitted to it, so it is drawn afresh.
            factors = h.noise_trend * model.scatter + h.tail * rng.standard_normal((each, size))
            fresh = (
                np.maximum(variance - state.noise_variance, 0) + (h.noise * np.exp(factors)) ** 2
            )
            predicted = state.target - errors
            values = predicted + np.sqrt(fresh) * rng.standard_normal((each, size))
            draws.append(self._to_output(values, h, predicted))
            slopes = -np.log1p(np.expm1(h.bend) * model.high)
            slopes += state.log_jacobian / size - slopes.mean()
            log_weights.append((errors**2 / variance + np.log(variance)) / 2 - slopes)
        # Truncated importance weights take each run out of the hyper-parameters' posterior too.
        weights = np.exp(log_weights - np.max(log_weights, axis=0))
        weights = np.minimum(weights, weights.mean(axis=0) * len(weights) ** 0.5)
        weights = np.repeat(weights / (each * weights.sum(axis=0)), each, axis=0)
        pairs = zip(np.concatenate(draws).T, weights.T, strict=True)
        return np.column_stack([rng.choice(values, count, p=p) for values, p in pairs])

    def _to_output(self, values: Draws, h: Hyperparameters, expected: Draws) -> Draws:
        model = self._model
        known = warp(model.high, h.bend)
        mean, std = float(known.mean()), float(known.std())
        reach = mean + std * np.quantile(expected[:20_000], [0.001, 0.999])
        knee = max(1.0, reach[1]) if h.bend > 0 else min(0.0, reach[0])
        knee = float(np.clip(knee + T.get("knee", 0.0) * np.sign(h.bend), -0.5, 1.5))
        return unwarp(mean + std * values, h.bend, knee) * model.high_range + model.high_origin


def _sample_positions(model: AutoModel, rng: np.random.Generator) -> FloatArray:
    """Two chains, one from each end: all is signal, or much is noise."""
    size = len(model.train)
    iterations = int(T.get("iters", 1) * np.clip(80 * (50 / size) ** 0.6, 36, 100))
    chains = []
    for _ in range(2):
        start = np.zeros(model.size)
        start[: model.num_shared] = 0.4 * rng.standard_normal(model.num_shared)

        def shared_only(position: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = model.log_density(position)
            gradient[model.num_shared :] = 0
            return value, gradient

        _, mode = hmc.find_mode(shared_only, start, 40)
        root = hmc.whitening(model.log_density, mode, model.num_shared)
        mode[model.num_shared :] = 0.5 * rng.standard_normal(size)
        positions, values = hmc.run_chain(
            model.log_density, mode, root, iterations, T.get("leaps", 10), rng
        )
        chains.append((values[iterations // 5 :].mean(), positions[iterations // 5 :]))
    best = max(level for level, _ in chains)
    kept = np.concatenate([p for level, p in chains if level > best - 6 - model.size**0.5 / 2])
    return np.asarray(kept[np.linspace(0, len(kept) - 1, _MEMBERS).astype(int)])


class _Paths:
    """Posterior functions for one member: prior functions, corrected to fit the data.

    The prior functions are sums of random waves, so the cost is linear in the samples
    (Wilson et al., 2020). They come in pairs mirrored about the posterior mean.
    """

    def __init__(self, model: AutoModel, h: Hyperparameters, rng: np.random.Generator) -> None:
        def mirrored(rows: int) -> FloatArray:
            half = rng.standard_normal((rows, _DRAWS_PER_MEMBER // 2))
            return np.hstack([half, -half])

        state = Conditioned(model, h)
        assert state.inverse is not None
        self._h, self._centres = h, state.curved
        frequencies = rng.standard_normal((state.curved.shape[1], 2 * _FREQUENCIES))
        frequencies[:, _FREQUENCIES:] /= np.sqrt(rng.chisquare(3, _FREQUENCIES) / 3)  # Matérn
        sizes = np.tile(np.repeat([h.smooth, h.rough], _FREQUENCIES), 2) / _FREQUENCIES**0.5
        waves = sizes[:, None] * mirrored(4 * _FREQUENCIES)
        pooled = h.pooled * model.features.pooled[model.train].astype(float)
        slopes, pooled_slopes = mirrored(state.linear.shape[1]), mirrored(pooled.shape[1])
        offset = OFFSET_STD * mirrored(1)
        phases = state.curved @ frequencies
        prior = state.signal_scale[:, None] * (np.hstack([np.cos(phases), np.sin(phases)]) @ waves)
        prior += state.linear @ slopes + pooled @ pooled_slopes + offset
        variance = (state.noise_variance + NOISE_FLOOR**2)[:, None]
        noise = np.sqrt(variance) * mirrored(len(variance))
        alpha = state.inverse @ (state.target[:, None] - prior - noise)

        scale = np.hypot(h.noise * np.exp(h.noise_trend * model.scatter), NOISE_FLOOR)
        self.residuals = (noise + variance * alpha) / scale[:, None]
        self._offset = (offset + OFFSET_STD**2 * alpha.sum(axis=0)).astype("f")
        self._slopes = (h.slopes[:, None] * (slopes + state.linear.T @ alpha)).astype("f")
        self._pooled = (h.pooled * (pooled_slopes + pooled.T @ alpha)).astype("f")
        self._frequencies, self._waves = frequencies.astype("f"), waves.astype("f")
        self._alpha = alpha * state.signal_scale[:, None]
        # Large weights cancel each other, which single precision cannot follow.
        if (h.smooth**2 + h.rough**2) * np.linalg.norm(self._alpha[:, 0]) < 1e3:
            self._alpha, self._centres = self._alpha.astype("f"), self._centres.astype("f")

    def at(self, linear: Draws, curved: Draws, pooled: Draws, scatter: Draws) -> Draws:
        h = self._h
        curved = curved * h.inverse_lengths.astype(self._centres.dtype)
        smooth, rough, _ = kernels(squared_distances(curved, self._centres), h)
        smooth += rough
        phases = curved.astype("f", copy=False) @ self._frequencies
        cosines, sines = np.split(self._waves, 2)
        values = smooth @ self._alpha + np.cos(phases) @ cosines + np.sin(phases) @ sines
        values *= np.exp(h.signal_trend * scatter)[:, None]
        return np.asarray(values + linear @ self._slopes + pooled @ self._pooled + self._offset).T


_LEVELS = (np.arange(_POOL) + 0.5) / _POOL


def _residual_pool(residuals: FloatArray, tail: float, rng: np.random.Generator) -> Draws:
    """One plausible distribution of the scatter, as equally likely values.

    A smoothed Bayesian bootstrap of the residuals keeps their skew and their outliers. The model's
    own distribution counts for a few more runs, and supplies the tails.
    """
    weights = rng.standard_gamma(np.append(np.ones(len(residuals)), T.get("base", 8.0)))
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), _LEVELS)
    observed = int(np.searchsorted(chosen, len(residuals)))
    mean, blur = residuals.mean(), 0.3 * min(1.0, residuals.std())
    shrunk = mean + (residuals - mean) * np.sqrt(1 - blur**2 / (residuals.var() + 1e-300))
    pool = rng.standard_normal(_POOL, dtype=np.float32)
    pool[:observed] = shrunk[chosen[:observed]] + blur * pool[:observed]
    pool[observed:] *= np.exp(tail * rng.standard_normal(_POOL - observed))
    return pool
