"""Telling a header of numbers from a first row."""

import itertools
import re
from collections.abc import Sequence

from queens_lite.tables.numbers import is_value, looks_numeric, says_failure
from queens_lite.tables.rows import Row, width

_HEADING = re.compile(
    r"name|label|id|key|site|station|location|region|country|city|case|scenario|sample|specimen|"
    r"run|part|patch|probe|sensor|material|alloy|variable|quantity|item|year|.+\\.+",
    re.IGNORECASE,
)
MAY_BE_HEADER = (
    "these numbers may name the columns, or be the first row. Say which with `header: true` or "
    "`header: false`."
)


def is_header_of_numbers(first: Row, rest: Sequence[Row]) -> bool | None:
    """Whether a first row such as pandas's 0,1,2,3 names the columns. None if it may."""
    cells = [cell.strip() for cell in first.cells[: width(first.cells)]]
    if not rest or not cells:
        return False
    if first.is_quoted and not any(row.is_quoted for row in rest):
        # Quotes that no comma calls for mark text.
        return not any("," in cell for cell in cells)
    if _counts_years(cells, rest):
        return True
    has_index = not cells[0] and all(row.cells[0].strip() for row in rest)
    if (
        has_index
        and len(rest) > 1
        and all(row.cells[0].strip() == str(i) for i, row in enumerate(rest))
    ):
        return True  # The index that pandas writes.
    is_labelled = not any(is_value(row.cells[0]) for row in [first, *rest] if row.cells)
    is_counted = cells[1:] in ([str(i + base) for i in range(len(cells) - 1)] for base in (0, 1))
    if is_labelled and (cells[0] or (has_index and not is_counted)):
        return _heads_labelled_rows(cells, rest)
    if not all(cell.isascii() and cell.isdigit() for cell in cells[has_index:]):
        return False
    numbers = [int(cell) for cell in cells[has_index:]]
    counts = numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    below = [
        {cell.strip().lstrip("+-").isdigit() for cell in column if looks_numeric(cell)}
        for column in itertools.zip_longest(*(row.cells[has_index:] for row in rest), fillvalue="")
    ]
    # What wrote whole numbers without a point further down may have written this row too.
    are_floats = bool(below) and all(True not in kinds for kinds in below)
    if counts and (has_index or (are_floats and len(numbers) > 3 and not numbers[0])):
        return True
    if len(numbers) > 2:
        is_uniform = all(len(kinds) < 2 for kinds in below)
        is_rising = numbers == sorted(set(numbers)) and len(rest) > 2
        is_likely = (counts and is_uniform and not numbers[0]) or (
            are_floats and (counts or is_rising)
        )
        return None if is_likely else False
    has_floats = {False} in below and all(len(kinds) < 2 for kinds in below)
    is_pandas = counts and not numbers[0] and has_floats and not _rises_from_zero(rest)
    return None if is_pandas else False


def _rises_from_zero(rest: Sequence[Row]) -> bool:
    """As positions and times do. A few samples in uneven steps may do so by chance."""
    try:
        column = [0, *(float(row.cells[0].replace(",", ".")) for row in rest)]
    except ValueError:
        return False
    steps = [b - a for a, b in itertools.pairwise(column)]
    is_telling = len(steps) > 5 or len(rest[0].cells) == 1 or max(steps) < 1.01 * min(steps)
    return min(steps) > 0 and is_telling


def _counts_years(cells: list[str], rest: Sequence[Row]) -> bool:
    """Whether the row's numbers are years in turn, above numbers that are nothing like them."""
    places = [column for column, cell in enumerate(cells) if looks_numeric(cell)]
    if len(places) < 2 or not all(re.fullmatch(r"(?:19|20)\d\d", cells[c]) for c in places):
        return False
    years = [int(cells[column]) for column in places]
    below = (cell.strip() for row in rest for cell in row.cells)
    is_in_turn = {b - a for a, b in itertools.pairwise(years)} in ({1}, {-1})
    return is_in_turn and not any(re.fullmatch(r"(?:1[89]|2[01])\d\d", cell) for cell in below)


def _heads_labelled_rows(cells: list[str], rest: Sequence[Row]) -> bool | None:
    """Such as `site,2020,2021`. Most tables of labels and numbers have no header, though."""
    places = [column for column, cell in enumerate(cells) if looks_numeric(cell)]
    rows = [row.cells for row in rest if len(row.cells) >= len(cells)]
    own, below = _numbers(cells, places), [_numbers(row, places) for row in rows]
    if not own or not rows or not (_is_sorted(own) or _is_sorted(own[::-1])):
        return False
    if any(
        cell[:1].isalpha()
        and not (is_value(cell) or says_failure(cell))
        and all(is_value(row[column]) for row in rows)
        for column, cell in enumerate(cells)
    ):
        return True  # A word above a column of numbers.
    is_whole = all(cells[column].isdigit() for column in places)
    are_floats = not any(row[c].strip().lstrip("+-").isdigit() for row in rows for c in places)
    are_years = is_whole and all(1900 <= number <= 2100 for number in own)
    are_years &= are_floats or not any(1000 < number < 4000 for row in below for number in row)
    has_heading = not cells[0] or bool(_HEADING.fullmatch(cells[0]))
    if len(own) == 1:
        # `nodes 2020` may well begin a list of results.
        return None if has_heading and are_years else False
    if are_years and has_heading:
        return True
    # A few round numbers, as people type them and solvers begin with, show nothing.
    is_scale = _is_even(own) and not any(map(_is_even, below)) and (len(own) > 3 or not is_whole)
    is_apart = is_whole and are_floats and len(own) > 2 and max(own) > len(own)
    stands_out = len(rows) > 1 and (is_scale or is_apart)
    return None if has_heading or are_years or stands_out else False


def _numbers(cells: Sequence[str], places: list[int]) -> list[float]:
    try:
        return [float(cells[column].replace(",", ".")) for column in places]
    except ValueError:
        return []


def _is_sorted(numbers: list[float]) -> bool:
    return numbers == sorted(set(numbers))


def _is_even(numbers: list[float]) -> bool:
    steps = [b - a for a, b in itertools.pairwise(numbers)]
    return len(steps) > 1 and max(steps) - min(steps) < 1e-9 * abs(steps[0])
