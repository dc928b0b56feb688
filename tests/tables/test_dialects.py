"""A known table, written in random dialects, comes back exactly or is refused."""

import random
from dataclasses import dataclass

import numpy as np
import pytest

from queens_lite import InputError
from queens_lite.plugins import Parser, RunFailed
from queens_lite.tables import read_table, strides
from queens_lite.tables.keys import TableKeys
from queens_lite.tables.lines import Lines
from queens_lite.tables.reading import read_solver_text
from queens_lite.tables.typed import read_typed

NAMES = ["load", "fx", "Größe", "v(out)", "Tip force", "p_max", "T [K]", "drag", "E", "c_L"]
TITLES = ["Results", "Run 7 of the solver", "Project: bridge, north span", "Version 2.1 (beta)"]
FORMATS = ["{!r}", "{:.6e}", "{:.3E}", "{:g}", "{:.2f}", "{:.3f}", "{:.0f}", "{:.1f}"]


@dataclass
class Written:
    data: bytes
    names: list[str] | None
    columns: list[int]
    """Each number column's position, from 1."""
    values: list[list[float]]
    is_open: bool
    """Whether the bytes could just as well hold other numbers, so that no reader can tell."""


def _numbers(rng, rows):
    kind, scale = rng.choice(FORMATS), 10.0 ** rng.choice([-3, 0, 0, 1, 3, 5])
    sign = rng.choice([0, 0, 0.5])
    return [kind.format((rng.random() - sign) * scale) for _ in range(rows)]


def _grouped(word, group):
    whole, point, rest = word.partition(".")
    if "e" in word.lower() or len(whole.lstrip("-")) < 4:
        return word
    return f"{int(whole):,}".replace(",", group) + point + rest


def write_table(rng, *, by_solver, rows=None):
    rows, count = rows or rng.choice([1, 2, 3, 5, 30]), rng.choice([1, 2, 2, 3, 4, 6])
    delimiter = rng.choice([",", ",", ";", "\t", " ", "   ", ", ", " \t", "|", " | ", "fixed"])
    is_blank = not delimiter.strip() or delimiter == "fixed"
    mark = rng.choice("..,") if "," not in delimiter or not by_solver else "."
    words = [_numbers(rng, rows) for _ in range(count)]
    if by_solver and count > 1:
        words[0] = [rng.choice([str(row + 1), str(row + 1)]) for row in range(rows)]
    if delimiter == "fixed" and (touching := rng.random() < 0.5):
        words = [[f"{float(word):.3E}" for word in column] for column in words]
    values = [[float(word) for word in column] for column in words]
    group = rng.choice(["\0", "\0", "'"]) if not by_solver and rng.random() < 0.25 else ""
    exponent = rng.choice("EEED")

    def cell(word):
        word = (_grouped(word, group) if group else word).replace("E", exponent)
        word = word.replace(".", mark).replace("\0", "," if mark == "." else ".")
        return f'"{word}"' if "," in word and "," in delimiter else word

    table, names = [[*map(cell, column)] for column in words], rng.sample(NAMES, count)
    columns, shown = list(range(1, count + 1)), list(names)
    if by_solver and is_blank and delimiter != "fixed" and count > 3 and rng.random() < 0.4:
        table[1], table[3] = ["(" + w for w in table[1]], [w + ")" for w in table[3]]
    elif rng.random() < 0.25:
        place = rng.randrange(count + 1)
        table.insert(place, [rng.choice(["wing", "S235", "316L", "6061-T6"]) for _ in range(rows)])
        shown.insert(place, "part")
        columns = [position + (position > place) for position in columns]

    def line(cells):
        if delimiter == "fixed":
            size = 10 if touching and mark == "." else 26
            return "".join(
                word.rjust(size + (not word[0].isascii() or word[0].isalpha())) for word in cells
            )
        return delimiter.join(cells) + trailing

    trailing = delimiter if rng.random() < 0.1 else ""
    has_header = rng.random() < 0.85
    lines = []
    if has_header:
        lines += rng.choice([[], [], [rng.choice(TITLES)], [rng.choice(TITLES), ""], ["# by hand"]])
        quoted = rng.random() < 0.2 or (
            delimiter in (" ", "fixed") and any(" " in n for n in shown)
        )
        header = [f'"{name}"' if quoted else name for name in shown]
        header = " ".join(header) if delimiter == "fixed" else line(header)
        lines.append(rng.choice(["", "", "", "# ", "#", "% "]) + header)
        if rng.random() < 0.2 and not lines[-1].startswith(("#", "%")):
            units = rng.choice([["[m]", "[s]"], ["kN", "deg"], ["----", "----"]])
            lines.append(line([units[column % 2] for column in range(len(shown))]))
    for row, cells in enumerate(zip(*table, strict=True)):
        if row and rng.random() < 0.05:
            lines.append(rng.choice(["", "# a remark"]))
        lines.append(line(cells))
    text = "".join(entry + "\n" for entry in lines).replace("\n", rng.choice(["\n", "\r\n"]))
    numbers = "".join(word for column in table for word in column)
    # 1.250 from a spreadsheet with thousands points is also 1.25, and a bare 1,5 two columns.
    is_open = (group == "\0" and mark == "," and "," not in numbers) or (
        len(table) == 1 and not has_header and "," in numbers
    )
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return Written(text.encode(encoding), names if has_header else None, columns, values, is_open)


