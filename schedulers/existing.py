"""The `dask` scheduler: a Dask cluster that is already running."""

from collections.abc import Generator
from typing import Any

from pydantic import Field

from queens_lite.common.errors import StudyFailed
from queens_lite.plugins.options import Options, StudyFile, Text
from queens_lite.plugins.scheduler import Scheduler, Workload

from .dispatch import Dispatcher
from .fleet import Fleet

_CONNECT_SECONDS = 15


class Tls(Options):
    ca_file: StudyFile
    certificate: StudyFile
    key: StudyFile


class DaskScheduler(Scheduler):
    """Uses a running Dask scheduler, with one run at a time on each of its workers."""

    address: Text = Field(min_length=1)
    """Such as tls://node1:8786."""
    tls: Tls | None = None
    """Default: what Dask's own configuration says."""

    def capacity(self, cores_per_task: int) -> int:
        return 16  # Unknown until connected; this only keeps the last batches small.

    def execute(self, workload: Workload) -> Generator[object, None, None]:
        from distributed import Client, Security

        from .dask_link import DaskLink

        options: dict[str, Any] = {"timeout": _CONNECT_SECONDS, "set_as_default": False}
        if self.tls:
            options["security"] = Security(
                require_encryption=True,
                tls_ca_file=str(self.tls.ca_file),
                tls_client_cert=str(self.tls.certificate),
                tls_client_key=str(self.tls.key),
            )
        try:
            client = Client(self.address, **options)
        except Exception as error:
            raise StudyFailed(
                f"Cannot reach a Dask scheduler at {self.address}: {error}"
            ) from error
        with client:
            link = DaskLink(client, "Let Dask's scheduler reach its workers.", is_borrowed=True)
            yield from Dispatcher(link, _Borrowed(workload, self.address), workload).results()


class _Borrowed(Fleet):
    def __init__(self, workload: Workload, address: str) -> None:
        self._workload, self._address = workload, address

    def maintain(self, connected: set[str], busy: set[str], tasks_left: int) -> None:
        self._workload.notify("" if connected else f"Waiting for workers at {self._address}.")
