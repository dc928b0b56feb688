"""Keeping the right number of batch jobs, and knowing how long each has left."""

import contextlib
import itertools
import logging
import re
import time
import uuid
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from queens_lite.common.errors import StudyFailed
from queens_lite.common.text import counted, duration, last_lines, listed
from queens_lite.plugins.scheduler import Workload
from queens_lite.queues import slurm
from queens_lite.store.paths import OutputFolder

from .fleet import Fleet

if TYPE_CHECKING:
    from .batch import BatchScheduler

CANCELLED_MARK = "queens-lite: the job was CANCELLED"
CRASH_MARK = "exited with code"
_SAFETY_FACTOR = 1.2
_FRESH_SECONDS = 10.0
_LOG_DELAY_SECONDS = 3.0
_RESUBMIT_SECONDS = 60.0
_MOST_FAILED_STARTS = 2
_MOST_UNEXPLAINED_ENDS = 10
_log = logging.getLogger("queens_lite.schedulers")


class QueueEntry(NamedTuple):
    waiting_for: str | None
    """The queue's reason, or None once the job has started."""


@dataclass
class _Job:
    id: str
    log: Path
    ends_at: float | None = None
    """Known once one of its workers has connected."""
    connected_at: dict[str, float] = field(default_factory=dict)
    tasks: Counter[str] = field(default_factory=Counter)
    has_lost_a_worker: bool = False


def _label(worker: str) -> str:
    """Workers are named LABEL-SLOT@AGE, with their job's age in seconds when they started."""
    return worker.rpartition("-")[0]


