"""The Dask scheduler that a study hosts for its workers, behind TLS."""

import errno
import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from queens_lite.common.errors import StudyFailed

from .credentials import CONNECTION_FILE, write_private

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


def security_from(folder: Path) -> Security:
    key, certificate = str(folder / "key.pem"), str(folder / "certificate.pem")
    files = {"tls_ca_file": certificate}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_key": key, f"tls_{role}_cert": certificate}
    return Security(require_encryption=True, **files)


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


def _listening(options: dict[str, Any], ports: range) -> SpecCluster:
    for port in ports:
        try:
            return SpecCluster(
                scheduler={"cls": Scheduler, "options": options | {"port": port}},
                security=options["security"],
                silence_logs=False,
            )
        except RuntimeError as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            if not port or getattr(cause, "errno", None) != errno.EADDRINUSE:
                raise StudyFailed(f"Cannot listen for workers: {cause}") from error
    raise StudyFailed(f"Every port from {ports[0]} to {ports[-1]} is in use here. Widen `ports`.")


@contextmanager
def hosted(
    folder: Path,
    listen_on: dict[str, str],
    dashboard: int | None,
    ports: range = range(1),
    worker_ports: range = range(1),
) -> Iterator[Client]:
    """Puts fresh credentials in the private `folder`. `listen_on` has a `host` or `interface`."""
    fresh = Security.temporary()
    write_private(folder / "key.pem", fresh.tls_worker_key)
    write_private(folder / "certificate.pem", fresh.tls_ca_file)
    settings = dict(DASK_SETTINGS)
    if dashboard:
        # Dask's own routes include a proxy and an API, which other users could reach.
        settings["distributed.scheduler.http.routes"] = ["distributed.http.statics"]
    with dask.config.set(settings), quiet_dask():
        security = security_from(folder)
        options = {"protocol": "tls", "security": security, **listen_on}
        options |= {
            "dashboard": bool(dashboard),
            "dashboard_address": f"127.0.0.1:{dashboard or 0}",
        }
        cluster = _listening(options, ports)
        with cluster, Client(cluster, set_as_default=False) as client:
            if dashboard:
                _log.info("Dashboard: http://127.0.0.1:%s", cluster.scheduler.http_server.port)
            else:
                # Dask opens its HTTP port even without a dashboard.
                cluster.loop.add_callback(cluster.scheduler.http_server.stop)
            connection = {
                "address": cluster.scheduler_address,
                "worker_ports": [worker_ports[0], worker_ports[-1]],
                "folder": str(Path.cwd()),
                "path": [str(Path(entry).absolute()) for entry in sys.path],
            }
            write_private(folder / CONNECTION_FILE, json.dumps(connection))
            yield client
