"""Getting runs done: in batches through a scheduler, or as arrays in this process."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.errors import OutOfTime, RunFailed, StudyFailed
from queens_lite.common.inputs import Inputs
from queens_lite.models.outputs import array_outputs, check_finite
from queens_lite.models.tasks import BATCH_SECONDS, Batch, BatchResult, explained
from queens_lite.plugins.driver import ArrayDriver
from queens_lite.plugins.scheduler import Scheduler, Workload
from queens_lite.store import RunRecord, RunState

Deliveries = Generator[list[RunRecord], None, None]
"""Finished runs. Asking for more confirms that the earlier ones are stored."""

_ARRAY_ROWS = 10_000
_BATCH_VALUES = 1_000_000
_LARGEST_BATCH = 2000


@dataclass(frozen=True)
class Request:
    """Inputs with their keys in the store."""

    inputs: Inputs
    keys: list[bytes]

    def subset(self, rows: IndexArray) -> "Request":
        return Request(self.inputs[rows], [self.keys[row] for row in rows.tolist()])


class BatchQueue:
    """Hands out batches of about five seconds' work, and takes back what they left undone."""

    def __init__(
        self,
        request: Request,
        rows: IndexArray,
        make_batch: Callable[[Request], Batch],
        known_seconds: Iterable[float],
        capacity: int,
        deadline: float | None,
    ) -> None:
        self._request, self._make_batch = request, make_batch
        self._capacity, self._deadline = capacity, deadline
        self._waiting = deque(rows.tolist())
        self._taken: dict[Path, list[int]] = {}
        self._seconds = deque(known_seconds, maxlen=100)
        self._finished = 0

    def __iter__(self) -> "BatchQueue":
        return self

    def __next__(self) -> Batch:
        if not self._waiting or self._is_out_of_time():
            raise StopIteration
        rows = [self._waiting.popleft() for _ in range(self._batch_size())]
        batch = self._make_batch(self._request.subset(np.array(rows)))
        self._taken[batch.journal] = rows
        return batch

    def _batch_size(self) -> int:
        if not self._seconds:
            return 1
        by_time = BATCH_SECONDS * len(self._seconds) / max(sum(self._seconds), 1e-9)
        by_memory = _BATCH_VALUES / max(1, self._request.inputs.values.shape[1])
        # Batches shrink towards the end, so that the workers finish together.
        by_balance = len(self._waiting) / (2 * self._capacity)
        by_experience = 8 * self._finished
        return max(1, int(min(by_time, by_memory, by_balance, by_experience, _LARGEST_BATCH)))

    def _is_out_of_time(self) -> bool:
        if self._deadline is None or not self._finished:
            return False
        return time.time() + (self.expected_seconds() or 0) > self._deadline

    def tasks_left(self) -> int:
        return 0 if self._is_out_of_time() else math.ceil(len(self._waiting) / self._batch_size())

    def expected_seconds(self) -> float | None:
        if not self._seconds:
            return None
        slowest = max(self._seconds)
        return slowest if self._batch_size() == 1 else slowest + BATCH_SECONDS

    def run(self, scheduler: Scheduler, workload: Workload) -> Deliveries:
        while self._waiting:
            if self._is_out_of_time():
                raise OutOfTime
            finished_before = self._finished
            with closing(scheduler.execute(workload)) as results:
                for result in results:
                    assert isinstance(result, BatchResult)
                    if (rows := self._taken.pop(result.journal, None)) is not None:
                        self._settle(rows, result.records)
                        yield result.records
                    result.journal.unlink(missing_ok=True)
            if self._taken or self._finished == finished_before:
                raise StudyFailed(f"{type(scheduler).__name__} ended without running its tasks.")

    def _settle(self, rows: list[int], records: list[RunRecord]) -> None:
        done = {record.key for record in records}
        self._waiting.extendleft(r for r in reversed(rows) if self._request.keys[r] not in done)
        self._seconds.extend(r.seconds or 0 for r in records if r.state == RunState.SUCCEEDED)
        self._finished += len(records)


def meanwhile(chore: Callable[[], None], deliveries: Deliveries) -> Deliveries:
    """Does the chore from the first result to the last, when no other thread imports anything."""

    def give_way_often() -> None:
        # Dask passes each task between threads many times, and each time waits for this one.
        interval = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)
        try:
            chore()
        finally:
            sys.setswitchinterval(interval)

    thread = threading.Thread(target=give_way_often, daemon=True)
    try:
        with closing(deliveries):
            for records in deliveries:
                if thread.ident is None:
                    thread.start()
                yield records
    finally:
        if thread.ident is not None:
            thread.join()


def run_as_arrays(driver: ArrayDriver, request: Request, rows: IndexArray) -> Deliveries:
    for start in range(0, len(rows), _ARRAY_ROWS):
        part = request.subset(rows[start : start + _ARRAY_ROWS])
        count, started = len(part.keys), time.perf_counter()
        try:
            names, values = array_outputs(driver.run_many(part.inputs), count)
        except (Exception, SystemExit) as error:
            failure = explained(RunRecord(0, b"", b"", RunState.FAILED), error)
            yield [RunRecord._make(identity + failure[3:]) for identity in _identities(part)]
        else:
            seconds = np.full(count, (time.perf_counter() - started) / count)
            yield array_records(part, names, values, seconds)


def array_records(
    request: Request, names: tuple[str, ...], values: FloatArray, seconds: FloatArray
) -> list[RunRecord]:
    times = [None if math.isnan(entry) else entry for entry in seconds.tolist()]
    records = [
        RunRecord(*identity, RunState.SUCCEEDED, names, tuple(row), took)
        for identity, row, took in zip(_identities(request), values.tolist(), times, strict=True)
    ]
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
        try:
            check_finite(names, records[row].values)
        except RunFailed as error:
            records[row] = explained(RunRecord(*records[row][:3], RunState.FAILED), error)
    return records


def _identities(request: Request) -> Iterable[tuple[int, bytes, bytes]]:
    rows = (row.tobytes() for row in request.inputs.values.astype("<f8"))
    return zip(request.inputs.samples.tolist(), request.keys, rows, strict=True)
