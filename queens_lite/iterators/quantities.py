"""Outputs, derived outputs and events at any points, as draws. A model that was run has one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray
from queens_lite.common.inputs import Inputs
from queens_lite.iterators.context import FullContext
from queens_lite.parameters.expressions import Expression, one_each
from queens_lite.statistics.sensitivity import disagreement
from queens_lite.system import activity

Arrays = dict[str, FloatArray]
# As a share of the variance, for a number and for an event. The emulators of several outputs err
# independently, so more could distort what is computed from them.
_ADDED_DOUBT = (0.01, 0.1)
_MOST_VALUES = 24e6


@dataclass(frozen=True)
class Points:
    """Inputs at which the cheap models ran, or in Monte Carlo the only one, with their outputs."""

    inputs: Inputs
    outputs: Arrays

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, rows: slice | IndexArray | BoolArray) -> "Points":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        return Points(self.inputs[rows], {name: v[rows] for name, v in self.outputs.items()})

    def joined(self, other: "Points") -> "Points":
        if not len(other):
            return self
        outputs = {n: np.concatenate([v, other.outputs[n]]) for n, v in self.outputs.items()}
        return Points(self.inputs.joined(other.inputs), outputs)


Runner = Callable[[Inputs], tuple[Points, BoolArray]]
"""Runs the cheap models. Gives the points at which they succeeded, and which those are."""


@dataclass(frozen=True)
class Outputs:
    """The outputs that a study is about."""

    study: FullContext
    sizes: dict[str, int]
    """The number of values of each: 1, or a field's points."""
    draws: Callable[[Sequence[str], Sequence[Expression], Points, int], Iterator[Arrays]]
    """Yields up to that many joint draws of these outputs, as far as the expressions need them."""
    emulated: dict[str, Points] = field(default_factory=dict)
    """For outputs whose cheap model is emulated: many more samples, at which it did not run."""

    @staticmethod
    def as_run(study: FullContext, points: Points) -> "Outputs":
        """Those of the model that ran at these points, and at any that are asked for later."""

        def draws(names: Sequence[str], _uses: object, at: Points, _count: int) -> Iterator[Arrays]:
            yield {name: at.outputs[name] for name in names}

        return Outputs(study, {n: math.prod(v.shape[1:]) for n, v in points.outputs.items()}, draws)

    def values(self, names: Sequence[str], points: Points, count: int) -> Arrays:
        """Draws [draw, point] of scalar outputs, derived outputs or events."""
        asked = self.study.definition.questions.all
        found: dict[str, list[FloatArray]] = {name: [] for name in names}
        for variables in self.variables(names, points, count):
            for name in names:
                value = asked[name](variables) if name in asked else variables[name]
                found[name].append(one_each(value, len(points)))
        return {name: np.array(rows) for name, rows in found.items()}

    def variables(
        self, names: Sequence[str], points: Points, count: int
    ) -> Iterator[Mapping[str, Any]]:
        """For each draw, all that these quantities are made of, with a row per point."""
        asked, used = self.study.definition.questions.all, self._used(names)
        inputs = {n: v.reshape(len(points), -1) for n, v in points.inputs.arrays(used).items()}
        outputs = [name for name in self.sizes if name in used]
        one_row = {name: np.ones((1, self.sizes[name])) for name in outputs}
        one_row = {name: values[:1] for name, values in inputs.items()} | one_row
        for name in (name for name in names if name in asked):
            self._check_shapes(name, one_row)
        expressions = [asked[name] for name in names if name in asked]
        draws = self.draws(outputs, expressions, points, count) if outputs else [{}]
        for done, draw in enumerate(draws, 1):
            yield inputs | {name: values.reshape(len(points), -1) for name, values in draw.items()}
            activity.advance(done, count)

    def _check_shapes(self, name: str, one_row: Mapping[str, Any]) -> None:
        definition = self.study.definition
        try:
            one_each(definition.questions.all[name](one_row), 1)
        except ValueError as error:
            problem = definition.questions.problem(name, str(error))
            raise definition.document.error([problem]) from None

    def over_population(
        self, name: str, samples: Points, draws: FloatArray
    ) -> tuple[Points, FloatArray]:
        """The emulated samples with their draws, if emulating adds next to no doubt to this
        quantity. Else the samples and their `draws` as they are.
        """
        used = self._used([name]) & self.sizes.keys()
        if not used or not used <= self.emulated.keys():
            return samples, draws
        further = self.emulated[min(used)]
        found = self.values([name], further, self.affordable_draws([name], further, len(draws)))[
            name
        ]
        allowed = _ADDED_DOUBT[name in self.study.definition.questions.events]
        is_sound = np.isfinite(found).all() and disagreement(found) < disagreement(draws) + allowed
        return (further, found) if is_sound else (samples, draws)

    def _used(self, names: Sequence[str]) -> set[str]:
        asked = self.study.definition.questions.all
        return {n for name in names for n in (asked[name].names if name in asked else [name])}

    def affordable_draws(self, names: Sequence[str], points: Points, most: int) -> int:
        """Fewer where there are very many samples."""
        outputs = max(1, len(self._used(names) & self.sizes.keys()))
        return int(np.clip(_MOST_VALUES / (outputs * len(points)), 32, most)) // 8 * 8


def check_questions(study: FullContext, outputs: list[str] | None) -> None:
    """Refuses a derived output or an event that names what the study lacks, once that is known."""
    definition = study.definition
    if problems := definition.questions.problems(definition.layout, outputs):
        raise definition.document.error(problems)


def declared_outputs(study: FullContext, model: str) -> list[str] | None:
    """Those that the driver's block names. A function shows its outputs only when it runs."""
    driver = study.definition.models[model].driver
    declared = getattr(driver, "outputs", None)
    is_built_in = type(driver).__module__.startswith("queens_lite.")
    return list(declared) if is_built_in and isinstance(declared, dict) else None
