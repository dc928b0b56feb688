"""`focus`: runs that go where one event is decided."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray
from queens_lite.common.codec import decode, encode
from queens_lite.common.digests import digest
from queens_lite.common.text import suggestion
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.quantities import Outputs, Points, Runner
from queens_lite.parameters.expressions import one_each
from queens_lite.statistics import importance
from queens_lite.statistics.estimates import Estimate
from queens_lite.system import activity
from queens_lite.system.threads import single_threaded

_PLAIN_SHARE = 0.2
"""Of the samples, for all other statistics."""
LEAST_SAMPLES = 1000
_STAGES = 10
_SEARCHING_SHARE = 0.59
_LEAST_STAGE = 50
_FEW_POINTS = 20
_NOTABLE_SHARE = 0.2
_AS_RARE = 3
"""The stages aim less at where runs fail, so points there weigh up to this many times more."""
# By the share of the cheap runs that is spent, the share of the expensive ones that is due.
_SCHEDULE = ((0.29, 0.2), (0.39, 0.45), (0.49, 0.7), (0.69, 1.0))
Teacher = Callable[[Points], Outputs]
"""The outputs as they are known once the expensive model has run at these points too."""


def plain_samples(study: FullContext, event: str | None, num_samples: int | None) -> int | None:
    """How many of the samples follow the inputs' own distributions."""
    if event is None:
        return num_samples
    if event not in (events := study.statistics.events):
        raise study.refusal(
            "focus", f"'{event}' is not in statistics.events. {suggestion(event, events)}"
        )
    if not study.definition.space.random:
        raise study.refusal("focus", "it needs random `parameters` to draw from.")
    if num_samples is None or num_samples < LEAST_SAMPLES:
        raise study.refusal("focus", f"it needs num_samples of {LEAST_SAMPLES:,} or more.")
    return _plain(num_samples)


def _plain(num_samples: int) -> int:
    return round(_PLAIN_SHARE * num_samples)


def _note(study: FullContext, event: str, model: str) -> str:
    """Stages aim at one model's event, along the inputs in their order."""
    inputs = list(study.definition.space.fingerprint().items())
    return f"focus/{digest([event, inputs, study.seed, study.model(model).history.lineage])}"


def picked_keys(study: FullContext, event: str | None, model: str) -> list[str]:
    """Of the inputs that were chosen for expensive runs on this event."""
    stored = study.recall(_note(study, event, model)) if event else None
    return stored["keys"] if stored else []


@dataclass(frozen=True)
class _Stage:
    proposal: importance.Proposal
    size: int
    condition: str
    counts: bool
    """Whether its points make the estimate. Proposals are fitted only to the others, since a
    proposal that has seen a point weighs it too low.
    """


