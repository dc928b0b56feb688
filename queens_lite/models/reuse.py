"""Which stored runs still count, and what changed for those that do not."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from queens_lite.common.arrays import FloatArray, IndexArray
from queens_lite.common.digests import digest
from queens_lite.common.errors import OutputMissing
from queens_lite.common.inputs import Inputs, Layout
from queens_lite.common.rows import RowIndex
from queens_lite.common.text import counted, listed
from queens_lite.models.outputs import with_outputs
from queens_lite.models.tasks import TIDIED_MARK, explained
from queens_lite.plugins.driver import Driver, FolderDriver, LookupDriver, Run
from queens_lite.store import Origin, RunBlock, RunRecord, RunState, Store
from queens_lite.store.records import stacked
from queens_lite.system import activity

Verdict = Literal["look", "repeat", "accept"]


def origin_of(model: str, driver: Driver, layout: Layout) -> Origin:
    reading = driver.reading_fingerprint() if isinstance(driver, FolderDriver) else ""
    variables = [[name, description] for name, description in layout.description.items()]
    return Origin(model, recipe_of(driver, layout), reading, variables)


def recipe_of(driver: Driver, layout: Layout) -> dict[str, str]:
    return driver.fingerprint() | driver._corrections(layout)


def differences(before: dict[str, str], now: dict[str, str]) -> str:
    return listed(
        f"{part} {'is new' if part not in before else 'changed' if part in now else 'is gone'}"
        for part in {**now, **before}
        if before.get(part) != now.get(part)
    )


class Kept(NamedTuple):
    """A run whose simulator finished, and the fingerprint of the parsers that last read it."""

    record: RunRecord
    reading: str


@dataclass
class Unfinished:
    """Stored attempts at runs that have no result yet, by row."""

    failed: dict[int, RunRecord] = field(default_factory=dict)
    kept: dict[int, Kept] = field(default_factory=dict)
    stale: dict[int, Kept] = field(default_factory=dict)
    """Successes under the `former` reading."""
    former: str | None = None
    """The fingerprint that today's parsers had in an earlier release."""


