"""The `table` driver: outputs that exist already, or that the user will supply."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.errors import InputError
from queens_lite.common.inputs import Inputs
from queens_lite.plugins.driver import LookupDriver
from queens_lite.plugins.options import StudyFile, Text, as_list, refuse
from queens_lite.tables import Table
from queens_lite.tables.matching import disagreement, output_column
from queens_lite.tables.reading import TableFormat


def _named_after_columns(given: Any) -> Any:
    return given if isinstance(given, dict) else {str(name): name for name in as_list(given)}


class TableDriver(LookupDriver, TableFormat):
    """Takes outputs from a table whose rows match the samples by position."""

    file: StudyFile | None = None
    """Without a file, every run that the study needs is asked for in pending.csv."""
    outputs: Annotated[dict[str, Text], BeforeValidator(_named_after_columns), Field(min_length=1)]
    """Output: column. A list keeps the columns' names."""
    index: Text | None = None
    """A column of sample numbers, counted from 0, to match by instead of position."""
    seconds: PositiveFloat | None = None
    """What one run cost, for the speed-up."""
    seconds_column: Text | None = None
    """What each run cost."""
    empty_rows: Literal["skip", "keep"] | None = None
    """Whether an empty row between others is nothing, or a run that is not there yet."""

    _row_of_sample: IndexArray = PrivateAttr()

    def model_post_init(self, _context: Any) -> None:
        try:
            _ = self._columns
        except InputError as error:
            raise refuse("file", str(error)) from None

    @cached_property
    def _table(self) -> Table | None:
        return self.read_file(self.file) if self.file else None

    @cached_property
    def _columns(self) -> FloatArray:
        """The outputs, then the seconds, above one empty row for the samples that have none."""
        table = self._table
        rows = len(table.values) if table else 0
        columns = np.full((rows + 1, len(self.outputs) + 1), np.nan)
        columns[:, -1] = self.seconds or np.nan
        for place, name in enumerate([*self.outputs.values(), self.seconds_column]):
            if table and name is not None:
                columns[:rows, place] = output_column(table, name)
        columns[np.isinf(columns[:, -1]), -1] = np.nan
        return columns

    def output_names(self) -> list[str]:
        return list(self.outputs)

    def fingerprint(self) -> dict[str, str]:
        return {"type": "table", "outputs": ", ".join(self.outputs)}

    def look_up(self, inputs: Inputs) -> tuple[FloatArray, FloatArray]:
        found = self._columns[self._row_of_sample[inputs.samples]]
        return found[:, :-1], found[:, -1]

    def align(self, inputs: Inputs, available: int) -> None:
        self._row_of_sample = np.full(len(inputs), -1)
        if (table := self._table) is None:
            return
        shared = self._shared_inputs(table, inputs)
        if self.index is None:
            rows = self._rows_in_order(table, available, checkable=bool(shared))
            samples = np.arange(len(rows))
        else:
            rows, samples = table.filled_rows(), self._sample_numbers(table, self.index)
        rows, samples = rows[samples < len(inputs)], samples[samples < len(inputs)]
        for name, column in shared.items():
            if problem := disagreement(table, name, rows, inputs.values[samples, column]):
                raise InputError(
                    f"{problem} Rows match by position, so both must list the same samples in the "
                    "same order. If the column is no input, list the inputs in `samples.columns`."
                )
        self._row_of_sample[samples] = rows

    def _shared_inputs(self, table: Table, inputs: Inputs) -> dict[str, int]:
        """The table's columns that repeat an input, with that input's own column."""
        layout, own = inputs.layout, {table.position(name) for name in self.outputs.values()}
        return {
            name: column
            for variable in layout.variables
            for name, column in zip(
                variable.source_columns or variable.column_names,
                layout.indices(variable.name),
                strict=True,
            )
            if not variable.labels
            and len(found := table.matches(name)) == 1
            and found[0] not in own
        }

    def _rows_in_order(self, table: Table, available: int, checkable: bool) -> IndexArray:
        filled, every = table.filled_rows(), np.arange(len(table.values))
        gaps = np.setdiff1d(every[: filled[-1] if len(filled) else 0], filled)
        only_line_ends = len(table.names) > 1 and table.blank_lines.issuperset(gaps.tolist())
        choice = self.empty_rows
        if choice is None and (only_line_ends or len(filled) == available or not len(gaps)):
            choice = "skip"
        if choice is None and len(every) == available:
            choice = "keep"
        if choice is None and not checkable:
            raise InputError(
                f"{table.path.name}, line {table.lines[gaps[0]]} is empty. Write "
                "`empty_rows: keep` if it stands for a run that is not there yet, "
                "and else `empty_rows: skip`."
            )
        return every if choice == "keep" else filled

    def _sample_numbers(self, table: Table, column: str) -> IndexArray:
        numbers = table.numbers([column])[:, 0] if len(table.filled_rows()) else np.empty(0)
        if (numbers < 0).any() or (numbers % 1).any() or len(np.unique(numbers)) < len(numbers):
            raise InputError(f"{table.path.name}: '{column}' must hold distinct numbers 0, 1, ...")
        return numbers.astype(np.intp)
