"""The heart of `auto`: a warped Gaussian process, averaged over its hyper-parameters."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import logsumexp

from queens_lite.bmfmc.auto import hmc
from queens_lite.bmfmc.auto.features import Features, scatter_coordinate
from queens_lite.bmfmc.auto.model import NOISE_FLOOR, AutoModel, Conditioned, Hyperparameters
from queens_lite.bmfmc.auto.paths import NUM_PATHS, Paths
from queens_lite.bmfmc.auto.warp import Warp
from queens_lite.bmfmc.regression import RegressionData
from queens_lite.common.arrays import BoolArray, Draws, FloatArray, thinned

_MEMBERS = 64
_BLOCK = 2048
_LEAPS = 10
_PRIOR_RUNS = 8.0
_TAIL_DOUBT = 0.3
_RIPPLES = (3.0, 5.0)  # radians per standard deviation: too fast to move the mean by much
_POOL = 2048
_LEVELS = (np.arange(_POOL) + 0.5) / _POOL
_NODES = np.linspace(-4, 4, 25)


class Process:
    """`score` is the log density of all runs, each given the others, up to a constant."""

    def __init__(self, data: RegressionData, features: Features, rng: np.random.Generator) -> None:
        self.model = AutoModel(data, features)
        self.members = [self.model.decode(p) for p in _sample_positions(self.model, rng)]
        self._held_out = [_HeldOut(self.model, h) for h in self.members]
        logs = np.array([held_out.log_densities() for held_out in self._held_out])
        # Importance weights take each run out of the hyper-parameters' posterior too.
        self._weights = hmc.truncated_weights(-logs)
        self.score = float(logsumexp(logs, b=self._weights, axis=0).sum())

    def draw(
        self,
        low: FloatArray,
        count: int,
        rng: np.random.Generator,
        sides: Iterator[BoolArray] | None = None,
    ) -> Iterator[Draws]:
        """Whole blocks of `NUM_PATHS` draws.

        A process that was fitted with sides of jumps as its last LF columns needs `sides`, which
        yields them as [jump, draw, sample] for each block.
        """
        model = self.model
        scatter = scatter_coordinate(low[:, 0]).astype(np.float32)
        blocks = [slice(start, start + _BLOCK) for start in range(0, len(low), _BLOCK)]
        columns = [model.features.columns(rows, scatter[rows]) for rows in blocks]
        order = rng.permutation(len(self.members))
        for number in range(-(-count // NUM_PATHS)):
            member = order[number % len(order)]
            h, doubt = self.members[member], self._held_out[member].shape_doubt()
            paths = Paths(model, h, rng)
            values = np.empty((NUM_PATHS, len(low)), np.float32)
            for whole_low, wanted in _regimes(low, next(sides) if sides else None):
                warped_low = model.warped_low(whole_low, h.low_bends).astype(np.float32)
                for rows, (linear, curved) in zip(blocks, columns, strict=True):
                    own = slice(None) if wanted is None else wanted[:, rows].any(axis=0)
                    found = paths.at(
                        np.hstack([warped_low[rows][own], linear[own]]),
                        np.hstack([warped_low[rows][own], curved[own]]),
                        model.features.pooled[rows][own],
                        scatter[rows][own],
                    )
                    if wanted is None:
                        values[:, rows] = found
                    else:
                        values[:, rows][wanted[:, rows]] = found[wanted[:, rows][:, own]]
            expected = values.mean(axis=0)
            scale = h.noise * np.exp(np.float32(h.noise_trend) * scatter)
            for row, residuals in zip(values, paths.residuals.T, strict=True):
                pool = _residual_pool(residuals, h, rng)
                row += scale * pool.take(rng.integers(_POOL, size=len(low), dtype=np.uint16))
                row += doubt * np.sin(rng.uniform(*_RIPPLES) * row + rng.uniform(0, 2 * np.pi))
            yield self._to_output(values, paths.warp, expected)

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        each = -(-count // len(self.members))
        draws = []
        for held_out in self._held_out:
            shape = (each, len(held_out.predicted))
            spread = np.sqrt(held_out.variances(rng.standard_normal(shape)))
            values = held_out.predicted + spread * rng.standard_normal(shape)
            draws.append(self._to_output(values, held_out.warp, held_out.predicted))
        weights = np.repeat(self._weights / each, each, axis=0)
        pairs = zip(np.concatenate(draws).T, weights.T, strict=True)
        return np.column_stack([rng.choice(values, count, p=p) for values, p in pairs])

    def _to_output(self, values: Draws, warp: Warp, expected: Draws) -> Draws:
        lowest, highest = np.quantile(expected[thinned(len(expected), 20_000)], [0.001, 0.999])
        unit = warp.invert(values, (lowest, highest))
        return unit * self.model.high_range + self.model.high_origin


class _HeldOut:
    """Each run as one member predicts it from the other runs, on the warped scale."""

    def __init__(self, model: AutoModel, h: Hyperparameters) -> None:
        state = Conditioned(model, h)
        assert state.inverse is not None
        variance = 1 / state.inverse.diagonal()
        self._errors = state.inverse @ state.target * variance
        self.predicted, self.warp, self._h = state.target - self._errors, state.warp, h
        self._signal = np.maximum(variance - state.noise_variance, NOISE_FLOOR**2)
        self._noise = h.noise * np.exp(h.noise_trend * model.scatter)

    def variances(self, outliers: FloatArray) -> FloatArray:
        """A run's own outlier factor was fitted to it, so it is replaced."""
        return self._signal + (self._noise * _outlier_factors(self._h, outliers)) ** 2

    def shape_doubt(self) -> float:
        """The size of a ripple on the warp that the few runs near any one value could not detect.

        The more the warp bends, the less likely it is to have just the right shape. Without the
        ripple, quantiles near a floor or a ceiling look far more certain than they are.
        """
        bent = min(1.0, float(np.ptp(self.warp.jacobian()[0])) / 3)
        error = float(np.sqrt(np.mean(self._errors**2) / len(self._errors)))
        return min(4 * bent * error, 1 / _RIPPLES[1])  # the limit keeps the warp monotone

    def log_densities(self) -> FloatArray:
        variances = self.variances(_NODES[:, None])
        logs = -(self._errors**2 / variances + np.log(variances) + _NODES[:, None] ** 2) / 2
        return np.asarray(np.logaddexp.reduce(logs, axis=0) + self.warp.jacobian()[0])


def _regimes(
    low: FloatArray, sides: BoolArray | None
) -> Iterator[tuple[FloatArray, BoolArray | None]]:
    """For each combination of sides, the LF columns with those sides and where it was drawn."""
    if sides is None:
        yield low, None
        return
    for regime in product([False, True], repeat=len(sides)):
        wanted = np.all(sides == np.array(regime)[:, None, None], axis=0)
        if wanted.any():
            yield np.hstack([low, np.tile(regime, (len(low), 1))]), wanted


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


def _outlier_factors(h: Hyperparameters, normals: FloatArray) -> FloatArray:
    """Log-normal, but cut off where an outlier's scatter would pass the output's own spread."""
    return np.minimum(np.exp(h.tail * normals), max(3, 1 / h.noise))


def _residual_pool(residuals: FloatArray, h: Hyperparameters, rng: np.random.Generator) -> Draws:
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
    unseen *= _outlier_factors(h, rng.standard_normal(len(unseen)))
    # So few runs say little of either tail, so each draw stretches or shrinks each of them.
    unseen *= np.where(unseen > 0, *np.exp(_TAIL_DOUBT * rng.standard_normal(2)))
    return pool
