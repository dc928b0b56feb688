"""Finding the header and the first row of a table that people or spreadsheets made."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from queens_lite.common.errors import InputError
from queens_lite.tables.numbered import MAY_BE_HEADER, is_header_of_numbers
from queens_lite.tables.numbers import is_value, looks_numeric
from queens_lite.tables.rows import Row, width
from queens_lite.tables.units import is_row_of_units, may_be_symbols

_HEAD_ROWS = 200
_HEAD_SIZE = 50_000
_T = TypeVar("_T")
_DECORATION = re.compile(r"[-=_+|:]{2,}|\[.*\]|\(.*\)|")
_BEGINS_AS_NUMBER = re.compile(r"\s*[+-]?[.,]?\d")


@dataclass(frozen=True)
class Head:
    header: Row | None
    start: int
    """The line on which the data begin."""
    numeric: frozenset[int] = frozenset()
    """The columns that mostly hold numbers."""
    others: tuple[Row, ...] = ()
    """Rows that were taken for units or remarks, and may be the header instead."""
    advice: str = ""


def first_rows(rows: Iterable[_T], size: Callable[[_T], int]) -> list[_T]:
    """Enough rows to hold the header and show the table's shape: fewer where they are long."""
    found, total = [], 0
    for row in itertools.islice(rows, _HEAD_ROWS):
        found.append(row)
        if (total := total + min(size(row), _HEAD_SIZE // 8)) > _HEAD_SIZE:
            break
    return found


def column_name(cell: str) -> str:
    # The apostrophe is how our own files keep a name from being run as a formula.
    return re.sub(r"^'(?=[=+\-@])", "", " ".join(cell.split()))


def numeric_columns(rows: Sequence[Sequence[str]]) -> frozenset[int]:
    """The columns in which at least half of the filled cells are values."""
    votes: Counter[int] = Counter()
    for column, cell in (entry for cells in rows for entry in enumerate(cells)):
        if cell.strip():
            votes[column] += 1 if is_value(cell) else -1
    return frozenset(column for column, vote in votes.items() if vote >= 0)


def is_decoration(cells: Sequence[str]) -> bool:
    """A rule such as `-----`, or a row of units such as `[m]`."""
    return all(_DECORATION.fullmatch(c.strip()) and not _is_value_in_brackets(c) for c in cells)


def _is_value_in_brackets(cell: str) -> bool:
    """Such as an accountant's (1.5). A whole number may be a unit, or number a column."""
    word = cell.strip(" ()[]")
    return (looks_numeric(word) and not word.isdigit()) or word.casefold() == "failed"


def find_head(head: list[Row], given: bool | int | None, name: str) -> Head:
    """`head` holds the first rows, and `given` is the key `header`."""
    rows = [row for row in head if width(row.cells)]
    plain = [row for row in rows if not row.is_comment]
    valued = [row for row in plain if any(map(is_value, row.cells))]
    if not any(looks_numeric(cell) for row in valued for cell in row.cells) and given is None:
        header = max(plain or rows, key=lambda row: width(row.cells), default=None)
        if header not in valued or header is None or len(valued) < len(plain):
            return Head(header, header.line + 1 if header else 1)
    later = [row.cells for row in valued[len(valued) // 2 :]]
    numeric = numeric_columns(later)
    if given is False:
        return Head(None, plain[0].line if plain else 1, numeric)
    if given is not None:
        chosen = plain[:1] if given is True else [row for row in rows if row.line == given]
        if not chosen:
            raise InputError(f"{name} has no header on that line. Correct `header`.")
        return _below(chosen[0], rows, numeric)
    # Notes at the side widen a few rows only.
    columns = sorted(map(width, later))[(len(later) - 1) // 2]
    if len(later) < len(valued) < 5 and is_value(valued[0].cells[0]):
        columns = min(columns, max(2, width(valued[0].cells)))
    # An empty column parts a longer note from the table that a row of words heads.
    filled = {column for row in valued for column, cell in enumerate(row.cells) if cell.strip()}
    gap = next((column for column in range(1, columns) if column not in filled), columns)
    words = [width(row.cells) for row in plain if row.line < valued[0].line]
    if gap in words and max(words) < columns:
        columns, numeric = gap, frozenset(column for column in numeric if column < gap)
    return _Search(rows, numeric, columns, name).head()


def _below(header: Row, rows: list[Row], numeric: frozenset[int], advice: str = "") -> Head:
    """The head with this header, and with the rules and units that follow it."""
    start = header.line + 1
    others: list[Row] = []
    for row in (row for row in rows if row.line > header.line):
        # People also type two dashes for a value that they lack.
        is_dashes = {cell.strip() for cell in row.cells} == {"--"}
        if is_dashes and any(len(name.strip()) != 2 for name in header.cells):
            break
        if not is_decoration(row.cells):
            has_units = not all(other.is_comment for other in others)
            if not row.is_comment and (has_units or not _holds_units(row, numeric)):
                break
            others.append(row)
        start = start if row.is_comment else row.line + 1
    return Head(header, start, numeric, tuple(others), advice)


def _holds_units(row: Row, numeric: frozenset[int]) -> bool:
    over_numbers = [cell for column, cell in enumerate(row.cells) if column in numeric]
    has_unit = any(cell.strip(" -1") for cell in over_numbers)
    return (
        has_unit
        and is_row_of_units(over_numbers)
        and not any(map(_is_value_in_brackets, over_numbers))
    )


@dataclass
class _Search:
    rows: list[Row]
    numeric: frozenset[int]
    columns: int
    name: str

    def head(self) -> Head:
        plain = [row for row in self.rows if not row.is_comment]
        first = self._first_data_row(plain)
        above = [row for row in self.rows if row.line < first.line and self._could_name(row)]
        candidates = [row for row in above if not row.is_comment]
        if not candidates and self._is_numbered(first, [r for r in plain if r.line > first.line]):
            return _below(first, self.rows, self.numeric)
        if self.columns == 1:
            # A mistyped first value must not pass for the header.
            words = [row for row in candidates if not _BEGINS_AS_NUMBER.match(row.cells[0])]
            candidates = words or candidates
        if above and above[-1].is_comment and width(above[-1].cells) == self.columns:
            # A title is no header, where a comment below it has exactly one name a column.
            is_apart = bool(candidates) and above[-1].line > candidates[-1].line + 1
            is_apart &= not any(r.line == above[-1].line - 1 for r in self.rows)
            candidates = [row for row in candidates if self._is_backed(row, plain) and not is_apart]
        if not (candidates := candidates or above):
            lacking = [row for row in plain if {c.strip() for c in row.cells} <= {"-", "--"}]
            return Head(None, min(row.line for row in [first, *lacking]), self.numeric)
        *earlier, header = candidates
        if header.is_comment and width(header.cells) > self.columns:
            # A remark, unless the columns that it names are there and empty.
            data = [row.cells for row in plain if row.line >= first.line]
            if all(len(cells) == width(cells) < width(header.cells) for cells in data):
                fitting = [row for row in earlier if width(row.cells) == self.columns]
                if not fitting:
                    return Head(None, first.line, self.numeric)
                earlier, header = [], fitting[-1]
        upper = [row for row in (earlier or above) if row.line == header.line - 1]
        if upper and _holds_units(header, self.numeric) and width(upper[0].cells) >= self.columns:
            is_remark = upper[0].is_comment and not header.is_comment
            # Below a title, a lone letter is a name.
            is_remark |= (
                len("".join(header.cells).strip()) == 1 and " " in upper[0].cells[0].strip()
            )
            if not is_remark and may_be_symbols(header.cells, below=upper[0].cells):
                advice = (
                    f"Line {header.line} was taken for the header. If it holds units, write "
                    f"`header: {upper[0].line}`."
                )
                head = _below(header, self.rows, self.numeric, advice)
                return replace(head, others=(upper[0], *head.others))
            if not is_remark and width(upper[0].cells) >= width(header.cells):
                head = _below(upper[0], self.rows, self.numeric)
                # A row of descriptions may stand between the names and the units.
                names = [row for row in earlier if row.line == upper[0].line - 1]
                return replace(head, others=(*head.others, *names))
        advice = (
            f"Line {header.line} was taken for the header. If that is line {earlier[-1].line}, "
            f"write `header: {earlier[-1].line}`, and put any units below it in brackets."
            if earlier
            else ""
        )
        return _below(header, self.rows, self.numeric, advice)

    def _is_backed(self, row: Row, plain: list[Row]) -> bool:
        """Whether some row below has as many cells, be they empty."""
        return any(len(r.cells) >= width(row.cells) for r in plain if r.line > row.line)

    def _could_name(self, row: Row) -> bool:
        over_numbers = [cell for column, cell in enumerate(row.cells) if column in self.numeric]
        is_filler = is_decoration(row.cells) or not "".join(over_numbers or row.cells).strip(" -")
        return width(row.cells) >= self.columns and not is_filler

    def _fits(self, row: Row) -> bool:
        """Whether the row holds values, and nothing else, where the table has numbers."""
        cells = [c for column, c in enumerate(row.cells) if column in self.numeric and c.strip()]
        return bool(cells) and all(map(is_value, cells))

    def _is_words(self, row: Row) -> bool:
        has_numbers = any(map(looks_numeric, row.cells))
        return self._could_name(row) and not has_numbers and not self._fits(row)

    def _first_data_row(self, plain: list[Row]) -> Row:
        header = self._last_header_of_words(plain)
        for row in plain:
            if header is None:
                if self._fits(row) or self._is_mistyped(row):
                    return row
            elif row.line > header.line and self._has_values(row):
                return row
        return next(row for row in reversed(plain) if any(map(is_value, row.cells)))

    def _has_values(self, row: Row) -> bool:
        return any(map(is_value, row.cells)) and not _holds_units(row, self.numeric)

    def _is_mistyped(self, row: Row) -> bool:
        """Such as `1,2 mm`, which must be refused and not vanish as a header."""
        cells = [cell for column, cell in enumerate(row.cells) if column in self.numeric]
        return any(map(looks_numeric, cells)) and all(map(_BEGINS_AS_NUMBER.match, cells))

    def _last_header_of_words(self, plain: list[Row]) -> Row | None:
        """The last full row of words that has only a title block above it."""
        header: Row | None = None
        titles: list[Row] = []
        last = max(row.line for row in plain if any(map(is_value, row.cells)))
        for previous, row in itertools.pairwise([plain[0], *(r for r in plain if r.line <= last)]):
            if self._is_words(row):
                is_set_apart = previous.line < row.line - 1
                if header and titles and self._continues(header, titles, row, is_set_apart):
                    break
                if not header and any(self._fits(t) and not self._is_entry(t) for t in titles):
                    break
                header, titles = row, []
            elif any(map(is_value, row.cells)):
                titles.append(row)
        return header

    def _is_entry(self, row: Row) -> bool:
        """Such as `Safety factor,1.5`, or a lone number above a wider table."""
        filled = [cell for cell in row.cells if cell.strip()]
        return not is_value(filled[0]) or len(filled) == 1 < self.columns

    def _continues(self, header: Row, between: list[Row], row: Row, is_set_apart: bool) -> bool:
        """Whether a row of words lies within the table that `header` began."""
        if any(a.strip() and a == b for a, b in zip(header.cells, row.cells, strict=False)):
            return True
        if any(is_value(entry.cells[0]) or not self._is_entry(entry) for entry in between):
            return True
        return not is_set_apart and any(map(self._fits, between))

    def _is_numbered(self, first: Row, rest: list[Row]) -> bool:
        verdict = is_header_of_numbers(first, rest)
        if verdict is None:
            raise InputError(f"{self.name}, line {first.line}: {MAY_BE_HEADER}")
        return verdict
