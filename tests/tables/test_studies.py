"""Tables as a study's samples, and as a model's fields."""

import numpy as np
import pytest
from queens_lite.drivers.table import TableDriver

from queens_lite import InputError, WaitingForRuns
from queens_lite.parameters.given import Samples


def variables(tmp_path, text, **keys):
    (tmp_path / "s.csv").write_text(text)
    return Samples(file=tmp_path / "s.csv", **keys).content[0].variables


@pytest.mark.parametrize(
    ("cells", "is_integer", "was_integer"),
    [
        (["200", "210"], True, False),
        (["200.0", "210.0"], False, True),
        (["200", "210,0"], False, True),
        (["2e2", "2.1E+02"], False, True),
        (["200", "210.5"], False, False),
        (["1.200.000", "1.000"], True, False),
        (["7"] * 9_000, True, False),
        (["7"] * 9_000 + ["8.0"] + ["7"] * 9_000, False, True),
        (["7"] * 9_000 + ["8e0"] + ["7"] * 9_000, False, True),
    ],
    ids=range(9),
)
def test_a_number_with_a_point_stays_a_float(tmp_path, cells, is_integer, was_integer):
    other = "0.5" if len(cells) > 2 else "1"
    found = variables(tmp_path, "E;x\n" + "".join(f"{cell};{other}\n" for cell in cells))[0]
    assert (found.is_integer, found.was_integer) == (is_integer, was_integer)


@pytest.mark.parametrize(
    "cells",
    [["316L", "304L"], ["316L", "304N"], ["#1", "#2"], ["6061-T6", "S235"], ["42CrMo4", "2D"]],
)
def test_labels_may_begin_with_a_digit(tmp_path, cells):
    assert variables(tmp_path, "a,x\n{},1\n{},2\n".format(*cells))[0].labels == tuple(cells)


@pytest.mark.parametrize(
    "cells", [["304", "316L"], ["10kN", "20 kN"], ["5%", "7%"], ["1.4301", "C45"]]
)
def test_labels_that_may_be_numbers_need_the_key(tmp_path, cells):
    text = "a,x\n{},1\n{},2\n".format(*cells)
    with pytest.raises(ValueError, match=r"not a number.*`labels: \[a\]`"):
        variables(tmp_path, text)
    assert variables(tmp_path, text, labels=["a"])[0].labels == tuple(cells)


def test_a_missing_label_is_named_as_such(tmp_path):
    with pytest.raises(ValueError, match=r"line 3, column 'a': the cell is empty.*`columns`"):
        variables(tmp_path, "a,x\n316L,1\n,2\n")


def test_a_note_beyond_an_empty_column_is_no_input(tmp_path):
    assert [v.name for v in variables(tmp_path, "a,b,,Notes\n1,2,,check\n3,4,,\n")] == ["a", "b"]


def test_a_label_that_looks_like_a_total_needs_the_key(tmp_path):
    text = "case,x\ndead,1\nlive,2\ntotal,3\n"
    with pytest.raises(ValueError, match=r"`labels: \[case\]`"):
        variables(tmp_path, text)
    assert variables(tmp_path, text, labels=["case"])[0].labels == ("dead", "live", "total")


def test_labels_in_another_code_page_are_not_passed_on_garbled(tmp_path):
    (path := tmp_path / "s.csv").write_text("a,x\nСталь,1\n", encoding="cp1251")  # noqa: RUF001
    with pytest.raises(ValueError, match="`encoding"):
        Samples(file=path)
    assert Samples(file=path, encoding="cp1251").content[0].variables[0].labels == ("Сталь",)


@pytest.fixture
def tabled(project):
    project.write("in.csv", "x\n1\n2\n3\n")
    project.study |= {"samples": {"file": "in.csv"}, "parameters": {}}
    project.study["iterator"] = {"type": "points", "model": "m"}
    project.model["driver"] = {
        "type": "table",
        "file": "out.csv",
        "outputs": {"u": "u_*", "y": "y"},
    }
    return project


def test_a_pattern_of_columns_is_a_field(tabled):
    tabled.write("out.csv", "u_a,y,u_b\n1,7,10\n2,8,20\n6,9,60\n")
    tabled.model["driver"]["coordinates"] = {"u": {"start": 0, "stop": 0.5, "num": 2}}
    assert list(tabled.run().samples["m.y"]) == [7, 8, 9]
    rows = np.genfromtxt(tabled.output / "fields.csv", delimiter=",", names=True)
    assert rows["x"].tolist() == [0, 0.5] and rows["mean"] == pytest.approx([3, 30])


def test_a_field_with_a_gap_is_asked_for_and_one_with_nan_has_failed(tabled):
    tabled.model["max_failed_fraction"] = 0.5
    tabled.write("out.csv", "u_a,y,u_b\n1,7,10\n2,8,\n6,9,60\n")
    with pytest.raises(WaitingForRuns, match="needs 1 run "):
        tabled.run()
    tabled.write("out.csv", "u_a,y,u_b\n1,7,10\nnan,8,\n6,9,60\n")
    assert tabled.run().runs["m"].failed == 1


def test_a_total_is_refused_only_where_a_sample_would_take_it(tabled):
    tabled.model["driver"]["outputs"] = ["y"]
    tabled.write("out.csv", "run,y\n1,7\n2,8\nTotal,15\n")
    with pytest.raises(InputError, match=r"line 4: .*sum up"):
        tabled.run()
    tabled.write("out.csv", "run,y\n1,7\n2,8\n3,9\nTotal,24\n")
    assert list(tabled.run().samples["m.y"]) == [7, 8, 9]


def test_a_2d_array_and_a_header_of_positions_are_fields(tmp_path):
    np.savez(tmp_path / "t.npz", u=np.ones((3, 4)), y=np.ones(3))
    fields = TableDriver(file=tmp_path / "t.npz", outputs=["u", "y"]).fields()
    assert list(fields) == ["u"] and len(fields["u"].values) == 4
    (tmp_path / "t.csv").write_text("sample,0.25,0.75\n0,1,2\n")
    fields = TableDriver(file=tmp_path / "t.csv", outputs={"u": "*"}, index="sample").fields()
    assert fields["u"].coordinates.tolist() == [0.25, 0.75]


def test_coordinates_must_fit(tabled):
    tabled.write("out.csv", "u_a,y,u_b\n1,7,10\n")
    tabled.model["driver"]["coordinates"] = {"u": [0, 1, 2]}
    with pytest.raises(InputError, match="'u' has 2 columns, and 3 points"):
        tabled.run()
