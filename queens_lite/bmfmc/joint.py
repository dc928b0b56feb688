"""The fits of all HF outputs of a study, and their joint draws at any inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from queens_lite.bmfmc.fields import FieldFit, fit_field
from queens_lite.bmfmc.inputs import ReducedInputs, reduce_inputs
from queens_lite.bmfmc.interface import default_explained_variance, fit_chain
from queens_lite.bmfmc.posterior import Fit
from queens_lite.common.arrays import Draws, FloatArray, IndexArray
from queens_lite.statistics.coupling import couple, error_correlation
from queens_lite.system import activity
from queens_lite.system.parallel import parallel_map
from queens_lite.system.threads import single_threaded

Arrays = dict[str, FloatArray]
_CANDIDATE_POINTS = 2000


@dataclass(frozen=True)
class Level:
    """One model's values of an output, at these rows."""

    rows: IndexArray
    values: FloatArray


@dataclass(frozen=True)
class Target:
    """One HF output: the LF outputs that predict it or that might, and its runs up to HF."""

    low: list[str]
    candidates: list[str]
    levels: list[Level]

    @property
    def is_field(self) -> bool:
        return self.levels[-1].values.ndim > 1


@dataclass(frozen=True)
class Settings:
    method: str
    seed: int
    num_features: int | None = None
    features: list[str] | None = None
    ranking: str | None = None
    explained_variance: float | None = None
    field_order: int | None = None

    def reduce(self, inputs: Arrays) -> ReducedInputs:
        share = self.explained_variance or default_explained_variance(self.method)
        return reduce_inputs(inputs, explained_variance=share, order=self.field_order)


@dataclass(frozen=True)
class Training:
    """All that the fits depend on, as plain data. The leading `population` rows are samples."""

    inputs: Arrays
    low: Arrays
    population: int
    targets: dict[str, Target]
    settings: Settings
    further: Arrays | None = None
    """More draws of the inputs, at which LF is emulated."""


class JointFit:
    """Fits each output when it is first needed."""

    def __init__(self, training: Training) -> None:
        self.training = training
        self.fits: dict[str, Fit | FieldFit] = {}

    @cached_property
    def reduced(self) -> ReducedInputs:
        return self.training.settings.reduce(self.training.inputs)

    def fit(self, name: str) -> Fit | FieldFit:
        if name not in self.fits:
            with activity.step(f"Fitting {name}"):
                self.fits[name] = self._fitted(name)
        return self.fits[name]

    def _fitted(self, name: str) -> Fit | FieldFit:
        data, target = self.training, self.training.targets[name]
        settings, low = data.settings, self.low_of(name, data.low)
        common: dict[str, Any] = {"population": data.population, "seed": settings.seed}
        if target.is_field:
            last = target.levels[-1]
            return fit_field(self.reduced, low, last.rows, last.values, **common)
        return fit_chain(
            self.reduced,
            {key: low[key] for key in target.low},
            [(level.rows, level.values) for level in target.levels],
            method=settings.method,
            features=settings.num_features if settings.features is None else settings.features,
            ranking=settings.ranking,  # type: ignore[arg-type]
            further=data.further,
            candidates={key: low[key] for key in target.candidates} or None,
            **common,
        )

    def low_of(self, name: str, low: Arrays) -> Arrays:
        """What this output's fit takes of the LF outputs. A mere candidate needs few points."""
        target = self.training.targets[name]
        return {key: low[key] for key in target.low} | {
            key: coarsened(low[key], _CANDIDATE_POINTS) for key in target.candidates
        }

    def draws(
        self, names: Sequence[str], inputs: Arrays | None, low: Arrays | None, count: int
    ) -> Iterator[Arrays]:
        """For each draw, these outputs at the inputs, or else at the samples."""
        missing = [name for name in names if name not in self.fits]
        self.fits.update(zip(missing, list(parallel_map(self.fit, missing)), strict=True))
        with single_threaded():
            parts = [self._components(name, inputs, low, count) for name in names]
            if len(names) > 1:
                self._couple(names, parts)
        rng = np.random.default_rng([self.training.settings.seed, 3])
        for draw in range(count):
            yield {
                name: fit.assemble(part[:, draw], rng)
                if isinstance(fit, FieldFit)
                else part[0, draw]
                for name, fit, part in zip(names, map(self.fit, names), parts, strict=True)
            }

    def _components(
        self, name: str, inputs: Arrays | None, low: Arrays | None, count: int
    ) -> Draws:
        """[component, draw, point], where a scalar is one component and a field has its modes."""
        fit, own_low = self.fit(name), low and self.low_of(name, low)
        seed = list(self.training.targets).index(name)  # Outputs start out independent.
        if isinstance(fit, FieldFit):
            found = fit.components(inputs, own_low, count=count, seed=seed)
        else:
            found = np.concatenate(list(fit.draws(inputs, own_low, count=count, seed=seed)))[None]
        found = found[:, :, : None if inputs else self.training.population]
        return found if isinstance(fit, FieldFit) else found.astype(float)  # Fields have many.

    def _couple(self, names: Sequence[str], parts: list[Draws]) -> None:
        fits = [self.fit(name) for name in names]
        shared = sorted(set.intersection(*(set(fit.train.tolist()) for fit in fits)))
        varying = [
            (component, scores[np.isin(fit.train, shared)])
            for fit, part in zip(fits, parts, strict=True)
            for component, scores in zip(part, np.atleast_2d(fit.held_out_scores()), strict=False)
            if (component != component[0]).any()
        ]
        if len(varying) > 1 and len(shared) > 2:
            components, scores = zip(*varying, strict=True)
            couple(components, error_correlation(np.array(scores)))


def coarsened(values: FloatArray, most_points: int) -> FloatArray:
    return values if values.ndim == 1 else values[:, :: -(-values.shape[1] // most_points)]
