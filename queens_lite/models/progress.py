"""How far a study has come: kept in status.json, and shown by whoever listens."""

import contextlib
import itertools
import json
import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from queens_lite.common.errors import OutOfTime, WaitingForRuns
from queens_lite.common.text import duration
from queens_lite.results.types import Failure
from queens_lite.system.files import write_json

_TICK_SECONDS = 0.5
_FAILURES_SHOWN = 5
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelProgress:
    total: int
    succeeded: int
    failed: int
    first_failures: list[Failure] = field(default_factory=list)
    ends_at: float | None = None
    """When the runs asked for so far should be done, at the pace since they began."""

    @property
    def settled(self) -> int:
        return self.succeeded + self.failed

    def time_left(self) -> str:
        if self.settled == self.total or self.ends_at is None:
            return ""
        return f"about {duration(max(1, round(self.ends_at - time.time())))} left"

    def line(self, *, running: bool = True) -> str:
        parts = [f"{self.settled:,}/{self.total:,} runs", f"{self.failed} failed"]
        return ", ".join(filter(None, [*parts, self.time_left() if running else ""]))


@dataclass(frozen=True)
class Status:
    name: str
    state: str = "running"
    """running, finished, failed, waiting or interrupted."""
    message: str = ""
    """What it waits for, or why it ended."""
    models: dict[str, ModelProgress] = field(default_factory=dict)

    @staticmethod
    def read(path: Path) -> "Status":
        content = json.loads(path.read_text())
        for name, model in content["models"].items():
            model["first_failures"] = [Failure(**entry) for entry in model["first_failures"]]
            content["models"][name] = ModelProgress(**model)
        return Status(**content)


class Progress:
    def __init__(self, name: str) -> None:
        self.status = Status(name)
        self._began = time.time(), 0

    def begin(self, model: str, total: int, succeeded: int, failures: dict[int, Failure]) -> None:
        self._began = time.time(), succeeded + len(failures)
        self._set(model, total, succeeded, failures)

    def advance(self, model: str, succeeded: int, failures: dict[int, Failure]) -> None:
        self._set(model, self.status.models[model].total, succeeded, failures)

    def _set(self, model: str, total: int, succeeded: int, failures: dict[int, Failure]) -> None:
        (began, settled_then), now, settled = self._began, time.time(), succeeded + len(failures)
        ends_at = None
        if settled > settled_then:
            ends_at = now + (total - settled) * (now - began) / (settled - settled_then)
        shown = list(itertools.islice(failures.values(), _FAILURES_SHOWN))
        progress = ModelProgress(total, succeeded, len(failures), shown, ends_at)
        self.status = replace(self.status, models=self.status.models | {model: progress})

    def wait_for(self, message: str) -> None:
        if message != self.status.message:
            self.status = replace(self.status, message=message)
            if message:
                _log.info(message)

    @contextlib.contextmanager
    def published(self, path: Path, listener: Callable[[Status], None] | None) -> Iterator[None]:
        """Keeps the file and the listener up to date, and records how the study ended."""
        stop = threading.Event()
        written: Status | None = None

        def publish() -> None:
            nonlocal written
            status = self.status
            if status is not written:
                # The store reports a full disk, and this must not hide that report.
                with contextlib.suppress(OSError):
                    write_json(path, asdict(status))
                written = status
            if listener:
                listener(status)

        def tick() -> None:
            while not stop.wait(_TICK_SECONDS):
                publish()

        publish()
        thread = threading.Thread(target=tick, daemon=True)
        thread.start()
        state, message = "finished", ""
        try:
            yield
        except WaitingForRuns as error:
            state, message = "waiting", str(error)
            raise
        except KeyboardInterrupt as error:
            state = "interrupted"
            message = "Its job ran out of walltime." if isinstance(error, OutOfTime) else ""
            raise
        except BaseException as error:
            state, message = "failed", str(error)
            raise
        finally:
            stop.set()
            thread.join()
            self.status = replace(self.status, state=state, message=message)
            publish()