class JobFleet(Fleet):
    def __init__(self, scheduler: "BatchScheduler", credentials: Path, workload: Workload) -> None:
        self._scheduler, self._credentials, self._workload = scheduler, credentials, workload
        self._name = slurm.job_name(workload.output, "work")
        self._walltime = slurm.walltime_seconds(scheduler.walltime)
        self._slots = scheduler.cores // workload.cores_per_task
        self._labels = (f"{uuid.uuid4().hex[:4]}.{number}" for number in itertools.count(1))
        self._live: dict[str, _Job] = {}
        self._all: dict[str, _Job] = {}
        self._longest_cut_off = 0.0
        self._failed_starts = self._unexplained_ends = 0
        self._changed_at = self._polled_at = time.monotonic()
        self._submit_after = 0.0
        OutputFolder(workload.output).logs.mkdir(exist_ok=True)

    def maintain(self, connected: set[str], busy: set[str], tasks_left: int) -> None:
        now = time.monotonic()
        for worker in connected:
            if (job := self._live.get(_label(worker))) and worker not in job.connected_at:
                job.connected_at[worker] = now
                job.ends_at = job.ends_at or now - float(worker.rpartition("@")[2]) + self._walltime
                self._failed_starts = self._unexplained_ends = 0
        free = {w for w in connected - busy if self.accepts_task(w)}
        useful = {_label(worker) for worker in busy | (free if tasks_left else set())}
        self._end(
            [
                label
                for label, job in self._live.items()
                if job.ends_at and (label not in useful or now > job.ends_at)
            ]
        )
        self._poll_queue()
        waiting = [label for label, job in self._live.items() if job.ends_at is None]
        starting = sum(
            self._slots - len(job.connected_at) for job in self._live.values() if job.ends_at
        )
        spare = len(free) + starting + self._slots * len(waiting) - tasks_left
        self._end(waiting[::-1][: max(0, spare // self._slots)])
        while spare < 0 and len(self._live) < self._scheduler.jobs and self._submit():
            spare += self._slots

    def accepts_task(self, worker: str) -> bool:
        job, now = self._live.get(_label(worker)), time.monotonic()
        if job is None or job.ends_at is None or job.has_lost_a_worker:
            return False
        # No later worker would have more time than a new one, so it takes any task.
        if not job.tasks[worker] and now < job.connected_at.get(worker, now) + _FRESH_SECONDS:
            return True
        expected = max(self._workload.expected_seconds() or 0, self._longest_cut_off)
        return now + _SAFETY_FACTOR * expected + min(30, 0.05 * self._walltime) < job.ends_at

    def on_task(self, worker: str) -> None:
        self._all[_label(worker)].tasks[worker] += 1

    def explain_loss(self, worker: str, busy_seconds: float) -> str | None:
        job, now = self._all[_label(worker)], time.monotonic()
        job.has_lost_a_worker = True
        if job.ends_at and now > job.ends_at - min(60, 0.05 * self._walltime):
            if (
                job.tasks[worker] == 1
                and now - busy_seconds < job.connected_at[worker] + _FRESH_SECONDS
            ):
                raise StudyFailed(
                    f"A run takes longer than the walltime ({self._scheduler.walltime}): it had a "
                    f"new job to itself and was cut off after {duration(busy_seconds)}. Raise "
                    "`walltime`, or give the driver a `timeout` so that such runs count as failed."
                )
            self._longest_cut_off = max(self._longest_cut_off, busy_seconds)
            return None
        crash = re.escape(f"{worker.rpartition('@')[0]} {CRASH_MARK} ") + r"(?!143)\d+"
        while time.monotonic() < now + _LOG_DELAY_SECONDS:
            log = last_lines(job.log, 200)
            if "CANCELLED" in log:
                return None
            # A cancelled job's workers can die a moment before its script says so.
            if (found := re.search(crash, log)) and time.monotonic() > now + 1:
                return f"its worker {found[0].partition(' ')[2]}; see {job.log.name}"
            time.sleep(0.1)
        return None

    def _submit(self) -> bool:
        if self._live and time.monotonic() < self._submit_after:
            return False
        label, workload = next(self._labels), self._workload
        script = self._scheduler.script(
            workload.output,
            self._credentials,
            label,
            workload.processes_per_task,
            workload.threads_per_process,
        )
        try:
            job_id = self._scheduler.submit(script, workload.output)
        except StudyFailed as refusal:
            if not self._live:
                raise
            # A limit on queued jobs is no reason to give up those that were taken.
            _log.warning("%s\nGoing on with %s.", refusal, counted(len(self._live), "job"))
            self._submit_after = time.monotonic() + _RESUBMIT_SECONDS
            return False
        self._live[label] = self._all[label] = _Job(
            job_id, OutputFolder(workload.output).job_log(label)
        )
        self._changed_at = time.monotonic()
        return True

    def _poll_queue(self) -> None:
        """Follows the jobs that have no worker yet, ever more rarely while nothing changes."""
        waiting = {label: job for label, job in self._live.items() if job.ends_at is None}
        now = time.monotonic()
        if not waiting:
            self._workload.notify("")
        if not waiting or now < self._polled_at + min(60, 1 + 0.2 * (now - self._changed_at)):
            return
        self._polled_at = now
        try:
            queue = self._scheduler.states(self._name, [job.id for job in waiting.values()])
        except StudyFailed as error:
            self._workload.notify(f"The queue does not answer. {error}")
            return
        reasons = [queue[job.id].waiting_for for job in waiting.values() if job.id in queue]
        pending = [reason for reason in reasons if reason is not None]
        message = (
            f"{counted(len(pending), 'job')} waiting in the queue: {listed(sorted(set(pending)))}."
        )
        self._workload.notify(message if pending else "")
        for label, job in waiting.items():
            if job.id not in queue:
                del self._live[label]
                self._note_failed_start(job)

    def _note_failed_start(self, job: _Job) -> None:
        log = last_lines(job.log, 15)
        if "CANCELLED" in log and "TIME LIMIT" not in log:
            return
        self._failed_starts += job.log.exists()
        self._unexplained_ends += not job.log.exists()
        if self._failed_starts >= _MOST_FAILED_STARTS:
            raise StudyFailed(
                f"Jobs end before their workers connect. Check `setup` and `interface`. "
                f"The log of job {job.id} ({job.log}) ends:\n{log}"
            )
        if self._unexplained_ends > _MOST_UNEXPLAINED_ENDS + 2 * self._scheduler.jobs:
            raise StudyFailed(
                f"Jobs leave the queue without writing a log, job {job.id} the latest. "
                f"Compute nodes must be able to write to {job.log.parent}."
            )

    def _end(self, labels: list[str]) -> None:
        if labels:
            with contextlib.suppress(StudyFailed):  # They may have ended by themselves.
                self._scheduler.cancel([self._live.pop(label).id for label in labels])

    def close(self) -> None:
        self._end(list(self._live))
        self._scheduler.clear(self._name)
