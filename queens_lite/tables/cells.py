"""From rows of text to a table: the header, the decimal mark and the numbers."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from queens_lite.common.errors import InputError
from queens_lite.tables.numbers import parse_number
from queens_lite.tables.table import Table

_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,]*(?:[eEdD]?[+-]?\d+)?|[+-]?(?:nan|inf)", re.IGNORECASE)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?"
_GROUPED_BY_MARK = {
    ".": re.compile(_GROUPED.format(", '\u2019", ".")),
    ",": re.compile(_GROUPED.format(". '\u2019", ",")),
}
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
HEAD_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: Sequence[str]
    is_comment: bool = False


def clean(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip()


def looks_numeric(cell: str) -> bool:
    word = clean(cell)
    return bool(
        _NUMERIC.fullmatch(word) or any(g.fullmatch(word) for g in _GROUPED_BY_MARK.values())
    )


def width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that holds something."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


def split_head(head: list[Row]) -> tuple[Row | None, int]:
    """The header, if there is one, and the line on which the data begin."""
    rows = [row for row in head if width(row.cells)]
    numeric = [r for r in rows if not r.is_comment and any(map(looks_numeric, r.cells))]
    if not numeric:
        plain = [row for row in rows if not row.is_comment] or rows
        header = max(plain, key=lambda row: width(row.cells), default=None)
        return header, header.line + 1 if header else 1
    data_width = width(numeric[len(numeric) // 2].cells)
    text_cells = min(_count_text(row) for row in numeric[len(numeric) // 2 :])
    # The header is the last row of words above the data; a title can hold a number too.
    first = next(r for r in numeric if _count_text(r) <= text_cells or _leads_data(r, rows))
    above = [row for row in rows if row.line < first.line]
    wide = [row for row in above if width(row.cells) >= data_width and not _is_filler(row)]
    candidates = [row for row in wide if not row.is_comment] or wide
    if data_width == 1 and candidates:
        candidates = _without_words_for_values(candidates)
    if not candidates:
        return None, first.line
    header = candidates[-1]
    fillers = [row.line for row in above if row.line > header.line and _is_decoration(row)]
    return header, max([header.line, *fillers]) + 1


def _count_text(row: Row) -> int:
    return sum(bool(cell.strip()) and not looks_numeric(cell) for cell in row.cells)


def _leads_data(row: Row, rows: list[Row]) -> bool:
    """Whether a row with both words and numbers is data: a full row of words stands above it."""
    return any(
        above.line < row.line and _count_text(above) >= max(2, width(row.cells))
        for above in rows
        if not above.is_comment
    )


def _is_decoration(row: Row) -> bool:
    """A rule such as `-----`, or a row of units such as `[m]`."""
    pattern = r"[-=_+|]{2,}|\[.*\]|\(.*\)|"
    return all(re.fullmatch(pattern, cell.strip()) for cell in row.cells)


def _is_filler(row: Row) -> bool:
    return _is_decoration(row) or all(is_failure_mark(c) or not c.strip(" -") for c in row.cells)


def _without_words_for_values(candidates: list[Row]) -> list[Row]:
    """In a single column, a mistyped first value must not pass for the header."""
    return [row for row in candidates if not re.match(r"\s*[+-]?\.?\d", row.cells[0])] or candidates


def is_failure_mark(cell: str) -> bool:
    words = ("nan", "-nan", "na", "n/a", "#n/a", "failed", "inf", "+inf", "-inf", "infinity")
    return cell.strip().casefold() in words


def decimal_mark(rows: Iterable[Row], path: Path, delimiter: str | None) -> str:
    """The mark that the numbers prove. `1,234` alone proves nothing."""
    doubtful: dict[str, tuple[int, str]] = {}
    for row in rows:
        for cell in row.cells:
            word = clean(cell)
            marks = [character for character in word if character in ".,"]
            if row.is_comment or not marks or not looks_numeric(word):
                continue
            if _ONE_GROUP.fullmatch(word):
                doubtful.setdefault(marks[0], (row.line, word))
            elif marks.count(marks[-1]) == 1:
                return marks[-1]
    if "," not in doubtful:
        return "."
    if delimiter == ";" and "." not in doubtful:
        return ","
    line, word = doubtful[","]
    raise InputError(
        f"{path.name}, line {line}: '{word}' can hold a decimal comma or a thousands separator. "
        'Say which beside `file`, with `decimal: ","` or `decimal: "."`.'
    )


def build_table(
    path: Path, header: Row | None, rows: Iterable[Row], most_rows: int, columns: int, mark: str
) -> Table:
    values = np.full((most_rows, columns), np.nan)
    lines, blank_lines = [], set()
    text: dict[int, dict[int, str]] = {}
    for index, (line, cells, _) in enumerate(row for row in rows if not row.is_comment):
        lines.append(line)
        if not cells:
            blank_lines.add(index)
        elif (used := width(cells)) > columns:
            raise InputError(
                f"{path.name}, line {line}: {used} cells stand under {columns} columns. "
                "Remove the extra cells; with decimal commas, separate columns by semicolons."
            )
        elif len(cells) == columns and (plain := _plain_numbers(cells, mark)):
            values[index] = plain
        else:
            for column, cell in enumerate(cells[:columns]):
                if word := clean(cell):
                    try:
                        values[index, column] = _number(word, mark)
                    except ValueError:
                        text.setdefault(column, {})[index] = cell.strip()
    names = [str(column + 1) for column in range(columns)]
    if header:
        names = [_name(cell) for cell in header.cells[:columns]]
    line_numbers = np.array(lines, dtype=np.intp)
    return Table(
        path, names, values[: len(lines)], line_numbers, text, bool(header), frozenset(blank_lines)
    )


def _name(cell: str) -> str:
    # The apostrophe is how our own files keep a name from being run as a formula.
    return re.sub(r"^'(?=[=+\-@])", "", " ".join(cell.split()))


def _plain_numbers(cells: Sequence[str], mark: str) -> list[float] | None:
    """The quick way, for the usual row."""
    if mark != "." or "_" in "".join(cells):
        return None
    try:
        numbers = list(map(float, cells))
    except ValueError:
        return None
    return numbers if math.isfinite(sum(numbers)) else None


def _number(word: str, mark: str) -> float:
    other = "," if mark == "." else "."
    if _GROUPED_BY_MARK[mark].fullmatch(word):
        word = re.sub(f"[{other} '\u2019]", "", word)
    if other in word:
        raise ValueError(word)
    return parse_number(word.replace(",", "."))
