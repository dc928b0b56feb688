"""Text tables: finding the delimiter and cutting lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from queens_lite.common.errors import InputError
from queens_lite.tables.cells import (
    HEAD_ROWS,
    Row,
    build_table,
    decimal_mark,
    looks_numeric,
    split_head,
    width,
)
from queens_lite.tables.table import Table

SPACES = " "
_COMMENT = re.compile(r'\s*("?)#+(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?|#*\s*[,;\t"]|#*$)[ ]*|\s*#$')


def read_delimited(text: str, path: Path, decimal: str | None) -> Table:
    lines = text.removesuffix("\n").removesuffix("\x1a").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines[:HEAD_ROWS], decimal)
    try:
        head = list(islice(_rows(lines, delimiter, 1), HEAD_ROWS))
        header, start = split_head(head)
        data = [row for row in head if row.line >= start and not row.is_comment]
        if header and header.is_comment and all(width(r.cells) < width(header.cells) for r in data):
            # A remark behind `#`, unless the columns that it names are there and empty.
            header = header if all(len(r.cells) != width(r.cells) for r in data) else None
        columns = max((width(row.cells) for row in ([header] if header else data)), default=0)
        if not columns:
            raise InputError(f"{path.name} is empty.")
        mark = decimal or decimal_mark(_rows(lines, delimiter, start), path, delimiter)
        rows = _whole_rows(_rows(lines, delimiter, start), columns, delimiter, path)
        return build_table(path, header, rows, len(lines), columns, mark)
    except csv.Error as error:
        raise InputError(f"{path.name} cannot be read as a table: {error}.") from None


def _rows(lines: list[str], delimiter: str, start: int) -> Iterator[Row]:
    number = start
    while number <= len(lines):
        first, line = number, lines[number - 1]
        number += 1
        if comment := _COMMENT.match(line):
            line = (comment[1] or "") + line[comment.end() :]
        # A quoted cell can span lines; a lone inch sign must not swallow the file.
        elif line.count('"') % 2 and re.search(f'(^|{re.escape(delimiter)}) *"[^"]*$', line):
            while line.count('"') % 2 and number <= len(lines):
                line, number = f"{line}\n{lines[number - 1]}", number + 1
            if line.count('"') % 2:
                raise csv.Error(f"the quotation mark on line {first} is never closed")
        yield Row(first, _cells(line, delimiter), bool(comment))


def _cells(line: str, delimiter: str) -> list[str]:
    if not line.strip(" "):
        return []
    if delimiter == SPACES:
        if '"' not in line:
            return line.split()
        line = line.replace("\t", " ").strip()
    elif '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _whole_rows(rows: Iterator[Row], columns: int, delimiter: str, path: Path) -> Iterator[Row]:
    for row in rows:
        if delimiter == SPACES and not row.is_comment and 0 < len(row.cells) < columns:
            raise InputError(
                f"{path.name}, line {row.line}: {len(row.cells)} cells stand under {columns} "
                "columns, and spaces cannot show which is empty. Fill the row, write `nan` for a "
                "failed run, or separate the columns by commas."
            )
        yield row


def _find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that cuts the lines into the most numbers."""
    lines = [line for line in lines if line.strip()]
    plain = [line for line in lines if not _COMMENT.match(line)]
    delimiters = [";", "\t", "|", *([] if decimal == "," else [","]), SPACES]

    def clean_cuts(delimiter: str) -> tuple[bool, float]:
        rows = [_cells(line, delimiter) for line in plain]
        cut = [[cell for cell in row if cell.strip()] for row in rows if len(row) > 1]
        numeric = sum(sum(map(looks_numeric, row)) / len(row) for row in cut if row)
        return numeric > len(plain) / 4, numeric

    scores = {delimiter: clean_cuts(delimiter) for delimiter in delimiters}
    # Commas and spaces also occur inside cells, so the other marks win where they work.
    for delimiter in delimiters[:3]:
        if scores[delimiter][0] and not _is_padding(plain, delimiter):
            return delimiter
    best = max(delimiters[3:], key=lambda delimiter: scores[delimiter][1])
    if best == "," and _is_one_column_with_commas(plain):
        return ";"
    if scores[best][0]:
        if best == "," and scores[SPACES][1] == scores[best][1]:
            return SPACES if re.search(r"\d,\d+ +[+-]?\d", plain[-1]) else best
        return best
    counts = Counter({d: sum(d in line for line in plain or lines) for d in delimiters[:-1]})
    commonest, count = counts.most_common(1)[0]
    return commonest if count > len(plain or lines) / 2 else "\x1f"


def _is_padding(lines: list[str], delimiter: str) -> bool:
    """Tabs that only line up columns, or follow commas, do not delimit."""
    if delimiter != "\t":
        return False
    rows = [line.split("\t") for line in lines[len(lines) // 2 :]]
    if any(cell.rstrip().endswith(",") or cell.startswith(",") for row in rows for cell in row):
        return True
    words = {len(line.split()) for line in lines[len(lines) // 2 :]}
    header = next((line for line in lines if len(line.split()) in words), "")
    return len(words) == 1 and len({len(row) for row in [*rows, header.split("\t")]}) > 1


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """A header of one cell above rows such as `0,25`."""
    data = [line for line in lines if looks_numeric(line)]
    above = lines[: lines.index(data[0])] if data else []
    fits = all(re.fullmatch(r"\s*[+-]?[\d.]+(,\d+)?([eE][+-]?\d+)?\s*", line) for line in data)
    return bool(above) and "," not in above[-1] and fits and len(data) > len(lines) / 2
