"""A table in memory, whatever file it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.errors import InputError
from queens_lite.common.text import listed, suggestion


def folded(name: str) -> str:
    return " ".join(name.split()).casefold()


@dataclass(frozen=True)
class Table:
    """Named columns. Empty rows are kept, because only the caller knows what they mean."""

    path: Path
    names: list[str]
    """Without a header, the columns are named 1, 2, and so on."""
    values: FloatArray
    """NaN where a cell is empty or holds text."""
    lines: IndexArray
    """Each row's line in the file."""
    text: dict[int, dict[int, str]] = field(default_factory=dict)
    """The cells that hold no number, by column and row."""
    has_header: bool = True
    blank_lines: frozenset[int] = frozenset()
    """The rows that are bare line ends, without even a delimiter."""

    def matches(self, name: str) -> list[int]:
        exact = [i for i, known in enumerate(self.names) if known == name]
        return exact or [i for i, known in enumerate(self.names) if folded(known) == folded(name)]

    def position(self, name: str) -> int:
        """A column's place, despite stray spaces and letter case."""
        found = self.matches(name)
        if not found:
            remedy = suggestion(name, self.names)
            if not self.has_header:
                remedy = f"It has no header, so its columns are named {listed(self.names)}."
            raise InputError(f"{self.path.name} has no column '{name}'. {remedy}")
        if len(found) > 1:
            raise InputError(f"{self.path.name} has {len(found)} columns '{name}'. Rename one.")
        return found[0]

    def filled_rows(self) -> IndexArray:
        filled = np.asarray(~np.isnan(self.values).all(axis=1))
        for cells in self.text.values():
            filled[list(cells)] = True
        return np.flatnonzero(filled)

    def numbers(self, names: Sequence[str] | None = None) -> FloatArray:
        """These columns without the empty rows. Every cell must hold a number."""
        columns = list(range(len(self.names))) if names is None else [*map(self.position, names)]
        rows = self.filled_rows()
        if not len(rows):
            raise InputError(f"{self.path.name} has no rows of numbers.")
        values = self.values[rows[:, None], columns]
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise self.not_a_number(int(rows[row]), columns[column])
        return values

    def not_a_number(self, row: int, column: int) -> InputError:
        text = self.text.get(column, {}).get(row)
        problem = "the cell is empty" if text is None else f"{text!r} is not a number"
        return InputError(f"{self.place(row, column)}: {problem}. Enter a plain number.")

    def place(self, row: int, column: int) -> str:
        return f"{self.path.name}, line {self.lines[row]}, column '{self.names[column]}'"
