"""Tables in binary files: NumPy's, MATLAB's, HDF5 and Parquet."""

import contextlib
import fnmatch
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from queens_lite.common.errors import InputError
from queens_lite.common.limits import MAX_SAMPLE_VALUES
from queens_lite.common.text import listed, suggestion
from queens_lite.tables.table import Table, numbered

_HDF5 = b"\x89HDF\r\n\x1a\n"
Arrays = Mapping[str, Any]
"""By name, with a slash between a group and its member. Some are read only on demand."""


def kind_of_arrays(head: bytes) -> str | None:
    """The format that a file's first bytes announce."""
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
        return "NumPy"
    if head.startswith(_HDF5) or head[512:].startswith(_HDF5):
        return "HDF5"
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "MATLAB"
    return "Parquet" if head.startswith(b"PAR1") and b"\0" in head else None


@contextlib.contextmanager
def open_arrays(path: Path, kind: str, name: str) -> Iterator[Arrays]:
    """Whatever goes wrong in the file or its library becomes an InputError."""
    opener = {"NumPy": _numpy, "HDF5": _hdf5, "MATLAB": _matlab, "Parquet": _parquet}[kind]
    try:
        with contextlib.ExitStack() as stack:
            yield opener(path, stack)
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        raise InputError(f"{name} needs {package}: pip install {package}.") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} cannot be read: it holds no plain {kind} arrays: {error}"
        ) from None


def _numpy(path: Path, stack: contextlib.ExitStack) -> Arrays:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    return {"": loaded} if isinstance(loaded, np.ndarray) else stack.enter_context(loaded)


