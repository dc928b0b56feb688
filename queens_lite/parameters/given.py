"""Inputs that exist already: the `samples` block."""

import fnmatch
import re
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import InputError
from queens_lite.common.inputs import Layout, Variable
from queens_lite.plugins.options import TextList
from queens_lite.tables import Table, TableFile
from queens_lite.tables.cells import is_failure_mark

_LARGEST_EXACT_INTEGER = 2**53


class Samples(TableFile):
    """A table with one row per sample."""

    columns: TextList | None = None
    """The scalar inputs. Default: every column that is in no field."""
    fields: dict[str, TextList] = Field(default_factory=dict)
    """Columns that form a field, by name or by a pattern such as `u_*`."""

    def model_post_init(self, _context: Any) -> None:
        _ = self.content

    @cached_property
    def content(self) -> tuple[Layout, FloatArray]:
        table = self.read()
        fields = {name: _field_columns(table, wanted) for name, wanted in self.fields.items()}
        scalars = self.columns
        if scalars is None:
            taken = {column for columns in fields.values() for column in columns}
            # An unnamed column is a row index, and `sample` is ours.
            rest = [n for n in table.names if n not in taken and n.casefold() not in ("", "sample")]
            fields |= _bracketed_fields(rest)
            taken = {column for columns in fields.values() for column in columns}
            scalars = [name for name in rest if name not in taken]
        elif indexed := {n: c for n, c in _bracketed_fields(table.names).items() if n in scalars}:
            fields |= indexed
            scalars = [name for name in scalars if name not in indexed]
        if len({*scalars, *fields}) < len(scalars) + len(fields) or not (scalars or fields):
            raise InputError(f"{self.file.name} must give each input one column of its own.")
        parts = [_scalar(table, name) for name in scalars]
        for name, columns in fields.items():
            points = np.arange(float(len(columns)))
            field = Variable(name, coordinates=points, source_columns=tuple(columns))
            parts.append((field, table.numbers(columns)))
        return Layout(tuple(part[0] for part in parts)), np.hstack([part[1] for part in parts])


def _scalar(table: Table, name: str) -> tuple[Variable, FloatArray]:
    rows, text = table.filled_rows(), table.text.get(table.position(name), {})
    # A column of words is a choice; one of numbers with units or typing errors is not.
    is_words = not any(re.match(r"[+-]?[.,]?\d", c) or is_failure_mark(c) for c in text.values())
    if len(rows) and len(text) == len(rows) and is_words:
        labels = {label: place for place, label in enumerate(dict.fromkeys(text.values()))}
        places = [[float(labels[text[row]])] for row in rows.tolist()]
        return Variable(name, labels=tuple(labels)), np.array(places)
    values = table.numbers([name])
    whole = (values == np.round(values)).all() and np.abs(values).max() < _LARGEST_EXACT_INTEGER
    return Variable(name, is_integer=bool(whole)), values


def _field_columns(table: Table, wanted: list[str]) -> list[str]:
    columns = []
    for entry in wanted:
        pattern = entry.casefold().replace("[", "[[]")
        matches = [name for name in table.names if fnmatch.fnmatchcase(name.casefold(), pattern)]
        columns += matches if matches and "*" in entry else [table.names[table.position(entry)]]
    return columns


def _bracketed_fields(names: list[str]) -> dict[str, list[str]]:
    """Columns such as `u[0]`, `u[1]`, ... are a field without being declared one."""
    fields: dict[str, list[str]] = {}
    for name in names:
        if (match := re.fullmatch(r"(.+)\[(\d+)\]", name)) and int(match[2]) == len(
            fields.get(match[1], [])
        ):
            fields.setdefault(match[1], []).append(name)
    return fields
