"""From a study's training data to all that it reports. Equal data are not fitted again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from queens_lite.bmfmc.fields.records import FieldDiagnostics, FieldPosterior
from queens_lite.bmfmc.joint import JointFit, Training
from queens_lite.bmfmc.posterior import Fit
from queens_lite.bmfmc.records import Posterior
from queens_lite.common.arrays import FloatArray
from queens_lite.iterators.answering import answer, with_even_sampling
from queens_lite.iterators.bmfmc.reductions import ScalarDraws
from queens_lite.iterators.bmfmc.runs import Runs
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.focus import Focus
from queens_lite.iterators.indices import PickFreeze, indices_of
from queens_lite.iterators.quantities import Arrays, Outputs, Points, check_questions
from queens_lite.parameters.expressions import Expression
from queens_lite.statistics.answers import Answers
from queens_lite.statistics.estimates import Distribution
from queens_lite.system import activity
from queens_lite.system.parallel import parallel_map
from queens_lite.system.threads import single_threaded

_FEW_RUNS_WITHIN = 3


@dataclass(frozen=True)
class Conclusion:
    posteriors: dict[str, Posterior]
    field_diagnostics: dict[str, FieldDiagnostics]
    derived: dict[str, Distribution]
    answers: Answers


class Analysis:
    def __init__(self, study: FullContext, training: Training, runs: Runs) -> None:
        check_questions(study, list(training.targets))
        self._study, self._training, self._runs, self._samples = study, training, runs, runs.samples
        self._joint = JointFit(training)
        self._scalar_draws = ScalarDraws(self._joint, runs.pool.inputs)
        sizes = {name: t.levels[-1].values[0].size for name, t in training.targets.items()}
        self.outputs = Outputs(study, sizes, self._draws)

    def _draws(
        self, names: Sequence[str], expressions: Sequence[Expression], points: Points, count: int
    ) -> Iterator[Arrays]:
        if points is self._samples:
            return self._scalar_draws(names, expressions, None, None, count)
        return self._scalar_draws(names, expressions, points.inputs, points.outputs or None, count)

    def _cached(self, more: object, kind: Any, compute: Any) -> Any:
        if self._training.settings.method not in ("auto", "paper"):  # A plugin's code can change.
            return compute()
        return self._study.cached(
            [self._training, self._study.statistics.model_dump(), more], kind, compute
        )

    def _each(self, work: Any, names: list[str]) -> dict[str, Any]:
        _ = self._joint.reduced  # once, for all cores
        found = {}
        with activity.step("Analysis"):
            for name, result in zip(names, parallel_map(work, names), strict=True):
                found[name] = result
                activity.advance(len(found), len(names))
        return found

    def posteriors(self) -> dict[str, Posterior]:
        """Of the scalar outputs, for a study that decides on its next runs."""
        names = [name for name, target in self._training.targets.items() if not target.is_field]
        found: dict[str, Posterior] = self._cached(
            None, dict[str, Posterior], lambda: self._each(self._posterior, names)
        )
        return found

    def _posterior(self, name: str, reference: FloatArray | None = None) -> Posterior:
        fit, study = self._joint.fit(name), self._study
        assert isinstance(fit, Fit)
        with activity.step(f"statistics of {name}"):
            found = fit.posterior(reference=reference, **study.statistics.arguments(name))
            emulation = found.diagnostics.emulation
            if study.evenness == "random" or (emulation and emulation.used):
                return found
            values = self.outputs.values([name], self._samples, 8)[name][0]
            shares = found.diagnostics.width_shares
            even = with_even_sampling(found.distribution, values, study, self._samples, shares)
        return replace(found, distribution=even)

    def conclude(
        self,
        model: str,
        references: Arrays,
        design: PickFreeze | None,
        focus: Focus | None,
    ) -> Conclusion:
        definition = self._study.definition
        more = [
            [
                model,
                references,
                definition.derived,
                self._study.evenness,
                self._samples.inputs.samples,
            ],
            [definition.layout.description, definition.space.fingerprint()],
            design and [design.points.inputs.values, design.points.outputs, design.succeeded],
            focus and [focus.event, focus.identity()],
        ]
        found: Conclusion = self._cached(
            more, Conclusion, lambda: self._concluded(model, references, design, focus)
        )
        return found

    @single_threaded()
    def _concluded(
        self,
        model: str,
        references: Arrays,
        design: PickFreeze | None,
        focus: Focus | None,
    ) -> Conclusion:
        study, population = self._study, self._training.population
        level, needed_again = study.statistics.credible_level, study.definition.questions.names

        def analyse(name: str) -> tuple[Any, ...]:
            fit = self._joint.fit(name)
            kept = fit if name in needed_again else None
            if not isinstance(fit, Fit):
                with activity.step(f"statistics of {name}"):
                    return kept, fit.posterior(
                        quantiles=study.statistics.quantiles, credible_level=level
                    )
            posterior = self._posterior(name, references.get(name))
            self._note_emulation(name, posterior)
            with activity.step(f"predictions of {name}"):
                predictions = np.array(fit.predict(level))[:, :population]
            with activity.step(f"Sobol indices of {name}"):
                return (
                    kept,
                    posterior,
                    predictions,
                    indices_of(name, self.outputs, self._samples, design),
                )

        answers, posteriors, field_diagnostics = Answers(model), {}, {}
        for name, (fit, posterior, *rest) in self._each(
            analyse, list(self._training.targets)
        ).items():
            if fit:
                self._joint.fits[name] = fit
            if isinstance(posterior, FieldPosterior):
                answers.fields[name], field_diagnostics[name] = (
                    posterior.distribution,
                    posterior.diagnostics,
                )
            else:
                self._note_emulation(name, posterior)
                posteriors[name], (answers.predictions[name], answers.sensitivity[name]) = (
                    posterior,
                    rest,
                )
        derived, answers = answer(answers, self.outputs, self._samples, design, focus)
        answers.warnings.extend(self._extrapolations(focus))
        return Conclusion(posteriors, field_diagnostics, derived, answers)

    def _note_emulation(self, name: str, posterior: Posterior) -> None:
        if (emulation := posterior.diagnostics.emulation) and emulation.used:
            self.outputs.emulated[name] = Points(self._runs.further, {})

    def _extrapolations(self, focus: Focus | None) -> Iterator[str]:
        """Warns of each event that the HF runs themselves have not met."""
        levels = {name: target.levels[-1] for name, target in self._training.targets.items()}
        for event, condition in self._study.definition.questions.events.items():
            if not (used := {name: levels[name] for name in condition.names if name in levels}):
                continue
            rows = self._joint.shared_rows(list(used))
            as_run = {name: level.at(rows) for name, level in used.items()}
            runs = Outputs.as_run(
                self._study, points := Points(self._runs.pool.inputs[rows], as_run)
            )
            within = int(np.sum(runs.values([event], points, 1)[event] == 1)) if len(rows) else 0
            is_focused = focus is not None and focus.event == event
            if within < (_FEW_RUNS_WITHIN if is_focused else 1):
                remedy = "Raise num_train" if is_focused else "With `focus`, they go there"
                yield (
                    f"{event}: {within or 'None'} of the {len(rows)} high-fidelity runs "
                    f"{'lies' if within < 2 else 'lie'} in this event, so its probability rests on "
                    f"extrapolation. {remedy}."
                )
