"""A helper process that runs commands and outlives none of their descendants.

It reads one JSON request per line and answers each with one. When its input closes, as it does
even if the parent is killed with SIGKILL, it ends the running command's whole process tree.
It runs as a script and imports nothing of the package, to start fast.
"""

import contextlib
import ctypes
import json
import os
import select
import signal
import subprocess
import sys
import time
from typing import Any

GRACE_SECONDS = 2.0
PR_SET_CHILD_SUBREAPER = 36


def has_children() -> bool:
    """Reaps those that ended."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def end_descendants(group: int) -> None:
    if has_children():
        import psutil

        force_at, asked = time.monotonic() + GRACE_SECONDS, set()
        # A process stuck in the kernel cannot be killed, and must not hold up the study.
        while has_children() and time.monotonic() < force_at + 30:
            # Parents come first, so none lives to take its child's end for a failure.
            for process in psutil.Process().children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if time.monotonic() > force_at:
                        process.kill()
                    elif process.pid not in asked:
                        asked.add(process.pid)
                        process.terminate()
            time.sleep(0.02)
    if sys.platform != "linux":  # No subreaper there: orphans are found by their group alone.
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def supervise(request: dict[str, Any], signals: int) -> dict[str, Any] | None:
    """The answer to one request, or None if the supervisor must stop."""
    try:
        with open(request["log"], "ab") as log, open(request["stdin"], "rb") as stdin:  # noqa: PTH123
            process = subprocess.Popen(
                request["command"],
                cwd=request["folder"],
                env=request["environment"],
                stdin=stdin,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
    except OSError as error:
        return {"errno": error.errno, "error": error.strerror, "file": error.filename}
    except ValueError as error:
        return {"errno": 0, "error": str(error), "file": request["command"][0]}
    deadline = time.monotonic() + (request["timeout"] or float("inf"))
    try:
        while process.poll() is None:
            if (left := deadline - time.monotonic()) <= 0:
                return {"timed_out": True}
            ready = select.select([0, signals], [], [], min(left, 3600))[0]
            if 0 in ready or (ready and told_to_stop(signals)):
                return None
        return {"exit_code": process.returncode}
    finally:
        end_descendants(process.pid)


def told_to_stop(signals: int) -> bool:
    return any(number != signal.SIGCHLD for number in os.read(signals, 4096))


def main() -> None:
    if sys.platform == "linux":
        # Descendants that detach themselves are then handed to this process, not to init.
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signals, wake_up = os.pipe()
    os.set_blocking(wake_up, False)
    signal.set_wakeup_fd(wake_up)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    while True:
        if signals in select.select([0, signals], [], [])[0]:
            if told_to_stop(signals):
                return
            continue
        line = sys.stdin.buffer.readline()
        if not line.endswith(b"\n") or (answer := supervise(json.loads(line), signals)) is None:
            return
        with contextlib.suppress(BrokenPipeError):
            os.write(1, json.dumps(answer).encode() + b"\n")


if __name__ == "__main__":
    main()
