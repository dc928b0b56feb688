"""A line of a table, cut into cells."""

from collections.abc import Sequence
from typing import NamedTuple


class Row(NamedTuple):
    line: int
    cells: Sequence[str]
    is_comment: bool = False
    is_quoted: bool = False

    @staticmethod
    def of(number: int, line: str, cells: Sequence[str]) -> "Row":
        return Row(number, cells, is_quoted=line[:1] == line[-1:] == '"')


def width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that holds something."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)
