"""Bayesian multi-fidelity Monte Carlo: Algorithm 1 of Nitzler et al., on a study's models."""

from collections.abc import Mapping

import numpy as np

from queens_lite import bmfmc
from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import StudyFailed
from queens_lite.common.inputs import Inputs
from queens_lite.common.text import suggestion
from queens_lite.iterators.bmfmc.options import BmfmcOptions, ReferenceFile
from queens_lite.iterators.bmfmc.runs import LowFidelityRuns, TrainingPlan, TrainingRuns
from queens_lite.plugins.iterator import Findings, StudyContext


class BmfmcIterator(BmfmcOptions):
    """An expensive model's output distributions, from many cheap runs and a few of its own."""

    def run(self, study: StudyContext) -> Findings:
        inputs = self.sample(study)
        low = LowFidelityRuns(study, self, inputs)
        plan = TrainingPlan(study, self, low)
        references = self._references(study, inputs)

        def analyse(num_train: int) -> dict[str, bmfmc.Posterior]:
            training = plan.run(self.chain | {self.high_fidelity: num_train})
            return {
                output: self._fit(study, low, training, output, low_output).posterior(
                    reference=references.get(output), **study.statistics.arguments(output)
                )
                for output, low_output in self._pairs(study, low, training).items()
            }

        if self.adaptive is None:
            posteriors = analyse(self.num_train)
        else:
            posteriors = self.adaptive.refine(study, analyse, self.num_train)
        for output, posterior in posteriors.items():
            for warning in posterior.diagnostics.warnings:
                study.warn(f"{output}: {warning}")
        if references and (unmatched := [name for name in posteriors if name not in references]):
            study.warn(
                f"The reference has values of {', '.join(references)}, not of {unmatched[0]}."
            )
        return Findings(
            {output: posterior.distribution for output, posterior in posteriors.items()},
            {output: posterior.diagnostics for output, posterior in posteriors.items()},
            _speed_up(low.seconds | plan.seconds, self.high_fidelity, len(low.inputs)),
        )

    def sample(self, study: StudyContext) -> Inputs:
        inputs = study.sample(self.num_samples, self.sampling, keep_earlier=True)
        self.check_against(study, inputs)
        return inputs

    def planned_runs(self, num_samples: int) -> dict[str, int]:
        runs = dict.fromkeys(self.sampled_models, num_samples) | self.chain
        runs[self.high_fidelity] = self.num_train
        return runs | ({self.reference: num_samples} if isinstance(self.reference, str) else {})

    def _fit(
        self,
        study: StudyContext,
        low: LowFidelityRuns,
        training: Mapping[str, TrainingRuns],
        output: str,
        low_output: str,
    ) -> bmfmc.Fit:
        levels = []
        for model, runs in training.items():
            name = output if output in runs.outputs else low_output
            if name not in runs.outputs:
                remedy = suggestion(output, runs.outputs)
                raise study.refusal("chain", f"model '{model}' has no output '{output}'. {remedy}")
            levels.append((runs.rows, runs.outputs[name]))
        return bmfmc.fit_chain(
            low.reduced,
            low.predictors(low_output, *levels[0]),
            levels,
            method=self.method,
            features=low.input_features,
            ranking=self.ranking,
            seed=study.seed,
        )

    def _pairs(
        self, study: StudyContext, low: LowFidelityRuns, training: Mapping[str, TrainingRuns]
    ) -> dict[str, str]:
        """The HF outputs to report, each with the LF output that predicts it."""
        known = list(training[self.high_fidelity].outputs)
        if self.outputs:
            for name in self.outputs.keys() - set(known):
                message = f"model '{self.high_fidelity}' has no output '{name}'."
                raise study.refusal("outputs", f"{message} {suggestion(name, known)}")
            return self.outputs
        if len(known) == len(low.output_names) == 1:
            return {known[0]: low.output_names[0]}
        pairs = {name: name for name in known if name in low.output_names}
        if not pairs:
            raise study.refusal(
                "outputs",
                f"the models share no output name. Pair them, as in `outputs: {{{known[0]}: "
                f"{low.output_names[0]}}}`. Finished runs are kept.",
            )
        if skipped := [name for name in known if name not in pairs]:
            study.warn(
                f"No low-fidelity output is named {', '.join(skipped)}, so there is no result for "
                "it. Pair it with one under `outputs`."
            )
        return pairs

    def _references(self, study: StudyContext, inputs: Inputs) -> dict[str, FloatArray]:
        if self.reference is None:
            return {}
        if isinstance(self.reference, ReferenceFile):
            return self.reference.values
        runs = study.model(self.reference).evaluate(inputs)
        if runs.succeeded.sum() < 2:
            raise StudyFailed(f"The reference model '{self.reference}' gave fewer than 2 values.")
        return {name: values[runs.succeeded] for name, values in runs.outputs.items()}


def _speed_up(seconds: Mapping[str, FloatArray], high: str, num_samples: int) -> float | None:
    """Against as many HF runs as there are samples; unknown if a model's run times are."""
    if any(np.isnan(times).all() for times in seconds.values()):
        return None
    spent = sum(float(np.nanmean(times)) * len(times) for times in seconds.values())
    return float(np.nanmean(seconds[high])) * num_samples / spent if spent else None
