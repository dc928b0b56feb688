"""The `table` parser: columns of numbers, such as a time history."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, NonNegativeInt

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import RunFailed
from queens_lite.common.text import suggestion
from queens_lite.plugins.options import RegularExpression, Text, refuse

from .base import TextParser

Reduction = Literal["first", "last", "min", "max", "abs_max", "mean"]
REDUCTIONS: dict[str, Callable[[FloatArray], Any]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": np.min,
    "max": np.max,
    "abs_max": lambda values: np.abs(values).max(),
    "mean": np.mean,
}
_VALUE = re.compile(r"[+-]?(\.?\d[\d.eEdD+-]*|nan|inf|infinity)|\*{3,}", re.IGNORECASE)
_UNIT_OR_RULE = re.compile(r"\[.*\]|\(.*\)|[-=_*]+")
_Row = tuple[int, list[str]]


def _counted_from_one(place: Any) -> Any:
    if place in (0, "0"):
        raise ValueError("count from 1, or back from -1 for the last.")
    return place


Column = Annotated[Text, AfterValidator(_counted_from_one)]


class TableParser(TextParser):
    """Reads a column of a delimited or whitespace table, and reduces it to one number."""

    column: Column
    """A name in the header, or a position: 1 is the first, -1 the last."""
    row: Annotated[int, AfterValidator(_counted_from_one)] | None = None
    """One row of numbers: 1 is the first, -1 the last."""
    time_column: Column | None = None
    """Default: the one named time, or else the first."""
    window: tuple[float | None, float | None] | None = None
    """Only rows with times in [from, to]; null leaves an end open. The table must reach `to`."""
    at: float | None = None
    """A time to interpolate at."""
    reduce: Literal[Reduction, "time_mean"] = "last"
    """`mean` weighs rows alike, and `time_mean` by their time steps."""
    delimiter: Text | None = None
    """Default: a semicolon or comma if the rows hold one, and else white space."""
    skip_lines: NonNegativeInt = 0
    """Lines to pass over first. Comments behind # and a header of words need no skipping."""
    footer: RegularExpression | None = None
    """The table ends above the last line that matches. Without such a line, the run fails."""

    def model_post_init(self, _context: Any) -> None:
        for alone in ("row", "at"):
            others = self.model_fields_set & {"row", "at", "window", "reduce"} - {alone}
            if getattr(self, alone) is not None and others:
                raise refuse(alone, f"picks one value, so it cannot go with `{others.pop()}`.")
        if self.window and None not in self.window and self.window[0] > self.window[1]:  # type: ignore[operator]
            raise refuse("window", "must be [from, to]. Swap them.")
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise refuse("delimiter", "must be one character.")

    def parse(self, folder: Path) -> float:
        header, rows = self._split(self.text(folder))
        if self.row is not None:
            if abs(self.row) > len(rows):
                raise RunFailed(f"{self.file} has {len(rows)} rows, so no row {self.row}")
            rows = [rows[self.row - (self.row > 0)]]
        if self.at is not None:
            times = self._times(header, rows)
            slack = 1e-9 * np.abs(times).max()
            if not times[0] - slack <= self.at <= times[-1] + slack:
                raise RunFailed(
                    f"{self.file} covers {times[0]:g} to {times[-1]:g}, not {self.at:g}"
                )
            after = int(np.searchsorted(times, self.at))
            near = slice(max(0, after - 1), after + 1)
            return float(
                np.interp(self.at, times[near], self._column(self.column, header, rows[near]))
            )
        if self.window:
            rows = self._within(self.window, self._times(header, rows), rows)
        rows = {"first": rows[:1], "last": rows[-1:]}.get(self.reduce, rows)
        values = self._column(self.column, header, rows)
        if self.reduce != "time_mean":
            return float(REDUCTIONS[self.reduce](values))
        steps = np.diff(self._times(header, rows))
        if not steps.any():
            raise RunFailed(f"{self.file} has too few rows for a mean over time")
        return float(steps @ (values[1:] + values[:-1]) / (2 * steps.sum()))

    def _within(
        self, window: tuple[float | None, float | None], times: FloatArray, rows: list[_Row]
    ) -> list[_Row]:
        (start, end), slack = window, 1e-9 * np.abs(times).max()
        half_step = (times[-1] - times[-2]) / 2 if len(times) > 1 else 0
        if end is not None and times[-1] < end - half_step - slack:
            raise RunFailed(f"{self.file} stops at {times[-1]:g}, before the window's end {end:g}")
        first = 0 if start is None else int(np.searchsorted(times, start - slack))
        stop = len(rows) if end is None else int(np.searchsorted(times, end + slack, "right"))
        if first >= stop:
            raise RunFailed(f"{self.file} has no row in the window {list(window)}")
        return rows[first:stop]

    def _times(self, header: list[str], rows: list[_Row]) -> FloatArray:
        named = [name for name in header if name.casefold() == "time"]
        default = named[0] if named and len(header) == len(rows[0][1]) else "1"
        times = self._column(self.time_column or default, header, rows)
        for place in np.flatnonzero(np.diff(times) < 0)[:1]:
            raise RunFailed(f"{self.file}, line {rows[place + 1][0]}: the time goes backwards")
        return times

    def _column(self, column: str, header: list[str], rows: list[_Row]) -> FloatArray:
        width = len(rows[0][1])
        if column not in header:
            header, column = [name.casefold() for name in header], column.casefold()
        if re.fullmatch(r"-?\d+", column):
            place = int(column) - (int(column) > 0)
            if not -width <= place < width:
                raise RunFailed(f"{self.file} has {width} columns, so no column {column}")
        elif column not in header:
            raise RunFailed(f"{self.file} has no column '{column}'. {suggestion(column, header)}")
        elif len(header) != width or header.count(column) > 1:
            raise RunFailed(f"the header of {self.file} does not fit its rows. Give a position")
        else:
            place = header.index(column)
        return np.array([self.number(cells[place], line) for line, cells in rows])

    def _split(self, text: str) -> tuple[list[str], list[_Row]]:
        lines = [*enumerate(text.split("\n"), 1)][self.skip_lines :]
        if self.footer:
            ends = [place for place, (_, line) in enumerate(lines) if re.search(self.footer, line)]
            if not ends:
                raise RunFailed(f"{self.file} is cut off: no line matches its `footer`")
            lines = lines[: ends[-1]]
        lines = [(number, line.strip(" ")) for number, line in lines if line.strip(" \t,;")]
        last = next((line for _, line in reversed(lines) if not line.startswith("#")), "")
        delimiter = self.delimiter or next((mark for mark in ";," if mark in last), " ")
        above: list[list[str]] = []
        rows: list[_Row] = []
        starred: list[_Row] = []
        for number, line in lines:
            cells = _cells(line.lstrip("# "), delimiter)
            if not line.startswith("#") and (rows or _is_data(cells)):
                rows.append((number, cells))
            elif not rows:
                above.append(cells)
                starred = [*starred, (number, cells)] if _is_starred(cells) else []
        if not rows:
            raise RunFailed(f"{self.file} has no rows of numbers")
        # Asterisks right above the numbers, and in their shape, may be overflow and not a rule.
        rows = [row for row in starred if len(row[1]) == len(rows[0][1])] + rows
        for number, cells in rows:
            if not any(map(_VALUE.fullmatch, cells)):
                raise RunFailed(
                    f"{self.file}, line {number}: '{' '.join(cells)[:60]}' is no row of numbers. "
                    "If the table always ends so, give the parser a `footer`"
                )
            if len(cells) != len(rows[0][1]):
                raise RunFailed(
                    f"{self.file}, line {number}: the row is cut off or garbled: it has "
                    f"{len(cells)} cells, and line {rows[0][0]} has {len(rows[0][1])}"
                )
        above = [cells for cells in above if cells and not all(map(_UNIT_OR_RULE.fullmatch, cells))]
        wanted = self.column.casefold()
        named = (cells for cells in reversed(above) if wanted in map(str.casefold, cells))
        return next(named, above[-1] if above else []), rows


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def _is_starred(cells: list[str]) -> bool:
    return all(set(cell) == {"*"} for cell in cells)


def _is_data(cells: list[str]) -> bool:
    values = [bool(_VALUE.fullmatch(cell)) for cell in cells]
    return not _is_starred(cells) and (2 * sum(values) > len(cells) or values[0])
