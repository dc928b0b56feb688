"""Keeping the right number of batch jobs, and knowing how long each has left and why it ended."""

import itertools
import logging
import re
import time
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from queens_lite.common.errors import StudyFailed
from queens_lite.common.text import counted, duration, last_lines, listed
from queens_lite.plugins.scheduler import Workload
from queens_lite.queues.base import Ending
from queens_lite.queues.options import JobOptions, walltime_seconds
from queens_lite.store.paths import OutputFolder

from .fleet import Fleet, Loss
from .layout import Layout
from .node import CRASH_MARK
from .roster import Roster

STOPPED_MARK = "queens-lite: the job was told to stop"
END_MARK = "queens-lite: the job has ended"
_SAFETY_FACTOR = 1.2
_FRESH_SECONDS = 10.0
_LOG_DELAY_SECONDS = 3.0
_SLOW_START_SECONDS = 180.0
_MOST_FAILED_STARTS = 2
_MOST_FRUITLESS_JOBS = 10
_MOST_CRASHES = 3
_MOST_MEMORY_KILLS = 2
_log = logging.getLogger("queens_lite.schedulers")


@dataclass
class _Job:
    log: Path
    layout: Layout
    running_since: float | None = None
    ends_at: float | None = None
    """Known once one of its workers has connected."""
    connected_at: dict[str, float] = field(default_factory=dict)
    tasks: Counter[str] = field(default_factory=Counter)
    lost_at: float | None = None
    """When it lost a run. Runs lost together share one wait for the log."""


def _label(worker: str) -> str:
    """Workers are named LABEL-SLOT@AGE, with their job's age in seconds when they started."""
    return worker.rpartition("-")[0]


