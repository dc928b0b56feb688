"""`method: auto`: a warped Gaussian process, averaged over its hyper-parameters."""

from collections.abc import Iterator

import numpy as np

from queens_lite.arrays import FloatArray
from queens_lite.bmfmc import hmc
from queens_lite.bmfmc.auto_features import build_features, scatter_coordinate
from queens_lite.bmfmc.auto_model import (
    AutoModel,
    Conditioned,
)
from queens_lite.bmfmc.auto_paths import NUM_PATHS, Paths
from queens_lite.bmfmc.inputs import thinned
from queens_lite.bmfmc.regression import Draws, Regression, RegressionData
from queens_lite.bmfmc.warp import Warp

_MEMBERS = 64
_BLOCK = 2048
_LEAPS = 10
_PRIOR_RUNS = 8.0
_TAIL_DOUBT = 0.3
_POOL = 2048
_LEVELS = (np.arange(_POOL) + 0.5) / _POOL


class AutoRegression(Regression):
    """Learns which inputs matter, skew and scatter, and needs no tuning."""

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
        for number, start in enumerate(range(0, count, NUM_PATHS)):
            h = self._members[order[number % len(order)]]
            paths = Paths(model, h, rng)
            warped_low = model.warped_low(low, h.low_bends).astype(np.float32)
            values = np.empty((NUM_PATHS, len(low)), np.float32)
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
            values = self._to_output(values, paths.warp, expected)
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
            draws.append(self._to_output(values, state.warp, predicted))
            slopes, _ = state.warp.jacobian()
            log_weights.append((errors**2 / variance + np.log(variance)) / 2 - slopes)
        # Truncated importance weights take each run out of the hyper-parameters' posterior too.
        weights = np.exp(log_weights - np.max(log_weights, axis=0))
        weights = np.minimum(weights, weights.mean(axis=0) * len(weights) ** 0.5)
        weights = np.repeat(weights / (each * weights.sum(axis=0)), each, axis=0)
        pairs = zip(np.concatenate(draws).T, weights.T, strict=True)
        return np.column_stack([rng.choice(values, count, p=p) for values, p in pairs])

    def _to_output(self, values: Draws, warp: Warp, expected: Draws) -> Draws:
        lowest, highest = np.quantile(expected[thinned(len(expected), 20_000)], [0.001, 0.999])
        unit = warp.invert(values, (lowest, highest))
        return unit * self._model.high_range + self._model.high_origin


def _sample_positions(model: AutoModel, rng: np.random.Generator) -> FloatArray:
    """Two chains from random starts. One that is stuck far below the other is dropped."""
    size = len(model.train)
    iterations = int(np.clip(80 * (50 / size) ** 0.6, 36, 100))
    chains = []
    for _ in range(2):
        start = np.zeros(model.size)
        start[: model.num_shared] = 0.4 * rng.standard_normal(model.num_shared)

        def shared_only(position: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = model.log_density(position)
            gradient[model.num_shared :] = 0
            return value, gradient

        mode = hmc.find_mode(shared_only, start, 40)
        root = hmc.whitening(model.log_density, mode, model.num_shared)
        mode[model.num_shared :] = 0.5 * rng.standard_normal(size)
        positions, values = hmc.run_chain(model.log_density, mode, root, iterations, _LEAPS, rng)
        chains.append((values[iterations // 5 :].mean(), positions[iterations // 5 :]))
    best = max(level for level, _ in chains)
    kept = np.concatenate([p for level, p in chains if level > best - 6 - model.size**0.5 / 2])
    return np.asarray(kept[np.linspace(0, len(kept) - 1, _MEMBERS).astype(int)])


def _residual_pool(residuals: FloatArray, tail: float, rng: np.random.Generator) -> Draws:
    """One plausible distribution of the scatter, as equally likely values.

    A smoothed Bayesian bootstrap of the residuals keeps their skew and their outliers. The model's
    own distribution counts for a few more runs, and supplies the tails.
    """
    weights = rng.standard_gamma(np.append(np.ones(len(residuals)), _PRIOR_RUNS))
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), _LEVELS)
    observed = int(np.searchsorted(chosen, len(residuals)))
    mean, blur = residuals.mean(), 0.3 * min(1.0, residuals.std())
    shrunk = mean + (residuals - mean) * np.sqrt(1 - blur**2 / (residuals.var() + 1e-300))
    pool = rng.standard_normal(_POOL, dtype=np.float32)
    pool[:observed] = shrunk[chosen[:observed]] + blur * pool[:observed]
    unseen = pool[observed:]
    unseen *= np.exp(tail * rng.standard_normal(len(unseen)))
    # So few runs say little of either tail, so each draw stretches or shrinks each of them.
    unseen *= np.where(unseen > 0, *np.exp(_TAIL_DOUBT * rng.standard_normal(2)))
    return pool
