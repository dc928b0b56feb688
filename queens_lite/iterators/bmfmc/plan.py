"""Which samples get the expensive runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from queens_lite import bmfmc
from queens_lite.bmfmc.inputs import ReducedInputs, standardise
from queens_lite.bmfmc.interface import MIN_TRAIN
from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.iterators.bmfmc.cheap import CheapModels
from queens_lite.iterators.bmfmc.options import BmfmcOptions
from queens_lite.iterators.context import FullContext
from queens_lite.iterators.quantities import Arrays, Points
from queens_lite.statistics.regions import FailureRegion, failure_region
from queens_lite.system import activity

_RISKY = 0.25
"""The chance of lying where runs fail, past which a sample is not worth a run."""


@dataclass(frozen=True)
class TrainingRuns:
    """One model's successful runs, at these rows of the pool."""

    rows: IndexArray
    outputs: Arrays


class TrainingPlan:
    """It is stored before its runs start, and only ever grows.

    So a study that was killed, or that gains samples or training points, keeps its earlier choice.
    The plan is a list of slots. A slot holds a sample, then the neighbours that replaced it.
    The pool holds the samples, and after them other points. Its rows `given` have runs already.
    """

    def __init__(
        self,
        study: FullContext,
        options: BmfmcOptions,
        cheap: CheapModels,
        pool: Points,
        population: int,
        given: list[int],
    ) -> None:
        self._study, self._options, self._cheap = study, options, cheap
        self._pool, self._population, self._given = pool, population, given
        self._note = f"plan/{options.design or 'default'}"
        self._failed: set[int] = set()
        self._succeeded: set[int] = set(given)
        self._slots: list[list[int]] = []
        self._dormant = []  # slots of samples that this study lacks; a later one may have them
        for slot in study.recall(self._note) or []:
            rows = [row for sample, key in slot if (row := self._find(sample, key)) is not None]
            if rows and not set(rows) & set(self.taken()):
                self._slots.append(rows)
            else:
                self._dormant.append(slot)

    @cached_property
    def reduced(self) -> ReducedInputs:
        return self._options.settings(self._study.seed).reduce(self._pool.inputs.numeric())

    @cached_property
    def _guides(self) -> Arrays:
        return self._cheap.guides(self._pool)

    def __len__(self) -> int:
        return len(self._slots)

    def run(
        self, counts: Mapping[str, int], most_runs: float = math.inf
    ) -> dict[str, TrainingRuns]:
        """Run each model on its number of leading slots, the one with the most runs first.

        Failed runs are replaced for as long as the plan has fewer than `most_runs`.
        """
        if len(self._slots) < max(counts.values()):
            # What has failed so far tells the new runs where not to go.
            self._run_slots({model: min(n, len(self)) for model, n in counts.items()}, most_runs)
            self._grow(max(counts.values()))
        return self._run_slots(counts, most_runs)

    def _run_slots(self, counts: Mapping[str, int], most_runs: float) -> dict[str, TrainingRuns]:
        while True:
            done = {}
            for model, count in sorted(counts.items(), key=lambda item: -item[1]):
                rows = np.array(self._current(count), dtype=np.intp)
                runs = self._study.model(model).evaluate(self._pool.inputs[rows])
                self._succeeded.update(rows[runs.succeeded].tolist())
                if not runs.succeeded.all():
                    self._replace(rows[~runs.succeeded].tolist(), most_runs)
                    break
                done[model] = TrainingRuns(rows, runs.outputs)
            else:
                return done

    def _find(self, sample: int, key: str) -> int | None:
        samples = self._pool.inputs.samples[: self._population]
        row = min(int(np.searchsorted(samples, sample)), len(samples) - 1)
        return row if self._entry(row) == [sample, key] else None

    def _entry(self, row: int) -> list[int | str]:
        one = self._pool.inputs[[row]]
        return [int(one.samples[0]), one.keys()[0].hex()]

    def taken(self) -> list[int]:
        return [*self._given, *(row for slot in self._slots for row in slot)]

    def _current(self, count: int) -> list[int]:
        alive = ([row for row in slot if row not in self._failed] for slot in self._slots[:count])
        return [rows[0] for rows in alive if rows]

    def _grow(self, count: int) -> None:
        options = self._options
        # A run that was tried out is paid for, so it comes first.
        tried = self._study.recall(f"tried/{options.high_fidelity}")
        if tried and (row := self._find(*tried)) is not None and row not in self.taken():
            self._slots.append([row])
        taken = self.taken()
        if (missing := min(count - len(self._slots), len(self._pool) - len(taken))) > 0:
            with activity.step("Choosing the high-fidelity runs"):
                rows = bmfmc.choose_training_samples(
                    self.reduced,
                    self._guides,
                    max(MIN_TRAIN, len(taken) + missing),
                    method=options.method,
                    design=options.design,
                    ranking=options.ranking or "linear",
                    keep=taken,
                    seed=self._study.seed,
                )[len(taken) :][:missing].tolist()
            risky = self._risky()
            safe = [row for row in rows if row not in risky]
            self._slots += [[row] for row in safe]
            self._slots += [[row] for row in self._near([r for r in rows if r in risky], risky)]
        self._save()

    def _replace(self, failed: list[int], most_runs: float) -> None:
        self._failed.update(failed)
        if stranded := [slot for slot in self._slots if slot[-1] in failed]:
            risky = self._risky()
            for slot in stranded:
                if len(self.taken()) - len(self._given) < most_runs:
                    slot += self._near(slot[:1], risky)
            self._save()

    def _near(self, rows: list[int], risky: set[int]) -> list[int]:
        barred = sorted(risky.union(self.taken()))
        return (
            bmfmc.nearest_samples(self.reduced, self._guides, rows, barred).tolist() if rows else []
        )

    def _risky(self) -> set[int]:
        region = self._region()
        return set(np.flatnonzero(region.chance > _RISKY).tolist()) if region else set()

    @cached_property
    def _coordinates(self) -> dict[str, FloatArray]:
        """The cheap outputs and the inputs, of which the strongest modes of a field."""
        reduced = self.reduced
        inputs = {
            reduced.names[c]: reduced.values[:, c] for c in np.flatnonzero(reduced.amplitudes > 0.3)
        }
        return inputs | {name: standardise(values) for name, values in self._guides.items()}

    def _region(self) -> FailureRegion | None:
        if not self._failed:
            return None
        rows = np.array(sorted(self._failed | self._succeeded))
        points = np.column_stack(list(self._coordinates.values()))
        level = self._study.statistics.credible_level
        return failure_region(
            points, rows, np.isin(rows, list(self._failed)), self._population, level
        )

    def failure_warning(self) -> str | None:
        if len(self._failed) < 2 or not (region := self._region()) or region.certainty < 0.8:
            return None
        share, name = region.share, list(self._coordinates)[region.axis]
        return (
            f"Model '{self._options.high_fidelity}' fails in a whole region, which {name} bounds "
            f"most clearly. It holds about {share.estimate:.0%} of the probability "
            f"({share.lower:.0%} to {share.upper:.0%}), and no more runs were spent in it. The "
            "results carry the fit into that region, as if the model behaved there as nearby."
        )

    def _save(self) -> None:
        slots = [[self._entry(row) for row in slot] for slot in self._slots]
        self._study.remember(self._note, slots + self._dormant)
