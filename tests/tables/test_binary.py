"""Workbooks, and the files of MATLAB, HDF5 and Parquet."""

import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io

from queens_lite import InputError
from queens_lite.parameters.given import Samples
from queens_lite.plugins import Parser
from queens_lite.tables import TableFile, read_table
from queens_lite.tables.matching import output_column

X, U = np.array([0.1, 0.2, 0.7]), np.arange(6).reshape(3, 2) / 7


def write_mat(path):
    scipy.io.savemat(path, {"x": X, "u": U, "seed": 3, "title": "run"}, appendmat=False)


def write_struct(path):
    scipy.io.savemat(
        path, {"runs": {"x": X[:, None], "u": U}}, appendmat=False, do_compression=True
    )


def write_mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in {"x": X[:, None], "u": U}.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.update({"runs/x": X, "runs/u": U, "version": 2})


def write_parquet(path):
    pandas.DataFrame({"x": X, "u": list(U)}, index=[5, 3, 9]).to_parquet(path)


@pytest.mark.parametrize(
    "write", [write_mat, write_struct, write_mat_73, write_hdf5, write_parquet]
)
def test_arrays_are_columns_and_fields(tmp_path, write):
    write(path := tmp_path / "runs.bin")
    layout, values = Samples(file=path, columns=["x", "u"]).content
    assert layout.column_names == ["x", "u[0]", "u[1]"]
    assert values.tolist() == np.column_stack([X, U]).tolist()
    block = {"file": path.name, "column": "u", "component": 2, "time_column": "x", "at": 0.2}
    assert Parser.find("table", tmp_path)(**block).parse(tmp_path) == U[1, 1]
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cannot be read"):
        read_table(path)


def test_arrays_of_other_lengths_need_a_choice(tmp_path):
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file.update({"coarse/y": X, "fine/y": 2 * X, "mesh/nodes": np.zeros((9, 3))})
    with pytest.raises(InputError, match=r"mesh/nodes float64 \(9, 3\).*`arrays`"):
        read_table(path)
    assert TableFile(file=path, arrays="fine").read().numbers(["y"]).T.tolist() == [[*2 * X]]
    assert TableFile(file=path, arrays="*/y").read().names == ["coarse/y", "fine/y"]


def test_parquet_tells_missing_from_failed_and_keeps_labels(tmp_path):
    import pyarrow.parquet

    columns = {"y": [1.5, None, float("nan")], "n": [1, 2, 3], "alloy": ["316L", "S235", "316L"]}
    pyarrow.parquet.write_table(pyarrow.table(columns), path := tmp_path / "t.parquet")
    np.testing.assert_array_equal(output_column(read_table(path), "y"), [1.5, np.nan, np.inf])
    count, alloy = Samples(file=path, columns=["n", "alloy"]).content[0].variables
    assert count.is_integer and alloy.labels == ("316L", "S235")


@pytest.mark.parametrize(("write", "package"), [(write_hdf5, "h5py"), (write_parquet, "pyarrow")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, write, package):
    write(path := tmp_path / "t")
    for module in (package, f"{package}.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        read_table(path)


def workbook(path, rows, *edits, shown_as=None):
    """`edits` are pairs of old and new text for the sheet's XML."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in book.active["A"] if shown_as else ():
        cell.number_format = shown_as
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = (
        members["xl/worksheets/sheet1.xml"]
        .replace(b"<v />", b"<v></v>")
        .replace(b"<v/>", b"<v></v>")
    )
    for old, new in edits:
        assert old in sheet
        sheet = sheet.replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"xl/worksheets/sheet1.xml": sheet}).items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("stored", [b"", b"0"])
@pytest.mark.parametrize(
    "rows", [[["y"], ["=1+1"], [3]], [["y"], [3], ["=1+1"]], [["y"], ["=1+1"]]]
)
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, rows, stored):
    path = workbook(tmp_path / "t.xlsx", rows, (b"<v></v>", b"<v>%s</v>" % stored))
    for read in (lambda: Samples(file=path), lambda: output_column(read_table(path), "y")):
        with pytest.raises(ValueError, match="formula without a stored value"):
            read()


def test_a_calculated_formula_is_its_value_even_if_that_is_empty(tmp_path):
    edits = (b"1+1</f><v>", b"1+1</f><v>2"), (b'<c r="A3"', b'<c r="A3" t="str"')
    path = workbook(tmp_path / "t.xlsx", [["y"], ["=1+1"], ['=""'], [4]], *edits)
    np.testing.assert_array_equal(output_column(read_table(path), "y"), [2, np.nan, 4])


def test_typed_text_does_not_cast_doubt_on_true_numbers(tmp_path):
    path = workbook(tmp_path / "t.xlsx", [["a", "b"], [1.125, "1,250"], [950, "2,500"]])
    assert read_table(path).numbers(["a"]).tolist() == [[1.125], [950]]
    with pytest.raises(InputError, match="`decimal"):
        read_table(path).numbers(["b"])


def test_a_sheet_with_a_title_block_units_notes_and_a_total(tmp_path):
    rows = [
        [None, "Project", "Bridge"],
        [None, "Safety factor", 1.5],
        [],
        [None, "case", "load", "stress", None, "see mail"],
        [None, None, "kN", "MPa"],
        *([None, f"c{n}", n, n / 4, None, "mean:" if n == 2 else None] for n in range(1, 5)),
        [None, "Total", 10, 2.5],
    ]
    path = workbook(tmp_path / "t.xlsx", rows)
    with pytest.raises(ValueError, match=r"row 10.*`footer: Total`"):
        Samples(file=path)
    layout, values = Samples(file=path, footer="Total").content
    assert layout.column_names == ["case", "load", "stress"]
    assert values[:, 1:].tolist() == [[n, n / 4] for n in range(1, 5)]


@pytest.mark.parametrize(
    ("shown_as", "is_integer"), [("General", True), ("0", True), ("0.0", False)]
)
def test_a_whole_number_is_what_the_sheet_shows(tmp_path, shown_as, is_integer):
    path = workbook(tmp_path / "t.xlsx", [["E"], [200], [210]], shown_as=shown_as)
    assert Samples(file=path).content[0].variables[0].is_integer == is_integer


def test_matlabs_struct_arrays_and_cells_of_numbers_are_columns(tmp_path):
    runs = np.array([(1.5, "S235"), (3.5, "316L")], dtype=[("a", object), ("steel", object)])
    scipy.io.savemat(path := tmp_path / "t.mat", {"runs": runs, "b": np.array([2.5, 4.5], object)})
    layout, values = Samples(file=path).content
    assert layout.column_names == ["a", "steel", "b"]
    assert values.tolist() == [[1.5, 0, 2.5], [3.5, 1, 4.5]]


def test_odd_parquet_columns_do_not_spoil_the_others(tmp_path):
    columns = {"x": X, "tags": [[1], [1, 2], []], "took": pandas.to_timedelta([1, 2, 3], "s")}
    pandas.DataFrame(columns).to_parquet(path := tmp_path / "t.parquet")
    assert read_table(path).numbers(["x"])[:, 0].tolist() == X.tolist()


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ([["0", "1"], [0.5, 0.6], [1.5, 0.2]], [[0.5, 0.6], [1.5, 0.2]]),
        ([["Version", "1,5"], [], ["a", "b"], ["1.250", 2.5]], [[1.25, 2.5]]),
    ],
    ids=["digits as names", "a comma in the title"],
)
def test_text_cells_above_a_workbooks_rows(tmp_path, rows, values):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").numbers().tolist() == values
