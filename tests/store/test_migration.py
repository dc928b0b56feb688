import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from support import ROOT, cli

import queens_lite

# SQLite calls this after that many steps of its program, which lets a kill fall anywhere in it.
KILLED = """
import os, sqlite3, sys
from pathlib import Path
from queens_lite.store import Store

def connect(*arguments, original=sqlite3.connect, **options):
    database = original(*arguments, **options)
    steps = iter(range(int(sys.argv[2]), -1, -1))
    database.set_progress_handler(lambda: 0 if next(steps) else os.kill(os.getpid(), 9), 1)
    database.execute("PRAGMA cache_size = 1")
    return database

sqlite3.connect = connect
Store(Path(sys.argv[1]))
"""


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests/engine/format_1", tmp_path / "study")


def version(folder):
    with closing(sqlite3.connect(folder / "output/store.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return database.execute("PRAGMA user_version").fetchone()[0]


def test_format_1_survives_kills_in_its_migration_and_is_then_extended(released):
    before, halfway = queens_lite.load_results(released / "output").samples, 0
    for steps in (30, 100, 300, 600, 900, 10**6):
        command = [sys.executable, "-c", KILLED, released / "output/store.sqlite", str(steps)]
        killed = subprocess.run(command).returncode == -9
        halfway += (released / "output/store.sqlite-journal").exists()
        assert version(released) == (1 if killed else 2)
        if not killed:
            break
    assert halfway
    more = ["iterator.num_samples=45", "iterator.num_train=11"]
    results = queens_lite.run(released / "study.yaml", released / "output", overrides=more)
    assert [runs.launched for runs in results.runs.values()] == [15, 3]
    assert results.samples.loc[before.dropna().index].equals(before.dropna())


def test_check_leaves_an_earlier_format_as_it_is(released):
    done = cli("check", released / "study.yaml", "--output", released / "output")
    assert "fine: the store holds 8 runs" in done.stdout and version(released) == 1


def test_array_runs_are_stored_in_blocks_and_found_by_their_inputs(project):
    project.function("def f(x, w):\n    return x - w\n", vectorized=True)
    rows = [f"{row},{row % 7}\n" for row in range(30_000)]
    project.write("s.csv", "x,w\n" + "".join(rows))
    project.study |= {"samples": "s.csv", "parameters": {}}
    del project.study["iterator"]["num_samples"]
    project.run()
    with closing(sqlite3.connect(project.output / "store.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM runs").fetchone() == (0,)
    swapped = [f"{row % 7},{row}\n" for row in [*range(30_010, 5, -1), 9, 30_005]]
    project.write("s.csv", "w,x\n" + "".join(swapped))
    results = project.run()
    assert results.runs["m"].launched == 11 and results.samples.eval("`m.y` == x - w").all()
