"""The `slurm` and `pbs` schedulers: Dask workers in batch jobs."""

import contextlib
import shlex
import signal
import sys
import time
from abc import abstractmethod
from collections.abc import Generator
from pathlib import Path
from typing import Any

from pydantic import Field, PositiveInt, field_validator

from queens_lite.common.errors import StudyFailed
from queens_lite.common.text import suggestion
from queens_lite.plugins.options import Text
from queens_lite.plugins.scheduler import Scheduler, Workload
from queens_lite.queues import slurm
from queens_lite.store.paths import OutputFolder
from queens_lite.system.processes import THREAD_VARIABLES

from .credentials import private_folder
from .fleet import WORKER_MODULE
from .jobs import CANCELLED_MARK, CRASH_MARK, JobFleet, QueueEntry

_LEAVE_QUEUE_SECONDS = 15
# From SLURM 22.05 to 23.02, srun does not inherit the job's --cpus-per-task.
_PER_PROCESS_VARIABLES = (*THREAD_VARIABLES, "SRUN_CPUS_PER_TASK")


def _jobqueue() -> Any:
    """Importing dask-jobqueue makes Ctrl-C exit with code 0, so the handler is put back."""
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


class BatchScheduler(Scheduler, slurm.JobOptions):
    jobs: PositiveInt = 1
    """The most jobs at once."""
    interface: Text | None = None
    """The network interface that nodes reach each other by, such as ib0."""
    worker_interface: Text | None = None
    """Its name on compute nodes, where that differs."""
    dashboard: int | None = Field(None, ge=1, le=65535)
    """A loopback port for Dask's dashboard, which needs bokeh."""

    @abstractmethod
    def header(self, name: str, log: Path, tasks: int, threads: int) -> str:
        """The job's directives. `log` is relative to the output folder, where the job starts."""

    @abstractmethod
    def submit(self, script: str, folder: Path) -> str: ...

    @abstractmethod
    def states(self, name: str, ids: list[str]) -> dict[str, QueueEntry]:
        """Those of these jobs that are still in the queue."""

    @abstractmethod
    def cancel(self, ids: list[str]) -> None: ...

    def clear(self, name: str) -> None:
        """Ends all jobs of this name, also those of an invocation that was killed."""

    @field_validator("interface", "worker_interface")
    @classmethod
    def _one_line(cls, name: str | None) -> str | None:
        if name is not None and not name.isprintable():
            raise ValueError("must be the name of a network interface.")
        return name

    def capacity(self, cores_per_task: int) -> int:
        if cores_per_task > self.cores:
            raise ValueError(
                f"a run takes {cores_per_task} cores, and a job has {self.cores}. Raise `cores`."
            )
        return self.jobs * (self.cores // cores_per_task)

    def jobqueue_options(self, name: str) -> dict[str, Any]:
        """For dask-jobqueue, which fills in a site's defaults from its own configuration."""
        return {
            "job_name": name,
            "queue": self.partition,
            "account": self.account,
            "cores": self.cores,
            "memory": f"{slurm.memory_mebibytes(self.memory)}MiB",
            "walltime": self.walltime,
        }

    def script(
        self, output: Path, credentials: Path, label: str, processes: int, threads: int
    ) -> str:
        workers = self.cores // (processes * threads)
        log = OutputFolder(Path()).job_log(label)
        interface = self.worker_interface or self.interface
        command = shlex.join([sys.executable, "-P", "-m", WORKER_MODULE, str(credentials)])
        command += f' "{label}-$slot"' + (f" {shlex.quote(interface)}" if interface else "")
        lines = [
            "#!/usr/bin/env bash",
            self.header(slurm.job_name(output, "work"), log, workers * processes, threads),
            f"exec >>{shlex.quote(str(output / log))} 2>&1",
            f"trap 'echo \"{CANCELLED_MARK}\"; exit 143' TERM",
            *slurm.script_opening(self.setup),
            "export " + " ".join(f"{name}={threads}" for name in _PER_PROCESS_VARIABLES),
            f"for slot in $(seq {workers}); do",
            f'  {command} || echo "{label}-$slot {CRASH_MARK} $?" &',
            "done",
            "wait",
        ]
        return "\n".join(lines) + "\n"

    def preview(self, output: Path, processes: int, threads: int) -> str:
        return self.script(output, output / ".tls-XXXXXXXX", "LABEL", processes, threads)

    def execute(self, workload: Workload) -> Generator[object, None, None]:
        import psutil

        from .dispatch import Dispatcher
        from .hub import hosted

        if self.interface and self.interface not in (known := psutil.net_if_addrs()):
            raise StudyFailed(
                f"There is no network interface '{self.interface}' here. "
                + suggestion(self.interface, known)
            )
        self.clear(slurm.job_name(workload.output, "work"))
        listen_on = {"interface": self.interface} if self.interface else {}
        with (
            private_folder(workload.output) as credentials,
            hosted(credentials, listen_on, self.dashboard) as client,
            contextlib.closing(JobFleet(self, credentials, workload)) as fleet,
        ):
            yield from Dispatcher(client, fleet, workload).results()


class SlurmScheduler(BatchScheduler):
    """Runs tasks in SLURM jobs, which it requests while there is work for them."""

    def header(self, name: str, log: Path, tasks: int, threads: int) -> str:
        # dask-jobqueue asks for one task, in which an MPI launcher would find one slot.
        own = [
            "--nodes=1",
            f"--ntasks={tasks}",
            f"--output={log}",
            "--open-mode=append",
            "--no-requeue",
        ]
        job = _jobqueue().slurm.SLURMJob(
            **self.jobqueue_options(name),
            job_cpu=threads,
            job_mem=self.memory,
            job_directives_skip=["#SBATCH -n 1", *slurm.replaced_directives(self.directives)],
            job_extra_directives=[*own, *self.directives],
        )
        return str(job.job_header)

    def submit(self, script: str, folder: Path) -> str:
        return slurm.sbatch(script, folder)

    def states(self, name: str, ids: list[str]) -> dict[str, QueueEntry]:
        return {
            job: QueueEntry(reason if state == "PENDING" else None)
            for job, (state, reason) in slurm.queue(name).items()
        }

    def cancel(self, ids: list[str]) -> None:
        slurm.call("scancel", *ids)

    def clear(self, name: str) -> None:
        give_up_at = time.monotonic() + _LEAVE_QUEUE_SECONDS
        with contextlib.suppress(StudyFailed):
            slurm.scancel(name)
            while slurm.queue(name) and time.monotonic() < give_up_at:
                time.sleep(0.5)


class PbsScheduler(BatchScheduler):
    """Runs tasks in PBS jobs, which it requests while there is work for them."""

    def header(self, name: str, log: Path, tasks: int, threads: int) -> str:
        memory = f"{slurm.memory_mebibytes(self.memory)}mb"
        job = _jobqueue().pbs.PBSJob(
            **self.jobqueue_options(name.replace("work", "w")),  # Older versions take 15 letters.
            resource_spec=f"select=1:ncpus={self.cores}:mpiprocs={tasks}:mem={memory}",
            job_extra_directives=["-r n", "-j oe", "-o /dev/null", *self.directives],
        )
        return str(job.job_header)

    def submit(self, script: str, folder: Path) -> str:
        return slurm.call("qsub", input=script, cwd=folder).strip().splitlines()[-1]

    def states(self, name: str, ids: list[str]) -> dict[str, QueueEntry]:
        return parse_qstat(slurm.call("qstat"), ids)

    def cancel(self, ids: list[str]) -> None:
        slurm.call("qdel", *ids)


def parse_qstat(listing: str, ids: list[str]) -> dict[str, QueueEntry]:
    """Reads rows of id, name, user, time, state and queue. It cuts ids short after the number."""
    rows = [line.split() for line in listing.splitlines()]
    states = {row[0].partition(".")[0]: row[-2] for row in rows if len(row) >= 6}
    waiting = {"Q": "queued", "H": "held", "W": "waiting"}
    return {
        job: QueueEntry(waiting.get(state))
        for job in ids
        if (state := states.get(job.partition(".")[0], "F")) not in "CFX"
    }