@dataclass(frozen=True)
class History:
    """The store as one model sees it."""

    store: Store
    origin: Origin

    def _accepted(self, recipe: dict[str, str]) -> list[str]:
        return [digest(recipe), *(self.store.recall(f"accepted/{digest(recipe)}") or [])]

    @property
    def lineage(self) -> str:
        """A fingerprint of the model that stays the same when a change is accepted."""
        return self._accepted(self.origin.recipe)[-1]

    def _matching(self) -> list[Origin]:
        """The best match first: today's recipe before accepted ones, and the same name first."""
        accepted = self._accepted(self.origin.recipe)
        origins = [origin for origin in self.store.origins() if digest(origin.recipe) in accepted]
        name = self.origin.model
        return sorted(origins, key=lambda o: (accepted.index(digest(o.recipe)), o.model != name))

    def _outdated(self) -> list[Origin]:
        """This model's other recipes, the latest first."""
        accepted = self._accepted(self.origin.recipe)
        return [
            origin
            for origin in reversed(self.store.origins())
            if origin.model == self.origin.model and digest(origin.recipe) not in accepted
        ]

    def _column_order(self, origin: Origin) -> list[int] | None:
        """Its columns in today's order, or None if its runs had other inputs or constants."""
        if digest(dict(origin.variables)) != digest(dict(self.origin.variables)):
            return None
        spans, start = {}, 0
        for name, about in origin.variables:
            width = len(about["coordinates"]) if "coordinates" in about else "constant" not in about
            spans[name] = range(start, start := start + width)
        return [column for name, _ in self.origin.variables for column in spans[name]]

    def _misgiven(self, driver: Driver, layout: Layout) -> Iterator[tuple[Origin, dict[str, str]]]:
        """By id, the runs that an earlier release gave a wrong input, and why."""
        for origin in self._matching() if isinstance(driver, FolderDriver) else ():
            if (order := self._column_order(origin)) is None:
                continue
            if (reasons := self.store.void(origin)) is None:
                reasons = {}
                for run, sample, _, inputs in self.store.earlier_runs(origin):
                    row = stacked([inputs])[0, order]
                    if why := driver._misgiven(Run.of(layout, sample, row, Path())):
                        reasons[str(run)] = why
            yield origin, reasons

    def judge_earlier(self, driver: Driver, layout: Layout, verdict: Verdict) -> str | None:
        """Deals with the misgiven runs that have not been repeated yet, and describes them."""
        misgiven, waiting = list(self._misgiven(driver, layout)), []
        repeated = {key for origin, _ in misgiven for key in self.store.later_keys(origin)}
        for origin, reasons in misgiven:
            earlier = self.store.earlier_runs(origin) if reasons else ()
            own = {str(run) for run, _, key, _ in earlier if key not in repeated} & reasons.keys()
            waiting += [reasons[run] for run in sorted(own)]
            if verdict != "look":
                kept = own if verdict == "accept" else ()
                self.store.set_void(
                    origin, {run: why for run, why in reasons.items() if run not in kept}
                )
        if not waiting:
            return None
        model, runs, why = (
            self.origin.model,
            counted(len(waiting), "stored run"),
            waiting[0].rstrip("."),
        )
        if verdict == "accept":
            return f"{model}: {runs} accepted, though {why}."
        return (
            f"{model}: {runs} must be repeated: {why}. If that does not alter results, run with "
            f"--accept-changed {model}."
        )

    def results(
        self, wanted: RowIndex, unfinished: Unfinished
    ) -> Iterator[tuple[IndexArray, RunBlock]]:
        """Yields successes with their rows in `wanted` (or -1), and notes other attempts."""
        for origin in self._matching():
            if (order := self._column_order(origin)) is None:
                continue
            same_reading, total, done = (
                origin.reading == self.origin.reading,
                self.store.count(origin),
                0,
            )
            for page in self.store.runs(origin):
                rows = wanted.find(stacked([record.inputs for record in page])[:, order]).tolist()
                found = [(row, record) for row, record in zip(rows, page, strict=True) if row >= 0]
                for row, record in found:
                    if not (same_reading and record.state == RunState.SUCCEEDED):
                        self._note(row, Kept(record, origin.reading), origin, unfinished)
                for block in RunBlock.of(record for _, record in found if same_reading):
                    yield wanted.find(block.inputs[:, order]), block
                activity.advance(done := done + len(page), total)
            for block in self.store.blocks(origin) if same_reading else ():
                yield wanted.find(block.inputs[:, order]), block
                activity.advance(done := done + len(block.samples), total)

    def _note(self, row: int, run: Kept, origin: Origin, unfinished: Unfinished) -> None:
        if run.record.state == RunState.FAILED:
            # A failure under an accepted recipe may be what the change was to mend.
            if origin.recipe == self.origin.recipe:
                unfinished.failed[row] = run.record
            return
        succeeded, known = run.record.state == RunState.SUCCEEDED, unfinished.kept.get(row)
        if succeeded or known is None or known.record.state != RunState.SUCCEEDED:
            unfinished.kept[row] = run
        if succeeded and run.reading == unfinished.former:
            unfinished.stale[row] = run

    def _finished(
        self, origin: Origin, worst: RunState = RunState.UNREADABLE
    ) -> Iterator[FloatArray]:
        """The inputs of its runs that succeeded, or that ended no worse than `worst`."""
        if (order := self._column_order(origin)) is None:
            return
        for page in self.store.runs(origin):
            if rows := [run.inputs for run in page if run.state in (RunState.SUCCEEDED, worst)]:
                yield stacked(rows)[:, order]
        for block in self.store.blocks(origin):
            yield block.inputs[:, order]

    def folder_of(self, run: Inputs) -> str | None:
        """That of the latest success at this one row of inputs."""
        key, pages = run.keys()[0], self.store.runs(self.origin)
        found = [
            r.folder for p in pages for r in p if r.key == key and r.state == RunState.SUCCEEDED
        ]
        return found[-1] if found else None

    def successful_inputs(self, driver: Driver) -> Iterator[FloatArray]:
        """Those of all stored runs that count for this model, wherever they lie."""
        for origin in self._matching():
            # A recipe does not tell one table from another.
            if origin.model == self.origin.model or not isinstance(driver, LookupDriver):
                yield from self._finished(origin, RunState.SUCCEEDED)

    def accept_latest_outdated(self) -> str:
        """Counts the runs of the model's previous recipe as its own from now on."""
        for earlier in self._outdated():
            records = (run for page in self.store.runs(earlier) for run in page)
            if any(run.state != RunState.FAILED for run in records) or any(
                True for _ in self.store.blocks(earlier)
            ):
                accepted = self._accepted(self.origin.recipe) + self._accepted(earlier.recipe)
                key = f"accepted/{digest(self.origin.recipe)}"
                self.store.remember(key, list(dict.fromkeys(accepted))[1:])
                changes = differences(earlier.recipe, self.origin.recipe)
                return f"{self.origin.model}: earlier runs are accepted, though {changes}."
        return f"{self.origin.model}: there are no earlier runs to accept."

    def explain_mismatch(self, wanted: RowIndex, missing: IndexArray) -> str | None:
        """Why runs that are about to be launched have stored namesakes that do not count."""
        for earlier in self._outdated():
            rows = np.concatenate([missing[:0], *map(wanted.find, self._finished(earlier))])
            if count := int(np.isin(missing, rows).sum()):
                return (
                    f"{earlier.model}: {counted(count, 'stored run')} cannot be reused: "
                    f"{differences(earlier.recipe, self.origin.recipe)}. They are kept. If the "
                    f"change does not alter results, run with --accept-changed {earlier.model}."
                )
        return None


def read_again(driver: FolderDriver, record: RunRecord, root: Path) -> RunRecord | None:
    """A kept run under today's parsers, or None if the files that they need were removed."""
    folder = root / (record.folder or "")
    if not record.folder or not folder.is_dir():
        return record if record.state == RunState.UNREADABLE else None
    try:
        return with_outputs(record, driver.read(folder))
    except Exception as error:
        if isinstance(error, OutputMissing) and (folder / TIDIED_MARK).exists():
            return None
        return explained(
            record._replace(state=RunState.UNREADABLE, names=(), values=(), fields=()),
            error,
            folder,
        )
