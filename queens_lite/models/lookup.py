"""Models whose outputs come from a table, or from runs that the user does by hand."""

import itertools
import shutil
from functools import cached_property
from typing import Any

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray
from queens_lite.common.errors import InputError, WaitingForRuns
from queens_lite.common.inputs import FIRST_ADDED_SAMPLE, Inputs
from queens_lite.common.rows import RowIndex
from queens_lite.common.text import counted
from queens_lite.models.launching import split_off_failures
from queens_lite.models.model import Model
from queens_lite.models.outputs import geometry_of
from queens_lite.models.reuse import Unfinished
from queens_lite.models.sheet import Sheet
from queens_lite.plugins.driver import LookupDriver
from queens_lite.store import RunBlock, RunRecord, Store
from queens_lite.store.paths import OutputFolder
from queens_lite.tables import Table, read_table, write_csv
from queens_lite.tables.matching import disagreement, output_column

_ASKED_NOTE = "pending"


class LookupModel(Model):
    remedy = "Correct the entries that say so"

    @property
    def _driver(self) -> LookupDriver:
        assert isinstance(self.definition.driver, LookupDriver)
        return self.definition.driver

    @cached_property
    def _columns(self) -> dict[str, list[str]]:
        """By output: its name, or for a field the names of its points."""
        sizes = {name: np.shape(field.values)[-1] for name, field in self._driver.fields().items()}
        return {
            name: [f"{name}[{point}]" for point in range(sizes[name])] if name in sizes else [name]
            for name in self._driver.output_names()
        }

    def _names(self) -> list[str]:
        return [name for names in self._columns.values() for name in names]

    def _look_up(self, inputs: Inputs) -> tuple[FloatArray, FloatArray]:
        names, listed = self._names(), inputs.samples < FIRST_ADDED_SAMPLE
        values, seconds = np.full((len(inputs), len(names)), np.nan), np.full(len(inputs), np.nan)
        values[listed], seconds[listed] = self._driver.look_up(inputs[listed])
        gaps = np.flatnonzero(np.isnan(values).any(axis=1))
        supplied = self.invocation.store.recall(f"supplied/{self.name}") or {}
        for row, key in zip(gaps, inputs[gaps].keys(), strict=True):
            if entered := supplied.get(key.hex()):
                by_hand = [entered.get(name, np.nan) for name in names]
                values[row] = np.where(np.isnan(values[row]), by_hand, values[row])
        values[np.isinf(values).any(axis=1)] = np.inf
        return values, seconds

    def stored_inputs(self) -> FloatArray:
        """Only those that it can still look up: the samples, and the runs done by hand."""
        values, drawn = super().stored_inputs(), self.invocation.drawn
        supplied = self.invocation.store.recall(f"supplied/{self.name}") or {}
        keys = Inputs(drawn.layout, values, np.arange(len(values))).keys()
        by_hand = np.array([key.hex() in supplied for key in keys], bool)
        return np.asarray(values[by_hand | (RowIndex(drawn.values).find(values) >= 0)])

    def _settle(self, inputs: Inputs) -> Sheet:
        """The table is the truth. The store only keeps a record of what is new or edited in it."""
        values, seconds = self._look_up(inputs)
        if len(lacking := np.flatnonzero(np.isnan(values).any(axis=1))):
            raise self._ask_for(inputs[lacking])
        ends, fields = np.cumsum(list(map(len, self._columns.values()))), self._driver.fields()
        parts = zip(self._columns, np.split(values, ends[:-1], axis=1), strict=True)
        outputs = {name: part if name in fields else part[:, 0] for name, part in parts}
        geometries = {n: geometry_of(n, field, outputs[n].shape[1]) for n, field in fields.items()}
        block = RunBlock(inputs.samples, inputs.values, outputs, seconds, geometries)
        self.ledger.sheets.append(sheet := Sheet(self.name, inputs, np.arange(len(inputs))))
        sheet.take(_as_runs(inputs, block))
        if (is_new := ~self._is_recorded(inputs, values)).any():
            self.invocation.store.add(self.origin, _as_runs(inputs[is_new], block[is_new]))
            self.ledger.num_launched += int(is_new.sum())
        return sheet

    def _is_recorded(self, inputs: Inputs, values: FloatArray) -> BoolArray:
        index, unfinished = RowIndex(inputs.values), Unfinished()
        with_values = RowIndex(np.column_stack([index.first, values]))
        recorded = np.zeros(len(inputs) + 1, bool)  # The last takes the rows of -1.
        for rows, block in self.history.results(index, unfinished):
            stored = np.column_stack([rows, *(block.outputs.get(n, rows) for n in self._columns)])
            if stored.shape[1] == 1 + values.shape[1]:
                recorded[with_values.find(stored.astype(float))] = True
        failed_again = np.isinf(values[:, 0]) & np.isin(index.first, list(unfinished.failed))
        return np.asarray(recorded[with_values.first] | failed_again)

    def _ask_for(self, lacking: Inputs) -> WaitingForRuns:
        path, store = self.invocation.output.pending, self.invocation.store
        columns = dict(lacking.columns())
        headers = {n: f"{self.name}.{n}" if n in columns else n for n in self._names()}
        asked = store.recall(_ASKED_NOTE) or {}
        is_own = (asked.get("model"), asked.get("outputs")) == (self.name, headers)
        earlier = self._still_valid(asked) if is_own else []
        listed = []
        if earlier and path.exists():
            listed = [asked["samples"][place] for place in _asked_rows(read_table(path), asked)[1]]
        # As long as it lists what is needed, the file stays as the user saved it.
        if not set(lacking.samples.tolist()) <= set(earlier) & set(listed):
            self._write_pending(
                self.invocation.known([*lacking.samples.tolist(), *earlier]), headers
            )
        return WaitingForRuns(
            f"Model '{self.name}' needs {counted(len(lacking), 'run')} that its table lacks. Their "
            f"inputs are in {path}. Enter each result there under {', '.join(headers.values())} "
            "(or the word failed), and run the same command again.",
            path,
        )

    def _still_valid(self, asked: dict[str, Any]) -> list[int]:
        """The samples asked for before that this study has too. Their rows can be corrected."""
        keys = dict(zip(asked["samples"], asked["keys"], strict=True))
        known = self.invocation.known(list(keys))
        now = zip(known.samples.tolist(), known.keys(), strict=True)
        return [sample for sample, key in now if keys[sample] == key.hex()]

    def _write_pending(self, inputs: Inputs, headers: dict[str, str]) -> None:
        output, layout = self.invocation.output, inputs.layout
        if output.pending.exists():
            copies = map(output.earlier_pending, itertools.count(1))
            shutil.copy(output.pending, next(path for path in copies if not path.exists()))
        values = self._look_up(inputs)[0]
        cells = values.astype(object)
        cells[np.isnan(values)], cells[np.isinf(values)] = None, "failed"
        results = zip(headers.values(), cells.T, strict=True)
        write_csv(output.pending, [("sample", inputs.samples), *inputs.columns(), *results])
        numeric = [i for v in layout.variables if not v.labels for i in layout.indices(v.name)]
        asked = {
            "model": self.name,
            "outputs": headers,
            "columns": [layout.column_names[i] for i in numeric],
            "samples": inputs.samples.tolist(),
            "keys": [key.hex() for key in inputs.keys()],  # noqa: SIM118
            "inputs": inputs.values[:, numeric].tolist(),
        }
        self.invocation.store.remember(_ASKED_NOTE, asked)


