"""Who runs a study in a folder, as told by a file that a heartbeat keeps fresh."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from queens_lite.common.errors import InputError

JOB_VARIABLE = "QUEENS_LITE_COORDINATOR_JOB"
BEAT_SECONDS = 2.0
STALE_SECONDS = 30.0
JobCheck = Callable[[str], bool | None]
"""Whether a submitted job still runs, or None if the queue cannot say."""


def _machine() -> str:
    """Equal for processes that see each other under the same process ids."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return " ".join(parts)


@dataclass(frozen=True)
class Owner:
    token: str = ""
    machine: str = ""
    process: int = 0
    since: float = 0.0
    folder: int = 0
    """Its inode, which a copy of the folder does not share."""
    job: str = ""

    def is_alive_here(self) -> bool:
        import psutil

        try:
            process = psutil.Process(self.process)
            is_the_same = process.create_time() < self.since + 2  # Process ids are used again.
            return is_the_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    def __str__(self) -> str:
        host = self.machine.partition(" ")[0] or "another machine"
        return f"process {self.process} on {host}" + (f", in job {self.job}" if self.job else "")


def _look(path: Path) -> tuple[Owner, float] | None:
    """The owner and the latest beat. Opening makes a network file system look afresh."""
    try:
        with path.open() as file:
            text, beat = file.read(), os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return None
    try:
        return Owner(**json.loads(text)), beat
    except (ValueError, TypeError):
        return Owner(), beat


def live_owner(path: Path, job_runs: JobCheck | None, *, must_be_sure: bool) -> Owner | None:
    """Unless it `must_be_sure`, it takes a recent beat for a sign of life instead of waiting."""
    if not (first := _look(path)):
        return None
    owner, beat = first
    if owner.machine == _machine():
        is_here = owner.folder == path.parent.stat().st_ino
        return owner if is_here and owner.is_alive_here() else None
    runs = None
    if owner.job:
        # A requeued job finds the lease of its own earlier start.
        is_own = owner.job == os.environ.get(JOB_VARIABLE)
        runs = False if is_own else job_runs and job_runs(owner.job)
    age = time.time() - beat
    if runs or (runs is None and not must_be_sure and abs(age) < STALE_SECONDS):
        return owner
    # Clocks differ and listings lag, so a few beats are always waited for.
    left = STALE_SECONDS - max(0, age) if runs is None and must_be_sure else 0
    watch_until = time.monotonic() + max(3 * BEAT_SECONDS, left)
    while time.monotonic() < watch_until:
        time.sleep(0.1)
        if (now := _look(path)) != first:
            return now[0] if now else None
    return None


def in_use(folder: Path, owner: object) -> InputError:
    return InputError(
        f"{folder} is in use: another study is running there ({owner}). "
        "Wait for it, end it, or choose another --output."
    )


def _take(path: Path, own: Owner, job_runs: JobCheck | None) -> None:
    text = json.dumps(asdict(own))
    while True:
        try:
            with path.open("x") as file:
                file.write(text)
        except FileExistsError:
            pass
        except OSError:  # Left empty on a full disk, it would hold up the next start.
            path.unlink(missing_ok=True)
            raise
        else:
            return
        if owner := live_owner(path, job_runs, must_be_sure=True):
            raise in_use(path.parent, owner)
        if path.exists():
            scratch = path.with_name(f"{path.name}.{own.token}")
            scratch.write_text(text)
            scratch.replace(path)
            time.sleep(BEAT_SECONDS / 2)  # Of two that take over at once, the later one stays.
            if (found := _look(path)) and found[0] == own:
                return


@contextlib.contextmanager
def leased(path: Path, job_runs: JobCheck | None) -> Iterator[None]:
    process, job = os.getpid(), os.environ.get(JOB_VARIABLE, "")
    own = Owner(uuid.uuid4().hex, _machine(), process, time.time(), path.parent.stat().st_ino, job)
    script = Path(__file__).with_name("heartbeat.py")
    arguments = [script, path.absolute(), own.token, process, BEAT_SECONDS]
    heartbeat = None
    try:
        _take(path, own, job_runs)
        heartbeat = subprocess.Popen(
            [sys.executable, "-I", "-S", *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        yield
    finally:
        if heartbeat:
            heartbeat.kill()
            heartbeat.communicate()
        with contextlib.suppress(OSError):
            if (found := _look(path)) and found[0] == own:
                path.unlink()
