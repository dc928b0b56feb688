"""Handing tasks to Dask workers, one each, and again where a worker is lost.

Dask would place tasks itself, but only this side knows how much time a worker has left.
"""

import functools
import queue
import time
import uuid
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from queens_lite.common.errors import StudyFailed
from queens_lite.plugins.scheduler import Task, Workload

from .fleet import Fleet

_LOOK_SECONDS = 0.5
_FIRST_LOOKS_SECONDS = 0.05


@dataclass
class _Assignment:
    task: Task
    losses: int = 0
    worker: str = ""
    future: Future = None
    started: float = 0


class _Opaque:
    """Keeps Dask from looking into a task, or into its result."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self) -> tuple[Any, Exception | None]:
        try:
            return self._task(), None
        except Exception as error:
            return None, error


class Dispatcher:
    def __init__(self, client: Client, fleet: Fleet, workload: Workload) -> None:
        self._client, self._fleet, self._workload = client, fleet, workload
        self._names: dict[str, str] = {}
        self._running: dict[str, _Assignment] = {}
        self._again: deque[_Assignment] = deque()
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._looked_at = 0.0
        self._fatal: StudyFailed | None = None

    def results(self) -> Generator[object, None, None]:
        try:
            while self._running or self._tasks_left():
                # Often at first, so that workers are put to use the moment they connect.
                pause = _LOOK_SECONDS if self._running else _FIRST_LOOKS_SECONDS
                if time.monotonic() > self._looked_at + pause:
                    yield from self._look()
                self._assign()
                try:
                    future = self._ended.get(timeout=pause)
                except queue.Empty:
                    continue
                yield from self._collect(future)
            if self._fatal:
                raise self._fatal
        finally:
            self._workload.notify("")

    def _tasks_left(self) -> int:
        return 0 if self._fatal else len(self._again) + self._workload.tasks_left()

    def _look(self) -> Generator[object, None, None]:
        if self._client.status != "running":
            raise StudyFailed("The connection to the Dask scheduler is lost.")
        addresses = set(self._client.nthreads())
        if addresses != set(self._names):
            workers = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
            self._names = {address: str(worker["name"]) for address, worker in workers.items()}
        for address in [a for a in self._running if a not in self._names]:
            yield from self._lose(address)
        busy = {self._names[address] for address in self._running}
        try:
            self._fleet.maintain(set(self._names.values()), busy, self._tasks_left())
        except StudyFailed as error:
            self._fatal = self._fatal or error  # The runs under way may finish first.
        self._looked_at = time.monotonic()

    def _assign(self) -> None:
        for address, name in self._names.items():
            if self._fatal or address in self._running or not self._fleet.accepts_task(name):
                continue
            if self._again:
                assignment = self._again.popleft()
            elif (task := next(self._workload.tasks, None)) is not None:
                assignment = _Assignment(task)
            else:
                return
            assignment.worker, assignment.started = name, time.monotonic()
            assignment.future = self._client.submit(
                _Opaque(assignment.task), key=f"runs-{uuid.uuid4().hex}", workers=[address]
            )
            assignment.future.add_done_callback(self._ended.put)
            self._running[address] = assignment
            self._fleet.on_task(name)

    def _collect(self, future: Future) -> Generator[object, None, None]:
        address = next((a for a, entry in self._running.items() if entry.future is future), None)
        if address is None:
            return
        try:
            # Bounded, since Dask waits for ever for a result whose worker has just gone.
            fetch = functools.partial(self._client.gather, future, asynchronous=True)
            result, error = self._client.sync(fetch, callback_timeout=10)
        except TimeoutError:
            self._ended.put(future)
            return
        except KilledWorker:
            self._names.pop(address, None)
            yield from self._lose(address)
            return
        except Exception as failure:
            raise StudyFailed(f"Dask could not run a task: {failure!r}") from failure
        if error:
            raise error
        del self._running[address]
        yield result

    def _lose(self, address: str) -> Generator[object, None, None]:
        assignment = self._running.pop(address)
        assignment.future.cancel()
        try:
            why = self._fleet.explain_loss(assignment.worker, time.monotonic() - assignment.started)
        except StudyFailed as error:
            self._fatal = error
            return
        assignment.losses += why is not None
        if assignment.losses < self._fleet.most_losses:
            self._again.append(assignment)
        else:
            yield assignment.task.abandon(f"{why} ({assignment.losses} times)")
