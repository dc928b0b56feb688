"""A fitted model, and the way from it to the posterior of the HF output."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from queens_lite.bmfmc import advice, diagnostics, errors
from queens_lite.bmfmc.ranking import best_first
from queens_lite.bmfmc.records import Diagnostics, Posterior
from queens_lite.bmfmc.regression import Regression, RegressionData
from queens_lite.common.arrays import Draws, FloatArray
from queens_lite.statistics.ensemble import Ensemble, collect, summarise_ensemble
from queens_lite.statistics.estimates import Convergence, Distribution
from queens_lite.statistics.samples import DEFAULT_QUANTILES, check_request
from queens_lite.statistics.smoothing import Grid
from queens_lite.system.threads import single_threaded

DRAWS = 512
_MAX_PREDICTED_VALUES = 100_000_000
_DRAWS_PER_CHAIN_PATH = 8


@dataclass(frozen=True)
class Stage:
    """One regression, from all cheaper models to the next."""

    data: RegressionData
    high: FloatArray
    regression: Regression

    def extend(self, low: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """Put this model's output before the columns of `low`: the mean of `count` draws."""
        total = sum(block.sum(axis=0) for block in self.regression.draw(low, count, rng))
        noise = self.regression.noise_std * rng.standard_normal(len(low))
        output = self.data.origin + self.data.scale * (noise / count**0.5 + total / count)
        output[self.data.train] = self.high
        return np.column_stack([output, low])


class Fit:
    """What `fit` and `fit_chain` return."""

    def __init__(
        self, stages: Sequence[Stage], method: str, low_names: Sequence[str], seed: int
    ) -> None:
        self._stages, self._method, self._low_names, self._seed = stages, method, low_names, seed

    @property
    def regression(self) -> Regression:
        """The regression that predicts HF."""
        return self._stages[-1].regression

    @single_threaded()
    def posterior(
        self,
        *,
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
        exceedance: Sequence[float] = (),
        credible_level: float = 0.95,
        grid: Grid = None,
        reference: ArrayLike | None = None,
    ) -> Posterior:
        """The HF distribution with its diagnostics, and its errors against `reference` values."""
        check_request(quantiles, exceedance, credible_level)
        values = None if reference is None else np.asarray(reference, dtype=float).ravel()
        if values is not None and (len(values) < 2 or not np.isfinite(values).all()):
            raise ValueError("the reference needs two or more values, all of them finite")
        rng = np.random.default_rng([self._seed, 1])
        ensemble = self._ensemble(exceedance, rng)
        summary = summarise_ensemble(ensemble, quantiles, exceedance, credible_level, grid, rng)
        result, last = summary.distribution, self._stages[-1]
        data, low = last.data, self._stages[0].data.low
        inputs, features = data.inputs, self.regression.features
        held_out = data.origin + data.scale * self.regression.leave_one_out(2000, rng)
        running = ensemble.convergence  # from a few draws, so it is pinned to the final estimates
        found = Diagnostics(
            method=self._method,
            num_samples=len(low),
            num_train=len(data.train),
            low_density=errors.density_curve(low[:, 0]),
            relation=diagnostics.relation(
                ensemble, low[:, 0], data.train, last.high, credible_level, rng
            ),
            ranking={
                inputs.names[column]: float(data.dependence[column])
                for column in best_first(data.dependence)[:30]
            },
            features=(*self._low_names, *(inputs.names[column] for column in features)),
            leave_one_out=diagnostics.leave_one_out(held_out, last.high, credible_level),
            convergence=Convergence(
                running.num_samples,
                running.mean - running.mean[-1] + result.mean.estimate,
                running.std * result.std.estimate / (running.std[-1] or 1.0),
            ),
            fields=inputs.fields,
            contributions=diagnostics.contributions(ensemble, inputs, data.low, features),
            width_shares=summary.width_shares,
            density_error=summary.density_error,
            smoothing=summary.smoothing,
            notes=(),
            warnings=(),
            reference=None if values is None else errors.compare(ensemble, low[:, 0], values),
        )
        warnings = tuple(advice.warnings(found, result, credible_level))
        notes = (*advice.notes(found), *self.regression.notes)
        return Posterior(result, replace(found, notes=notes, warnings=warnings))

    @single_threaded()
    def distribution(
        self,
        *,
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
        exceedance: Sequence[float] = (),
        credible_level: float = 0.95,
        grid: Grid = None,
    ) -> Distribution:
        """The same distribution as `posterior` gives, without the time for diagnostics."""
        check_request(quantiles, exceedance, credible_level)
        rng = np.random.default_rng([self._seed, 1])
        ensemble = self._ensemble(exceedance, rng)
        summary = summarise_ensemble(ensemble, quantiles, exceedance, credible_level, grid, rng)
        return summary.distribution

    @single_threaded()
    def predict(self, credible_level: float = 0.95) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The HF value at every sample: its mean, and its interval's lower and upper end."""
        check_request((), (), credible_level)
        rng, data = np.random.default_rng([self._seed, 2]), self._stages[-1].data
        size = len(data.low)
        count = int(np.clip(_MAX_PREDICTED_VALUES // size, 32, DRAWS))
        draws = np.empty((count, size), np.float32)
        for row, draw in zip(draws, chain.from_iterable(self._draws(rng)), strict=False):
            row[:] = draw
        mean = draws.mean(axis=0, dtype=float)
        for row in draws if self.regression.noise_std else ():
            row += self.regression.noise_std * rng.standard_normal(size, dtype=np.float32)
        tail = (1 - credible_level) / 2
        bounds = np.quantile(
            draws, [tail, 1 - tail], axis=0, overwrite_input=True, method="weibull"
        )
        mean, lower, upper = data.origin + data.scale * np.vstack([mean, bounds])
        return mean, lower, upper

    def _ensemble(self, thresholds: Sequence[float], rng: np.random.Generator) -> Ensemble:
        data, noise_std = self._stages[-1].data, self.regression.noise_std
        return collect(self._draws(rng), noise_std, data.origin, data.scale, thresholds, rng)

    def _draws(self, rng: np.random.Generator) -> Iterator[Draws]:
        """In a chain, each level is fed with draws of the one before, uncertainty included."""
        count = DRAWS if len(self._stages) == 1 else _DRAWS_PER_CHAIN_PATH
        for _ in range(DRAWS // count):
            low = self._stages[0].data.low
            for stage in self._stages[:-1]:
                low = stage.extend(low, 1, rng)
            yield from self.regression.draw(low, count, rng)
