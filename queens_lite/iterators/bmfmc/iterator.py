"""Bayesian multi-fidelity Monte Carlo: Algorithm 1 of Nitzler et al., on a study's models."""

from dataclasses import replace
from typing import Any

import numpy as np

from queens_lite.bmfmc.interface import MIN_TRAIN
from queens_lite.bmfmc.joint import Training
from queens_lite.bmfmc.records import Posterior
from queens_lite.common.errors import StudyFailed
from queens_lite.common.inputs import Inputs
from queens_lite.iterators.bmfmc.analysis import Analysis
from queens_lite.iterators.bmfmc.budget import LEAST_SAMPLES, Budget
from queens_lite.iterators.bmfmc.options import BmfmcOptions, ReferenceFile
from queens_lite.iterators.bmfmc.prediction import Predictor
from queens_lite.iterators.bmfmc.runs import Runs
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.focus import Focus
from queens_lite.iterators.indices import PickFreeze
from queens_lite.iterators.options import full
from queens_lite.iterators.quantities import Arrays, Outputs, Points
from queens_lite.plugins.iterator import Findings, StudyContext

_PLAIN_TRAINING_SHARE = 0.35
_SHORTEST_TIMING_SECONDS = 1e-3


class BmfmcIterator(BmfmcOptions):
    """An expensive model's output distributions, from many cheap runs and a few of its own."""

    def sample(self, study: StudyContext) -> Inputs:
        count = LEAST_SAMPLES if self.budget else self.num_samples
        inputs = self.first_samples(study, self.high_fidelity, count, keep_earlier=True)
        self.check_against(study, inputs)
        return inputs

    def planned_runs(self, num_samples: int) -> dict[str, int]:
        if self.budget:
            return {}
        runs = dict.fromkeys(self.sampled_models, self.sampled_runs(num_samples)) | self.chain
        runs[self.high_fidelity] = self.num_train
        return runs | ({self.reference: num_samples} if isinstance(self.reference, str) else {})

    def run(self, study: StudyContext) -> Findings:
        context, inputs = full(study), self.sample(study)
        references = self._references(study, inputs)
        budget = Budget(context, self, self._runs_for_indices) if self.budget else None
        focus: Focus | None = None
        steps: dict[str, Posterior] = {}
        if budget:
            runs, training = budget.spend()
        else:
            runs = Runs(context, self, inputs)
            if not self.adaptive:
                context.model(self.high_fidelity).expected_runs = self.num_train
            if self.focus:
                focus, training = self._focused(context, runs)
            elif self.adaptive:
                steps, training = self._refined(context, runs)
            else:
                training = runs.training(self.num_train, kept=self.num_train)
        speed_up = None if focus or self.existing else self._speed_up(context, len(runs.samples))
        design = PickFreeze.run(context, self.sensitivity, runs.cheap.run)
        found = Analysis(context, training, runs).conclude(
            self.high_fidelity, references, design, focus
        )
        diagnostics = {name: p.diagnostics for name, p in found.posteriors.items()}
        for name, last in steps.items():
            warnings = tuple(
                dict.fromkeys([*diagnostics[name].warnings, *last.diagnostics.warnings])
            )
            diagnostics[name] = replace(
                diagnostics[name], history=last.diagnostics.history, warnings=warnings
            )
        every: dict[str, Any] = {**diagnostics, **found.field_diagnostics}
        for warning in [
            *runs.warnings(),
            *(f"{n}: {w}" for n, d in every.items() for w in d.warnings),
        ]:
            study.warn(warning)
        if references and (unmatched := [name for name in diagnostics if name not in references]):
            study.warn(
                f"The reference has values of {', '.join(references)}, not of {unmatched[0]}."
            )
        for name in found.answers.fields:
            if grid := runs.cheap.grids.get(training.targets[name].low[0]):
                found.answers.low_grids[name] = grid
        if given := len(runs.existing.rows):
            found.answers.notes.append(
                f"{given} existing high-fidelity runs joined the training set."
            )
        if budget:
            note = budget.conclude(found.posteriors)
            if any(diagnostics.warnings for diagnostics in every.values()):
                note += " Where a warning asks for more runs or samples, raise `budget`."
            found.answers.notes.append(note)
        return Findings(
            {name: p.distribution for name, p in found.posteriors.items()} | found.derived,
            every,
            speed_up,
            found.answers,
            Predictor.of(context.definition, training, runs.pool),
        )

    def _focused(self, study: FullContext, runs: Runs) -> tuple[Focus, Training]:
        assert self.focus and self.num_samples
        plain = max(MIN_TRAIN, round(_PLAIN_TRAINING_SHARE * self.num_train))
        focus = Focus(study, self.focus, self.high_fidelity, runs.cheap.run, runs.samples)
        latest: list[Training] = []

        def teach(points: Points) -> Outputs:
            latest[:] = [runs.training(plain, points, kept=self.num_train)]
            return Analysis(study, latest[0], runs).outputs

        taken = max(plain, len(runs.existing.rows))
        focus.run(self.num_samples, max(0, self.num_train - taken), teach, self.num_train - plain)
        return focus, latest[0]

    def _refined(self, study: FullContext, runs: Runs) -> tuple[dict[str, Posterior], Training]:
        assert self.adaptive
        latest: list[Training] = []

        def analyse(num_train: int) -> dict[str, Posterior]:
            latest[:] = [runs.training(num_train)]
            if not (posteriors := Analysis(study, latest[0], runs).posteriors()):
                raise study.refusal(
                    "adaptive", "it needs an output that is one number. Use `budget`."
                )
            return posteriors

        return self.adaptive.refine(study, analyse, self.num_train), latest[0]

    def _references(self, study: StudyContext, inputs: Inputs) -> Arrays:
        if self.reference is None:
            return {}
        if isinstance(self.reference, ReferenceFile):
            return self.reference.values
        runs = study.model(self.reference).evaluate(inputs)
        if runs.succeeded.sum() < 2:
            raise StudyFailed(f"The reference model '{self.reference}' gave fewer than 2 values.")
        return {name: v[runs.succeeded] for name, v in runs.outputs.items() if v.ndim == 1}

    def _speed_up(self, study: FullContext, num_samples: int) -> float | None:
        """Against as many HF runs as there are samples. Timings of next to nothing tell nothing."""
        names = (self.high_fidelity, *self.sampled_models, *self.chain)
        costs = [study.model(name).core_seconds() for name in names]
        if any(np.isnan(seconds).all() for seconds in costs):
            return None
        high = float(np.nanmean(costs[0]))
        if high < _SHORTEST_TIMING_SECONDS and study.definition.models[names[0]].cost is None:
            return None
        return high * num_samples / sum(float(np.nanmean(c)) * len(c) for c in costs)
