"""The Dask scheduler that a study hosts for its workers, behind TLS."""

import json
import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from queens_lite.errors import StudyFailed

_log = logging.getLogger("queens_lite.schedulers")

DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Lost tasks are handed out again by `dispatch`, which knows why they were lost.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # A solver that holds Python's lock for hours sends no heartbeat, and is not dead.
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1000h",
    "distributed.admin.low-level-log-length": 100,
    "distributed.comm.timeouts.tcp": "120s",
}


@dataclass(frozen=True)
class Hub:
    client: Client
    credentials: Path
    """The private folder from which a worker learns where and how to connect."""


def security_from(folder: Path) -> Security:
    key, certificate = str(folder / "key.pem"), str(folder / "certificate.pem")
    files = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_key": key, f"tls_{role}_cert": certificate}
    return Security(require_encryption=True, **files)


def _write_private(path: Path, text: str) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(text)


@contextmanager
def _credentials(parent: Path | None) -> Iterator[Path]:
    for stale in parent.glob(".tls-*") if parent else ():
        shutil.rmtree(stale, ignore_errors=True)
    folder = Path(tempfile.mkdtemp(prefix=".tls-", dir=parent))
    try:
        if stat.S_IMODE(folder.stat().st_mode) & 0o077:
            raise StudyFailed(f"{folder.parent} cannot keep keys private. Choose another --output.")
        fresh = Security.temporary()
        _write_private(folder / "key.pem", fresh.tls_worker_key)
        _write_private(folder / "certificate.pem", fresh.tls_ca_file)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs lost workers as errors, which here are routine. `--debug` shows them."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in [] if _log.isEnabledFor(logging.DEBUG) else loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def hosted(
    *, shared_folder: Path | None, listen_on: dict[str, str], dashboard: int | None
) -> Iterator[Hub]:
    """`listen_on` holds a `host` or an `interface`. Workers elsewhere need a `shared_folder`."""
    settings = dict(DASK_SETTINGS)
    if dashboard:
        del settings["distributed.scheduler.http.routes"]
        # Dask's own routes include a proxy and an API, which other users could reach.
        settings["distributed.scheduler.http.routes"] = ["distributed.http.statics"]
    with _credentials(shared_folder) as folder, dask.config.set(settings), quiet_dask():
        security = security_from(folder)
        options = {"protocol": "tls", "port": 0, "security": security, **listen_on}
        options |= {
            "dashboard": bool(dashboard),
            "dashboard_address": f"127.0.0.1:{dashboard or 0}",
        }
        try:
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options},
                security=security,
                silence_logs=False,
            )
        except RuntimeError as error:
            raise StudyFailed(f"Cannot listen for workers: {error}") from error
        with cluster, Client(cluster, set_as_default=False) as client:
            if dashboard:
                _log.info("Dashboard: http://127.0.0.1:%s", cluster.scheduler.http_server.port)
            else:
                # Dask opens its HTTP port even without a dashboard.
                cluster.loop.add_callback(cluster.scheduler.http_server.stop)
            connection = {
                "address": cluster.scheduler_address,
                "folder": str(Path.cwd()),
                "path": [str(Path(entry).absolute()) for entry in sys.path],
            }
            _write_private(folder / "connection.json", json.dumps(connection))
            yield Hub(client, folder)