class Focus:
    """Its stages and its choice of expensive runs are stored before they run, and only grow."""

    def __init__(
        self, study: FullContext, event: str, model: str, runner: Runner, samples: Points
    ) -> None:
        self._study, self.event, self._runner = study, event, runner
        self._condition = study.definition.questions.events[event]
        space = study.definition.space
        self._note = _note(study, event, model)
        nothing: dict[str, list[Any]] = {"stages": [], "picks": [], "keys": []}
        self._stored: dict[str, list[Any]] = study.recall(self._note) or nothing
        self._stages: list[_Stage] = []
        self._scores = np.empty((0, sum(space.dimensions.values())))
        self.succeeded: BoolArray = np.empty(0, bool)
        self.points = samples[:0]
        self._picks: list[int] = []
        """Among all of its points, failed ones included."""

    def run(self, num_samples: int, num_expensive: int, teach: Teacher, kept: int = 0) -> Outputs:
        """`num_samples` counts the plain ones too, and `num_expensive` only the focused runs.

        Beyond that, up to `kept` expensive runs that were chosen before stay in use.
        """
        num_cheap = num_samples - _plain(num_samples)
        for entry in self._stored["stages"]:
            if len(self._scores) + (stage := decode(_Stage, entry)).size > num_cheap:
                break
            self._run_stage(stage)
        stored = [pick for pick in self._stored["picks"] if pick < len(self._scores)]
        self._picks = [pick for pick in stored if self.succeeded[pick]][: max(num_expensive, kept)]
        outputs = teach(self._picked())
        while True:
            left = num_cheap - len(self._scores)
            spent = 1 if left < _LEAST_STAGE else 1 - left / num_cheap
            due = round(num_expensive * max([0, *(d for s, d in _SCHEDULE if spent >= s)]))
            if len(self._picks) < min(due, len(self.points)):
                self._pick(outputs, due - len(self._picks))
                outputs = teach(self._picked())
            elif left >= _LEAST_STAGE:
                aimed = sum(s.size for s in self._stages if s.condition == self._condition.meaning)
                counts = aimed >= _SEARCHING_SHARE * (aimed + left)
                self._add_stage(outputs, min(left, -(-num_cheap // _STAGES)), counts)
            else:
                return outputs

    def _run_stage(self, stage: _Stage) -> None:
        space, number = self._study.definition.space, len(self._stages)

        def make() -> FloatArray:
            scores = stage.proposal.draw(
                stage.size, np.random.default_rng([self._study.seed, 5, number])
            )
            return np.hstack([scores, space.from_scores(scores)])

        width = self._scores.shape[1] + len(space.layout.column_names)
        kept = self._study.kept([self._note, encode(stage)], (stage.size, width), make)
        scores, values = np.hsplit(kept, [self._scores.shape[1]])
        points, succeeded = self._runner(self._study.add_rows(values))
        self._stages.append(stage)
        self._scores, self.succeeded = (
            np.vstack([self._scores, scores]),
            np.r_[self.succeeded, succeeded],
        )
        self.points = self.points.joined(points)

    def _add_stage(self, outputs: Outputs, size: int, counts: bool) -> None:
        proposal = importance.Proposal.nominal(self._scores.shape[1])
        if self._stages:
            with activity.step(f"Aiming at the event {self.event}"), single_threaded():
                margins, gaps = self._margins(outputs, 32)
                searching = [n for n, stage in enumerate(self._stages) if not stage.counts]
                own, weights = self._weighted(searching)
                latest = self._stage_numbers()[self.succeeded][own] == searching[-1]
                proposal = importance.next_proposal(
                    self._scores[self.succeeded][own],
                    weights,
                    margins[:, own],
                    gaps[:, own],
                    latest | ~latest.any(),
                    np.random.default_rng([self._study.seed, 6, len(self._stages)]),
                )
        stage = _Stage(proposal, size, self._condition.meaning, counts)
        # What a larger study had stored after this place belongs to other points.
        picks = [pick for pick in self._stored["picks"] if pick < len(self._scores)]
        self._stored |= {"stages": encode([*self._stages, stage]), "picks": picks}
        self._study.remember(self._note, self._stored)
        self._run_stage(stage)

    def _pick(self, outputs: Outputs, count: int) -> None:
        places = np.flatnonzero(self.succeeded)
        with activity.step(f"Aiming at the event {self.event}"), single_threaded():
            along = self._scores[places] @ self._stages[-1].proposal.basis
            taken = np.searchsorted(places, self._picks).tolist()
            rows = importance.undecided_points(
                along,
                self._weighted(range(len(self._stages)))[1],
                self._margins(outputs, 64)[0],
                taken,
                count,
            )
        self._picks += places[rows].tolist()
        self._stored["keys"] += [key.hex() for key in self.points.inputs[rows].keys()]  # noqa: SIM118
        self._stored["picks"] = list(dict.fromkeys([*self._picks, *self._stored["picks"]]))
        self._study.remember(self._note, self._stored)

    def _picked(self) -> Points:
        return self.points[np.searchsorted(np.flatnonzero(self.succeeded), self._picks)]

    def _stage_numbers(self) -> IndexArray:
        sizes = [stage.size for stage in self._stages]
        return np.repeat(np.arange(len(sizes)), sizes)

    def _weighted(self, numbers: Sequence[int]) -> tuple[BoolArray, FloatArray]:
        """Which points are from these stages, and the logarithms of their weights."""
        own = np.isin(self._stage_numbers(), numbers)[self.succeeded]
        return own, self._log_weights(self._scores[self.succeeded][own], numbers)

    def _log_weights(self, scores: FloatArray, numbers: Sequence[int]) -> FloatArray:
        stages = [self._stages[number] for number in numbers]
        proposals, sizes = [stage.proposal for stage in stages], [stage.size for stage in stages]
        return importance.log_weights(scores, proposals, sizes)

    def _margins(self, outputs: Outputs, most: int) -> tuple[FloatArray, FloatArray]:
        """Draws [draw, point] of the event's margin, and the mean gaps [comparison, point]."""
        size, condition = len(self.points), self._condition
        first = max(2, int(self.succeeded[: self._stages[0].size].sum()))
        count = outputs.affordable_draws([self.event], self.points, most)
        scales: list[float] = []
        margins, total = [], np.zeros(1)
        for variables in outputs.variables([self.event], self.points, count):
            gaps = np.nan_to_num([one_each(gap, size) for gap in condition.gaps(variables)])
            scales = scales or [float(np.std(gap[:first])) or 1.0 for gap in gaps]
            margins.append(one_each(condition.margin(variables, scales), size))
            total = total + gaps
        found = np.array(margins)
        found[np.isnan(found)] = min(-1.0, np.nanmin(found, initial=0))
        return found.clip(-1e100, 1e100), total / len(found)

    def identity(self) -> object:
        """All that `conclude` depends on beside the outputs."""
        return self._stages, self.points.outputs, self.succeeded.astype(float)

    def conclude(self, outputs: Outputs) -> tuple[Estimate, list[str]]:
        """The event's probability, and warnings."""
        counting = [number for number, stage in enumerate(self._stages) if stage.counts]
        own, weights = self._weighted(counting := counting or list(range(len(self._stages))))
        points = self.points[own]
        count = outputs.affordable_draws([self.event], points, 256)
        truths = outputs.values([self.event], points, count)[self.event]
        hits = truths == 1
        margins = np.where(hits, 1.0, -1.0)
        if not hits.any():
            margins = self._margins(outputs, 32)[0][:, own].clip(max=0)
        level, rng = self._study.statistics.credible_level, np.random.default_rng(self._study.seed)
        estimate, worth = importance.weighted_probability(weights, margins, level, rng)
        warnings, aims = [], [self._stages[number].condition for number in counting]
        if self._condition.meaning not in aims:
            warnings.append(
                f"The focused samples were aimed at {aims[-1]}, so a part of this event that lies "
                "elsewhere can be missed. Raise num_samples to add runs that aim at it."
            )
        if np.isnan(truths).any():
            warnings.append(
                "The condition has no value at some samples. They count as outside this event."
            )
        if worth < _FEW_POINTS:
            warnings.append(
                "Few of the focused samples lie in this event, so its interval may be too narrow. "
                "Raise num_samples to add runs that aim at it."
            )
        unknown = self._failed_probability(counting, weights[hits.any(axis=0)])
        if unknown > _NOTABLE_SHARE * estimate.estimate:
            warnings.append(
                f"Runs failed at focused samples that hold a probability of {unknown:.2g}. The "
                "estimate counts them as outside this event, and the upper end of its interval "
                "as inside. See failures.csv."
            )
        estimate = replace(estimate, upper=min(1.0, estimate.upper + unknown))
        return estimate, [f"{self.event}: {warning}" for warning in warnings]

    def _failed_probability(self, numbers: list[int], within: FloatArray) -> float:
        """Of the failed points that are as rare as those in the event, which weigh `within`.

        Failures among the common inputs would swamp a small probability, and tell nothing of it.
        """
        failed = np.isin(self._stage_numbers(), numbers) & ~self.succeeded
        if not failed.any():
            return 0.0
        weights = self._log_weights(self._scores[failed], numbers)
        limit = within.max() + np.log(_AS_RARE) if len(within) else np.inf
        return float(np.exp(weights[weights <= limit]).sum())
