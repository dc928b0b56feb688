import numpy as np
import openpyxl
import pytest

from queens_lite import InputError
from queens_lite.tables import read_table, write_csv

VALUES = [[0.5, -1.25], [1500.0, 2e-3], [3.0, 4.75]]
CLEAN = "x,Größe\n0.5,-1.25\n1500,2e-3\n3,4.75\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "    "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": 'x,Größe\n"0,5","-1,25"\n1500,"2e-3"\n3,"4,75"\n',
    "thousands": GERMAN.replace("1500", "1.500,0"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Results of run 7, final\n\n" + CLEAN,
    "padded title": "Results,\nRun,7\n,\n" + CLEAN,
    "units": CLEAN.replace("\n", "\n[m],[s]\n", 1),
    "commented header": "# made by a solver\n# " + CLEAN.replace(",", " "),
    "comment below header": CLEAN.replace("\n", "\n# one remark, another\n", 1),
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "stray spaces and case": CLEAN.replace("x,Größe", " X , größe ").replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "fortran": CLEAN.replace("2e-3", "2.0D-03"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
}


def table(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_as_saved(tmp_path, name, encoding):
    assert table(tmp_path, VARIANTS[name], encoding).numbers(["x", "Größe"]).tolist() == VALUES


def test_binary_formats(tmp_path):
    book = openpyxl.Workbook()
    for row in [["A title"], [], ["x", "y"], *VALUES]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    np.savez(tmp_path / "t.npz", **dict(zip("xy", np.transpose(VALUES), strict=True)))
    np.save(tmp_path / "named.npy", np.rec.fromrecords(VALUES, names="x,y"))
    np.save(tmp_path / "plain.npy", VALUES)
    for name in ("t.xlsx", "t.npz", "named.npy"):
        assert read_table(tmp_path / name).numbers(["x", "y"]).tolist() == VALUES
    assert read_table(tmp_path / "plain.npy").numbers(["1", "2"]).tolist() == VALUES
    np.save(tmp_path / "pickled.npy", np.array([{}]))
    with pytest.raises(InputError, match="no plain NumPy arrays"):
        read_table(tmp_path / "pickled.npy")


@pytest.mark.parametrize(
    "text",
    ["y\n0,5\n1,25\n2\n", "0.5\n1.25\n2\n", "Title\ny\n0.5\n1.25\n2\n", "# y\n0.5\n1.25\n2\n"],
)
def test_one_column(tmp_path, text):
    assert table(tmp_path, text).numbers().tolist() == [[0.5], [1.25], [2]]


def test_an_empty_cell_shifts_nothing(tmp_path):
    found = table(tmp_path, "a\tb\tc\n1\t\t3\n\t5\t6\n7\t8\t9\n").values
    np.testing.assert_array_equal(found, [[1, np.nan, 3], [np.nan, 5, 6], [7, 8, 9]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\n1,234\t2\n5,678\t3\n", "line 2: '1,234' can hold a decimal comma or a thousands"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", "line 3: .*spaces cannot show which is empty"),
        ("a,b\n1,2\n3,\n", "line 3, column 'b': the cell is empty"),
        ("a,b\n1,2\n3,4 mm\n5,6\n", "line 3, column 'b': '4 mm' is not a number"),
        ("a,b\n1,oops\n3,4\n5,6\n", "line 2, column 'b': 'oops' is not a number"),
        ("a,b\noops,oops\n3,4\n5,6\n", "t.csv"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3: 3 cells stand under 2 columns"),
        ("a;b\n0,5;1\n0.25;2\n", "line 3, column 'a': '0.25' is not a number"),
        ("a,b\n1,2\n3,nan\n", "line 3, column 'b'"),
        ("a,b\n1,2\n#DIV/0!,4\n", "line 3, column 'a'"),
        ("a,b,a\n1,2,3\n", "2 columns 'a'"),
        ("a,b\n", "no rows"),
        ("\n\n", "empty"),
    ],
)
def test_what_is_doubtful_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text).numbers(["a", "b"])


def test_an_option_settles_the_decimal_mark(tmp_path):
    text = "a\tb\n1,234\t2\n"
    assert table(tmp_path, text, decimal=",").numbers().tolist() == [[1.234, 2]]
    assert table(tmp_path, text, decimal=".").numbers().tolist() == [[1234, 2]]


def test_our_files_are_exact_and_hold_no_formulas(tmp_path):
    numbers = np.random.default_rng(0).normal(size=2) * [1e-300, -1e300]
    write_csv(tmp_path / "t.csv", [("=cmd()", numbers), ("text", np.array(["@SUM(A1)", "a,b"]))])
    assert (tmp_path / "t.csv").read_text().startswith("'=cmd(),text\n")
    assert ",'@SUM(A1)\n" in (tmp_path / "t.csv").read_text()
    assert read_table(tmp_path / "t.csv").numbers(["=cmd()"])[:, 0].tolist() == numbers.tolist()
