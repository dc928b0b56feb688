"""Which stored runs still count, and what changed for those that do not."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from queens_lite.common.digests import digest
from queens_lite.common.errors import OutputMissing
from queens_lite.common.inputs import Layout
from queens_lite.common.text import counted, listed
from queens_lite.models.outputs import single_outputs
from queens_lite.models.tasks import TIDIED_MARK, explained
from queens_lite.plugins.driver import Driver, FolderDriver
from queens_lite.store import Origin, RunRecord, RunState, Store


def origin_of(model: str, driver: Driver, layout: Layout) -> Origin:
    reading = driver.reading_fingerprint() if isinstance(driver, FolderDriver) else ""
    variables = [[name, description] for name, description in layout.description.items()]
    return Origin(model, driver.fingerprint(), reading, variables)


def differences(before: dict[str, str], now: dict[str, str]) -> str:
    return listed(
        f"{part} {'is new' if part not in before else 'changed' if part in now else 'is gone'}"
        for part in {**now, **before}
        if before.get(part) != now.get(part)
    )


@dataclass
class Unfinished:
    """Stored attempts at runs that have no result yet, by key."""

    failed: dict[bytes, RunRecord] = field(default_factory=dict)
    kept: dict[bytes, tuple[RunRecord, bool]] = field(default_factory=dict)
    """Those whose simulator finished, and whether today's parsers have read them before."""


@dataclass(frozen=True)
class History:
    """The store as one model sees it."""

    store: Store
    origin: Origin

    def _accepted(self, recipe: dict[str, str]) -> list[str]:
        return [digest(recipe), *(self.store.recall(f"accepted/{digest(recipe)}") or [])]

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

    def results(self, wanted: dict[bytes, int], unfinished: Unfinished) -> Iterator[RunRecord]:
        """Yields the successes among the wanted runs, and notes other attempts in `unfinished`."""
        for origin in self._matching():
            same_reading = origin.reading == self.origin.reading
            for record in self.store.runs(origin):
                if record.key not in wanted:
                    continue
                if record.state == RunState.SUCCEEDED and same_reading:
                    yield record
                elif record.state == RunState.FAILED:
                    # A failure under an accepted recipe may be what the change was to mend.
                    if origin.recipe == self.origin.recipe:
                        unfinished.failed[record.key] = record
                elif (known := unfinished.kept.get(record.key)) is None or (
                    record.state == RunState.SUCCEEDED or known[0].state != RunState.SUCCEEDED
                ):
                    unfinished.kept[record.key] = record, same_reading

    def _finished(self, origin: Origin) -> Iterator[bytes]:
        return (run.key for run in self.store.runs(origin) if run.state != RunState.FAILED)

    def accept_latest_outdated(self) -> str:
        """Counts the runs of the model's previous recipe as its own from now on."""
        for earlier in self._outdated():
            if any(True for _ in self._finished(earlier)):
                accepted = self._accepted(self.origin.recipe) + self._accepted(earlier.recipe)
                key = f"accepted/{digest(self.origin.recipe)}"
                self.store.remember(key, list(dict.fromkeys(accepted))[1:])
                changes = differences(earlier.recipe, self.origin.recipe)
                return f"{self.origin.model}: earlier runs are accepted, though {changes}."
        return f"{self.origin.model}: there are no earlier runs to accept."

    def explain_mismatch(self, missing: Iterable[bytes]) -> str | None:
        """Why runs that are about to be launched have stored namesakes that do not count."""
        outdated = self._outdated()
        wanted = set(missing) if outdated else set()
        for earlier in outdated:
            if count := len(wanted.intersection(self._finished(earlier))):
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
        names, values = single_outputs(driver.read(folder))
    except Exception as error:
        if isinstance(error, OutputMissing) and (folder / TIDIED_MARK).exists():
            return None
        return explained(
            record._replace(state=RunState.UNREADABLE, names=(), values=()), error, folder
        )
    return RunRecord(*record[:3], RunState.SUCCEEDED, names, values, record.seconds, record.folder)
