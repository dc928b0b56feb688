"""A worker process: `python -m queens_lite.schedulers.worker CREDENTIALS NAME [INTERFACE]`.

It takes one task at a time, and leaves as soon as its coordinator is gone.
"""

import asyncio
import json
import os
import sys
import time
from pathlib import Path

import dask
from distributed import Worker
from distributed.core import Status

import queens_lite.models.tasks  # noqa: F401  (loaded while the coordinator gets ready)

from .credentials import CONNECTION_FILE
from .hub import DASK_SETTINGS, security_from

_CONNECT_SECONDS = 60


async def serve(credentials: Path, name: str, interface: str | None) -> None:
    path, give_up_at = credentials / CONNECTION_FILE, time.monotonic() + _CONNECT_SECONDS
    while credentials.exists() and not path.exists() and time.monotonic() < give_up_at:
        await asyncio.sleep(0.02)
    try:
        connection = json.loads(path.read_text())
    except FileNotFoundError:
        sys.exit(f"There is no {credentials}: the study is over, or this node does not share it.")
    sys.path += [entry for entry in connection["path"] if entry not in sys.path]
    if Path(connection["folder"]).is_dir():
        os.chdir(connection["folder"])
    if started := os.environ.get("QUEENS_LITE_JOB_STARTED"):
        # The job's age goes by this node's clock, which may differ from the coordinator's.
        name += f"@{time.time() - float(started):.0f}"
    worker = await Worker(
        connection["address"],
        name=name,
        nthreads=1,
        memory_limit=0,
        protocol="tls",
        interface=interface,
        host="127.0.0.1" if "//127.0.0.1:" in connection["address"] and not interface else None,
        security=security_from(credentials),
        local_directory=str(credentials),
        dashboard_address="127.0.0.1:0",
        death_timeout=_CONNECT_SECONDS,
    )
    worker.http_server.stop()
    while worker.status in (Status.running, Status.paused):
        await asyncio.sleep(0.2)
    sys.stdout.flush()
    # A clean exit would wait for the running task. The supervisor ends the solver.
    os._exit(0)


if __name__ == "__main__":
    dask.config.set(DASK_SETTINGS)
    asyncio.run(serve(Path(sys.argv[1]), sys.argv[2], sys.argv[3] if sys.argv[3:] else None))
