"""Walking through a text line by line."""

import csv
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from queens_lite.common.errors import InputError
from queens_lite.common.text import decode

Line = tuple[int, str]
_WORTH_MAPPING = 4_000_000


class MappedFile(mmap.mmap):
    path: Path


Utf8 = bytes | MappedFile


def utf8_text(path: Path, encoding: str | None) -> Utf8:
    """The text as `decode` gives it. Plain ASCII, as large files mostly are, is not copied."""
    with path.open("rb") as file:
        if not encoding and path.stat().st_size > _WORTH_MAPPING:
            with suppress(OSError):  # Not every file system can map.
                mapped = MappedFile(file.fileno(), 0, access=mmap.ACCESS_READ)
                mapped.path = path.absolute()
                if np.frombuffer(mapped, np.uint8).max() < 128 and 0 not in mapped[:200]:
                    if mapped.find(b"\r") < 0:
                        return mapped
                    mapped.close()
                    return file.read().replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return decode(file.read(), encoding).encode(errors="replace")


class Unreadable(Exception):
    """A line's number, or None for the whole file, and what is wrong there."""


@contextmanager
def explained(name: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        line, problem = error.args
        raise InputError(
            f"{name}, line {line}: {problem}" if line else f"{name} {problem}"
        ) from None
    except csv.Error as error:
        raise InputError(f"{name} cannot be read as a table: {error}.") from None


@dataclass
class Lines:
    """A stretch of a text, which iteration consumes as pairs of line number and line."""

    text: Utf8
    start: int
    end: int
    number: int = 1
    """Of the line at `start`."""
    ignore: str | None = None
    """A pattern for the lines to leave out."""

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> Line:
        while self.start < self.end:
            stop = self.text.find(b"\n", self.start, self.end)
            stop = self.end if stop < 0 else stop
            line = self.text[self.start : stop].decode()
            self.start, self.number = stop + 1, self.number + 1
            if not (self.ignore and re.search(self.ignore, line)):
                return self.number - 1, line
        raise StopIteration

    def copy(self) -> "Lines":
        return replace(self)

    def backwards(self) -> Iterator[str]:
        """From the last line up. They stay unconsumed."""
        end = self.end - (self.text[self.end - 1 : self.end] == b"\n")
        while end >= self.start < self.end:
            start = max(self.start, self.text.rfind(b"\n", self.start, end) + 1)
            line, end = self.text[start:end].decode(), start - 1
            if not (self.ignore and re.search(self.ignore, line)):
                yield line

    def last(self, count: int) -> list[str]:
        return [*islice(self.backwards(), count)][::-1]

    def holds(self, character: str) -> bool:
        return self.text.find(character.encode(), self.start, self.end) >= 0
