"""One coordinator to a folder, where locks do not show on other nodes."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import asdict

import psutil
import pytest
from slurm_cluster import on_another_node
from support import is_running, wait_until

from queens_lite import InputError
from queens_lite.cli.status import describe_status
from queens_lite.models.progress import Status
from queens_lite.store import lease
from queens_lite.store.lock import holder, locked
from queens_lite.system.files import write_json

OWNER = """
import ctypes, pathlib, sys
from queens_lite.store import lease, lock
lease.BEAT_SECONDS = 0.05
with lock.locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    ctypes.PyDLL(None).sleep(600)  # It holds Python's lock, as a solver may.
"""


@pytest.fixture
def lock(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.2)
    monkeypatch.setattr(lease, "STALE_SECONDS", 1.5)
    return tmp_path / ".lock"


@contextmanager
def owned_elsewhere(lock, job=""):
    """The owner and its heartbeat."""
    environment = os.environ | on_another_node(lock.parent / "site") | {lease.JOB_VARIABLE: job}
    command = [sys.executable, "-c", OWNER, lock]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        (heartbeat,) = psutil.Process(owner.pid).children()
        try:
            beat = lock.with_name(".lease").stat().st_mtime
            wait_until(lambda: lock.with_name(".lease").stat().st_mtime > beat)
            yield owner, heartbeat
        finally:
            owner.kill()


def test_a_live_owner_is_seen_and_respected_and_a_killed_one_gives_way_at_once(lock):
    with owned_elsewhere(lock) as (owner, _):
        assert holder(lock) == f"process {owner.pid} on elsewhere"
        with pytest.raises(InputError, match=f"process {owner.pid} on elsewhere"), locked(lock):
            pass
    wait_until(lambda: not lock.with_name(".lease").exists())
    with locked(lock):
        assert f"process {os.getpid()}" in holder(lock)
    assert holder(lock) is None


def test_a_clock_that_is_far_ahead_takes_no_live_lease(lock, monkeypatch):
    now = lease.time.time
    with owned_elsewhere(lock):
        monkeypatch.setattr(lease.time, "time", lambda: now() + 3600)
        with pytest.raises(InputError, match="in use"), locked(lock):
            pass


def test_a_node_that_stood_still_is_taken_over_and_does_not_go_on(lock):
    with owned_elsewhere(lock) as (owner, heartbeat):
        heartbeat.suspend()
        with locked(lock):
            heartbeat.resume()
            assert owner.wait(30) == -signal.SIGKILL
            wait_until(lambda: not is_running(heartbeat.pid))
            assert str(os.getpid()) in lock.with_name(".lease").read_text()


def test_the_queue_decides_for_a_silent_job(lock, monkeypatch):
    monkeypatch.setattr(lease, "STALE_SECONDS", 3600)
    with owned_elsewhere(lock, job="7") as (_, heartbeat):
        heartbeat.kill()
        with pytest.raises(InputError, match="in job 7"), locked(lock, lambda job: job == "7"):
            pass
        with locked(lock, lambda job: False):
            assert "elsewhere" not in holder(lock)


def test_a_lease_cut_short_by_a_crash_is_no_obstacle(lock):
    lock.with_name(".lease").write_text('{"tok')
    with locked(lock):
        assert str(os.getpid()) in lock.with_name(".lease").read_text()


def test_a_copy_of_a_folder_in_use_is_free(lock, tmp_path_factory):
    with locked(lock):
        copy = shutil.copytree(lock.parent, tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
        assert holder(copy / ".lock") is None
        lock.unlink()  # The lease alone then tells.
        assert holder(lock)


def test_status_shows_what_a_study_on_another_node_does(lock):
    status = Status("study", activity="Fitting drag: 3 of 10")
    write_json(lock.with_name("status.json"), asdict(status))
    with owned_elsewhere(lock):
        assert list(describe_status(lock.parent)) == ["study: running", status.activity]
    wait_until(lambda: not holder(lock))
    (line,) = describe_status(lock.parent)
    assert "stopped" in line
