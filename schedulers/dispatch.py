"""Handing tasks to workers, one each, and again where a worker is lost.

Dask would place tasks itself, but only this side knows how much time a worker has left.
"""

import time
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field

from queens_lite.common.errors import StudyFailed
from queens_lite.plugins.scheduler import Task, Workload
from queens_lite.queues.base import RunLost

from .fleet import Fleet, Link, Loss, Outcome

MOST_LOSSES = 10
_LOOK_SECONDS = 0.5
_FIRST_LOOKS_SECONDS = 0.05
_SHORT_TASK_SECONDS = 15


@dataclass
class _Assignment:
    task: Task
    losses: list[Loss] = field(default_factory=list)
    worker: str = ""
    started: float = 0


class Dispatcher:
    def __init__(self, link: Link, fleet: Fleet, workload: Workload) -> None:
        self._link, self._fleet, self._workload = link, fleet, workload
        self._running: dict[str, _Assignment] = {}
        self._again: deque[_Assignment] = deque()
        self._looked_at = 0.0
        self._fatal: StudyFailed | None = None

    def results(self) -> Generator[object, None, None]:
        try:
            while self._running or self._tasks_left():
                # Often at first, so that workers are put to use the moment they connect.
                pause = _LOOK_SECONDS if self._running else _FIRST_LOOKS_SECONDS
                if time.monotonic() > self._looked_at + pause:
                    self._link.refresh()
                    yield from self._lose_vanished()
                    self._maintain()
                self._assign()
                if answer := self._link.receive(pause):
                    yield from self._collect(*answer)
                yield from self._lose_vanished()
            if self._fatal:
                raise self._fatal
        finally:
            self._workload.notify("")

    def _tasks_left(self) -> int:
        return 0 if self._fatal else len(self._again) + self._workload.tasks_left()

    def _maintain(self) -> None:
        busy = {assignment.worker for assignment in self._running.values()}
        try:
            self._fleet.maintain(set(self._link.names.values()), busy, self._tasks_left())
        except StudyFailed as error:
            self._fatal = self._fatal or error  # The runs under way may finish first.
        self._looked_at = time.monotonic()

    def _assign(self) -> None:
        for address, name in list(self._link.names.items()):
            if self._fatal or address in self._running or not self._fleet.accepts_task(name):
                continue
            if self._again:
                assignment = self._again.popleft()
            elif (task := next(self._workload.tasks, None)) is not None:
                assignment = _Assignment(task)
            else:
                return
            assignment.worker, assignment.started = name, time.monotonic()
            self._running[address] = assignment
            self._link.send(address, assignment.task)
            self._fleet.on_task(name)

    def _collect(self, address: str, outcome: Outcome) -> Generator[object, None, None]:
        if isinstance(outcome.error, RunLost):
            yield from self._lose(address, outcome.error.reason)
            return
        if outcome.error:
            raise outcome.error
        assignment = self._running.pop(address)
        self._fleet.on_result(assignment.worker)
        # After a short task, the worker should not wait for the store. After a long one, the
        # result may decide whether another is started at all.
        is_short = time.monotonic() < assignment.started + _SHORT_TASK_SECONDS
        if is_short and self._workload.expected_seconds() is not None:
            self._assign()
        yield outcome.result

    def _lose_vanished(self) -> Generator[object, None, None]:
        for address in [address for address in self._running if address not in self._link.names]:
            yield from self._lose(address, None)

    def _lose(self, address: str, report: str | None) -> Generator[object, None, None]:
        assignment = self._running.pop(address)
        seconds = time.monotonic() - assignment.started
        try:
            loss = self._fleet.explain_loss(assignment.worker, seconds, report)
        except StudyFailed as error:
            self._fatal = self._fatal or error
            return
        assignment.losses.append(loss)
        blamed = sum(each.fails_after is not None for each in assignment.losses)
        if loss.fails_after and blamed >= loss.fails_after:
            self._fleet.on_abandoned()
            yield assignment.task.abandon(f"{loss.reason} ({blamed} times)")
        elif len(assignment.losses) >= MOST_LOSSES:
            self._fatal = self._fatal or StudyFailed(
                f"One run was lost {MOST_LOSSES} times, the last time because {loss.reason}. The "
                "study stops, so as not to spend more on it. Finished runs are kept."
            )
        else:
            self._again.append(assignment)
