"""The `slurm` and `pbs` schedulers: Dask workers in batch jobs."""

import functools
import json
import os
import re
import shlex
import sys
from collections.abc import Generator
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PositiveInt, field_validator

from queens_lite.common.errors import StudyFailed
from queens_lite.common.text import suggestion
from queens_lite.plugins.options import Text
from queens_lite.plugins.scheduler import Scheduler, Workload
from queens_lite.queues.base import Queue, Request, script_opening
from queens_lite.queues.options import JobOptions
from queens_lite.queues.pbs import Pbs
from queens_lite.store.paths import OutputFolder
from queens_lite.system.processes import THREAD_VARIABLES

from .credentials import private_folder
from .dispatch import Dispatcher
from .jobs import END_MARK, STOPPED_MARK, JobFleet
from .layout import Layout

_CANCEL_SECONDS = 600
_HURRIED_CANCEL_SECONDS = 20


def _ports(text: str) -> range:
    match = re.fullmatch(r"(\d+)(?: *- *(\d+))?", text.strip())
    ports = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not ports or ports[0] < 1 or ports[-1] > 65535:
        raise ValueError(f"'{text}' is no range of ports. Write the first and last: 50000-50100.")
    return ports


def _checked_ports(text: str) -> str:
    _ports(text)
    return text


Ports = Annotated[Text, AfterValidator(_checked_ports)]


class BatchScheduler(Scheduler, JobOptions):
    jobs: PositiveInt = 1
    """The most jobs at once."""
    nodes: PositiveInt = 1
    """Per job."""
    interface: Text | None = None
    """The network interface that nodes reach each other by, such as ib0."""
    worker_interface: Text | None = None
    """Its name on compute nodes, where that differs."""
    ports: Ports | None = None
    """Those that the coordinator may listen on, such as 50000-50100. Default: any."""
    worker_ports: Ports | None = None
    """Those that workers may listen on, one each. Default: `ports`."""
    dashboard: int | None = Field(None, ge=1, le=65535)
    """A loopback port for Dask's dashboard, which needs bokeh."""

    @field_validator("interface", "worker_interface")
    @classmethod
    def _one_line(cls, name: str | None) -> str | None:
        if name is not None and not name.isprintable():
            raise ValueError("must be the name of a network interface.")
        return name

    def _layout(self, processes: int, threads: int) -> Layout:
        return Layout.of(processes, threads, self.nodes, self.cores, self.gpus)

    def capacity(self, cores_per_task: int) -> int:
        if cores_per_task > (cores := self.nodes * self.cores):
            raise ValueError(
                f"a run takes {cores_per_task} cores, and a job has {cores}. Raise `cores` or "
                "`nodes`."
            )
        return self.jobs * self._layout(cores_per_task, 1).slots

    def _with_site_defaults(self) -> Self:
        """A site or a user may have put these in Dask's configuration, for dask-jobqueue."""
        import dask

        kind = self.queue().kind
        site = dask.config.get(f"jobqueue.{kind}", None) or {}
        account = site.get("account") or os.environ.get("PBS_ACCOUNT" if kind == Pbs.kind else "")
        defaults = {"partition": site.get("queue"), "account": account or site.get("project")}
        return self.model_copy(update={k: v for k, v in defaults.items() if not getattr(self, k)})

    def _script(self, output: Path, credentials: Path, label: str, layout: Layout) -> str:
        queue, log = self.queue(), OutputFolder(Path()).job_log(label)
        name = queue.job_name(output, "work")
        request = Request(name, log, self, layout.tasks_per_node, layout.nodes, layout.threads)
        command = [sys.executable, "-P", "-m", f"{__package__}.node", queue.kind]
        command += [json.dumps(layout), str(credentials), label]
        command += [self.worker_interface or self.interface or ""]
        lines = [
            "#!/usr/bin/env bash",
            *queue.header(request),
            f"exec >>{shlex.quote(str(output / log))} 2>&1",
            f"trap 'echo \"{STOPPED_MARK}\"; exit 143' TERM",
            f"trap 'echo \"{END_MARK}\"' EXIT",
            *script_opening(self.setup),
            "export " + " ".join(f"{variable}={layout.threads}" for variable in THREAD_VARIABLES),
            f"{shlex.join(command)} &",
            "wait",
        ]
        return "\n".join(lines) + "\n"

    def preview(self, output: Path, processes: int, threads: int) -> str:
        layout = self._layout(processes, threads)
        return self._with_site_defaults()._script(output, output / ".tls-XXXXXXXX", "LABEL", layout)

    def execute(self, workload: Workload) -> Generator[object, None, None]:
        import psutil

        from .dask_link import DaskLink
        from .hub import hosted

        if self.interface and self.interface not in (known := psutil.net_if_addrs()):
            raise StudyFailed(
                f"There is no network interface '{self.interface}' here. "
                + suggestion(self.interface, known)
            )
        options = self._with_site_defaults()
        layout = self._layout(workload.processes_per_task, workload.threads_per_process)
        listen_on = {"interface": self.interface} if self.interface else {}
        ports = _ports(self.ports) if self.ports else range(1)
        theirs = _ports(text) if (text := self.worker_ports or self.ports) else range(1)
        remedy = (
            "Check `worker_interface`, or set `worker_ports` to a range that the firewall lets "
            "through."
        )
        with (
            private_folder(workload.output) as credentials,
            hosted(credentials, listen_on, self.dashboard, ports, theirs) as client,
        ):
            script = functools.partial(options._script, workload.output, credentials)
            fleet = JobFleet(options, self.jobs, layout, script, workload)
            patience = _HURRIED_CANCEL_SECONDS
            try:
                yield from Dispatcher(DaskLink(client, remedy), fleet, workload).results()
                patience = _CANCEL_SECONDS
            finally:
                fleet.close(patience)


class SlurmScheduler(BatchScheduler):
    """Runs tasks in SLURM jobs, which it requests while there is work for them."""


class PbsScheduler(BatchScheduler):
    """Runs tasks in PBS jobs, which it requests while there is work for them."""

    def queue(self) -> Queue:
        return Pbs.addressed_by(self)
