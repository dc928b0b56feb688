"""What one invocation knows of a model's runs."""

from collections.abc import Iterator

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray
from queens_lite.models.sheet import Sheet
from queens_lite.plugins.iterator import Evaluation
from queens_lite.results.types import Failure, RunCounts
from queens_lite.store import Geometry


class Ledger:
    """A sheet for each request. Each sheet's samples ascend, and are in no other."""

    def __init__(self) -> None:
        self.sheets: list[Sheet] = []
        self.outputs: dict[str, Geometry | None] = {}
        """As the first successful runs have them. A scalar has no geometry."""
        self.num_launched = 0

    def close(self, sheet: Sheet) -> None:
        self.outputs = self.outputs or sheet.usual_outputs()
        sheet.conform(self.outputs)

    @property
    def num_asked(self) -> int:
        return sum(len(sheet.samples) for sheet in self.sheets)

    @property
    def num_succeeded(self) -> int:
        return sum(sheet.num_succeeded for sheet in self.sheets)

    @property
    def num_failed(self) -> int:
        return sum(len(sheet.failures) for sheet in self.sheets)

    def failures(self) -> Iterator[Failure]:
        return (failure for sheet in self.sheets for failure in sheet.failures.values())

    def _find(self, samples: IndexArray) -> Iterator[tuple[Sheet, BoolArray, IndexArray]]:
        """Each sheet, which of these samples it holds, and in which of its rows."""
        for sheet in self.sheets:
            rows = np.minimum(np.searchsorted(sheet.samples, samples), len(sheet.samples) - 1)
            held = sheet.samples[rows] == samples
            yield sheet, held, rows[held]

    def is_new(self, samples: IndexArray) -> BoolArray:
        is_new = np.ones(len(samples), bool)
        for _, held, _ in self._find(samples):
            is_new &= ~held
        return is_new

    def evaluation(self, samples: IndexArray, *, with_fields: bool = True) -> Evaluation:
        """Samples that were never asked for look like failed ones."""
        grids = {name: g.grid for name, g in self.outputs.items() if g and with_fields}
        names = [name for name, geometry in self.outputs.items() if name in grids or not geometry]
        shapes = {name: (len(grid.coordinates),) for name, grid in grids.items()}
        # Fields can fill the memory, so a request that is asked for again shares its sheet's.
        whole = next((s for s in self.sheets if np.array_equal(s.samples, samples)), None)
        shared = {n: c.values for n, c in whole.columns.items() if n in grids} if whole else {}
        outputs = {
            name: shared[name]
            if name in shared
            else np.full((len(samples), *shapes.get(name, ())), np.nan)
            for name in names
        }
        succeeded, seconds = np.zeros(len(samples), bool), np.full(len(samples), np.nan)
        for sheet, held, rows in self._find(samples):
            succeeded[held], seconds[held] = sheet.succeeded[rows], sheet.seconds[rows]
            for name in sheet.columns.keys() & outputs.keys() - shared.keys():
                outputs[name][held] = sheet.columns[name].values[rows]
        seconds[~succeeded] = np.nan
        return Evaluation(outputs, succeeded, seconds, grids)

    def counts(self) -> RunCounts:
        reused = self.num_succeeded + self.num_failed - self.num_launched
        return RunCounts(self.num_succeeded, self.num_failed, self.num_launched, reused)

    def known_seconds(self) -> FloatArray:
        """Of the successful runs."""
        seconds = np.concatenate([[], *(s.seconds[s.succeeded] for s in self.sheets)])
        return np.asarray(seconds[~np.isnan(seconds)])
