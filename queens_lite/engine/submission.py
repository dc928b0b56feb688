"""`queens-lite submit`: the coordinating process as a SLURM job that continues itself."""

import contextlib
import json
import logging
import os
import shlex
import signal
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from queens_lite.common.errors import InputError, OutOfTime, StudyFailed
from queens_lite.common.text import counted
from queens_lite.engine.checking import dry_context
from queens_lite.engine.results import Results
from queens_lite.engine.running import execute
from queens_lite.models.progress import Status
from queens_lite.queues import slurm
from queens_lite.store.lock import in_use, is_locked
from queens_lite.store.paths import OutputFolder
from queens_lite.study import Study, load_study
from queens_lite.system.files import write_json

_CANCEL_SECONDS = 90
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Submission:
    """What was submitted. The job reads it from the output folder, so none of it meets a shell."""

    study: str
    overrides: list[str]
    retry_failed: bool
    accept_changed: list[str]
    continuation: int = 0
    job: str = ""

    @staticmethod
    def read(output: OutputFolder) -> "Submission":
        return Submission(**json.loads(output.submission.read_text()))

    def _checked(self, chosen: Path | None) -> tuple[Study, OutputFolder]:
        study = load_study(self.study, self.overrides)
        study.check_accepted(self.accept_changed)
        output = study.output_folder(chosen)
        with dry_context(study, output) as context:
            study.iterator.sample(context)
        return study, output

    def preview(self, chosen: Path | None) -> str:
        study, output = self._checked(chosen)
        parts = [f"# The coordinator's job:\n{_script(study, output)}"]
        for name in study.used_models:
            resources = study.models[name].driver.resources()
            if script := study.scheduler_of(name).preview(output.root, *resources):
                parts.append(f"# Each job of model {name}:\n{script}")
        return "\n".join(parts)

    def start(self, chosen: Path | None) -> str:
        study, output = self._checked(chosen)
        if jobs := slurm.queue(slurm.job_name(output.root, "main")):
            raise InputError(
                f"{output.root} is in use: job {min(jobs)} runs a study there. "
                "Wait for it, or end it with `queens-lite cancel`."
            )
        if is_locked(output.lock):
            raise in_use(output.lock)
        job, folder = self.enqueue(study, output), shlex.quote(str(output.root))
        return (
            f"Submitted job {job}.\nFollow it:  queens-lite status {folder}\n"
            f"End it:     queens-lite cancel {folder}"
        )

    def enqueue(self, study: Study, output: OutputFolder, *options: str) -> str:
        output.create()
        output.logs.mkdir(exist_ok=True)
        write_json(output.submission, asdict(self))
        job = slurm.sbatch(_script(study, output), output.root, *options)
        write_json(output.submission, asdict(replace(self, job=job)))
        return job


def _script(study: Study, output: OutputFolder) -> str:
    options = study.submit
    for scheduler in map(study.scheduler_of, study.used_models):
        if isinstance(scheduler, slurm.JobOptions):
            unset = {"partition", "account", "setup"} - options.model_fields_set
            options = options.model_copy(update={key: getattr(scheduler, key) for key in unset})
            break
    directives = {
        "job-name": slurm.job_name(output.root, "main"),
        "output": OutputFolder(Path()).coordinator_log("%j"),
        "partition": options.partition,
        "account": options.account,
        "nodes": 1,
        "ntasks": options.cores,
        "mem": None if slurm.replaced_directives(options.directives) else options.memory,
        "time": options.walltime,
    }
    own_log = OutputFolder(Path()).coordinator_log("$SLURM_JOB_ID")
    command = shlex.join([sys.executable, "-P", "-m", "queens_lite", "batch-job", str(output.root)])
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH --{key}={value}" for key, value in directives.items() if value),
        *(f"#SBATCH {directive}" for directive in ["--open-mode=append", *options.directives]),
        f'exec >>{shlex.quote(str(output.root))}/"{own_log}" 2>&1',
        f"cd {shlex.quote(str(Path.cwd()))}",
        *slurm.script_opening(options.setup),
        f'exec {command} "$QUEENS_LITE_JOB_STARTED"',
    ]
    return "\n".join(lines) + "\n"


@contextlib.contextmanager
def _interrupted_at(deadline: float) -> Iterator[None]:
    def interrupt(*_: object) -> None:
        raise OutOfTime

    signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, max(0.1, deadline - time.time()))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def run_batch_job(
    folder: Path, started: float, listener: Callable[[Status], None]
) -> Results | None:
    """The results, or None if the study goes on in a further job."""
    output = OutputFolder(folder)
    submission = Submission.read(output)
    study = load_study(submission.study, submission.overrides)
    walltime = slurm.walltime_seconds(study.submit.walltime)
    deadline = started + walltime - min(120, walltime / 4)
    with contextlib.suppress(OutOfTime), _interrupted_at(deadline):
        flags = submission.retry_failed, submission.accept_changed
        return execute(study, output, *flags, listener, deadline)
    if submission.continuation >= study.submit.max_continuations:
        message = (
            f"The study used up {counted(submission.continuation + 1, 'job')} of "
            f"{study.submit.walltime}. Finished runs are kept. Submit it again, or raise "
            "submit.walltime, which must be longer than a run, or submit.max_continuations."
        )
        if output.status.exists():
            status = replace(Status.read(output.status), state="failed", message=message)
            write_json(output.status, asdict(status))
        raise StudyFailed(message)
    successor = Submission(
        submission.study, submission.overrides, False, [], submission.continuation + 1
    )
    job = successor.enqueue(study, output, f"--dependency=afterany:{os.environ['SLURM_JOB_ID']}")
    _log.info("This job nears its walltime. The study continues in job %s.", job)
    return None


def cancel_jobs(folder: Path) -> str:
    output = OutputFolder(folder.absolute())
    if not output.submission.exists() and not output.store.exists():
        raise InputError(f"{folder} is no study's output folder, such as results/NAME.")
    names = [slurm.job_name(output.root, role) for role in ("main", "work")]
    if is_locked(output.lock) and not slurm.queue(names[0]):
        raise InputError(
            f"This study was not submitted: it runs as {output.lock.read_text()}. End that process."
        )
    cancelled: set[str] = set()
    give_up_at = time.monotonic() + _CANCEL_SECONDS
    # Until none is left, since the coordinator can submit jobs up to its last moment.
    while jobs := [job for name in names for job in slurm.queue(name)]:
        if time.monotonic() > give_up_at:
            raise StudyFailed(f"Jobs {', '.join(jobs)} are cancelled, but still in the queue.")
        if fresh := [job for job in jobs if job not in cancelled]:
            with contextlib.suppress(StudyFailed):  # One may have just ended.
                slurm.call("scancel", *fresh)
            cancelled.update(fresh)
        time.sleep(0.5)
    return f"Cancelled {counted(len(cancelled), 'job')}. Finished runs are kept."