class JobFleet(Fleet):
    """`script` gives a job's script from its label and its layout."""

    def __init__(
        self,
        options: JobOptions,
        most_jobs: int,
        layout: Layout,
        script: Callable[[str, Layout], str],
        workload: Workload,
    ) -> None:
        self._options, self._most_jobs = options, most_jobs
        self._script, self._workload = script, workload
        self._layout = self._full_layout = layout
        self._queue = options.queue()
        self._roster = Roster(self._queue, workload.output)
        self._walltime = float(walltime_seconds(options.walltime))
        self._labels = (f"{uuid.uuid4().hex[:4]}.{number}" for number in itertools.count(1))
        self._live: dict[str, _Job] = {}
        self._all: dict[str, _Job] = {}
        self._longest_cut_off = 0.0
        self._ended_early: set[str] = set()
        self._listings_read = self._failed_starts = self._fruitless_jobs = self._memory_kills = 0
        OutputFolder(workload.output).logs.mkdir(exist_ok=True)

    def maintain(self, connected: set[str], busy: set[str], tasks_left: int) -> None:
        now = time.monotonic()
        for worker in connected:
            if (job := self._live.get(_label(worker))) and worker not in job.connected_at:
                job.connected_at[worker] = now
                job.ends_at = job.ends_at or now - float(worker.rpartition("@")[2]) + self._walltime
                self._failed_starts = 0
        free = {w for w in connected - busy if self.accepts_task(w)}
        useful = {_label(worker) for worker in busy | (free if tasks_left else set())}
        for label, job in list(self._live.items()):
            if job.ends_at and (label not in useful or now > job.ends_at):
                self._end(label)
                if tasks_left and not job.tasks:
                    self._note_fruitless(label, "lost its workers")
            elif not job.ends_at and job.layout.slots > self._layout.slots:
                self._end(label)
        self._follow_queue()
        waiting = [label for label, job in self._live.items() if job.ends_at is None]
        coming = sum(job.layout.slots - len(job.connected_at) for job in self._live.values())
        spare = len(free) + coming - tasks_left
        while waiting and spare >= (slots := self._live[waiting[-1]].layout.slots):
            self._end(waiting.pop())
            spare -= slots
        if self._roster.refusal and tasks_left:
            raise self._roster.refusal
        while spare < 0 and len(self._live) < self._most_jobs:
            label = next(self._labels)
            log = OutputFolder(self._workload.output).job_log(label)
            self._live[label] = self._all[label] = _Job(log, self._layout)
            self._roster.want(label, self._script(label, self._layout))
            spare += self._layout.slots

    def _end(self, label: str) -> None:
        del self._live[label]
        self._roster.drop(label)

    def close(self, patience_seconds: float) -> None:
        self._roster.close(patience_seconds, self._workload.notify)
        self._workload.notify("")

    # Which workers get tasks

    def accepts_task(self, worker: str) -> bool:
        job, now = self._live.get(_label(worker)), time.monotonic()
        if not job or not job.ends_at or job.lost_at or job.layout.slots > self._layout.slots:
            return False
        # No later worker would have more time than a new one, so it takes any task.
        if not job.tasks[worker] and now < job.connected_at.get(worker, now) + _FRESH_SECONDS:
            return True
        expected = max(self._workload.expected_seconds() or 0, self._longest_cut_off)
        return now + _SAFETY_FACTOR * expected + min(30, 0.05 * self._walltime) < job.ends_at

    def on_task(self, worker: str) -> None:
        job = self._all[_label(worker)]
        job.tasks[worker] += 1
        job.connected_at.setdefault(worker, time.monotonic())
        self._fruitless_jobs = 0

    def on_result(self, worker: str) -> None:
        self._memory_kills = 0

    def on_abandoned(self) -> None:
        self._layout = self._full_layout  # It was one run that needed the room.

    # Why runs were lost

    def explain_loss(self, worker: str, busy_seconds: float, report: str | None) -> Loss:
        job, now = self._all[_label(worker)], time.monotonic()
        if not job.lost_at or now > job.lost_at + 2 * _LOG_DELAY_SECONDS:
            job.lost_at = now
        assert job.ends_at
        if now > job.ends_at - min(60, 0.05 * self._walltime):
            return self._out_of_time(worker, now - busy_seconds)
        crash = re.escape(f"{worker.rpartition('@')[0]} {CRASH_MARK} ") + r"(?!143)(\d+)"
        while True:
            log, waited = last_lines(job.log, 200), time.monotonic() - job.lost_at
            ending = self._ending(_label(worker), log)
            if ending == Ending.MEMORY or Ending.MEMORY in (report or ""):
                return self._out_of_memory(job)
            if ending == Ending.TIME:
                self._ended_early.add(_label(worker))
                if len(self._ended_early) > 1:  # The site grants less than is asked for.
                    self._walltime = min(self._walltime, now - job.ends_at + self._walltime)
                    return self._out_of_time(worker, now - busy_seconds)
            if report or ending:
                return Loss(report or f"its job {ending}; see {job.log.name}")
            # The workers of a job that is being ended can die a moment before its log says so.
            if (found := re.search(crash, log)) and waited > 1:
                hint = ", as it does when `memory` is too low" if found[1] == "137" else ""
                reason = f"its worker {CRASH_MARK} {found[1]}{hint}; see {job.log.name}"
                return Loss(reason, _MOST_CRASHES)
            if waited > _LOG_DELAY_SECONDS:
                return Loss(
                    f"its job ended for a reason that {job.log.name} does not give. Ask the batch "
                    "system, and check `memory`"
                )
            time.sleep(0.1)

    def _ending(self, label: str, log: str) -> Ending | None:
        entry = self._roster.entries.get(label)
        return self._queue.ending_in(log) or (entry.ending if entry else None)

    def _out_of_time(self, worker: str, began: float) -> Loss:
        job, seconds = self._all[_label(worker)], time.monotonic() - began
        if job.tasks[worker] == 1 and began < job.connected_at[worker] + _FRESH_SECONDS:
            raise StudyFailed(
                f"A run takes longer than the walltime ({self._options.walltime}): it had a new "
                f"job to itself and was cut off after {duration(seconds)}. Raise `walltime`, or "
                "give the driver a `timeout` so that such runs count as failed."
            )
        self._longest_cut_off = max(self._longest_cut_off, seconds)
        return Loss(f"its job {Ending.TIME}")

    def _out_of_memory(self, job: _Job) -> Loss:
        reason = f"its job {Ending.MEMORY}. Raise `memory`, which is {self._options.memory}"
        if job.layout.slots > 1:  # Any of its runs may be to blame, or only all of them together.
            if job.layout == self._layout:
                self._layout = job.layout.thinned()
                _log.warning(
                    "A job ran out of memory with up to %s at once. Going on with %s to a job. "
                    "To avoid this, raise `memory`, which is %s.",
                    counted(job.layout.slots, "run"),
                    self._layout.slots,
                    self._options.memory,
                )
            return Loss(reason)
        self._memory_kills += 1
        if self._memory_kills > _MOST_MEMORY_KILLS:
            raise StudyFailed(
                f"{self._memory_kills} jobs in a row ran out of memory, each with a single run. "
                f"Raise `memory`, which is {self._options.memory}. See {job.log}."
            )
        return Loss(reason, _MOST_MEMORY_KILLS)

    # Jobs that have no worker yet

    def _follow_queue(self) -> None:
        roster, now = self._roster, time.monotonic()
        is_news, self._listings_read = roster.listings > self._listings_read, roster.listings
        reasons, slow = [], ""
        for label, job in list(self._live.items()):
            entry = roster.entries.get(label)
            if entry and entry.state == "running":
                job.running_since = job.running_since or now
            missing = job.layout.slots - len(job.connected_at)
            if missing > 0 and now > (job.running_since or now) + _SLOW_START_SECONDS:
                slow = f"A job has run for minutes with workers yet to connect. See {job.log}."
            if job.ends_at:
                continue
            has_ended = entry is not None and entry.state == "ended"
            if has_ended or (is_news and END_MARK in last_lines(job.log)):
                self._end(label)
                self._note_failed_start(label)
            elif entry and not entry.can_start and not any(j.tasks for j in self._all.values()):
                raise StudyFailed(self._queue.never_starts(entry, self._options, "scheduler"))
            elif entry and entry.state == "pending":
                reasons.append(entry.reason)
        queued = (
            f"{counted(len(reasons), 'job')} waiting in the queue: {listed(sorted({*reasons}))}."
        )
        self._workload.notify(roster.trouble or slow or (queued if reasons else ""))

    def _note_failed_start(self, label: str) -> None:
        path = self._all[label].log
        log = last_lines(path, 15)
        ending = self._ending(label, log) or (Ending.CANCELLED if STOPPED_MARK in log else None)
        if ending not in (None, Ending.TIME, Ending.MEMORY):
            self._note_fruitless(label, str(ending))
        elif not path.exists():
            self._note_fruitless(
                label, f"wrote no log. Nodes must be able to write to {path.parent}"
            )
        else:
            self._failed_starts += 1
        if self._failed_starts >= _MOST_FAILED_STARTS:
            remedies = {
                Ending.MEMORY: f"They need more `memory` than {self._options.memory}.",
                Ending.TIME: "They reach their time limit. Raise `walltime`.",
                None: "Check `setup` and `interface`.",
            }
            raise StudyFailed(
                f"Jobs end before their workers connect. {remedies[ending]} "
                f"The log of job {self._roster.ids.get(label)} ({path}) ends:\n{log}"
            )

    def _note_fruitless(self, label: str, how: str) -> None:
        self._fruitless_jobs += 1
        if self._fruitless_jobs > _MOST_FRUITLESS_JOBS + 2 * self._most_jobs:
            raise StudyFailed(
                f"{self._fruitless_jobs} jobs in a row ended before they could start a run. The "
                f"latest, job {self._roster.ids.get(label)}, {how}."
            )