def read_as_user(path, written):
    names = written.names or [str(position) for position in written.columns]
    return read_table(path).naming(names).numbers(names).T.tolist()


def read_as_solver(path, written, by_name):
    parser = Parser.find("table", path.parent)
    return [
        parser(file=path.name, column=column, reduce="all", coordinates=[])
        .parse(path.parent)
        .values.tolist()
        for column in (by_name and written.names) or written.columns
    ]


@pytest.mark.parametrize("by_solver", [False, True], ids=["user", "solver"])
def test_a_table_comes_back_exactly_or_is_refused(tmp_path, by_solver):
    path, read, trials = tmp_path / "table.txt", 0, 1000
    for seed in range(trials):
        written = write_table(random.Random(seed), by_solver=by_solver)
        path.write_bytes(written.data)
        try:
            found = (
                read_as_solver(path, written, seed % 2)
                if by_solver
                else read_as_user(path, written)
            )
        except (InputError, RunFailed):
            continue
        assert found == written.values or written.is_open, (seed, written.data)
        read += 1
    assert read > 0.9 * trials


@pytest.mark.parametrize("by_solver", [False, True], ids=["user", "solver"])
def test_a_long_table_comes_back_exactly(tmp_path, by_solver):
    path, read = tmp_path / "table.txt", 0
    for seed in range(30):
        written = write_table(random.Random(seed), by_solver=by_solver, rows=1200)
        path.write_bytes(written.data)
        try:
            found = (
                read_as_solver(path, written, seed % 2)
                if by_solver
                else read_as_user(path, written)
            )
        except (InputError, RunFailed):
            continue
        assert np.array_equal(found, written.values) or written.is_open, seed
        read += 1
    assert read > 26


ODD_NUMBERS = "7|7.0|-0|1_0|nan|1e999|1D3|1.5-2.5|1,250|1.250|0x1|1;2|1-2000|1\u00a0250|\u0661|(1)"
ODD_WORDS = '| |a b|#NV|#note|Note|warning|""|"a"|a"|"a,b"|a.b|a,b|316L|Größe|failed|***|%x'


@pytest.mark.parametrize("by_solver", [False, True], ids=["user", "solver"])
def test_labelled_rows_are_read_at_a_stride_as_they_are_one_by_one(monkeypatch, by_solver):
    def read(text, stride):
        monkeypatch.setattr(strides, "_SHORTEST_STRIDE", stride)
        try:
            if by_solver:
                found = read_solver_text(text, TableKeys(), "t")
            else:
                found = read_typed(Lines(text, 0, len(text)), TableKeys(), "t", ())
        except InputError as error:
            return str(error)
        floats = by_solver or found.floats
        return repr(found.values.tolist()), found.text, found.lines.tolist(), floats

    for seed in range(100):
        rng = random.Random(seed)
        delimiter, label = rng.choice([",", ";", "\t", " ", ", "]), rng.choice(["wing", '"S235"'])
        number = "2,5" if "," not in delimiter and rng.random() < 0.3 else "2.5"
        order = rng.sample(range(3), 3)
        rows = [[[str(row), label, number][column] for column in order] for row in range(30)]
        rows[rng.randrange(2, 15)][rng.randrange(3)] = rng.choice(
            f"{ODD_NUMBERS}|{ODD_WORDS}".split("|")
        )
        text = "".join(delimiter.join(row) + "\n" for row in [["a", "b", "c"], *rows]).encode()
        assert read(text, 50) == read(text, 10**9), text
