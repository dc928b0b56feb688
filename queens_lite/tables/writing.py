"""CSV files that keep numbers exact and that a spreadsheet cannot take for formulas."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.system.files import replacing

_BLOCK_CELLS = 200_000


def as_spreadsheet_text(cell: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would run."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{cell}" if is_formula else cell


def write_csv(path: Path, columns: Sequence[tuple[str, NDArray[Any]]]) -> None:
    """Writes named columns of equal length. NaN becomes an empty cell."""
    step = max(1, _BLOCK_CELLS // len(columns))
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(as_spreadsheet_text(name) for name, _ in columns)
        for start in range(0, len(columns[0][1]), step):
            block = [_cells(values[start : start + step]) for _, values in columns]
            writer.writerows(zip(*block, strict=True))


def _cells(values: NDArray[Any]) -> Any:
    if values.dtype.kind in "OU":
        return [as_spreadsheet_text(cell) for cell in values.tolist()]
    return np.where(np.isnan(values), np.array(None), values.astype(object)).tolist()
