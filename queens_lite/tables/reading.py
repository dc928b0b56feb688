"""Opening a table of any supported kind."""

import codecs
import functools
import math
import warnings
import zipfile
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import field_validator, model_validator

from queens_lite.common.errors import InputError
from queens_lite.common.limits import MAX_SAMPLE_VALUES, MAX_TABLE_BYTES
from queens_lite.common.text import decode, listed, suggestion
from queens_lite.plugins.options import Options, StudyFile, Text
from queens_lite.tables.cells import HEAD_ROWS, Row, build_table, decimal_mark, split_head, width
from queens_lite.tables.delimited import read_delimited
from queens_lite.tables.table import Table


class TableFormat(Options):
    """How to read a table, where the file itself does not tell."""

    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    """For a code page other than Windows-1252."""
    sheet: Text | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"unknown encoding '{name}'. Try utf-8 or cp1251.") from None

    def read_file(self, path: Path) -> Table:
        return read_table(path, self.decimal, self.encoding, self.sheet)


class TableFile(TableFormat):
    """A block that names a table. A bare file name stands for `{file: NAME}`."""

    file: StudyFile

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path) else given

    def read(self) -> Table:
        return self.read_file(self.file)


def read_table(
    path: Path, decimal: str | None = None, encoding: str | None = None, sheet: str | None = None
) -> Table:
    """Reads delimited text, xlsx, npy or npz. Raises InputError with the cause."""
    try:
        status = path.stat()
        _check_size(path, status.st_size)
        return _read(path, decimal, encoding, sheet, status.st_size, status.st_ctime_ns)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


@functools.lru_cache(maxsize=2)
def _read(
    path: Path, decimal: str | None, encoding: str | None, sheet: str | None, *_version: int
) -> Table:
    with path.open("rb") as file:
        magic = file.read(8)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old Excel file. Save it as xlsx or CSV.")
    if magic.startswith(b"\x93NUMPY"):
        return _read_arrays(path)
    if magic.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(path) as archive:
                _check_size(path, sum(member.file_size for member in archive.infolist()))
                is_workbook = "xl/workbook.xml" in archive.namelist()
        except zipfile.BadZipFile:
            raise InputError(f"{path.name} is damaged or cut short. Save it again.") from None
        return _read_workbook(path, decimal, sheet) if is_workbook else _read_arrays(path)
    text = decode(path.read_bytes(), encoding)
    if "\0" in text:
        raise InputError(f"{path.name} is not a table. Use CSV, xlsx, npy or npz.")
    return read_delimited(text, path, decimal)


def _check_size(path: Path, size: int) -> None:
    if size > MAX_TABLE_BYTES:
        raise InputError(f"{path.name} is past the limit of {MAX_TABLE_BYTES:,} bytes for a table.")


def _read_arrays(path: Path) -> Table:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        if len(arrays) == 1 and (only := next(iter(arrays.values()))).dtype.names:
            arrays = {name: only[name] for name in only.dtype.names}
        elif list(arrays) == ["arr_0"]:
            arrays = {"": arrays["arr_0"]}
        sound = all(a.dtype.kind in "fiub" and a.ndim in (1, 2) for a in arrays.values())
    except (ValueError, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name} holds no plain NumPy arrays: {error}") from None
    if not sound or len({len(array) for array in arrays.values()}) != 1:
        shapes = listed(f"{name} {a.dtype} {a.shape}".strip() for name, a in arrays.items())
        raise InputError(f"{path.name} must hold 1-D or 2-D numbers of one length, not {shapes}.")
    if sum(array.size for array in arrays.values()) > MAX_SAMPLE_VALUES:
        raise InputError(f"{path.name} is past the limit of {MAX_SAMPLE_VALUES:,} values.")
    values = np.column_stack(list(arrays.values())).astype(float)
    names = [
        name if array.ndim == 1 or array.shape[1] == 1 else f"{name}[{column}]"
        for name, array in arrays.items()
        for column in range(math.prod(array.shape[1:]))
    ]
    if "" in arrays:
        names = [str(column + 1) for column in range(values.shape[1])]
    text: dict[int, dict[int, str]] = {}
    for row, column in np.argwhere(~np.isfinite(values)).tolist():
        text.setdefault(column, {})[row] = str(values[row, column])
        values[row, column] = np.nan
    return Table(path, names, values, np.arange(1, len(values) + 1), text, "" not in arrays)


def _read_workbook(path: Path, decimal: str | None, sheet: str | None) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path.name} needs openpyxl: pip install openpyxl.") from None
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # Some writers state them wrongly.
            sheets = {page.title: list(page.values) for page in book.worksheets}
        except Exception as error:
            raise InputError(f"{path.name} cannot be read as a workbook: {error}") from None
    used = [name for name, rows in sheets.items() if any(c is not None for r in rows for c in r)]
    if sheet is not None and sheet not in used:
        raise InputError(f"{path.name} has no filled sheet '{sheet}'. {suggestion(sheet, used)}")
    if sheet is None and len(used) != 1:
        raise InputError(f"{path.name} has the filled sheets: {listed(used)}. Name one as `sheet`.")
    cells = list(enumerate(sheets[sheet or used[0]], 1))
    typed = (Row(line, [c for c in row if isinstance(c, str)]) for line, row in cells)
    mark = decimal or decimal_mark(typed, path, None)

    def as_text(cell: object) -> str:
        if isinstance(cell, float):
            return repr(cell).replace(".", mark)
        return "" if cell is None else str(cell)

    rows = [Row(line, [as_text(cell) for cell in row] or [""]) for line, row in cells]
    header, start = split_head(rows[:HEAD_ROWS])
    columns = max(width(row.cells) for row in ([header] if header else rows[start - 1 :]))
    return build_table(path, header, rows[start - 1 :], len(rows), columns, mark)
