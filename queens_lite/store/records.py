"""What is stored of a run."""

import enum
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

from queens_lite.common.digests import digest


class RunState(enum.IntEnum):
    SUCCEEDED = 1
    FAILED = 2
    UNREADABLE = 3
    """The simulator finished, and its outputs could not be read. Another parser might."""


@dataclass(frozen=True)
class Origin:
    """What a group of runs has in common."""

    model: str
    recipe: dict[str, str]
    """The driver's fingerprint. Runs are reused by recipe and inputs, under any model name."""
    reading: str
    """The parsers' fingerprint."""
    variables: list[Any]
    """What the stored inputs mean: (name, description) in the order of their columns."""

    @cached_property
    def key(self) -> str:
        return digest(asdict(self))


class RunRecord(NamedTuple):
    sample: int
    key: bytes
    inputs: bytes
    """Little-endian doubles."""
    state: RunState
    names: tuple[str, ...] = ()
    values: tuple[float, ...] = ()
    seconds: float | None = None
    folder: str | None = None
    """Relative to the output folder."""
    reason: str | None = None
    log: str | None = None
