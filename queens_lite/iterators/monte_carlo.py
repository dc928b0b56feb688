"""Plain Monte Carlo on one model."""

from queens_lite.common.inputs import Inputs
from queens_lite.plugins.iterator import Findings, Iterator, SampleCount, Sampling, StudyContext
from queens_lite.plugins.options import ModelName


class SingleModelIterator(Iterator):
    model: ModelName

    def run(self, study: StudyContext) -> Findings:
        inputs = self.sample(study)
        runs = study.model(self.model).evaluate(inputs)
        from queens_lite.statistics.samples import summarise

        wanted = study.statistics.arguments
        return Findings(
            {
                name: summarise(values[runs.succeeded], seed=study.seed, **wanted(name))
                for name, values in runs.outputs.items()
            }
        )

    def planned_runs(self, num_samples: int) -> dict[str, int]:
        return {self.model: num_samples}


class MonteCarloIterator(SingleModelIterator):
    """Runs one model on random samples."""

    num_samples: SampleCount | None = None
    """Default: all rows of `samples`."""
    sampling: Sampling = "random"

    def sample(self, study: StudyContext) -> Inputs:
        return study.sample(self.num_samples, self.sampling)
