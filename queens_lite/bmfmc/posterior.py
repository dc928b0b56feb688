"""A fitted model, and the way from it to the posterior of the HF output."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from queens_lite.bmfmc import advice, diagnostics, errors
from queens_lite.bmfmc.emulator import Emulator
from queens_lite.bmfmc.inputs import Columns
from queens_lite.bmfmc.low_columns import LowColumns
from queens_lite.bmfmc.ranking import best_first
from queens_lite.bmfmc.records import Diagnostics, Posterior
from queens_lite.bmfmc.regression import Regression
from queens_lite.bmfmc.stages import PATHS, Stage, draw_through, generators
from queens_lite.common.arrays import Draws, FloatArray, IndexArray
from queens_lite.statistics.ensemble import Ensemble, collect, summarise_ensemble
from queens_lite.statistics.estimates import Convergence, Distribution
from queens_lite.statistics.samples import DEFAULT_QUANTILES, check_request
from queens_lite.statistics.smoothing import Grid
from queens_lite.system.threads import single_threaded

DRAWS = 512
_MAX_PREDICTED_VALUES = 30_000_000


class Fit:
    """What `fit` and `fit_chain` return."""

    def __init__(
        self,
        stages: Sequence[Stage],
        method: str,
        layout: LowColumns,
        further: FloatArray | None,
        seed: int,
    ) -> None:
        self._stages, self._method, self._layout, self._seed = stages, method, layout, seed
        self._data, self._further = stages[0].data, further

    @property
    def train(self) -> IndexArray:
        """The rows of the HF runs, sorted."""
        return self._stages[-1].data.train

    @cached_property
    def _emulator(self) -> Emulator:
        return Emulator(self._data, self._seed)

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
        data, low = last.data, self._data.low[: self._data.population]
        inputs, features = data.inputs, self.regression.features
        held_out = data.origin + data.scale * self.regression.leave_one_out(2000, rng)
        running = ensemble.convergence  # from a few draws, so it is pinned to the final estimates
        found = Diagnostics(
            method=self._method,
            num_samples=len(low),
            num_train=len(data.train),
            low_density=errors.density_curve(low[:, 0]),
            relation=diagnostics.relation(
                ensemble, low[:, 0], self._data.low[data.train, 0], last.high, credible_level, rng
            ),
            ranking={
                inputs.names[column]: float(data.dependence[column])
                for column in best_first(data.dependence)[:30]
            },
            features=(*self._layout.names, *(inputs.names[column] for column in features)),
            leave_one_out=diagnostics.leave_one_out(held_out, last.high, credible_level),
            convergence=Convergence(
                running.num_samples,
                running.mean - running.mean[-1] + result.mean.estimate,
                running.std * result.std.estimate / (running.std[-1] or 1.0),
            ),
            fields=inputs.fields,
            contributions=diagnostics.contributions(
                ensemble, inputs, data.low[: len(low)], features
            ),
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

    def draws(
        self,
        inputs: Columns | None = None,
        low: Columns | None = None,
        *,
        count: int = DRAWS,
        seed: int = 0,
    ) -> Iterator[FloatArray]:
        """Joint draws of HF, scatter included, in blocks [draw, point].

        Without `inputs`, the points are all rows of the fit. Without `low`, LF is emulated. For one
        `seed` and `count`, each draw is the same function in every call, so that many points can
        be taken in chunks. Only the point-wise scatter is fresh.
        """
        if count < 1:
            raise ValueError(f"count must be at least 1, not {count}")
        values, columns = self._points(inputs, low)
        rng, scatter_rng = generators([self._seed, 2, seed], values, columns)
        blocks = self._draws(values, columns, count, rng, scatter_rng)
        return (self._stages[-1].to_output(block, scatter_rng) for block in blocks)

    @single_threaded()
    def predict(
        self,
        credible_level: float = 0.95,
        *,
        inputs: Columns | None = None,
        low: Columns | None = None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """HF at the points of `draws`: its mean, and its interval's lower and upper end."""
        check_request((), (), credible_level)
        values, columns = self._points(inputs, low)
        size = len(self._data.low if values is None else values)
        count = int(np.clip(_MAX_PREDICTED_VALUES // size, 32, DRAWS))
        rng, scatter_rng = generators([self._seed, 2, 0], values, columns)
        last = self._stages[-1]
        standard = np.concatenate(list(self._draws(values, columns, count, rng, scatter_rng)))
        draws = last.to_output(standard, scatter_rng)
        tail = (1 - credible_level) / 2
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="weibull")
        return last.data.origin + last.data.scale * standard.mean(axis=0, dtype=float), lower, upper

    @single_threaded()
    def held_out_scores(self) -> FloatArray:
        """For each row of `train`, its value's normal score, as predicted from the other runs."""
        rng, last = np.random.default_rng([self._seed, 3]), self._stages[-1]
        draws = last.leave_one_out(2000, rng)
        below, tied = np.sum(draws < last.high, axis=0), np.sum(draws == last.high, axis=0)
        return np.asarray(ndtri((below + tied / 2 + 0.5) / (len(draws) + 1)))

    def _points(
        self, inputs: Columns | None, low: Columns | None
    ) -> tuple[FloatArray | None, FloatArray | None]:
        if inputs is None:
            if low is not None:
                raise ValueError("low-fidelity values need the inputs that they belong to")
            return None, self._data.low
        values = self._data.inputs.transform(inputs)
        return values, None if low is None else self._layout.transform(low, len(values))

    def _draws(
        self,
        inputs: FloatArray | None,
        low: FloatArray | None,
        count: int,
        rng: np.random.Generator,
        scatter_rng: np.random.Generator,
    ) -> Iterator[Draws]:
        lows: FloatArray | Iterator[FloatArray]
        if low is None:
            assert inputs is not None
            lows = self._emulator.draws(inputs, -(-count // PATHS), rng.spawn(1)[0], scatter_rng)
        else:
            lows = low
        blocks = draw_through(self._stages, inputs, lows, count, rng, scatter_rng)
        while True:
            with single_threaded():
                block = next(blocks, None)
            if block is None:
                return
            yield block

    def _ensemble(self, thresholds: Sequence[float], rng: np.random.Generator) -> Ensemble:
        data, noise_std = self._stages[-1].data, self.regression.noise_std
        blocks = draw_through(self._stages, None, self._data.low, DRAWS, rng, rng)
        counted = (block[:, : data.population] for block in blocks)
        return collect(counted, noise_std, data.origin, data.scale, thresholds, rng)
