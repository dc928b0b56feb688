"""Sampled inputs: a matrix with one row per sample, and what its columns mean."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.digests import digest

Scalar = bool | int | float | str
Value = Scalar | FloatArray


@dataclass(frozen=True)
class Variable:
    """One named input. A constant takes no column, a field one per point, all others one."""

    name: str
    is_integer: bool = False
    labels: tuple[Scalar, ...] | None = None
    """For a choice that is not among numbers; its column holds positions in here."""
    coordinates: FloatArray | None = None
    """For a field: shape (points,) in 1-D, and (points, dimensions) otherwise."""
    constant: Value | None = None
    source_columns: tuple[str, ...] = ()
    """For a field from a table: what its columns are called there."""
    was_integer: bool = False
    """For a table's column of values such as 200.0, which releases with format 1 gave as 200."""

    @property
    def is_field(self) -> bool:
        return self.coordinates is not None

    @property
    def column_names(self) -> list[str]:
        if self.coordinates is not None:
            return [f"{self.name}[{point}]" for point in range(len(self.coordinates))]
        return [self.name] if self.constant is None else []

    def value(self, cells: FloatArray) -> Value:
        if isinstance(self.constant, np.ndarray):
            return self.constant.copy()
        if self.constant is not None:
            return self.constant
        if self.is_field:
            return cells.copy()
        if self.labels is not None:
            return self.labels[int(cells[0])]
        return int(cells[0]) if self.is_integer else float(cells[0])

    def array(self, cells: FloatArray) -> NDArray[Any]:
        if self.constant is not None:
            # Floats, because NumPy's integers overflow in silence and refuse negative powers.
            constant = float(self.constant) if type(self.constant) is int else self.constant
            return np.full((len(cells), *np.shape(constant)), constant)
        if self.labels is not None:
            return np.array(self.labels, dtype=object).take(cells[:, 0].astype(np.intp))
        return cells.copy() if self.is_field else cells[:, 0].copy()

    def describe(self) -> dict[str, Any]:
        """All that a simulator learns from this variable besides its columns."""
        known = {"labels": self.labels, "coordinates": self.coordinates, "constant": self.constant}
        return {
            key: value.tolist() if isinstance(value, np.ndarray) else value
            for key, value in known.items()
            if value is not None
        }


@dataclass(frozen=True)
class Layout:
    """The variables of a study, in the order of their columns."""

    variables: tuple[Variable, ...]

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each variable lies in a row."""
        spans, start = {}, 0
        for variable in self.variables:
            spans[variable.name] = slice(start, start := start + len(variable.column_names))
        return spans

    @cached_property
    def column_names(self) -> list[str]:
        return [name for variable in self.variables for name in variable.column_names]

    @cached_property
    def coordinates(self) -> dict[str, FloatArray]:
        return {v.name: v.coordinates for v in self.variables if v.coordinates is not None}

    @cached_property
    def description(self) -> dict[str, Any]:
        return {variable.name: variable.describe() for variable in self.variables}

    def indices(self, name: str) -> range:
        return range(self.columns[name].start, self.columns[name].stop)

    def values(self, row: FloatArray) -> dict[str, Value]:
        return {v.name: v.value(row[self.columns[v.name]]) for v in self.variables}


@dataclass(frozen=True)
class Inputs:
    """Rows of input values. `samples` holds each row's number in the study, counted from 0."""

    layout: Layout
    values: FloatArray
    samples: IndexArray

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice | NDArray[Any] | list[int]) -> "Inputs":
        return replace(self, values=self.values[rows], samples=self.samples[rows])

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Each variable by name, with one row per sample."""
        columns = self.layout.columns
        return {v.name: v.array(self.values[:, columns[v.name]]) for v in self.layout.variables}

    def columns(self, *, with_fields: bool = True) -> list[tuple[str, NDArray[Any]]]:
        """The inputs as the columns of a table."""
        columns: list[tuple[str, NDArray[Any]]] = []
        for variable in self.layout.variables:
            cells = self.values[:, self.layout.columns[variable.name]]
            if variable.is_field:
                columns += zip(variable.column_names, cells.T, strict=True) if with_fields else []
            elif not isinstance(variable.constant, np.ndarray):
                whole = variable.is_integer or type(variable.constant) is int
                array = variable.array(cells)
                columns.append((variable.name, array.astype(int) if whole else array))
        return columns

    def keys(self) -> list[bytes]:
        """A fingerprint of each row's exact values, whatever the order of the variables."""
        order = [i for name in sorted(self.layout.columns) for i in self.layout.indices(name)]
        salt = digest(self.layout.description).encode()
        keys: list[bytes] = []
        for start in range(0, len(self), 4096):
            block = self.values[start : start + 4096, order].astype("<f8", order="C")
            keys += [hashlib.blake2b(salt + r.tobytes(), digest_size=16).digest() for r in block]
        return keys
