"""The baci driver against mocks that follow the description of 4C's interface."""

import csv
import json
import sys

import pytest
import yaml

import queens_lite
from queens_lite.common.errors import InputError, StudyFailed

SOLVER = """\
import os, pathlib, sys
source, prefix = sys.argv[1:]
pathlib.Path(prefix + ".control").write_text(pathlib.Path(source).read_text())
rank = os.environ.get("OMPI_COMM_WORLD_RANK", "0")
print(os.environ.get("MESSAGE", f"processor {rank} finished normally") + "\\ntimings follow")
"""
MONITOR = """\
import os, pathlib, sys
options = dict(word.split("=") for word in sys.argv[1:])
assert options["--field"] == "structure" and "OMPI_COMM_WORLD_RANK" not in os.environ
assert pathlib.Path(options["--file"] + ".control").exists()
node = int(options["--node"])
lines = ["# structure problem, writing nodal data of node 1", "# control information: a, b", "#"]
lines += ["#     step            time             d_x  d_y  d_z  v_x  v_y  v_z"]
for step, scale in (1, 1), (2, 3), (3, 2):
    cells = [f"{step / 2:16.6e}", f"{node * scale:16.6e}", f"{'not avail.':>16}", f"{-scale:16.6e}"]
    lines.append(f"{step:10}" + "".join(cells))
pathlib.Path(options["--output"] + ".mon").write_text("\\n".join(lines) + "\\n")
"""
CONSTANTS = {
    "time_step": 0.3,
    "end_time": 2.1,
    "coupling_tolerance": 1e-6,
    "dynamic_viscosity": 0.01,
    "fluid_density": 1.5,
    "solid_density": 2.5,
    "poisson_ratio": 0.25,
}


@pytest.fixture
def run(tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    (tmp_path / "monitor.py").write_text(MONITOR)
    (tmp_path / "case.dat.j2").write_text("YOUNG {{ youngs_modulus }}\n")

    def run_once(**options):
        driver = {
            "type": "baci",
            "executable": [sys.executable, "{{ study_dir }}/solver.py"],
            "post_monitor": [sys.executable, "{{ study_dir }}/monitor.py"],
            "input": "case.dat.j2",
            "outputs": {"y": {"node": 8, "component": "x"}},
        }
        study = {
            "parameters": {"youngs_modulus": 600},
            "scheduler": "serial",
            "models": {"m": {"driver": driver | options}},
            "iterator": {"type": "points", "model": "m"},
            "report": False,
        }
        (tmp_path / "study.yaml").write_text(json.dumps(study))
        queens_lite.run(tmp_path / "study.yaml", output=tmp_path / "out")
        with (tmp_path / "out" / "samples.csv").open() as table:
            row = next(csv.DictReader(table))
        return {name[2:]: float(value) for name, value in row.items() if name.startswith("m.")}

    return run_once


def test_nodes_count_from_one_and_columns_go_by_position(run):
    outputs = {
        "last": {"node": 8, "component": "x"},
        "peak": {"node": 8, "component": "x", "reduce": "max"},
        "between": {"node": 3, "component": "x", "at": 0.75},
        "behind_a_missing_value": {"node": 1, "component": "z"},
        "parsed": {"type": "regex", "file": "out.control", "pattern": r"YOUNG (\S+)"},
    }
    assert run(outputs=outputs) == {
        "last": 14,
        "peak": 21,
        "between": 4,
        "behind_a_missing_value": -2,
        "parsed": 600,
    }


def test_a_history_is_a_field(run, tmp_path):
    run(outputs={"y": {"node": 8, "component": "x", "reduce": "all"}})
    with (tmp_path / "out" / "fields.csv").open() as table:
        found = [(float(row["time"]), float(row["mean"])) for row in csv.DictReader(table)]
    assert found == [(0.5, 7), (1, 21), (1.5, 14)]


def test_a_missing_value_fails_the_run(run):
    with pytest.raises(StudyFailed, match="not avail"):
        run(outputs={"y": {"node": 8, "component": "y"}})


def test_exit_code_zero_is_not_enough(run):
    with pytest.raises(StudyFailed, match="did not end normally"):
        run(environment={"MESSAGE": "PROC 0 ERROR"})


@pytest.mark.needs("mpi")
def test_every_rank_must_end_normally_and_post_monitor_stays_serial(run):
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "{{ ranks }}"]
    mpi = {"ranks": 2, "launcher": launcher}
    assert run(mpi=mpi) == {"y": 14}
    with pytest.raises(StudyFailed, match="lacks 'processor 1 finished normally'"):
        run(mpi=mpi, environment={"MESSAGE": "processor 0 finished normally"})