def _matlab(path: Path, _stack: contextlib.ExitStack) -> Arrays:
    import scipy.io

    def members(prefix: str, group: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in group.items():
            if isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
                value = {field: [entry.get(field) for entry in value] for field in value[0]}
            if isinstance(value, dict):
                yield from members(f"{prefix}{key}/", value)
            elif not key.startswith("__") and type(value).__name__ != "MatlabOpaque":
                yield prefix + key, _cells_as_array(value)

    if found := dict(members("", scipy.io.loadmat(path, simplify_cells=True))):
        return found
    raise ValueError("save a MATLAB table with writetable, or as table2array gives it")


def _cells_as_array(value: Any) -> Any:
    """A cell array, or a field of a struct array, is numeric if each cell holds one number."""
    cells = np.fromiter(value, object) if isinstance(value, list) else np.asarray(value)
    are_numbers = cells.dtype == object and all(
        isinstance(cell, int | float) for cell in cells.flat
    )
    return np.array(cells.tolist()) if are_numbers else cells


def _hdf5(path: Path, stack: contextlib.ExitStack) -> Arrays:
    import h5py

    found: dict[str, Any] = {}

    def visit(name: str, entry: Any) -> None:
        if isinstance(entry, h5py.Dataset) and not name.startswith("#"):
            kind = entry.attrs.get("MATLAB_class")
            if kind is None:
                found[name] = entry
            elif kind != b"char":
                found[name] = np.squeeze(entry[()].T)  # MATLAB stores columns first.
        elif "pandas_type" in entry.attrs:
            raise ValueError("it is in pandas's own layout. Save it with to_parquet or to_csv")

    stack.enter_context(h5py.File(path, "r")).visititems(visit)
    return found


def _parquet(path: Path, _stack: contextlib.ExitStack) -> Arrays:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(path)
    _check_count(file.metadata.num_rows * file.metadata.num_columns, path.name)
    table, found = file.read(), {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pyarrow.types.is_decimal(column.type):
            column = pyarrow.array([v and float(v) for v in column.to_pylist()], pyarrow.float64())
        array = column.to_numpy(zero_copy_only=False)
        if pyarrow.types.is_nested(column.type):
            with contextlib.suppress(ValueError):  # Lists of unequal lengths stay text.
                array = np.stack(array)
        elif column.null_count and array.dtype.kind == "f":
            array = np.ma.masked_array(array, column.is_null().to_numpy(zero_copy_only=False))
        if not name.startswith("__index_level_"):
            found[name] = array
    return found


def _check_count(count: int, name: str) -> None:
    if count > MAX_SAMPLE_VALUES:
        raise InputError(f"{name} is past the limit of {MAX_SAMPLE_VALUES:,} values.")


def read_arrays(path: Path, kind: str, wanted: list[str] | None, name: str) -> Table:
    with open_arrays(path, kind, name) as everything:
        arrays = _chosen(everything, wanted, name)
        _check_count(sum(math.prod(array.shape) for array in arrays.values()), name)
        if len(arrays) == 1 and (only := next(iter(arrays.values()))).dtype.names:
            arrays = {field: only[field] for field in only.dtype.names}
        elif list(arrays) == ["arr_0"]:
            arrays = {"": arrays["arr_0"]}
        sound = all(a.dtype.kind in "fiubUSOMm" and len(a.shape) in (1, 2) for a in arrays.values())
        if not sound or len({len(array) for array in arrays.values()}) != 1:
            shapes = listed(f"{key} {a.dtype} {a.shape}".strip() for key, a in arrays.items())
            remedy = " Name those that form the table as `arrays`." if len(arrays) > 1 else ""
            raise InputError(
                f"{name} must hold 1-D or 2-D numbers of one length, not {shapes}.{remedy}"
            )
        loaded = {key: array[()] for key, array in arrays.items()}
        return _table(loaded, name, is_grouped=kind in ("HDF5", "MATLAB"))


def _chosen(arrays: Arrays, wanted: list[str] | None, name: str) -> Arrays:
    if wanted is None:
        # A lone number beside the columns is a setting of the program that saved them.
        chosen = {key: array for key, array in arrays.items() if array.shape}
        chosen = chosen or {key: np.reshape(array[()], 1) for key, array in arrays.items()}
    else:
        chosen = {}
        for entry in (entry.strip("/") for entry in wanted):
            found = [
                k for k in arrays if fnmatch.fnmatchcase(k, entry) or k.startswith(f"{entry}/")
            ]
            if not found:
                raise InputError(f"{name} has no array '{entry}'. {suggestion(entry, arrays)}")
            chosen |= {key: arrays[key] for key in found}
    return chosen


def _table(arrays: Arrays, name: str, *, is_grouped: bool) -> Table:
    columns = [
        (key if array.ndim == 1 or array.shape[1] == 1 else f"{key}[{place}]", column)
        for key, array in arrays.items()
        for place, column in enumerate([array] if array.ndim == 1 else array.T)
    ]
    values = np.full((len(next(iter(arrays.values()))), len(columns)), np.nan)
    text: dict[int, dict[int, str]] = {}
    for place, (_, column) in enumerate(columns):
        if column.dtype.kind in "fiub":
            values[:, place] = np.ma.filled(column, 0)
            rows = np.flatnonzero(~np.isfinite(values[:, place])).tolist()
            cells = {row: str(values[row, place]) for row in rows}
            values[rows, place] = values[np.ma.getmaskarray(column), place] = np.nan
        else:
            words = (c.decode(errors="replace") if isinstance(c, bytes) else c for c in column)
            cells = {
                r: str(w).strip() for r, w in enumerate(words) if w is not None and str(w).strip()
            }
        text |= {place: cells} if cells else {}
    names = numbered(len(columns)) if "" in arrays else [key for key, _ in columns]
    short = [key.rpartition("/")[2] for key in names]
    headers = [short, names] if is_grouped and len(set(short)) == len(short) else [names]
    return Table(
        name,
        headers[0],
        values,
        np.arange(1, len(values) + 1),
        text,
        has_header="" not in arrays,
        floats=frozenset(i for i, (_, column) in enumerate(columns) if column.dtype.kind == "f"),
        other_headers=tuple(headers[1:]),
        is_text=False,
    )
