"""Small studies on files as solvers and spreadsheets write them, each with its right result."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import queens_lite
from queens_lite import InputError, StudyFailed
from queens_lite.plugins import Parser

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def run(tmp_path):
    def run(case, samples=None, outputs=None, **model):
        """`samples` and `outputs` add keys to the study's blocks, as a user would on advice."""
        shutil.copytree(CASES / case, tmp_path, dirs_exist_ok=True)
        study = yaml.safe_load((path := tmp_path / "study.yaml").read_text())
        (definition,) = study["models"].values() if len(study["models"]) == 1 else [{}]
        definition |= model
        if samples:
            study["samples"] = {"file": study["samples"], **samples}
        if "files" in definition.get("driver", {}):
            # The run itself must write what a parser reads.
            copy = ["cp", "{{ study_dir }}/" + definition["driver"].pop("files")[0], "."]
            definition["driver"]["command"] = copy
        for parser in definition["driver"]["outputs"].values() if outputs else ():
            parser |= outputs
            for key in [key for key, value in parser.items() if value is None]:
                del parser[key]
        path.write_text(yaml.safe_dump(study, sort_keys=False))
        table = queens_lite.run(path).samples
        return {name.rpartition(".")[2]: table[name].tolist() for name in table}

    return run


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("glued-numbers", {"head": [-0.375]}),
        ("labels-starting-with-digit", {"alloy": ["6061-T6", "7075-T6", "316L"]}),
        ("numeric-column-names", {"probe1": [7.5], "probe2": [11.75]}),
        ("openfoam-short-first-row", {"p": [0.125]}),
        ("openfoam-vectors", {"drag": [1.625]}),
        ("pandas-default-header", {"y": pytest.approx([0.2, 0.2, 0.3])}),
        ("peak-over-blocks", {"peak": [0.04]}),
        ("plain-units-row", {"load": [1.5, 2.5], "angle": [2, 3]}),
        ("quoted-header", {"t": [301.25]}),
        ("restart-folders", {"fx": [3.75]}),
        ("solver-decimal-comma", {"y": [3.75]}),
        ("solver-tab-header", {"y": [8]}),
        ("solver-time-column", {"y": [40]}),
        ("table-inside-log", {"press": [6.0]}),
        ("table-with-page-breaks", {"peak": [0.9]}),
        ("vtu-empty-array", {"u": [2]}),
        ("vtu-several-pieces", {"u": pytest.approx([1])}),
        ("whole-floats-lose-point", {"seen": [200, 210]}),
        ("xlsx-side-note", {"stress": [2, 4, 6]}),
        ("xlsx-title-with-number", {"stress": [2, 4, 6]}),
    ],
)
def test_an_ordinary_file_needs_no_key(run, case, expected):
    found = run(case)
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("case", "message", "remedy", "expected"),
    [
        (
            "german-thousands",
            "line 3: '1.250' can hold .* `decimal: \",\"`",
            {"samples": {"decimal": ","}},
            {"load": [950, 1250, 2500], "y": [210000, 205000, 198500]},
        ),
        (
            "repeated-times",
            "several rows for each time.*where: {patch: wing}",
            {"outputs": {"where": {"patch": "floor"}}},
            {"at20": [80], "at15": [85], "final": [80]},
        ),
        (
            "regex-last-other-quantity",
            "line 7: .* longer label, in 'eroded internal energy",
            {"outputs": {"pattern": r"^\s*internal energy\.+\s+(\S+)"}},
            {"energy": [57]},
        ),
        (
            "vtu-jump-at-node",
            "states no time",
            {"outputs": {"time": None, "on_jump": "mean"}},
            {"u": [20]},
        ),
        ("hash-error-row-dropped", "line 3, column 'stress': '#WERT!'", None, None),
        ("xlsx-uncached-formulas", "row 3, column 'load': .* formula without a stored", None, None),
    ],
)
def test_a_file_with_two_readings_is_refused_with_the_remedy(run, case, message, remedy, expected):
    with pytest.raises((InputError, StudyFailed), match=message):
        run(case)
    if remedy:
        found = run(case, **remedy)
        assert {name: found[name] for name in expected} == expected


def test_nodes_that_disagree_are_refused(run):
    with pytest.raises(StudyFailed, match=r"jumps from 10 to 30 .*`on_jump"):
        run("vtu-jump-at-node", outputs={"time": None})


def test_a_translated_error_is_a_failed_run_and_shifts_nothing(run):
    found = run("hash-error-row-shifts", max_failed_fraction=0.5)
    np.testing.assert_array_equal(found["stress"], [200.5, np.nan, 300.5, 400.5])


def test_the_sample_limit_holds_for_tables(run, tmp_path):
    np.save(tmp_path / "s.npy", np.full(10**7 + 1, 0.5, "f4"))
    with pytest.raises(InputError, match="10,000,001 is past the limit of 10,000,000 samples"):
        run("samples-limit-table")


@pytest.mark.parametrize(
    "block", [{"column": "max", "at": 20}, {"column": "max", "at": 15}, {"column": "max"}]
)
def test_no_reading_mixes_the_patches(block):
    parser = Parser.find("table", CASES)(file="yPlus.dat", **block)
    with pytest.raises(queens_lite.plugins.RunFailed, match="where"):
        parser.parse(CASES / "repeated-times")
