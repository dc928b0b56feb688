"""Commands whose children outlive them."""

import pytest
from support import is_running

from queens_lite.system import processes
from queens_lite.system.processes import LeftIdle, TimedOut, run_command


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_IDLE_SECONDS", {"helpers": 0.1, "scripts": 1.0})
    return lambda script, **options: run_command(
        ["sh", "-c", script], tmp_path, **{"wait_for_children": True} | options
    )


def test_children_end_with_the_command_by_default(run, tmp_path):
    assert run("(sleep 600; :) & echo $! > pid", wait_for_children=False) == 0
    assert not is_running((tmp_path / "pid").read_text())


@pytest.mark.parametrize("start", ["", "setsid"])
def test_a_detached_script_is_waited_for(run, tmp_path, start):
    assert run(f"{start} sh -c 'sleep 0.5; echo 7 > u' & exit 3") == 3
    assert (tmp_path / "u").read_text() == "7\n"


def test_a_program_is_waited_for_while_it_computes(run, tmp_path):
    assert run("timeout 1.5 awk 'BEGIN { while (1); }' &") == 0
    log = (tmp_path / "run.log").read_text()
    assert "Waiting for awk, timeout" in log and "ending" not in log


@pytest.mark.parametrize("helper", ["tail -f run.log >/dev/null", "sleep 600", "flock . sleep 600"])
def test_an_idle_helper_is_ended_and_noted(run, tmp_path, helper):
    assert run(f"{helper} & echo $! > pid") == 0
    assert not is_running((tmp_path / "pid").read_text())
    assert "which did nothing" in (tmp_path / "run.log").read_text()


@pytest.mark.parametrize("child", ["(sleep 600; echo 7 > u)", "flock . sleep 600 > u"])
def test_an_idle_child_that_may_yet_write_fails_the_run(run, child):
    with pytest.raises(LeftIdle, match="sleep running, idle"):
        run(f"{child} &")


def test_the_timeout_covers_the_children(run):
    with pytest.raises(TimedOut):
        run("(sleep 600; :) &", timeout_seconds=1.5)


def test_each_command_gets_the_environment_as_it_is_then(run, tmp_path, monkeypatch):
    script = 'echo "$OUTER-$OWN" >> seen'
    monkeypatch.setenv("OUTER", "a")
    run(script, environment={"OWN": "b"})
    run(script)
    monkeypatch.delenv("OUTER")
    run(script)
    assert (tmp_path / "seen").read_text().split() == ["a-b", "a-", "-"]
