"""The syntax of BACI's legacy input files: sections, comments and `KEY value` entries."""

import math
import re
from collections.abc import Iterable

from .errors import InputError


def split_sections(text: str) -> dict[str, list[str]]:
    """The non-empty lines of each section, without comments."""
    sections: dict[str, list[str]] = {}
    lines = None
    for number, raw in enumerate(text.splitlines(), start=1):
        line = raw.partition("//")[0].strip()
        if header := re.fullmatch(r"--+\s*(.*)", line):
            if header[1] in sections:
                raise InputError(f"line {number}: section {header[1]} appears twice")
            lines = sections[header[1]] = []
        elif line:
            if lines is None:
                raise InputError(f"line {number} stands before the first section")
            lines.append(line)
    return sections


class Entries:
    """The `KEY value` pairs of a section or a material, which must have exactly the given keys."""

    def __init__(self, place: str, lines: Iterable[str], keys: str) -> None:
        self._place = place
        self._values: dict[str, str] = {}
        for line in lines:
            key, *words = line.split()
            if key not in keys.split():
                raise InputError(f"{place}: {key} is not supported; the keys are {keys}")
            if key in self._values:
                raise InputError(f"{place}: {key} appears twice")
            self._values[key] = " ".join(words)
        if missing := [key for key in keys.split() if key not in self._values]:
            raise InputError(f"{place} lacks {', '.join(missing)}")

    def number(self, key: str, above: float = 0, below: float = math.inf) -> float:
        try:
            value = float(self._values[key])
        except ValueError:
            value = math.nan
        if not above < value < below:
            upper = f" and below {below:g}" if below < math.inf else ""
            raise self._wrong(key, f"a number above {above:g}{upper}")
        return value

    def count(self, key: str) -> int:
        text = self._values[key]
        if not text.isdecimal() or int(text) < 1:
            raise self._wrong(key, "a positive whole number")
        return int(text)

    def choice(self, key: str, *options: str) -> str:
        if self._values[key] not in options:
            raise self._wrong(key, " or ".join(options))
        return self._values[key]

    def _wrong(self, key: str, expected: str) -> InputError:
        return InputError(f"{self._place}: {key} must be {expected}, not {self._values[key]!r}")
