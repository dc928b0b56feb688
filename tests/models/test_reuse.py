import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from support import REGEX, ROOT, SQUARE, UNIT

import queens_lite
from queens_lite import InputError, StudyFailed
from queens_lite.parameters.space import ParameterSpace


def launched(project, **options):
    return project.run(**options).runs["m"].launched


HARMLESS = {
    "nothing": lambda p: None,
    "statistics": lambda p: p.study.update(statistics={"quantiles": [0.1]}),
    "scheduler": lambda p: p.use(type="slurm", partition="never-asked"),
    "timeout and clean-up": lambda p: p.driver.update(timeout=5, keep="log"),
    "a file's date": lambda p: (p.folder / "solver.sh").touch(),
    "fewer samples": lambda p: p.use(5),
    "order of parameters": lambda p: p.study.update(parameters={"w": UNIT, "x": UNIT, "c": 1}),
}
TELLING = {
    "template input.txt changed": lambda p: p.write("input.j2", "{{ x }} 0\n"),
    "file solver.sh changed": lambda p: p.solver(SQUARE + "true\n"),
    "file mesh.txt in the run's folder changed": lambda p: p.write("mesh.txt", "other"),
    "the command changed": lambda p: p.driver["command"].append("-v"),
    "variable level is new": lambda p: p.driver.update(variables={"level": 2}),
    "environment MODE is new": lambda p: p.driver["environment"].update(MODE="fast"),
    "parameter c changed": lambda p: p.study["parameters"].update(c=2),
    "the seed changed": lambda p: p.study.update(seed=2),
}


@pytest.fixture
def finished(project):
    project.write("mesh.txt", "mesh")
    project.driver["files"] = ["mesh.txt"]
    project.study["parameters"] |= {"c": 1, "w": UNIT}
    assert launched(project) == 10
    return project


@pytest.mark.parametrize("change", HARMLESS)
def test_changes_that_launch_nothing(finished, change):
    HARMLESS[change](finished)
    assert launched(finished) == 0
    assert len(finished.launches) == 10


@pytest.mark.parametrize("change", TELLING)
def test_changes_that_outdate_runs_are_named(finished, change, caplog):
    TELLING[change](finished)
    assert launched(finished) == 10
    assert change in caplog.text


def test_outdated_runs_are_kept(finished):
    finished.write("mesh.txt", "other")
    finished.run()
    finished.write("mesh.txt", "mesh")
    assert launched(finished) == 0


def test_a_rebuilt_solver_can_be_accepted_again_and_again(finished):
    for build in range(2):
        finished.solver(f"{SQUARE}# build {build}\n")
        finished.use(11 + build)
        assert launched(finished, accept_changed=["m"]) == 1
        assert launched(finished) == 0


def test_a_moved_study_keeps_its_runs(finished, tmp_path):
    moved = shutil.move(finished.folder, tmp_path / "moved")
    assert queens_lite.run(moved / "study.yaml").runs["m"].launched == 0


def test_a_functions_source_and_what_it_imports_count(project):
    project.write("helper.py", "FACTOR = 2\n")
    project.function("import helper\ndef f(x):\n    return helper.FACTOR * x\n")
    assert [launched(project), launched(project)] == [10, 0]
    project.write("helper.py", "FACTOR = 30\n")
    assert project.run().samples.eval("`m.y` == 30 * x").all()
    project.function("def f(x):\n    return -x\n")
    assert project.run().samples.eval("`m.y` == -x").all()


def test_a_changed_parser_reads_the_kept_outputs(finished):
    finished.driver["outputs"]["z"] = REGEX | {"pattern": r"z = (\S+)"}
    assert finished.run().samples.eval("`m.z` == 2 * x").all()
    assert len(finished.launches) == 10


def test_a_mistyped_parser_never_sets_off_paid_runs(finished):
    finished.driver["outputs"]["y"]["pattern"] = r"typo = (\S+)"
    for _ in range(2):
        with pytest.raises(StudyFailed, match=r"nothing in out\.txt matches"):
            finished.run()
    finished.driver["outputs"]["y"] = REGEX
    assert launched(finished) == 0
    assert len(finished.launches) == 10


def test_mending_the_parser_saves_the_runs_that_it_failed_on(project):
    project.driver["outputs"]["y"]["pattern"] = r"typo = (\S+)"
    with pytest.raises(StudyFailed):
        project.run()
    project.driver["outputs"]["y"] = REGEX
    assert project.run().runs["m"].succeeded == 10
    assert project.launches == list(range(10))


def test_runs_whose_files_were_cleaned_up_are_repeated_for_a_new_parser(project, caplog):
    project.driver["keep"] = "log"
    project.run()
    project.driver["outputs"]["y"]["pattern"] = r"z = (\S+)"
    assert launched(project) == 10
    assert "cleaned up" in caplog.text


@pytest.mark.parametrize("sampling", ["random", "sobol", "latin_hypercube"])
def test_more_samples_keep_the_high_fidelity_runs(project, sampling):
    project.bmfmc(100, sampling=sampling)
    project.run()
    project.use(250)
    runs = project.run().runs
    assert (runs["low"].launched, runs["m"].launched, runs["m"].reused) == (150, 0, 10)


def test_other_rounding_on_another_machine_loses_no_run(finished, monkeypatch):
    draw = ParameterSpace.draw
    monkeypatch.setattr(
        ParameterSpace, "draw", lambda *arguments: np.nextafter(draw(*arguments), 2)
    )
    finished.use(12)
    assert launched(finished) == 2


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests/engine/format_1", tmp_path / "study")


def test_a_format_1_folder_opens_whole(released):
    stored = queens_lite.load_results(released / "output")
    assert stored.runs["fine"].succeeded == 8 and stored.diagnostics["y"].num_train == 8
    assert stored.figures()
    results = queens_lite.run(released / "study.yaml", released / "output")
    assert [runs.launched for runs in results.runs.values()] == [0, 0]
    assert results.samples.equals(stored.samples)
    assert results.failures == stored.failures != []


def test_a_newer_store_is_refused_and_left_alone(released):
    path = released / "output/store.sqlite"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match="format 99, from a newer queens-lite"):
        queens_lite.run(released / "study.yaml", released / "output")
    assert path.read_bytes() == before
