"""Reading outputs from a table, and checking that its rows are the right ones."""

import numpy as np

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.tables.numbers import is_failure_mark
from queens_lite.tables.table import Table

# Wide enough for a spreadsheet's rounding, and far too narrow for a shifted row.
_TOLERANCE_OF_VALUE = 1e-5
_TOLERANCE_OF_RANGE = 6e-3


def output_column(table: Table, name: str) -> FloatArray:
    """A column's values: NaN where a cell is empty, and infinity where it marks a failed run."""
    return output_columns(table, [table.position(name)])[:, 0]


def output_columns(table: Table, columns: list[int]) -> FloatArray:
    table.check_rows(np.arange(len(table.values)))
    values = table.values[:, columns]
    for place, column in enumerate(columns):
        for row, text in table.text.get(column, {}).items():
            if not is_failure_mark(text):
                raise table.not_a_number(row, column)
            values[row, place] = np.inf
    return values


def disagreement(table: Table, name: str, rows: IndexArray, expected: FloatArray) -> str | None:
    """The first of these rows whose cell holds another value than expected, in words."""
    column = table.position(name)
    found = table.values[rows, column]
    spread = np.ptp(expected) if len(rows) else 0
    of_value = _TOLERANCE_OF_VALUE if spread else _TOLERANCE_OF_RANGE
    tolerance = np.maximum(of_value * np.abs(expected), _TOLERANCE_OF_RANGE * spread)
    for place in np.flatnonzero(np.abs(found - expected) > tolerance)[:1]:
        return (
            f"{table.place(rows[place], column)} holds {found[place]:.10g}, which disagrees with "
            f"the study's input {expected[place]:.10g}."
        )
    return None
