"""Inputs that exist already: the `samples` block."""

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
from queens_lite.tables.numbers import is_value
from queens_lite.tables.units import is_unit

_LARGEST_EXACT_INTEGER = 2**53


class Samples(TableFile):
    """A table with one row per sample."""

    columns: TextList | None = None
    """The scalar inputs. Default: every column that is in no field."""
    fields: dict[str, TextList] = Field(default_factory=dict)
    """Columns that form a field, by name or by a pattern such as `u_*`."""
    labels: TextList = []
    """Columns to pass on as text, where some cells look like numbers, as in 304 and 316L."""

    def model_post_init(self, _context: Any) -> None:
        _ = self.content

    @cached_property
    def content(self) -> tuple[Layout, FloatArray]:
        named = [entry for wanted in self.fields.values() for entry in wanted]
        table = self.read([*(self.columns or ()), *named], self.labels)
        fields = {name: _field_columns(table, wanted) for name, wanted in self.fields.items()}
        scalars = self.columns
        if scalars is None:
            taken = {column for columns in fields.values() for column in columns}
            # An unnamed column is a row index, and `sample` is ours.
            names = _without_side_notes(table)
            rest = [n for n in names if n not in taken and n.casefold() not in ("", "sample")]
            fields |= _bracketed_fields(rest)
            taken = {column for columns in fields.values() for column in columns}
            scalars = [name for name in rest if name not in taken]
        elif indexed := {n: c for n, c in _bracketed_fields(table.names).items() if n in scalars}:
            fields |= indexed
            scalars = [name for name in scalars if name not in indexed]
        if len({*scalars, *fields}) < len(scalars) + len(fields) or not (scalars or fields):
            raise InputError(f"{self.file.name} must give each input one column of its own.")
        if self.encoding is None:
            _refuse_garbled_labels(table, scalars)
        labelled = {table.position(name) for name in self.labels}
        parts = [_scalar(table, name, table.position(name) in labelled) for name in scalars]
        for name, columns in fields.items():
            points = np.arange(float(len(columns)))
            field = Variable(name, coordinates=points, source_columns=tuple(columns))
            parts.append((field, table.numbers(columns)))
        return Layout(tuple(part[0] for part in parts)), np.hstack([part[1] for part in parts])


def _without_side_notes(table: Table) -> list[str]:
    """The names, but for columns that lie beyond an empty one and hold a few words only."""
    names, is_apart = [], False
    for column, name in enumerate(table.names):
        words = len(table.text.get(column, {}))
        has_numbers = not np.isnan(table.values[:, column]).all()
        if has_numbers or not is_apart or words == len(table.filled_rows()):
            names.append(name)
        is_apart |= column > 0 and not (name or words or has_numbers)
    return names


def _refuse_garbled_labels(table: Table, names: list[str]) -> None:
    """Another code page, read as Windows-1252, gives runs of accents that no language has."""
    for column in map(table.position, names) if table.is_text else ():
        for label, row in {label: row for row, label in table.text.get(column, {}).items()}.items():
            if re.search(r"[\xa1-\xff]{4}|[\xc2\xc3][\xa1-\xbf]|\ufffd", label):
                raise InputError(
                    f"{table.place(row, column)}: '{label}' seems to be in another code page. "
                    "Name it beside `file`, as in `encoding: cp1251`."
                )


def _scalar(table: Table, name: str, is_label: bool) -> tuple[Variable, FloatArray]:
    column, rows = table.position(name), table.filled_rows()
    text = table.text.get(column, {})
    words = {word: row for row, word in reversed(text.items())}
    unread = [row for row in words.values() if table.special_problem(row, column)]
    is_filled = len(rows) and len(text) == len(rows)
    # Beside 316L, 304N is no force.
    are_words = any(map(_is_word, words)) and all(
        _is_word(word) or re.fullmatch(r"\d+[A-Z]", word) for word in words
    )
    if is_filled and (is_label or (not unread and are_words)):
        table.check_rows(rows)
        labels = {label: place for place, label in enumerate(dict.fromkeys(text.values()))}
        places = np.fromiter((labels[text[row]] for row in rows.tolist()), float)
        return Variable(name, labels=tuple(labels)), places[:, None]
    lacks_labels = are_words and not unread and np.isnan(table.values[:, column]).all()
    if text and not (is_label or lacks_labels):
        row = min(unread or [row for word, row in words.items() if not _is_word(word)] or text)
        may_be_labels = not unread and not all(map(is_value, words))
        remedy = may_be_labels * (
            f" If the column holds labels, write `labels: [{name}]`. If it is no input, list the "
            "inputs as `columns`."
        )
        raise InputError(f"{table.not_a_number(row, column)}{remedy}")
    if (is_label or text) and len(rows):
        empty = next(row for row in rows.tolist() if row not in text)
        raise InputError(
            f"{table.place(empty, column)}: the cell is empty. Enter a label. If the column is no "
            "input, list the inputs as `columns`; if the row holds units, put them in brackets."
        )
    values = table.numbers([name])
    whole = (values == np.round(values)).all() and np.abs(values).max() < _LARGEST_EXACT_INTEGER
    is_float = column in table.floats
    variable = Variable(
        name, is_integer=bool(whole) and not is_float, was_integer=bool(whole) and is_float
    )
    return variable, values


def _is_word(cell: str) -> bool:
    """316L and 6061-T6 are words. A number with a unit or a typing error is none."""
    if is_value(cell):
        return cell.startswith("*")
    number = re.match(r"[+\-\u2212]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?", cell)
    if number is None:
        return True
    rest = cell[number.end() :]
    return number[0].isdigit() and bool(re.search(r"[^\W\d_]", rest)) and not is_unit(rest)


def _field_columns(table: Table, wanted: list[str]) -> list[str]:
    return [table.names[column] for entry in wanted for column in table.select(entry)]


def _bracketed_fields(names: list[str]) -> dict[str, list[str]]:
    """Columns such as `u[0]`, `u[1]`, ... are a field without being declared one."""
    fields: dict[str, list[str]] = {}
    for name in names:
        if (match := re.fullmatch(r"(.+)\[(\d+)\]", name)) and int(match[2]) == len(
            fields.get(match[1], [])
        ):
            fields.setdefault(match[1], []).append(name)
    return fields
