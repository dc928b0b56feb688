import csv
import io

import numpy as np
import openpyxl
import pytest

from queens_lite import InputError
from queens_lite.tables import TableFile, read_table, write_csv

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


def test_a_letter_below_a_title_is_a_name(tmp_path):
    assert table(tmp_path, "Beam study\nh\n2\n").names == ["h"]


def test_columns_keep_their_numbers_below_a_remark(tmp_path):
    found = table(tmp_path, "# from Jo\n1.5\t2.5\n").naming(["2"])
    assert found.numbers(["2"]).tolist() == [[2.5]]


def test_a_dash_in_the_first_line_keeps_its_row(tmp_path):
    assert table(tmp_path, "-\n2.5\n3.5\n").text == {0: {0: "-"}}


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


READ = {
    "R's row names": ('"a" "b"\n"1" 1 2\n"2" 3 4\n', [[1, 2], [3, 4]]),
    "commas in a comment above spaces": ("# a, b\n1 2\n3 4\n", [[1, 2], [3, 4]]),
    "descriptions above units": ("a,b\nthe load,the angle\nkN,deg\n1,2\n", [[1, 2]]),
    "a block at the side": ("a,b,,,\n1,2,,factor,1.5\n3,4,,offset,2\n", [[1, 2], [3, 4]]),
    "a title above a commented header": ("Beam study\n# a,b\n1,2\n3,4\n", [[1, 2], [3, 4]]),
    "a note that says max": ("a,b,id\n1,1,x\n2,2,y\n3,3,max\n", [[1, 1], [2, 2], [3, 3]]),
    "a footnote": ("a,b\n1,2\n3,4\n\nSource: the lab\n", [[1, 2], [3, 4]]),
    "a label that is numbered": ("id,a,b\nx,1,2\n#2,3,4\n", [[1, 2], [3, 4]]),
    "a run near the mean below a gap": (
        "a,b\n1,2\n1,2\n3,5\n5,3\n,\n2.51,3.01\n",
        [[1, 2], [1, 2], [3, 5], [5, 3], [2.51, 3.01]],
    ),
    "a total that is a load case": ("id,a,b\nw,1,2\nx,1,3\ntotal,7,4\n", [[1, 2], [1, 3], [7, 4]]),
    "thousands that are not grouped": ("a;b\n1500;1\n1.250;2\n", [[1500, 1], [1.25, 2]]),
    "zero above three decimals": ("a b\n0 1\n1.250 2\n", [[0, 1], [1.25, 2]]),
    "behind %": ("% Model: x\n% a  b\n1 2\n3 4\n", [[1, 2], [3, 4]]),
    "behind % without a space": ("%a,b\n1,2\n3,4\n", [[1, 2], [3, 4]]),
    "behind @": ("@ a b\n1 2\n3 4\n", [[1, 2], [3, 4]]),
    "behind a hash and a tab": ("#\ta\tb\n1\t2\n3\t4\n", [[1, 2], [3, 4]]),
    "beside a column named #": ("#,a,b\n7,1,2\n8,3,4\n", [[1, 2], [3, 4]]),
    "with units in the names": ("a [mm]  b (kN)\n1 2\n3 4\n", [[1, 2], [3, 4]]),
    "a title block": ("Project,Bridge\nFactor,1.5\nYear,2024\nLanes,4\n\na,b\n1,2\n", [[1, 2]]),
    "a title block without a gap": (
        "Project;Bridge\nFactor;1,5\na;b\n1;2\n3;4\n",
        [[1, 2], [3, 4]],
    ),
    "a title block above labels": ("By,Me,\nRev,2,\n\nid,a,b\nx,1,2\ny,3,4\n", [[1, 2], [3, 4]]),
    "a year as title": ("2024\n\na,b\n1,2\n3,4\n", [[1, 2], [3, 4]]),
    "a title with a point above commas": ("Version 2.1\na;b\n1,5;2\n", [[1.5, 2]]),
    "units": ("id,a,b\n,N/mm²,°C\nx,1,2\ny,3,4\n", [[1, 2], [3, 4]]),
    "units of one letter": ("a\tb\nm\ts\n1\t2\n", [[1, 2]]),
    "units with a one": ("a;b\nkN;1\n1;2\n3;4\n", [[1, 2], [3, 4]]),
    "units with a dash": ("a b\n- MPa\n1 2\n3 4\n", [[1, 2], [3, 4]]),
    "an unknown unit beside a known one": ("a,b\nkN,turns\n1,2\n", [[1, 2]]),
    "a note at the side": ("a,b\n1,2\n3,4,check this\n5,6,,mean:,4\n", [[1, 2], [3, 4], [5, 6]]),
    "a note beside the header": ("a,b,,see mail\n1,2,,\n3,4,,\n,,,ask Jo\n", [[1, 2], [3, 4]]),
    "a repeated header": ("a,b\n1,2\na,b\n3,4\n", [[1, 2], [3, 4]]),
    "a row that is commented out": ("a,b\n1,2\n#7,8\n# 7,8\n3,4\n", [[1, 2], [3, 4]]),
    "touching numbers": ("a b\n 1.0E+00-2.0E+00\n 3.0E+00 4.0E+00\n", [[1, -2], [3, 4]]),
    "beside a vector": ("# a u b\n1 (7 8 9) 2\n3 (7 8 9) 4\n", [[1, 2], [3, 4]]),
    "millions": ("a;b\n1.250.000;2.500\n", [[1250000, 2500]]),
    "thousands apart": ("a;b\n1 250,5;2'500\n", [[1250.5, 2500]]),
    "three decimals": ("a\tb\n1.250\t2.500\n950.000\t4.125\n", [[1.25, 2.5], [950, 4.125]]),
    "a doubt in another column": ("a;b;c\n1;2;1.250\n", [[1, 2]]),
}
REFUSED = {
    "thousands commas or not": ("a;b\n950;1\n1,250;2\n", "'1,250' can hold"),
    "a short total": ("id,a,b\nx,1,2\ny,3,4\nGrand Total,4,6\n", "line 4.*`footer: Grand Total`"),
    "a mean and more": ("id,a,b\n1,1,2\n2,3,4\n\nMean,2,3\nStd,1,1\n", "line 5.*`footer: Mean`"),
    "means below a gap": ("a,b\n1,2\n1,2\n3,5\n5,3\n,\n2.5,3\n", "line 7.*sum up"),
    "means and more below a gap": ("a,b\n1,2\n1,2\n3,5\n5,3\n\n2.5,3\n5,5\n", "line 7.*sum up"),
    "a total without a label": ("id,a,b\n1,1,2\n2,1,2\n3,3,4\n,5,8\n", "line 5.*sum up"),
    "a dash in the first row": ("id,a,b\nx,-,-\ny,3,4\n", "line 2.*'-'"),
    "an empty first row of numbers": ("a,b,id,state\n,,x,crashed\n3,4,y,ok\n", "line 2.*empty"),
    "an accountant's first row": ("a,b\n(1.5),(2.5)\n3,4\n", "Line 2 .*`header: 1`"),
    "errors that are new to us": ("a;b\n#BRAK;#BRAK\n4;5\n", "line 2.*'#BRAK'"),
    "thousands between tabs": ("a\tb\n950\t1\n1.250\t2\n", "'1.250' can hold .*`decimal"),
    "thousands in quotes": ('a,b\n"1,250",2\n', "'1,250' can hold"),
    "both marks": ("a;b\n0,5;1.250\n1;0.75\n", "'1.250' can hold"),
    "unknown units": ("a,b\nfathom,turns\n1,2\n", "`header: 1`.* brackets"),
    "a total": ("id,a,b\nw,1,2\nx,1,2\ny,3,4\nTotal,5,8\n", "line 5.*`footer: Total`"),
    "dashes for values": ("a,b\n--,--\n3,4\n", "line 2.*'--'"),
    "an error of two words": ("a;b\n1;2\n#TOM VERDI!;3\n4;5\n", "line 3"),
    "words within": ("a,b\n1,2\nsecond,try\n3,4\n5,6\n", "line 3.*'second'"),
    "a second table": ("id,a,b\nx,1,2\ny,3,4\n\nid,c,d\nz,2,3\n", "line 5"),
    "a comma in a label": ("a,b,id\n1,5,2,x\n3,4,y\n5,6,z\n", "line 2: 4 cells"),
    "an accountant's minus": ("a,b\n1,(2.5)\n", r"'\(2.5\)' is not a number"),
    "an error that is new to us": ("a;b\n1;2\n#Fel;3\n4;5\n", "line 3.*'#Fel'"),
    "a column that is too narrow": ("a;b\n1;2\n#####;3\n4;5\n", "line 3"),
}


