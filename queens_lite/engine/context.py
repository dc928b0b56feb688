"""The running study as iterators see it."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.common.digests import digest
from queens_lite.common.errors import InputError, RunFailed
from queens_lite.common.inputs import Inputs
from queens_lite.common.limits import MAX_SAMPLE_VALUES
from queens_lite.models.lookup import LookupModel
from queens_lite.models.model import Invocation, Model
from queens_lite.models.reuse import differences
from queens_lite.plugins.driver import LookupDriver, Run
from queens_lite.plugins.iterator import Sampling, Statistics
from queens_lite.plugins.options import Problem

_log = logging.getLogger(__name__)


def first_run(inputs: Inputs, attempts: Path) -> Run:
    layout = inputs.layout
    return Run(
        int(inputs.samples[0]), layout.values(inputs.values[0]), layout.coordinates, attempts
    )


class Context:
    def __init__(self, invocation: Invocation) -> None:
        self._invocation = invocation
        self._study, self._store = invocation.study, invocation.store
        self.inputs: Inputs | None = None
        self.models: dict[str, Model] = {}
        self.warnings: list[str] = []

    @property
    def seed(self) -> int:
        return self._study.seed

    @property
    def statistics(self) -> Statistics:
        return self._study.statistics

    def sample(
        self, num_samples: int | None, sampling: Sampling = "random", *, keep_earlier: bool = False
    ) -> Inputs:
        if self.models:
            raise RuntimeError("an iterator must draw all of its samples before it uses a model")
        if self._study.samples:
            rows = self._study.samples.content[1]
            if (num_samples or 0) > len(rows):
                name = self._study.samples.file.name
                raise self.refusal("num_samples", f"{name} has only {len(rows):,} rows. Lower it.")
            values, available = rows[:num_samples], len(rows)
        else:
            values = self._draw(num_samples, sampling, keep_earlier)
            available = len(values)
        self.inputs = Inputs(self._study.layout, values, np.arange(len(values)))
        self._check_models(self.inputs, available)
        self._note_changed_inputs(sampling)
        return self.inputs

    def _draw(self, count: int | None, sampling: Sampling, keep_earlier: bool) -> FloatArray:
        space, columns = self._study.space, len(self._study.layout.column_names)
        if not space.random:
            return np.empty((count or 1, 0))
        if count is None:
            if "num_samples" in type(self._study.iterator).model_fields:
                raise self.refusal("num_samples", "this key is missing. Add how many to draw.")
            raise self.refusal(
                "type",
                f"this iterator runs given points, and '{next(iter(space.random))}' is random. "
                "Make it a constant, or give `samples`.",
            )
        if count * columns > MAX_SAMPLE_VALUES:
            raise self.refusal(
                "num_samples",
                f"{count:,} samples of {columns:,} inputs are past the limit of "
                f"{MAX_SAMPLE_VALUES:,} values. Lower it, or use fewer field points.",
            )
        # Draws are stored, since another machine or library version can round them otherwise,
        # and the runs of inputs that differ in one bit would be paid for again.
        is_hypercube = sampling == "latin_hypercube"
        size = count if is_hypercube and not keep_earlier else None
        definitions = space.fingerprint()
        random = [[name, definitions.get(name)] for name in [*space.random, "correlation"]]
        key = digest([random, self.seed, sampling, size])
        values = np.empty((count, columns))
        if (stored := self._store.restore_draws(key, values)) < count:
            if is_hypercube:
                values[stored:] = space.draw(count - stored, sampling, self.seed, block=stored)
            else:
                values[stored:] = space.draw(count, sampling, self.seed)[stored:]
            self._store.add_draws(key, stored, values[stored:])
        return values

    def _check_models(self, inputs: Inputs, available: int) -> None:
        """Finds what would fail every run, such as a template's unknown name, before any starts."""
        problems: list[Problem] = []
        for name in self._study.used_models:
            driver = self._study.models[name].driver
            try:
                if isinstance(driver, LookupDriver):
                    driver.align(inputs, available)
                    continue
                with tempfile.TemporaryDirectory() as scratch:
                    driver.prepare(first_run(inputs, Path(scratch)))
            except (ValueError, RunFailed) as error:
                problems.append((("models", name, "driver"), str(error)))
            try:
                processes, threads = driver.resources()
                self._study.scheduler_of(name).capacity(processes * threads)
            except ValueError as error:
                own = ("models", name) if self._study.models[name].scheduler else ()
                problems.append(((*own, "scheduler"), f"for model '{name}': {error}"))
        if problems:
            raise self._study.document.error(problems)

    def _note_changed_inputs(self, sampling: Sampling) -> None:
        now = {f"parameter {name}": part for name, part in self._study.space.fingerprint().items()}
        if self._study.space.random:
            now |= {"the seed": str(self.seed), "the sampling": sampling}
        if self._study.samples:
            now["the samples table"] = digest(self._study.samples.content[1].tobytes())
        if (before := self._store.recall("inputs")) and before != now:
            _log.warning(
                "The inputs differ from last time: %s. Stored runs are kept, and are reused "
                "wherever a sample's inputs are the same.",
                differences(before, now),
            )
        self._store.remember("inputs", now)

    def model(self, name: str) -> Model:
        if self.inputs is None:
            raise RuntimeError("an iterator must draw its samples before it uses a model")
        if name not in self.models:
            is_table = isinstance(self._study.models[name].driver, LookupDriver)
            kind = LookupModel if is_table else Model
            self.models[name] = kind(name, self._invocation, self.inputs)
        return self.models[name]

    def recall(self, key: str) -> object:
        return self._store.recall(f"iterator/{key}")

    def remember(self, key: str, value: object) -> None:
        self._store.remember(f"iterator/{key}", value)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def notify(self, message: str) -> None:
        _log.info(message)

    def refusal(self, key: str, message: str) -> InputError:
        return self._study.document.error([(("iterator", *key.split(".")), message)])
