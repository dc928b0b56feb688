"""Plain Monte Carlo on one model: the case with nothing to fit."""

from functools import partial

from queens_lite.common.arrays import BoolArray
from queens_lite.common.inputs import Inputs
from queens_lite.iterators.answering import answer, with_even_sampling
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.focus import Focus
from queens_lite.iterators.indices import PickFreeze, indices_of
from queens_lite.iterators.options import SamplingOptions, full
from queens_lite.iterators.quantities import (
    Outputs,
    Points,
    check_questions,
)
from queens_lite.plugins.iterator import Findings, StudyContext
from queens_lite.plugins.options import ModelName
from queens_lite.statistics.answers import Answers
from queens_lite.statistics.draws import per_sample
from queens_lite.statistics.fields import summarise_field
from queens_lite.statistics.samples import summarise
from queens_lite.system import activity
from queens_lite.system.threads import single_threaded


class MonteCarloIterator(SamplingOptions):
    """Runs one model on random samples."""

    model: ModelName

    def sample(self, study: StudyContext) -> Inputs:
        return self.first_samples(study, self.model, self.num_samples, keep_earlier=False)

    def planned_runs(self, num_samples: int) -> dict[str, int]:
        return {self.model: self.sampled_runs(num_samples)}

    def run(self, study: StudyContext) -> Findings:
        context, inputs = full(study), self.sample(study)
        runner = partial(_run, context, self.model)
        samples, outputs = as_run(context, self.model, inputs)
        focus = None
        if self.focus and self.num_samples:
            focus = Focus(context, self.focus, self.model, runner, samples)
            focus.run(self.num_samples, 0, lambda _: outputs)
        design = PickFreeze.run(context, self.sensitivity, runner)
        return conclude(Answers(self.model), outputs, samples, design, focus)


def _run(study: FullContext, model: str, inputs: Inputs) -> tuple[Points, BoolArray]:
    runs = study.model(model).evaluate(inputs)
    return Points(inputs, runs.outputs)[runs.succeeded], runs.succeeded


def as_run(study: FullContext, model: str, inputs: Inputs) -> tuple[Points, Outputs]:
    samples = _run(study, model, inputs)[0]
    check_questions(study, list(samples.outputs))
    return samples, Outputs.as_run(study, samples)


@single_threaded()
def conclude(
    answers: Answers,
    outputs: Outputs,
    samples: Points,
    design: PickFreeze | None = None,
    focus: Focus | None = None,
) -> Findings:
    study, distributions = outputs.study, {}
    level = study.statistics.credible_level
    for name, values in samples.outputs.items():
        with activity.step(f"Summarising {name}"):
            if values.ndim > 1:
                answers.fields[name] = summarise_field(
                    values,
                    quantiles=study.statistics.quantiles,
                    credible_level=level,
                    seed=study.seed,
                )
                continue
            found = summarise(values, seed=study.seed, **study.statistics.arguments(name))
            distributions[name] = with_even_sampling(found, values, study, samples, {})
            answers.predictions[name] = per_sample(values[None], level)
            if answers.is_sample:
                answers.sensitivity[name] = indices_of(name, outputs, samples, design)
    derived, answers = answer(answers, outputs, samples, design, focus)
    return Findings(distributions | derived, _answers=answers)
