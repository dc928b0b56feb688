"""`queens-lite status`: a study as seen from outside."""

import functools
import json
from collections.abc import Iterator
from pathlib import Path

from queens_lite.common.errors import InputError, StudyFailed
from queens_lite.common.text import last_lines
from queens_lite.models.failures import describe
from queens_lite.models.progress import Status
from queens_lite.queues.base import Ending
from queens_lite.queues.submitted import coordinator_is_running, queue_of
from queens_lite.store.lock import holder
from queens_lite.store.paths import OutputFolder


def describe_status(folder: Path) -> Iterator[str]:
    output = OutputFolder(folder.absolute())
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name the study's output folder: results/NAME.")
    if not output.status.exists() and not output.submission.exists():
        raise InputError(f"No study has run in {folder}. Name an output folder: results/NAME.")
    jobs = list(_jobs(output)) if output.submission.exists() else []
    running = bool(holder(output.lock, functools.partial(coordinator_is_running, output)))
    if output.status.exists():
        status = Status.read(output.status)
        state = status.state
        if state == "running" and not running:
            state = "stopped without notice; the same command resumes it"
        is_earlier = not running and _submitted_since_last_status(output)
        yield f"{status.name}: {'before this submission: ' if is_earlier else ''}{state}"
        for name, model in status.models.items():
            yield f"{name}: {model.line(running=running)}"
            if status.state != "failed":  # There the message has them.
                yield from (describe(failure, output.root) for failure in model.first_failures)
        if running and status.activity:
            yield status.activity
        if status.message:
            yield status.message
    yield from jobs


def _submitted_since_last_status(output: OutputFolder) -> bool:
    if not output.submission.exists():
        return False
    is_first_job = json.loads(output.submission.read_text())["continuation"] == 0
    return is_first_job and output.submission.stat().st_mtime > output.status.stat().st_mtime


def _jobs(output: OutputFolder) -> Iterator[str]:
    main, work = queue_of(output, "main"), queue_of(output, "work")
    try:
        coordinators = main.queued(main.job_name(output.root, "main"))
        workers = work.queued(work.job_name(output.root, "work"))
    except StudyFailed as error:
        yield f"The queue cannot be read. {error}"
        return
    for job, entry in coordinators.items():
        log = output.coordinator_log(main.number(job))
        detail = f" ({entry.reason})" if entry.state == "pending" else f"; log: {log}"
        yield f"Job {main.number(job)} is {entry.state}{detail}"
    if workers:
        started = sum(entry.state != "pending" for entry in workers.values())
        yield f"Workers' jobs: {started} running, {len(workers) - started} waiting"
    if not coordinators and (job := json.loads(output.submission.read_text())["job"]):
        yield f"Job {job} has left the queue; log: {output.coordinator_log(job)}"
        if main.ending_in(last_lines(output.coordinator_log(job), 50)) == Ending.MEMORY:
            yield "It ran out of memory. Raise `submit.memory`, and submit the study again."
        if not output.status.exists() or _submitted_since_last_status(output):
            yield last_lines(output.coordinator_log(job))
