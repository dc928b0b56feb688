"""Real signals to real processes."""

import random
import resource
import signal
import sqlite3
import time
from contextlib import closing

import psutil
import pytest
from support import SQUARE, background, cli, is_running, lines, summary, wait_until

from queens_lite import StudyFailed
from queens_lite.store import journal

# A solver that ignores SIGTERM, with a child that does too and one that leaves its session.
STUBBORN = """trap '' TERM INT
sleep 600 & child=$!
(setsid sh -c 'echo $$ > daemon; exec sleep 600' &)
while ! test -s daemon; do sleep 0.05; done
printf '%s\\n' $$ $child $(cat daemon) >> "$HERE/pids"
wait
"""


def safe_samples(output):
    """Those in the store or in a journal."""
    records = [r for path in output.glob(".journals/*") for r in journal.read(path).values()]
    samples = {record.sample for record in records}
    if (output / "store.sqlite").exists():
        with closing(sqlite3.connect(output / "store.sqlite")) as database:
            assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
            if database.execute("PRAGMA user_version").fetchone()[0]:
                samples |= {sample for (sample,) in database.execute("SELECT sample FROM runs")}
    return samples


def kill_and_outlast(engine):
    family = psutil.Process(engine.pid).children(recursive=True) if engine.poll() is None else []
    engine.kill()
    engine.wait()
    wait_until(lambda: not any(is_running(process.pid) for process in family), 20)


@pytest.mark.slow
def test_killed_at_twenty_random_moments(project):
    project.solver(f'test -e "$HERE/slow" && sleep 0.1\n{SQUARE}')
    project.use(150)
    undisturbed = project.run(output=project.folder / "undisturbed")
    (project.folder / "launches").unlink()
    project.write("slow", "")
    project.use(type="local", workers=2)
    chance, safe = random.Random(0), set()
    for _ in range(20):
        before, more = len(project.launches), max(0, chance.randint(-2, 8))
        with background("run", project.file) as engine:
            wait_until(lambda: len(project.launches) >= min(150, before + more))  # noqa: B023
            time.sleep(chance.uniform(0, 0.15 if more else 1.5))
            kill_and_outlast(engine)
        assert not safe & set(project.launches[before:])
        safe = safe_samples(project.output)
        assert len(set(project.launches[before:]) - safe) <= 2  # One in flight on each worker.
    before = len(project.launches)
    results = project.run()
    assert set(project.launches[before:]) == set(range(150)) - safe
    assert results.samples.equals(undisturbed.samples)
    assert summary(project.output)["outputs"] == summary(undisturbed.folder)["outputs"]


def test_a_run_that_finished_on_a_worker_meanwhile_is_recovered(project):
    project.solver(f'while ! test -e "$HERE/go"; do sleep 0.05; done\n{SQUARE}')
    project.use(2, type="local", workers=2)
    with background("run", project.file) as engine:
        wait_until(lambda: len(project.launches) == 2)
        engine.send_signal(signal.SIGSTOP)
        project.write("go", "")
        wait_until(lambda: len(safe_samples(project.output)) == 2)
        kill_and_outlast(engine)
    assert project.run().runs["m"].launched == 0


@pytest.mark.slow
def test_a_killed_bmfmc_study_ends_as_an_undisturbed_one(project):
    project.solver(f"sleep 0.05\n{SQUARE}")
    project.bmfmc(300, 15)
    with background("run", project.file) as engine:
        wait_until(lambda: len(project.launches) >= 6)
        kill_and_outlast(engine)
    resumed = project.run()
    assert len(project.launches) <= 16
    assert (
        resumed.outputs["y"].mean == project.run(output=project.folder / "again").outputs["y"].mean
    )


@pytest.mark.parametrize(
    "scheduler", [{"type": "serial"}, {"type": "local", "workers": 1}], ids=str
)
@pytest.mark.parametrize(
    "how",
    [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow), signal.SIGKILL],
    ids=str,
)
def test_a_signal_to_the_engine_ends_the_whole_tree(project, scheduler, how):
    project.solver(STUBBORN)
    project.use(**scheduler)
    with background("run", project.file) as engine:
        pids = wait_until(lambda: lines(project.folder / "pids"))
        pids += [process.pid for process in psutil.Process(engine.pid).children(recursive=True)]
        assert all(map(is_running, pids[:3]))
        engine.send_signal(how)
        assert engine.wait(60) == (-how if how == signal.SIGKILL else 130)
        wait_until(lambda: not any(map(is_running, pids)), 15)
        assert "Traceback" not in engine.stdout.read()
    assert safe_samples(project.output) == set()


def test_a_timeout_ends_the_whole_tree(project):
    project.solver(STUBBORN)
    project.driver["timeout"] = 2
    with pytest.raises(StudyFailed, match="timed out after 2 s"):
        project.run()
    assert [is_running(pid) for pid in lines(project.folder / "pids")] == [False] * 3


def test_a_second_process_is_refused_and_a_dead_one_is_no_obstacle(project):
    project.solver(f'test "$SAMPLE" = 4 && ! test -e "$HERE/go" && sleep 600\n{SQUARE}')
    with background("run", project.file) as engine:
        wait_until(lambda: 4 in project.launches)
        second = cli("run", project.file)
        assert second.returncode == 2 and f"process {engine.pid}" in second.stderr
        status = cli("status", project.output).stdout
        assert "study: running" in status and "/10 runs" in status
        kill_and_outlast(engine)
    assert "stopped" in cli("status", project.output).stdout
    project.write("go", "")
    assert project.run().runs["m"].launched == 6


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_full_disk_gives_a_clear_error_and_a_store_that_opens(project, vectorized):
    project.function("def f(x):\n    return 2 * x\n", vectorized=vectorized)
    project.use(200)
    project.run()
    project.use(5000)

    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    done = cli("run", project.file, preexec_fn=fill_up)
    assert done.returncode == 1 and "full" in done.stderr and "Traceback" not in done.stderr
    runs = project.run().runs["m"]
    assert runs.succeeded == 5000 and runs.reused >= 200