@pytest.mark.parametrize("name", READ)
def test_what_is_read(tmp_path, name):
    text, values = READ[name]
    assert table(tmp_path, text).naming("ab").numbers(["a", "b"]).tolist() == values


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_refused(tmp_path, name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        table(tmp_path, text).naming("ab").numbers(["a", "b"])


ERRORS = [
    "#NV",
    "#WERT!",
    "#N/D",
    "#¡VALOR!",
    "#¿NOMBRE?",
    "#DEĞER!",
    "#ДЕЛ/0!",
    "#I/T",
    "#値!",
    "Err:502",
]


@pytest.mark.parametrize("mark", [*ERRORS, "failed", "FAILED", "nan", "#N/A"])
@pytest.mark.parametrize(
    "layout", ["y\n{}\n", "{}\n", "y;z\n{};7\n", "# y z\n{} 7\n", "y,z\n{0},{0}\n"]
)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_failed_run_keeps_its_row(tmp_path, mark, layout, place):
    *header, row = layout.splitlines()
    cells = ["1", "2"]
    cells.insert(place, mark)
    found = table(tmp_path, "\n".join([*header, *map(row.format, cells)]))
    assert found.text[0] == {place: mark}
    assert np.delete(found.values[:, 0], place).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,1,2,3\n0.5,0.6,0.7,0.8\n", ["0", "1", "2", "3"]),
        (",0,1\n0,0.5,0.6\n1,0.7,0.8\n", ["", "0", "1"]),
        ('"10","20"\n0.5,0.6\n', ["10", "20"]),
        ("load,0.5,1.5\n1,2,3\n", ["load", "0.5", "1.5"]),
        ("# 10 20\n0.5 0.6\n", ["10", "20"]),
        ("%C,%Mn\n0.2,1.5\n", ["%C", "%Mn"]),
        ("0,1\n0.5,1.2\n1,1.4\n", None),
        ("0\n0.1\n0.25\n", None),
        ("1,2,3\n4,5,6\n", None),
    ],
)
def test_numbers_as_names(tmp_path, text, names):
    found = table(tmp_path, text)
    assert (found.names if found.has_header else None) == names
    assert len(found.values) == text.count("\n") - bool(names)


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n0.5,0.6\n0.2,0.1\n",
        "0,1\n0.1,0.2\n0.4,0.5\n",
        "0,1\n10,0.2\n4,0.5\n",
        "0\n0.5\n0.2\n",
        "0,1,2\n5,6,7\n8,9,9\n",
        "1,2,3,4\n0.5,1.5,2.5,3.5\n0.5,1.5,2.5,3.5\n",
    ],
)
def test_a_first_row_that_may_be_names_needs_the_key(tmp_path, text):
    with pytest.raises(InputError, match=r"line 1: .*`header: true`"):
        table(tmp_path, text)
    counts = [
        len(TableFile(file=tmp_path / "t.csv", header=h).read().values) for h in (True, False)
    ]
    assert counts == [2, 3]


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"header": 2}, "1,2\na,b\n[fathom],[turns]\n1,2\n3,4\n"),
        ({"skip_lines": 2}, "7,8\n9,9\na,b\n1,2\n3,4\n"),
        ({"footer": "^Total"}, "id,a,b\nx,1,2\ny,3,4\nTotal,4,6\n"),
        ({"ignore": "old"}, "a,b,note\n1,2,\n7,8,old\n3,4,\n"),
        ({"where": {"mesh": "fine"}}, "mesh,a,b\nfine,1,2\ncoarse,7,8\nfine,3,4\n"),
        ({"start": "^a b"}, "x y\n7 8\n\na b\n1 2\n3 4\n\nDone in 2 s\n"),
        ({"widths": [1, 1]}, "ab\n12\n34\n"),
        ({"delimiter": ":"}, "a:b\n1:2\n3:4\n"),
    ],
)
def test_keys(tmp_path, keys, text):
    (tmp_path / "t").write_text(text)
    found = TableFile(file=tmp_path / "t", **keys).read()
    assert found.numbers(["a", "b"]).tolist() == [[1, 2], [3, 4]]


