"""The driver on a stand-in that writes histories in ExaDG's layout."""

import json
import sys

import numpy as np
import pandas
import pytest

import queens_lite

PROGRAM = """\
import json, os, sys
if os.environ.get("OMPI_COMM_WORLD_RANK", "0") != "0":
    sys.exit()
text = open(sys.argv[1]).read()
entries = json.loads(text).get("Application", {}) if sys.argv[1].endswith(".json") else {}
slope = float(entries.get("Slope", 1)) * int(os.environ.get("OMPI_COMM_WORLD_SIZE", 1))
os.mkdir("output")
for degree in entries.get("Degrees", "2").split(", "):
    for name, header in [
        ("lift", ["time_t", "c_L(t)", "c_L_min", "c_L_max"]),
        ("pressure_difference", ["time t", "pressure difference"]),
    ]:
        lines = ["".join(f"{word:<20}" for word in header)]
        for step in range(int(entries.get("Rows", 9))):
            value = slope * step * (6 - step) * (1 if name == "lift" else -1)
            row = [step, value, -99, 99][: len(header)]
            lines.append("".join(f"{number:<20.12e}" for number in row))
        text = "\\n".join(lines) + "\\n"
        text = text[: len(text) - int(entries.get("Cut", 0))]
        open(f"output/flow_l0_k{degree}_{name}", "w").write(text)
"""


@pytest.fixture
def run(tmp_path):
    program = tmp_path / "program"
    program.write_text(f"#!{sys.executable}\n{PROGRAM}")
    program.chmod(0o755)

    def run(application=None, parameters=None, **options):
        driver = {
            "type": "dealii",
            "executable": str(program),
            "input": {"Application": {"Slope": "{{ slope }}", **(application or {})}},
            "end_time": 8,
            "outputs": {"y": {"history": "lift", "reduce": "max"}},
        }
        study = {
            "parameters": {"slope": 2.0, **(parameters or {})},
            "scheduler": {"type": "serial"},
            "models": {"flow": {"driver": driver | options}},
            "iterator": {"type": "points", "model": "flow"},
            "report": False,
        }
        return queens_lite.run(study, tmp_path / "results")

    return run


def written(results, name):
    (path,) = results.folder.rglob(name)
    return path.read_text()


def test_histories_are_reduced_over_their_windows(run):
    outputs = {
        "peak": {"history": "lift", "reduce": "max"},
        "late_peak": {"history": "lift", "reduce": "max", "window": [5, 8]},
        "early_mean": {"history": "lift", "reduce": "time_mean", "window": [None, 2]},
        "pressure": {"history": "pressure_difference", "at": 7.5},
    }
    row = run(outputs=outputs).samples.iloc[0]
    assert [row[f"flow.{name}"] for name in outputs] == [18, 10, 9, 23]


def test_a_history_is_a_field(run):
    outputs = {
        "whole": {"history": "lift", "reduce": "all", "window": [2, 4]},
        "some": {"history": "pressure_difference", "at": [0.5, 7]},
    }
    table = pandas.read_csv(run(outputs=outputs).folder / "fields.csv")
    assert list(table["time"]) == [2, 3, 4, 0.5, 7]
    assert list(table["mean"]) == [16, 18, 16, -5, 14]


def test_json_holds_only_strings_and_exact_doubles(run):
    entries = {"Write": False, "Box": [1, 2.5], "Name": 'a "b"', "Inner": {"Twice": "{{2*slope}}"}}
    results = run(entries, {"slope": 0.1 + 0.2})
    assert json.loads(written(results, "input.json"))["Application"] == {
        "Slope": "0.30000000000000004",
        "Write": "false",
        "Box": "1, 2.5",
        "Name": 'a "b"',
        "Inner": {"Twice": "0.6000000000000001"},
    }


def test_prm_nests_subsections(run):
    results = run({"Linear solver": {"Name": "#1"}, "Last": 3}, input_file="input.prm")
    assert written(results, "input.prm").splitlines() == [
        "subsection Application",
        "  set Slope = 2.0",
        "  subsection Linear solver",
        r"    set Name = \#1",
        "  end",
        "  set Last = 3",
        "end",
    ]


def test_a_field_is_written_one_exact_value_per_line(run):
    values = np.random.default_rng(0).normal(size=2000).tolist()
    results = run(parameters={"inflow": values}, fields={"data/inflow.txt": "inflow"})
    assert written(results, "inflow.txt") == "".join(f"{value!r}\n" for value in values)


def test_an_own_template_replaces_input(run, tmp_path):
    (template := tmp_path / "own.j2").write_text('{"Application": {"Slope": "{{ 2 * slope }}"}}')
    results = run(input={}, templates={"input.json": str(template)})
    assert results.samples["flow.y"][0] == 36


def test_only_a_change_of_input_runs_again(run):
    run()
    assert run(outputs={"y": {"history": "lift", "at": 1}}).runs["flow"].launched == 0
    assert run({"Rows": 10}).runs["flow"].launched == 1


def test_a_stored_run_does_not_pass_a_later_end_time(run):
    run()
    with pytest.raises(queens_lite.StudyFailed, match="before the end time 9"):
        run(end_time=9)


def test_file_picks_one_of_several_histories(run):
    output = {"history": "lift", "reduce": "max", "file": "output/flow_l0_k3_lift"}
    assert run({"Degrees": [2, 3]}, outputs={"y": output}).samples["flow.y"][0] == 18


@pytest.mark.needs("mpi")
def test_mpi_starts_all_ranks(run):
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "{{ ranks }}"]
    assert run(mpi={"ranks": 2, "launcher": launcher}).samples["flow.y"][0] == 36


@pytest.mark.parametrize(
    ("application", "output", "message"),
    [
        ({"Rows": 8}, {"reduce": "max"}, "stops at t = 7, before the end time 8"),
        ({"Rows": 8}, {"reduce": "max", "window": [0, 4]}, "before the end time 8"),
        ({"Rows": 0}, {"reduce": "max"}, "no rows"),
        ({"Cut": 50}, {"reduce": "max"}, "cut off"),
        ({"Slope": "nan"}, {"reduce": "max"}, "nan"),
        ({"Degrees": [2, 3]}, {"reduce": "max"}, "several files"),
        ({}, {"history": "drag", "reduce": "max"}, "no file"),
    ],
)
def test_a_bad_history_fails_the_run(run, application, output, message):
    with pytest.raises(queens_lite.StudyFailed, match=message):
        run(application, outputs={"y": {"history": "lift", **output}})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"executable": "build/absent"}, "Build it"),
        ({"input": {}}, "give either"),
        ({"input": {"Application": {"Slope": None}}}, "needs a value"),
        ({"input": {"Application": {"Slope": "{{ slop }}"}}}, "slope"),
        ({"input_file": "input.xml"}, r"\.json or \.prm"),
        ({"fields": {"inflow.txt": "slope"}}, "'slope' is no field"),
        ({"fields": {"input.json": "slope"}}, "twice"),
        ({"outputs": {"y": {"history": "lyft", "reduce": "max"}}}, "'lift'"),
        ({"outputs": {"y": {"history": "lift"}}}, "reduce: max"),
        ({"outputs": {"y": {"history": "lift", "at": 9}}}, "after end_time"),
    ],
)
def test_bad_options_are_refused_before_any_run(run, options, message):
    with pytest.raises(queens_lite.InputError, match=message):
        run(**options)
