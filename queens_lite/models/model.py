"""A model: inputs to outputs, each run paid for once."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from queens_lite.common.arrays import IndexArray
from queens_lite.common.errors import StudyFailed
from queens_lite.common.inputs import Inputs
from queens_lite.common.text import counted
from queens_lite.models import failures
from queens_lite.models.launching import BatchQueue, Deliveries, Request, meanwhile, run_as_arrays
from queens_lite.models.ledger import Ledger
from queens_lite.models.progress import Progress
from queens_lite.models.reuse import History, Unfinished, differences, origin_of, read_again
from queens_lite.models.shipping import ShippedDriver
from queens_lite.models.tasks import Batch
from queens_lite.plugins.driver import ArrayDriver, FolderDriver
from queens_lite.plugins.iterator import Evaluation
from queens_lite.plugins.scheduler import Workload
from queens_lite.store import RunRecord, RunState, Store, journal
from queens_lite.store.paths import OutputFolder
from queens_lite.study import Study

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Invocation:
    """What the models of one `run` share."""

    study: Study
    output: OutputFolder
    store: Store
    progress: Progress
    retry_failed: bool = False
    deadline: float | None = None
    """The time after which the coordinator's own job may be ended."""
    chore: Callable[[], None] | None = None
    """Work for this process while it waits for workers."""


class _Rows:
    """The samples of one request by key. Samples with equal inputs share one run."""

    def __init__(self, request: Request) -> None:
        self.first: dict[bytes, int] = {}
        self._samples = request.inputs.samples
        self._twins: dict[bytes, list[int]] = {}
        for row, key in enumerate(request.keys):
            if self.first.setdefault(key, row) != row:
                self._twins.setdefault(key, []).append(row)

    def enter(self, record: RunRecord, ledger: Ledger) -> None:
        for row in (self.first[record.key], *self._twins.get(record.key, ())):
            ledger.enter(int(self._samples[row]), record)

    def still_open(self, ledger: Ledger) -> IndexArray:
        rows = np.fromiter(self.first.values(), dtype=np.intp)
        return rows[ledger.is_open(self._samples[rows])]


