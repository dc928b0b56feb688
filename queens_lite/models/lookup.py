"""Models whose outputs come from a table, or from runs that the user does by hand."""

import hashlib
import itertools
import shutil
from typing import Any

import numpy as np

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.errors import InputError, WaitingForRuns
from queens_lite.common.inputs import Inputs
from queens_lite.common.text import counted
from queens_lite.models.launching import Deliveries, Request, array_records
from queens_lite.models.model import Model
from queens_lite.plugins.driver import LookupDriver
from queens_lite.store import Store
from queens_lite.store.paths import OutputFolder
from queens_lite.tables import Table, read_table, write_csv
from queens_lite.tables.matching import disagreement, output_column

_ASKED_NOTE = "pending"


class LookupModel(Model):
    remedy = "Correct the entries that say so"

    def _look_up(self, inputs: Inputs) -> tuple[FloatArray, FloatArray]:
        driver = self.definition.driver
        assert isinstance(driver, LookupDriver)
        values, seconds = driver.look_up(inputs)
        gaps = np.flatnonzero(np.isnan(values).any(axis=1))
        supplied = self.invocation.store.recall(f"supplied/{self.name}") or {}
        for row, key in zip(gaps, inputs[gaps].keys(), strict=True):
            for column, name in enumerate(driver.output_names()):
                if np.isnan(values[row, column]):
                    values[row, column] = supplied.get(key.hex(), {}).get(name, np.nan)
        values[np.isinf(values).any(axis=1)] = np.inf
        return values, seconds

    def _names(self) -> tuple[str, ...]:
        assert isinstance(self.definition.driver, LookupDriver)
        return tuple(self.definition.driver.output_names())

    def _request(self, inputs: Inputs) -> Request:
        values, seconds = self._look_up(inputs)
        if len(lacking := np.flatnonzero(np.isnan(values).any(axis=1))):
            raise self._ask_for(inputs[lacking])
        # The values are part of the key, so an edited cell outdates that run and no other.
        cells = np.column_stack([values, np.nan_to_num(seconds, nan=-1)]).astype("<f8")
        keys = [
            hashlib.blake2b(key + row.tobytes(), digest_size=16).digest()
            for key, row in zip(inputs.keys(), cells, strict=True)
        ]
        return Request(inputs, keys)

    def _launch(self, request: Request, rows: IndexArray) -> Deliveries:
        part = request.subset(rows)
        records = array_records(part, self._names(), *self._look_up(part.inputs))
        reason = "the table marks it as failed"
        yield [record._replace(reason=reason) if record.reason else record for record in records]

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
                self.inputs[np.union1d(lacking.samples, earlier).astype(int)], headers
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
        samples = [sample for sample in keys if sample < len(self.inputs)]
        now = self.inputs[np.array(samples, dtype=np.intp)].keys()
        return [
            sample for sample, key in zip(samples, now, strict=True) if keys[sample] == key.hex()
        ]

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
