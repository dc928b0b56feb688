import pandas
import pytest
from support import cli

from queens_lite import InputError, WaitingForRuns


@pytest.fixture
def tabled(project):
    project.write("in.csv", "x\n1\n2\n3\n4\n")
    project.study |= {"samples": {"file": "in.csv"}, "parameters": {}}
    project.study["iterator"] = {"type": "monte_carlo", "model": "m"}
    project.model["driver"] = {"type": "table", "file": "out.csv", "outputs": {"y": "Drag"}}
    return project


def test_rows_match_by_position_and_an_edit_outdates_one_run(tabled):
    tabled.write("out.csv", "x,Drag\n1,10\n2,20\n3,30\n4,40\n5,50\n")
    assert list(tabled.run().samples["m.y"]) == [10, 20, 30, 40]
    assert tabled.run().runs["m"].launched == 0
    tabled.write("out.csv", "x,Drag\n1,10\n2,21\n3,30\n4,40\n")
    results = tabled.run()
    assert (results.runs["m"].launched, results.samples["m.y"][1]) == (1, 21)


def test_tables_that_disagree_are_refused(tabled):
    tabled.write("out.csv", "X,Drag\n1,10\n3,30\n2,20\n4,40\n")
    with pytest.raises(InputError, match=r"out\.csv, line 3, column 'X' holds 3, which disagrees"):
        tabled.run()


@pytest.mark.parametrize(
    "text", ["Drag\n10\n\n30\n40\n", 'Drag\n10\n""\n30\n40\n', "id,Drag\na,10\nb,\nc,30\nd,40\n"]
)
def test_an_empty_cell_is_a_missing_run(tabled, text):
    tabled.write("out.csv", text)
    with pytest.raises(WaitingForRuns) as waiting:
        tabled.run()
    assert waiting.value.pending.read_text() == "sample,x,y\n1,2,\n"


def test_an_empty_row_that_could_be_either_is_refused(tabled):
    tabled.write("out.csv", "Drag\n10\n\n30\n40\n50\n60\n")
    with pytest.raises(InputError, match="line 3 is empty"):
        tabled.run()
    tabled.model["driver"]["empty_rows"] = "skip"
    assert list(tabled.run().samples["m.y"]) == [10, 30, 40, 50]


@pytest.fixture
def by_hand(project):
    project.bmfmc(200, 20)
    project.model["driver"] = {"type": "table", "outputs": ["y"]}
    with pytest.raises(WaitingForRuns):
        project.run()
    return project


def pending(project):
    return pandas.read_csv(project.output / "pending.csv")


def test_runs_done_by_hand_in_two_sittings_and_saved_by_a_spreadsheet(by_hand):
    path, table = by_hand.output / "pending.csv", pending(by_hand)
    assert list(table) == ["sample", "x", "y"] and len(table) == 20
    table.loc[:11, "y"] = table["x"] ** 2
    table.sort_values("x").to_csv(
        path, sep=";", decimal=",", index=False, float_format="%.6g", encoding="utf-16"
    )
    saved = path.read_bytes()
    done = cli("run", by_hand.file)
    assert done.returncode == 3 and "needs 8 runs" in done.stderr
    assert path.read_bytes() == saved
    table[12:].eval("y = x * x").to_csv(path, index=False)
    results = by_hand.run()
    assert results.samples.dropna().eval("abs(`m.y` - x * x)").max() < 1e-6
    path.unlink()
    assert by_hand.run().runs["m"].reused == 20


def test_a_run_that_failed_by_hand_is_replaced(by_hand):
    table = pending(by_hand).eval("y = x * x").astype({"y": object})
    table.loc[0, "y"] = "failed"
    table.to_csv(by_hand.output / "pending.csv", index=False)
    with pytest.raises(WaitingForRuns, match="needs 1 run "):
        by_hand.run()
    assert len(pending(by_hand)) == 21 and list(pending(by_hand).y).count("failed") == 1
    assert (by_hand.output / "pending-1.csv").read_text() == table.to_csv(index=False)


def test_a_mistyped_result_can_be_corrected_in_a_later_round(by_hand):
    by_hand.study["iterator"]["method"] = "paper"
    path, table = by_hand.output / "pending.csv", pending(by_hand).eval("y = x * x")
    table.loc[0, "y"] = 1000
    table.to_csv(path, index=False)
    assert by_hand.run().samples["m.y"].max() == 1000
    by_hand.study["iterator"]["num_train"] = 22
    with pytest.raises(WaitingForRuns, match="needs 2 runs"):
        by_hand.run()
    pending(by_hand).eval("y = x * x").to_csv(path, index=False)
    assert by_hand.run().samples.dropna().eval("abs(`m.y` - x * x)").max() < 1e-12


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("y", "1.2.3", "not a number"), ("x", 7, "disagrees"), ("sample", 999, "not asked for")],
)
def test_a_spoilt_pending_file_is_refused_and_kept(by_hand, column, value, message):
    path, table = by_hand.output / "pending.csv", pending(by_hand).eval("y = x").astype(object)
    table.loc[3, column] = value
    table.to_csv(path, index=False)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"line 5.*{message}"):
        by_hand.run()
    assert path.read_bytes() == before


def test_runs_at_added_points_are_asked_for_by_hand_too(by_hand):
    by_hand.study["iterator"] |= {"num_samples": 1000, "focus": "high", "method": "paper"}
    by_hand.study["statistics"] = {"events": {"high": "y > 0.998"}}
    for _ in range(10):
        try:
            results = by_hand.run()
            break
        except WaitingForRuns as waiting:
            pending(by_hand).eval("y = x * x").to_csv(waiting.pending, index=False)
    assert results.runs["m"].succeeded == 20 + 13  # Those asked for before, and the focused ones.
    assert results.events["high"].estimate == pytest.approx(1 - 0.998**0.5, rel=0.3)
