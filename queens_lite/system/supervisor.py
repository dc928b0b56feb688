"""A helper process that runs commands and outlives none of their descendants.

It reads one JSON request per line and answers each with one. When its input closes, as it does
even if the parent is killed with SIGKILL, it ends the running command's whole process tree.
It runs as a script and imports nothing of the package, to start fast.
"""

import contextlib
import ctypes
import json
import os
import re
import select
import signal
import subprocess
import sys
import time
from typing import Any

GRACE_SECONDS = 2.0
WORKING_SHARE_OF_A_CORE = 0.03
INTERPRETERS = r"(ba|da|z|k|t?c)?sh|busybox|(python|perl|ruby|tclsh)[\d.]*|julia|R|node"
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


class Survivors:
    """The descendants that outlive their command: the solver itself, or helpers that never end."""

    def __init__(self, request: dict[str, Any]) -> None:
        self._request = request
        self._worked_at = self._looked_at = time.monotonic()
        self._used = 0.0
        self.names: list[str] = []

    def look(self) -> str:
        """Whether they are "working", idle "helpers", or "doubtful": idle, yet able to write."""
        import psutil

        now, used, names, may_write = time.monotonic(), sum(os.times()[2:4]), set(), False
        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                names.add(process.name())
                used += sum(process.cpu_times()[:4])
                if process.status() == psutil.STATUS_DISK_SLEEP:
                    self._worked_at = now
                may_write = may_write or self._may_write(process)
        if used - self._used > WORKING_SHARE_OF_A_CORE * (now - self._looked_at):
            self._worked_at = now
        self._used, self._looked_at = used, now
        if not self.names and names:
            self.note(f"the command has returned. Waiting for {', '.join(sorted(names))}.")
        self.names, idle = sorted(names), now - self._worked_at
        patience = self._request["patience"]
        if may_write:
            return "doubtful" if idle > patience["scripts"] else "working"
        is_inert = bool(names) and names <= {"sleep", "tail"}
        return "helpers" if is_inert or idle > patience["helpers"] else "working"

    def _may_write(self, process: Any) -> bool:
        """A script can go on after any pause, and so can a program with a result file open."""
        if re.fullmatch(INTERPRETERS, os.path.basename(process.exe())):  # noqa: PTH119
            return True
        folder, log = (os.path.realpath(self._request[key]) for key in ("folder", "log"))
        return any(
            file.path.startswith(folder + os.sep) and file.path != log and file.mode != "r"
            for file in process.open_files()
        )

    def note(self, text: str) -> None:
        with contextlib.suppress(OSError), open(self._request["log"], "a") as log:  # noqa: PTH123
            log.write(f"\nqueens-lite: {text}\n")


def supervise(request: dict[str, Any], signals: int) -> dict[str, Any] | None:
    """The answer to one request, or None if the supervisor must stop."""
    try:
        with open(request["log"], "ab") as log, open(request["stdin"], "rb") as stdin:  # noqa: PTH123
            process = subprocess.Popen(
                request["command"],
                cwd=request["folder"],
                env=request["inherited"] | request["environment"],
                stdin=stdin,
                stdout=log,
                stderr=log,
                start_new_session=True,
                pass_fds=request["hand_on"],
            )
    except OSError as error:
        return {"errno": error.errno, "error": error.strerror, "file": error.filename}
    except ValueError as error:
        return {"errno": 0, "error": str(error), "file": request["command"][0]}
    finally:
        for descriptor in request["hand_on"]:
            os.close(descriptor)
    deadline = time.monotonic() + (request["timeout"] or float("inf"))
    survivors, look_at = None, 0.0
    try:
        while True:
            now, pause = time.monotonic(), 3600.0
            if (code := process.poll()) is not None:
                if not request["patience"] or code < 0 or not has_children():
                    return {"exit_code": code}
                if survivors is None:
                    survivors, look_at = Survivors(request), now + 0.2
                if now >= look_at:
                    verdict, look_at = survivors.look(), now + 1
                    if verdict == "helpers":
                        survivors.note(f"ending {', '.join(survivors.names)}, which did nothing.")
                        return {"exit_code": code}
                    if verdict == "doubtful" and not request["timeout"]:
                        return {"idle": survivors.names}
                pause = look_at - now
            if now >= deadline:
                return {"timed_out": True}
            ready = select.select([0, signals], [], [], min(pause, deadline - now))[0]
            if 0 in ready or (ready and told_to_stop(signals)):
                return None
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
    request: dict[str, Any] = {}
    while True:
        if signals in select.select([0, signals], [], [])[0]:
            if told_to_stop(signals):
                return
            continue
        line = sys.stdin.buffer.readline()
        if not line.endswith(b"\n"):
            return
        request |= json.loads(line)  # What it leaves out stays as it was.
        if (answer := supervise(request, signals)) is None:
            return
        with contextlib.suppress(BrokenPipeError):
            os.write(1, json.dumps(answer).encode() + b"\n")


if __name__ == "__main__":
    main()