def test_a_large_file_is_written_as_the_csv_module_would(tmp_path):
    values = np.random.default_rng(0).normal(size=300_000)
    gaps, words = np.where(values > 2, values, np.nan), np.resize(['a"b', "c\nd", "e"], len(values))
    columns = [
        ("n", np.arange(len(values))),
        ("x", values),
        ("y", values),
        ("z", gaps),
        ("w", words),
    ]
    write_csv(tmp_path / "t.csv", columns)
    expected = io.StringIO()
    rows = zip(*(column.tolist() for _, column in columns), strict=True)
    csv.writer(expected, lineterminator="\n").writerows(
        [[*"nxyzw"], *([cell if cell == cell else None for cell in row] for row in rows)]
    )
    assert (tmp_path / "t.csv").read_text() == expected.getvalue()


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("Pendulum tests,March\nm,g\n", ["m", "g"]),
        ("Project:,Rig 7\nm,g\n", ["m", "g"]),
        ("Wing span,Flight time\nm,s\n", ["Wing span", "Flight time"]),
        ("x,t\nm,s\n", ["x", "t"]),
        ("Inlet,Outlet\nkPa,kPa\n", ["Inlet", "Outlet"]),
    ],
)
def test_letters_are_names_below_a_title_and_units_below_names(tmp_path, head, names):
    found = table(tmp_path, head + "1,9.8\n2,9.7\n")
    assert found.names == names and found.numbers().tolist() == [[1, 9.8], [2, 9.7]]


def test_numbers_above_labelled_rows(tmp_path):
    rows = "A,1.5,2.5\nB,3.5,4.5\n"
    assert table(tmp_path, "site,2020,2021\n" + rows).numbers(["2021"]).tolist() == [[2.5], [4.5]]
    assert table(tmp_path, "C,0.5,0.75\n" + rows).numbers(["3"]).tolist() == [[0.75], [2.5], [4.5]]
    with pytest.raises(InputError, match="`header: true`"):
        table(tmp_path, "probe,0.5,0.75\n" + rows)
