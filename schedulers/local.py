"""The `local` scheduler: Dask workers on this machine."""

import itertools
import sys
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from pydantic import Field, PositiveInt

from queens_lite.common.errors import RunFailed, StudyFailed
from queens_lite.common.text import last_lines
from queens_lite.plugins.scheduler import Scheduler, Workload
from queens_lite.store.paths import OutputFolder
from queens_lite.system.processes import (
    THREAD_VARIABLES,
    Supervisor,
    available_cores,
    describe_exit,
)

from .credentials import private_folder
from .fleet import WORKER_MODULE, Fleet


class LocalScheduler(Scheduler):
    """Runs tasks in worker processes on this machine."""

    workers: PositiveInt | None = None
    """How many runs at once. Default: as many as the cores hold."""
    dashboard: int | None = Field(None, ge=1, le=65535)
    """A loopback port for Dask's dashboard, which needs bokeh."""

    def capacity(self, cores_per_task: int) -> int:
        return self.workers or max(1, available_cores() // cores_per_task)

    def execute(self, workload: Workload) -> Generator[object, None, None]:
        size = self.capacity(workload.cores_per_task)
        with (
            private_folder(None) as credentials,
            closing(_Processes(credentials, size, workload)) as fleet,
        ):
            # The workers load Dask while this process does.
            fleet.maintain(set(), set(), workload.tasks_left())
            from .dispatch import Dispatcher
            from .hub import hosted

            # They end first, or Dask's own shutdown would wait for their tasks.
            with (
                hosted(credentials, {"host": "127.0.0.1"}, self.dashboard) as client,
                closing(fleet),
            ):
                yield from Dispatcher(client, fleet, workload).results()


class _Processes(Fleet):
    """Each worker runs under a supervisor, so that it and all it starts end with the study."""

    def __init__(self, credentials: Path, size: int, workload: Workload) -> None:
        self._credentials, self._size = credentials, size
        self._environment = dict.fromkeys(THREAD_VARIABLES, str(workload.threads_per_process))
        self._logs = OutputFolder(workload.output).logs
        self._logs.mkdir(exist_ok=True)
        self._supervisors: dict[str, Supervisor] = {}
        self._numbers = itertools.count(1)
        self._ever_connected: set[str] = set()

    def _log(self, name: str) -> Path:
        return self._logs / f"{name}.log"

    def maintain(self, connected: set[str], busy: set[str], tasks_left: int) -> None:
        self._ever_connected |= connected
        for name, supervisor in list(self._supervisors.items()):
            if name not in connected and supervisor.has_answer():
                ending = self._retire(name)
                if name not in self._ever_connected:
                    raise StudyFailed(
                        f"A worker {ending} at its start:\n{last_lines(self._log(name))}"
                    )
        while len(self._supervisors) < min(self._size, len(busy) + tasks_left):
            name = f"worker-{next(self._numbers)}"
            self._log(name).unlink(missing_ok=True)
            command = [sys.executable, "-P", "-m", WORKER_MODULE, str(self._credentials), name]
            self._supervisors[name] = Supervisor()
            self._supervisors[name].start(command, Path.cwd(), self._log(name), self._environment)

    def _retire(self, name: str) -> str:
        supervisor = self._supervisors.pop(name)
        try:
            return (
                describe_exit(supervisor.wait())
                if supervisor.has_answer(5)
                else "stopped answering"
            )
        except (RunFailed, StudyFailed):
            return "was ended"
        finally:
            supervisor.close()

    def explain_loss(self, worker: str, busy_seconds: float) -> str:
        return f"its worker {self._retire(worker) if worker in self._supervisors else 'died'}"

    def close(self) -> None:
        for supervisor in self._supervisors.values():
            supervisor.hang_up()
        for supervisor in self._supervisors.values():
            supervisor.close()