class Model:
    remedy = (
        "Mend the cause and run again, which retries the failed runs (add --retry-failed for "
        "those that only a changed parser cannot read)"
    )

    def __init__(self, name: str, invocation: Invocation, inputs: Inputs) -> None:
        self.name, self.invocation, self.inputs = name, invocation, inputs
        self.definition = invocation.study.models[name]
        self.ledger = Ledger(name, len(inputs))
        self.origin = origin_of(name, self.definition.driver, invocation.study.layout)
        self.history = History(invocation.store, self.origin)
        self._asked = 0
        self._stop_note = f"stopped/{name}"
        self._stopped_before = bool(invocation.store.recall(self._stop_note))

    def evaluate(self, inputs: Inputs) -> Evaluation:
        is_new = self.ledger.is_open(inputs.samples)
        if is_new.any():
            self._settle(self._request(inputs if is_new.all() else inputs[is_new]))
        return self.ledger.evaluation(inputs.samples)

    def _request(self, inputs: Inputs) -> Request:
        return Request(inputs, inputs.keys())

    def _settle(self, request: Request) -> None:
        store, progress = self.invocation.store, self.invocation.progress
        self._asked += len(np.unique(request.inputs.samples))
        store.register(self.origin)
        rows = _Rows(request)
        self._reuse(request, rows)
        progress.begin(self.name, self._asked, self.ledger.num_succeeded, self.ledger.failures)
        self._enforce_policy()
        if len(missing := rows.still_open(self.ledger)):
            if note := self.history.explain_mismatch(request.keys[row] for row in missing):
                _log.warning(note)
            with closing(self._launch(request, missing)) as deliveries:
                for records in deliveries:
                    store.add(self.origin, records)
                    for record in records:
                        rows.enter(record, self.ledger)
                    self.ledger.num_launched += len(records)
                    progress.advance(self.name, self.ledger.num_succeeded, self.ledger.failures)
                    self._enforce_policy()
        self.ledger.fail_incomplete()
        progress.advance(self.name, self.ledger.num_succeeded, self.ledger.failures)
        self._enforce_policy()

    def _reuse(self, request: Request, rows: _Rows) -> None:
        unfinished = Unfinished()
        for record in self.history.results(rows.first, unfinished):
            rows.enter(record, self.ledger)
        if not unfinished.kept and not unfinished.failed:
            return
        driver, root = self.definition.driver, self.invocation.output.root
        insist = self.invocation.retry_failed
        retry = insist or self._stopped_before
        readings, removed = [], 0
        for key in (request.keys[row] for row in rows.still_open(self.ledger)):
            if key in unfinished.kept and isinstance(driver, FolderDriver):
                kept, read_before = unfinished.kept[key]
                if (reading := read_again(driver, kept, root)) is None:
                    removed += 1
                elif reading.state == RunState.SUCCEEDED:
                    readings.append(reading)
                # A mistyped parser must not set off runs that are paid for, so it takes the flag.
                elif not (retry if read_before else insist):
                    rows.enter(reading, self.ledger)
            elif key in unfinished.failed and not retry:
                rows.enter(unfinished.failed[key], self.ledger)
        self.invocation.store.add(self.origin, readings)
        for reading in readings:
            rows.enter(reading, self.ledger)
        if readings:
            _log.info("%s: read %s again.", self.name, counted(len(readings), "kept run"))
        if removed:
            _log.warning(
                "%s: %s must be repeated: the outputs changed, and the files are cleaned up.",
                self.name,
                counted(removed, "run"),
            )

    def _launch(self, request: Request, rows: IndexArray) -> Deliveries:
        driver, invocation = self.definition.driver, self.invocation
        if isinstance(driver, ArrayDriver) and driver.takes_arrays():
            return run_as_arrays(driver, request, rows)
        output, shipped, retries = invocation.output, ShippedDriver(driver), self.definition.retries
        output.journals.mkdir(exist_ok=True)

        def make_batch(part: Request) -> Batch:
            path = journal.new_journal(output.journals, self.origin)
            return Batch(self.name, shipped, retries, part.inputs, part.keys, output, path)

        scheduler = invocation.study.scheduler_of(self.name)
        processes, threads = driver.resources()
        capacity = scheduler.capacity(processes * threads)
        known_seconds = self.ledger.known_seconds()[-100:].tolist()
        queue = BatchQueue(request, rows, make_batch, known_seconds, capacity, invocation.deadline)
        workload = Workload(
            queue,
            output.root,
            processes,
            threads,
            queue.tasks_left,
            queue.expected_seconds,
            invocation.progress.wait_for,
        )
        deliveries = queue.run(scheduler, workload)
        chore = invocation.chore if capacity > 1 else None
        return meanwhile(chore, deliveries) if chore else deliveries

    def _enforce_policy(self) -> None:
        failed, limit = self.ledger.failures, self.definition.max_failed_fraction
        if why := failures.reason_to_stop(
            len(failed), self.ledger.num_succeeded, self._asked, limit
        ):
            self.invocation.store.remember(self._stop_note, True)
            raise StudyFailed(
                f"Model '{self.name}' stopped the study: {why}.\n"
                f"{failures.examples(failed.values(), self.invocation.output.root)}\n"
                f"Finished runs are kept. {self.remedy}. To go on without the failed runs, "
                f"raise models.{self.name}.max_failed_fraction."
            )

    def conclude(self, inputs: Inputs) -> list[str]:
        """Notes that the study has come through, and returns this model's warnings."""
        self.invocation.store.remember(self._stop_note, None)
        ledger, warnings = self.ledger, []
        if ledger.failures:
            warnings.append(failures.bias_warning(self.name, ledger.failures.values(), self._asked))
        for name, values in ledger.outputs.items():
            found = values[ledger.succeeded]
            if np.ptp(found) == 0 and np.ptp(inputs.values[ledger.succeeded], axis=0).any():
                warnings.append(
                    f"Model '{self.name}' gave the same output for all inputs: {name} = "
                    f"{found[0]:g} in {len(found)} runs. Check that the inputs reach the solver."
                )
        if (now := self.definition.driver.fingerprint()) != self.origin.recipe:
            warnings.append(
                f"While model '{self.name}' ran, {differences(self.origin.recipe, now)}. "
                "Its runs may mix both versions."
            )
        return warnings