def test_the_yaml_template_gives_typed_sections(run, tmp_path):
    (tmp_path / "case.4C.yaml.j2").write_text(
        '{% extends "fourc_fsi.4C.yaml.j2" %}\n'
        "{% block inflow %}\n t * {{ [1, 2, 4] | symbolic_function('y', [0, 1, 2]) }}\n"
        "{% endblock %}\n{% block model %}PROBLEM SIZE:\n  DIM: 3\n{% endblock %}\n"
        "{% block fsi_dynamic %}\n    SECONDORDER: true\n    RESULTSEVERY: 2\n{% endblock %}"
        "{% block monolithic_solver %}SHAPEDERIVATIVES: true{% endblock %}"
    )
    run(type="fourc", input="case.4C.yaml.j2", variables=CONSTANTS)
    sections = yaml.safe_load(next((tmp_path / "out").rglob("case.4C.yaml")).read_text())
    assert sections["FSI DYNAMIC"] == {
        "COUPALGO": "iter_monolithicstructuresplit",
        "TIMESTEP": 0.3,
        "NUMSTEP": 7,
        "MAXTIME": 2.1,
        "SECONDORDER": True,
        "RESULTSEVERY": 2,
    }
    monolithic = sections["FSI DYNAMIC/MONOLITHIC SOLVER"]
    assert float(monolithic["TOL_VEL_INC_L2"]) == 1e-6
    assert monolithic["LINEAR_SOLVER"] == 1 and monolithic["SHAPEDERIVATIVES"] is True
    assert sections["MATERIALS"][2] == {"MAT": 3, "ELAST_CoupNeoHooke": {"YOUNG": 600, "NUE": 0.25}}
    assert sections["FUNCT1"][0]["SYMBOLIC_FUNCTION_OF_SPACE_TIME"].startswith("t*(")
    assert sections["PROBLEM SIZE"] == {"DIM": 3}


def test_the_dat_template_takes_further_keys_and_a_function_over_windows_lines(run, tmp_path):
    (tmp_path / "case.dat.j2").write_bytes(
        b'{% extends "baci_fsi.dat.j2" %}{% block inflow %}\r\n\tt * \r\n y{% endblock %}'
        b"{% block monolithic_solver %}SHAPEDERIVATIVES Yes{% endblock %}"
        b"{% block model %}{% endblock %}"
    )
    run(
        variables=CONSTANTS
        | {"coupling_algorithm": "iter_monolithicfluidsplit", "linear_solver": 4}
    )
    lines = next((tmp_path / "out").rglob("case.dat")).read_text().splitlines()
    assert {
        "COUPALGO iter_monolithicfluidsplit",
        "LINEAR_SOLVER 4",
        "SHAPEDERIVATIVES Yes",
        "COMPONENT 0 FUNCTION t*y",
    } <= {" ".join(line.split()) for line in lines}


@pytest.mark.parametrize("name", ["case.yaml.j2", "case.yml", "case.json.j2"])
def test_the_other_names_that_4c_takes(run, tmp_path, name):
    (tmp_path / name).write_text('{"YOUNG": {"E": {{ youngs_modulus }}}}\n')
    parser = {"type": "json", "file": "out.control", "key": "YOUNG.E"}
    assert run(input=name, outputs={"y": parser}) == {"y": 600}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input": "solver.py"}, r"end it in \.dat\.j2"),
        ({"templates": {"case.dat": "case.dat.j2"}}, "twice"),
        ({"outputs": {"y": {"component": "x"}}}, "give `node`"),
        ({"outputs": {"y": {"node": 0, "component": "x"}}}, "greater than 0"),
        ({"outputs": {"y": {"node": 1, "component": "x", "column": 2}}}, "follows from `node`"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(run, options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
