"""Runs that release 82c6e4d stored: only those that a correction touches are done again."""

import shutil
from pathlib import Path

import pytest

import queens_lite
from queens_lite import StudyFailed


@pytest.fixture
def run(tmp_path, caplog):
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "study")
    caplog.set_level("INFO", "queens_lite")

    def run_model(model, *overrides, **options):
        overrides = [f"iterator.model={model}", *overrides]
        results = queens_lite.run(
            folder / "study.yaml", folder / "output", overrides=overrides, **options
        )
        said = "\n".join([caplog.text, *results.warnings])
        return results.runs[model].launched, list(results.samples[f"{model}.y"]), said

    return run_model


@pytest.mark.parametrize(("model", "values"), [("plain", [9, 11]), ("overwritten", [0.25, 2e-4])])
def test_runs_that_got_the_same_bytes_stay_valid(run, model, values):
    assert run(model)[:2] == (0, values)


@pytest.mark.parametrize(
    ("model", "sizes", "message"),
    [
        ("latin", [14, 16], "keeping every byte of deck is new"),
        ("swallowed", [16, 18], "keeping every byte of deck is new"),
        ("whole", [6, 6], "was written without its point"),
    ],
)
def test_runs_that_got_other_bytes_are_repeated_once(run, model, sizes, message):
    launched, values, said = run(model)
    assert (launched, values) == (2, sizes) and message in said
    assert run(model)[0] == 0


def test_the_user_may_accept_runs_whose_solver_read_both_spellings_alike(run):
    assert run("whole", accept_changed=["whole"])[:2] == (0, [4, 4])
    assert run("whole")[0] == 0


def test_a_further_row_with_a_fraction_outdates_no_run(run, tmp_path):
    run("whole")
    with (tmp_path / "study/samples.csv").open("a") as table:
        table.write("0.5,210.25\n")
    assert run("whole")[:2] == (1, [6, 6, 7])


def test_only_the_run_whose_function_overflowed_in_4c_is_repeated(run):
    launched, values, said = run("fourc")
    assert (launched, values) == (1, [1, 0]) and "too large for 4C" in said


def test_only_the_run_whose_value_was_rounded_to_zero_is_repeated(run):
    launched, values, said = run("rounded", "models.rounded.max_failed_fraction=0.5")
    assert launched == 1 and values[0] == 9 and values[1] != values[1]
    assert "wrote a small number as zero" in said


def test_a_copied_result_is_found_in_the_kept_folders(run):
    with pytest.raises(StudyFailed, match="never wrote it"):
        run("stale")


def test_runs_whose_files_are_gone_are_kept_with_a_warning(run):
    launched, values, said = run("gone")
    assert (launched, values) == (0, [9.5, 9.5])
    assert "a copied file may have been taken for a result" in said
