"""Text tables that a program printed: rows of one shape, among titles, pages and messages."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from queens_lite.common.errors import InputError
from queens_lite.tables.blocks import Block, is_remark, looks_like_row, masked
from queens_lite.tables.building import TableBuilder
from queens_lite.tables.dialect import SPACES, holds_several_numbers, tokens
from queens_lite.tables.header import MAY_BE_HEADER, Row, is_header_of_numbers
from queens_lite.tables.keys import TableKeys
from queens_lite.tables.lines import Lines, Strider
from queens_lite.tables.names import COMMENT, legend_names
from queens_lite.tables.numbers import decimal_mark, is_failure_mark, is_value, read_number
from queens_lite.tables.shape import Shape, find_shape
from queens_lite.tables.table import Table, stacked
from queens_lite.tables.units import is_row_of_units

_SAMPLE_ROWS = 12
_HEADER_LINES = 60
_WARNING = re.compile(r"\W*(?:warning|note|info)\b", re.IGNORECASE)
_Line = tuple[int, str]


def read_printed(blocks: list[Block], keys: TableKeys, name: str) -> Table:
    try:
        tables = [_Reader(block, keys, name).table() for block in blocks]
    except csv.Error as error:
        raise InputError(f"{name} cannot be read as a table: {error}.") from None
    # A title with the step's time in it may happen to have a word for each column.
    first = [*map(masked, tables[0].names)]
    alike = [
        replace(t, names=tables[0].names)
        if [*map(masked, t.names)] == first and set(t.names) != set(tables[0].names)
        else t
        for t in tables
    ]
    return tables[0] if len(tables) == 1 else stacked(alike)


def _has_value(line: str) -> bool:
    return not is_remark(line) and any(map(is_value, tokens(line)))


class _Reader:
    def __init__(self, block: Block, keys: TableKeys, name: str) -> None:
        self._block, self._keys, self._name = block, keys, name
        self._lines = block.lines.copy()
        self._above: list[_Line] = []
        if keys.start:
            self._above.append(next(self._lines))
        if keys.header is True:
            self._above += islice((e for e in self._kept(self._lines) if not is_remark(e[1])), 1)
        elif keys.header:
            self._above += islice(self._lines, max(0, keys.header - self._lines.number + 1))
        self._given_header = self._above[-1:] if keys.header else None
        self._shape = self._find_shape()

    def _kept(self, lines: Lines) -> Iterator[_Line]:
        ignore = self._keys.ignore
        return (entry for entry in lines if not re.search(ignore, entry[1])) if ignore else lines

    def _refusal(self, number: int, problem: str) -> InputError:
        return InputError(f"{self._name}, line {number}: {problem}")

    def _find_shape(self) -> Shape:
        """From the first rows below `start`, and else from the last, below any preamble."""
        for is_row in (looks_like_row, _has_value):
            sample: list[str] = []
            if self._keys.start:
                for _, line in self._kept(self._lines.copy()):
                    if is_row(line):
                        sample.append(line)
                    if len(sample) == _SAMPLE_ROWS or (sample and not is_row(line)):
                        break
            else:
                sample = self._last_lines(is_row)
            if sample:
                return find_shape(sample, self._lines_above(sample, is_row), self._keys)
        raise InputError(f"{self._name} has no rows of numbers.")

    def _last_lines(self, is_row: Callable[[str], bool]) -> list[str]:
        ignore, count = self._keys.ignore, 2 * _SAMPLE_ROWS
        while True:
            tail = self._lines.last(count)
            kept = (line for line in reversed(tail) if not (ignore and re.search(ignore, line)))
            found: list[str] = []
            for line in kept:
                if is_row(line):
                    found.append(line)
                elif len(found) > 1 and not is_remark(line) and not _WARNING.match(line):
                    break
                if len(found) == _SAMPLE_ROWS:
                    break
            if found or len(tail) < count:
                return found[::-1]
            count *= 16

    def _lines_above(self, sample: list[str], is_row: Callable[[str], bool]) -> list[str]:
        """The lines above the first that is much like the sample's."""
        above, count = [line for _, line in self._above], len(sample[-1].split())
        for _, line in self._kept(self._lines.copy()):
            if line == sample[0] or (is_row(line) and len(line.split()) == count):
                break
            above.append(line)
        return [line for line in above[-_HEADER_LINES:] if tokens(line) and not _is_rule(line)]

    def table(self) -> Table:
        shape, keys = self._shape, self._keys
        leading = self._read_head()
        headers = self._headers()
        self._names = headers[0] if headers else None
        if self._block.follows_another and not headers:
            raise self._refusal(
                leading[0][0],
                "rows go on below an earlier line that matches `footer`. If they are a table of "
                "their own, give `start`; if they continue the rows above, give `ignore`.",
            )
        self._rows = rows = TableBuilder(shape.width, keys.decimal or self._decimal_mark(leading))
        for number, line in leading:
            self._add_leading(number, line)
        if not headers and keys.header is None:
            headers = self._numbered_header(leading)
        self._read_body()
        if not rows.count:
            raise InputError(f"{self._name} has no rows of numbers.")
        places = shape.places(keys.delimiter)
        table = self._rows.table(
            self._name,
            headers[0] if headers else None,
            other_headers=tuple(headers[1:]),
            header_advice=self._advice(headers),
            places=places,
            word_places={} if keys.delimiter or keys.widths else shape.word_places(places),
            vectors=tuple(shape.layout.vectors),
        )
        return self._with_constants(table) if self._block.constants else table

    def _read_head(self) -> list[_Line]:
        """Reads up to the first full row. Returns it, below any short or overflowed rows."""
        shape, above, given = self._shape, self._above, len(self._above)
        for number, line in self._kept(self._lines):
            cells = shape.cells(line)
            if not is_remark(line) and shape.is_row(cells) and not self._is_labelled(cells):
                break
            above.append((number, line))
        else:
            raise InputError(f"{self._name} has no rows of numbers.")
        leading = [(number, line)]
        while len(above) > given and (not above[-1][1].strip() or self._is_stub(above[-1][1])):
            if (entry := above.pop())[1].strip():
                leading.insert(0, entry)
        self._check_preamble(above[given:])
        return leading

    def _is_labelled(self, cells: list[str]) -> bool:
        """Whether a word stands where the rows begin with a number."""
        return 0 in self._shape.numeric and bool(cells[0].strip()) and not is_value(cells[0])

    def _names_by_number(self, cells: list[str]) -> bool:
        """Such as `Time 0 1 2`, unless a header of words stands right above it."""
        is_counted = all(cell.strip().isdigit() for cell in cells[1:])
        is_like_header = is_counted or re.match(r"t\b|time|step|iter", cells[0].strip(), re.I)
        upper = [line for _, line in self._above[:-1] if not _is_rule(line)][-1:]
        return bool(is_like_header) and not any(map(self._shape.names, upper))

    def _is_stub(self, line: str) -> bool:
        """Whether the line above the first full row is a row too: labelled, short or overflowed."""
        cells = self._shape.cells(line)
        if not is_remark(line) and self._shape.is_row(cells):
            return not self._names_by_number(cells)
        if COMMENT.match(line) or not all(map(is_value, cells)):
            return False
        # Asterisks in the rows' shape may be overflow, and not a rule.
        is_starred = all("*" in cell for cell in cells)
        return len(cells) == self._shape.width if is_starred else len(cells) < self._shape.width

    def _check_preamble(self, preamble: list[_Line]) -> None:
        """Numbers may stand above a header, but rows of another shape must not vanish."""
        is_below_header, last = True, (0, 0)
        for number, line in reversed(preamble):
            if looks_like_row(line) and not self._shape.names(line):
                count = len(tokens(line)) if all(map(is_value, tokens(line))) else 0
                is_table = count > 1 and last == (number + 1, count) and not self._keys.start
                if is_below_header or is_table:
                    raise self._misfit(number, line, is_table and not is_below_header)
                last = (number, count)
            elif self._shape.names(line) and not _is_rule(line):
                is_below_header = False

    def _headers(self) -> list[list[str]]:
        """The lines that name all columns: the nearest first, but rows of units last."""
        shape, keys = self._shape, self._keys
        if keys.header is False:
            return []
        lines = [line for _, line in self._given_header or self._above[-_HEADER_LINES:]]
        found = [
            names for line in reversed(lines) if not _is_rule(line) and (names := shape.names(line))
        ]
        if found and found[0][0] == "Probe" and lines[-1].split() == ["#", "Time"]:
            found[0][0] = "Time"  # OpenFOAM's probes name it on a line of its own.
        if legends := legend_names([line for _, line in self._above], shape.width):
            return [legends]
        if self._given_header and not found:
            raise self._refusal(
                self._given_header[0][0], f"the `header` does not name {shape.width} columns."
            )
        return sorted(found, key=is_row_of_units)

    def _advice(self, headers: list[list[str]]) -> str:
        lines = [(n, s) for n, s in self._above if tokens(s) and not _is_rule(s)]
        if headers or not lines:
            return ""
        return (
            f"Line {lines[-1][0]} does not fit the rows' {self._shape.width} cells, so give a "
            "position."
        )

    def _decimal_mark(self, leading: list[_Line]) -> str | None:
        shape, lines = self._shape, self._lines
        separators = '"' if shape.dialect.delimiter == "," else ","
        if not any(separators in line for _, line in leading) and not lines.holds(separators):
            return "."
        rows = (
            shape.cells(s) for _, s in chain(leading, self._kept(lines.copy())) if not is_remark(s)
        )
        return decimal_mark(filter(shape.is_row, rows), shape.dialect.delimiter, typed=False)

    def _add_leading(self, number: int, line: str) -> None:
        cells, rows = self._shape.cells(line), self._rows
        if missing := rows.width - len(cells):
            # OpenFOAM writes too few N/A before a field is solved for.
            if len(cells) > 1 and all(map(is_failure_mark, cells[1:])):
                cells += cells[-1:] * missing
            else:
                rows.faults[rows.count] = self._garbled(cells) + " Pass over it with `ignore`."
        self._add(number, cells)

    def _add(self, number: int, cells: list[str]) -> None:
        dialect = self._shape.dialect
        if (
            not self._rows.add(number, cells)
            and dialect.delimiter == SPACES
            and dialect.parts_touching
        ):
            for cell in filter(holds_several_numbers, cells):
                raise self._refusal(
                    number, f"'{cell}' holds numbers that touch. Give the columns' `widths`."
                )

    def _numbered_header(self, leading: list[_Line]) -> list[list[str]]:
        """Takes back a first row such as 0,1,2,3, or marks it as doubtful."""
        shape, line = self._shape, leading[0][1]
        if (shape.dialect.is_blank and '"' not in line) or len(leading) > 1:
            return []
        later = [
            s for _, s in islice(self._kept(self._lines.copy()), _SAMPLE_ROWS) if not is_remark(s)
        ]
        first, *rest = (
            Row(0, shape.cells(s), False, s[:1] == s[-1:] == '"') for s in [line, *later]
        )
        verdict = is_header_of_numbers(first, rest)
        if verdict:
            self._rows = TableBuilder(shape.width, self._rows.mark)
            return [[cell.strip() for cell in first.cells]]
        if verdict is None:
            self._rows.faults[0] = MAY_BE_HEADER
        return []

    def _read_body(self) -> None:
        shape, rows = self._shape, self._rows
        strider = Strider(self._lines, shape.dialect, rows, typed=False)
        gap: list[_Line] = []
        for number, line in self._kept(self._lines):
            cells = shape.cells(line)
            if self._is_row(line, cells):
                if gap and not self._continues(gap, cells):
                    return
                gap = []
                self._add(number, cells)
                if not self._keys.ignore:
                    strider.follow(line)
            else:
                gap.append((number, line))
                if self._block.is_open and len(gap) > _HEADER_LINES and self._strangers(gap[:9]):
                    break
        if strangers := self._strangers(gap):
            number, line = strangers[0]
            is_adjacent = number == gap[0][0] and looks_like_row(line)
            if not self._block.is_open or (is_adjacent and all(map(is_value, tokens(line)))):
                raise self._misfit(number, line)

    def _is_row(self, line: str, cells: list[str]) -> bool:
        if COMMENT.match(line) and is_remark(line):
            return False
        is_header = self._names is not None and [c.strip() for c in cells] == self._names
        return self._shape.is_row(cells) and not is_header and not _WARNING.match(line)

    def _strangers(self, gap: list[_Line]) -> list[_Line]:
        """The lines that are neither remarks, warnings, nor a page's head."""
        lines = [entry for entry in gap if not is_remark(entry[1]) and not _WARNING.match(entry[1])]
        if lines and self._is_page_break(gap):
            has_form_feed = any("\f" in line for _, line in gap)
            is_headed = any(self._shape.names(line) == self._names for _, line in lines)
            seen = {masked(line) for _, line in self._above[-_HEADER_LINES:]}
            return [
                (number, line)
                for number, line in lines
                if masked(line) not in seen
                and not (has_form_feed and is_headed and not all(map(is_value, tokens(line))))
            ]
        return lines

    def _is_page_break(self, gap: list[_Line]) -> bool:
        return any(
            "\f" in line or (self._names is not None and self._shape.names(line) == self._names)
            for _, line in gap
        )

    def _continues(self, gap: list[_Line], cells: list[str]) -> bool:
        """Whether the table goes on with `cells` below these lines. Refuses what is unclear."""
        shape, is_open = self._shape, self._block.is_open
        messages = [e for e in gap if not is_remark(e[1]) and not _WARNING.match(e[1])]
        other = next((number for number, line in gap if self._is_other_header(line)), None)
        strangers = self._strangers(gap)
        if other is None and not strangers and not (messages and self._starts_anew(cells)):
            return True
        if other is None and strangers:
            is_set_apart = not gap[0][1].strip()
            has_own_header = self._names is None or any(shape.names(s) for _, s in strangers)
            if not (is_open and is_set_apart and has_own_header):
                raise self._misfit(*strangers[0])
        elif not is_open:
            raise self._refusal(
                other or messages[0][0],
                "a second table begins here. Give `start`, a pattern for the line that opens the "
                "table that you want, and `block` to choose among several.",
            )
        return False

    def _is_other_header(self, line: str) -> bool:
        names = self._names and not looks_like_row(line) and self._shape.names(line)
        if not names or not self._names or names == self._names:
            return False
        shared = set(names) & set(self._names)
        return any(not is_value(name) for name in shared) and not any(
            masked(line) == masked(seen) for _, seen in self._above[-_HEADER_LINES:]
        )

    def _starts_anew(self, cells: list[str]) -> bool:
        """Whether a first column that has been rising falls back."""
        rows = self._rows
        try:
            return (
                rows.first_cell(0)
                <= rows.first_cell(-1)
                > read_number(cells[0].strip(), rows.mark or ".")
            )
        except ValueError:
            return False

    def _garbled(self, cells: list[str]) -> str:
        return (
            f"the row is cut off or garbled: it has {len(cells)} cells, and the others have "
            f"{self._shape.width}."
        )

    def _misfit(self, number: int, line: str, is_other_table: bool = False) -> InputError:
        shown = " ".join(line.split())[:60]
        if is_other_table:
            problem = "another table stands here. Give `start`, a pattern for the one you want."
        elif looks_like_row(line):
            problem = (
                f"{self._garbled(self._shape.cells(line))} If '{shown}' is no row, give `start`, "
                "`footer` or `ignore`; if its numbers touch, give `widths`."
            )
        else:
            problem = (
                f"'{shown}' is no row of numbers. If the table always ends so, give the parser a "
                "`footer`. If it is one of several in a log, give `start`. To pass over such "
                "lines, give `ignore`."
            )
        return self._refusal(number, problem)

    def _with_constants(self, table: Table) -> Table:
        constants = self._block.constants
        extra = TableBuilder(len(constants), self._rows.mark)
        extra.add(0, list(constants.values()))
        row, count = extra.table(self._name, None), len(table.values)
        text = {
            table.values.shape[1] + c: dict.fromkeys(range(count), cells[0])
            for c, cells in row.text.items()
        }
        return replace(
            table,
            names=[*table.names, *constants],
            other_headers=tuple([*names, *constants] for names in table.other_headers),
            values=np.hstack([table.values, row.values.repeat(count, axis=0)]),
            text=table.text | text,
        )


def _is_rule(line: str) -> bool:
    return not re.search(r"\w", line)