def _as_runs(inputs: Inputs, block: RunBlock) -> list[RunRecord | RunBlock]:
    return [
        run._replace(reason="the table marks it as failed") if isinstance(run, RunRecord) else run
        for run in split_off_failures(inputs, block)
    ]


def collect_pending(output: OutputFolder, store: Store) -> None:
    """Stores what the user has entered in pending.csv, under the inputs that were asked for."""
    asked: dict[str, Any] | None = store.recall(_ASKED_NOTE)
    if not asked or not output.pending.exists():
        return
    table = read_table(output.pending)
    rows, places = _asked_rows(table, asked)
    expected = np.array(asked["inputs"]).reshape(len(asked["samples"]), -1)[places]
    for column, name in enumerate(asked["columns"]):
        if table.matches(name) and (
            problem := disagreement(table, name, rows, expected[:, column])
        ):
            raise InputError(f"{problem} Restore the inputs that were asked for.")
    supplied = store.recall(f"supplied/{asked['model']}") or {}
    for name, header in asked["outputs"].items():
        for place, value in zip(places, output_column(table, header)[rows].tolist(), strict=True):
            if not np.isnan(value):
                supplied.setdefault(asked["keys"][place], {})[name] = value
    store.remember(f"supplied/{asked['model']}", supplied)


def _asked_rows(table: Table, asked: dict[str, Any]) -> tuple[IndexArray, list[int]]:
    """The table's rows, and the place of each among those asked for: they may have been sorted."""
    places = {sample: place for place, sample in enumerate(asked["samples"])}
    rows, found = table.filled_rows(), []
    for row, sample in zip(rows, table.numbers(["sample"])[:, 0] if len(rows) else [], strict=True):
        if (place := places.pop(sample, None)) is None:
            raise InputError(
                f"{table.place(row, table.position('sample'))}: sample {sample:g} is there twice, "
                "or was not asked for. Remove the row."
            )
        found.append(place)
    return rows, found
