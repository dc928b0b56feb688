"""CSV files that keep numbers exact and that a spreadsheet cannot take for formulas."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.system.files import replacing
from queens_lite.system.parallel import parallel_map

_BLOCK_CELLS = 200_000
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def as_spreadsheet_text(cell: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would run."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{cell}" if is_formula else cell


def write_csv(path: Path, columns: Sequence[tuple[str, NDArray[Any]]]) -> None:
    """Writes named columns of equal length. NaN becomes an empty cell."""
    step = max(1, _BLOCK_CELLS // len(columns))
    starts = range(0, len(columns[0][1]), step)

    def block(start: int) -> bytes:
        # Finding a float's shortest digits is the cost, so equal columns share it.
        known: dict[object, list[str]] = {}
        cells = []
        for _, values in columns:
            part = values[start : start + step]
            key = (part.dtype, part.tobytes())
            cells.append(known[key] if key in known else known.setdefault(key, _cells(part)))
        return _lines(cells)

    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(_lines([[_text(name)] for name, _ in columns]))
        file.writelines(parallel_map(block, starts) if len(starts) > 4 else map(block, starts))


def _lines(columns: list[list[str]]) -> bytes:
    # A lone empty cell is quoted, or its row would look like no row.
    rows = (
        map(",".join, zip(*columns, strict=True))
        if len(columns) > 1
        else (c or '""' for c in columns[0])
    )
    return ("\n".join(rows) + "\n").encode()


def _text(cell: object) -> str:
    text = "" if cell is None else str(as_spreadsheet_text(cell))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind in "OU":
        return [*map(_text, values.tolist())]
    is_there = ~np.isnan(values)
    if is_there.all():
        return [*map(repr, values.tolist())]
    cells = np.full(len(values), "", dtype=object)
    cells[is_there] = [*map(repr, values[is_there].tolist())]
    return list(cells.tolist())
