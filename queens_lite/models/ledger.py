"""What one invocation knows of a model's runs, by sample."""

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray
from queens_lite.plugins.iterator import Evaluation
from queens_lite.results.types import Failure, RunCounts
from queens_lite.store import RunRecord, RunState


class Ledger:
    def __init__(self, model: str, num_samples: int) -> None:
        self._model = model
        self.outputs: dict[str, FloatArray] = {}
        self.seconds = np.full(num_samples, np.nan)
        self.succeeded: BoolArray = np.zeros(num_samples, dtype=bool)
        self.failures: dict[int, Failure] = {}
        self.num_succeeded = 0
        self.num_launched = 0

    def is_open(self, samples: IndexArray) -> BoolArray:
        return ~self.succeeded[samples] & ~np.isin(samples, list(self.failures))

    def enter(self, sample: int, record: RunRecord) -> None:
        """Only the first success of a sample counts."""
        if self.succeeded[sample]:
            return
        if record.state != RunState.SUCCEEDED:
            self.fail(sample, record.reason or "", record.folder, record.log)
            return
        for name, value in zip(record.names, record.values, strict=True):
            if name not in self.outputs:
                self.outputs[name] = np.full(len(self.seconds), np.nan)
            self.outputs[name][sample] = value
        if record.seconds is not None:
            self.seconds[sample] = record.seconds
        self.succeeded[sample] = True
        self.num_succeeded += 1

    def fail(self, sample: int, reason: str, folder: str | None, log: str | None) -> None:
        self.failures[sample] = Failure(self._model, sample, reason, folder, log or "")

    def fail_incomplete(self) -> None:
        """A run that lacks an output which most others have would leave a hole in it."""
        given = {name: ~np.isnan(values[self.succeeded]) for name, values in self.outputs.items()}
        if usual := [name for name in given if 2 * given[name].sum() > self.num_succeeded]:
            self.outputs = {name: self.outputs[name] for name in usual}
        for name, values in self.outputs.items():
            for sample in np.flatnonzero(self.succeeded & np.isnan(values)):
                self.succeeded[sample] = False
                self.num_succeeded -= 1
                self.fail(int(sample), f"it gave no output '{name}'", None, None)
        for values in (*self.outputs.values(), self.seconds):
            values[list(self.failures)] = np.nan

    def evaluation(self, samples: IndexArray) -> Evaluation:
        outputs = {name: values[samples] for name, values in self.outputs.items()}
        return Evaluation(outputs, self.succeeded[samples], self.seconds[samples])

    def counts(self) -> RunCounts:
        settled = self.num_succeeded + len(self.failures)
        reused = settled - self.num_launched
        return RunCounts(self.num_succeeded, len(self.failures), self.num_launched, reused)

    def known_seconds(self) -> FloatArray:
        return np.asarray(self.seconds[~np.isnan(self.seconds)])
