"""The `regex` parser."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, Literal

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import RunFailed
from queens_lite.common.outputs import Output
from queens_lite.plugins.options import RegularExpression, refuse
from queens_lite.tables.numbers import looks_numeric, parse_number, read_number

from .base import TextParser, quoted_line
from .reductions import REDUCTIONS, Reduction, as_field, deciding_place

_REST_OF_A_NUMBER = re.compile(r"[eEdD][+-]?\d|[+-]\d{3}(?![\d.])|\*\*")
_MANTISSA = re.compile(r"\s*[+-]?[\d.]+")
_START_OF_A_NUMBER = re.compile(r"(?:\d|\d\.|\d[eEdD][+-]|[\s=:(]-)$")
_Match = re.Match[str]


def _line_of(match: _Match, group: int = 0) -> int:
    return match.string.count("\n", 0, max(0, match.start(group))) + 1


class RegexParser(TextParser):
    """Reads the number in a regular expression's group."""

    pattern: RegularExpression
    """With one group, as in 'tip = (\\S+)'. `^` and `$` match at every line."""
    occurrence: Literal["first", "last", "only"] = "last"
    reduce: Reduction | None = None
    """Over all matches. With `all`, a further group (?P<time>...) gives each its time."""
    decimal: Literal[".", ","] | None = None
    """For numbers with a decimal comma, or with thousands separators."""

    def model_post_init(self, _context: Any) -> None:
        pattern = re.compile(self.pattern)
        if pattern.groups != 1 and not (pattern.groups == 2 and self._time_group):
            raise refuse("pattern", r"needs one group around the number, as in 'tip = (\S+)'.")
        if self.reduce and "occurrence" in self.model_fields_set:
            raise refuse("occurrence", "picks one match, so it cannot go with `reduce`.")

    @property
    def _time_group(self) -> int | None:
        pattern = re.compile(self.pattern)
        return pattern.groupindex.get("time") if pattern.groups == 2 else None

    @property
    def _group(self) -> int:
        return 2 if self._time_group == 1 else 1

    def parse(self, folder: Path) -> Output:
        matches = self._matches(folder)
        values = self._numbers(matches, self._group)
        if self.reduce != "all":
            return float(REDUCTIONS[self.reduce or "last"](values))
        if (group := self._time_group) is None:
            return as_field(values, None)
        return as_field(values, self._numbers(matches, group), ("time",))

    def _source(self, folder: Path) -> str:
        matches = self._matches(folder)
        place = deciding_place(self._numbers(matches, self._group), self.reduce or "last")
        match = matches[-1 if place is None else place]
        line = _line_of(match, self._group)
        among = f"{len(matches)} matches up to " if place is None else ""
        name = self.locate(folder).relative_to(folder)
        return f"{name}, {among}line {line}: {quoted_line(match.string, line)}"

    def _matches(self, folder: Path) -> list[_Match]:
        """Those that the output comes from."""
        text, which = self.text(folder), self.reduce or self.occurrence
        matches = list(re.finditer(self.pattern, text, re.MULTILINE))
        if not matches:
            raise RunFailed(f"nothing in {self.file} matches '{self.pattern}'")
        if which == "only" and len(matches) > 1:
            raise RunFailed(f"'{self.pattern}' matches {len(matches)} times in {self.file}")
        used = {"first": matches[:1], "last": matches[-1:]}.get(which, matches)
        self._refuse_other_label(matches, used)
        if which not in ("first", "only"):
            self._refuse_failure(used[0], used[0].end() if which == "last" else 0)
        return used

    def _numbers(self, matches: list[_Match], group: int) -> FloatArray:
        return np.array([self._number(match, group) for match in matches])

    def _number(self, match: _Match, group: int) -> float:
        text, word, (start, end) = match.string, match[group] or "", match.span(group)
        before = (
            _START_OF_A_NUMBER.search(text, max(0, start - 3), start)
            if word[:1].isdigit()
            else None
        )
        # A pattern that spells out the sign, or counts digits, cuts the number on purpose.
        is_careless = re.search(r"\.[*+]|\\[DWS][*+]|\[\^", self.pattern)
        if (before and is_careless and "-(" not in self.pattern) or (
            _MANTISSA.fullmatch(word) and _REST_OF_A_NUMBER.match(text, end)
        ):
            problem = rf"the pattern takes only '{word}' of a longer number. Use (\S+) as its group"
        else:
            try:
                return (
                    read_number(word.strip(), self.decimal) if self.decimal else parse_number(word)
                )
            except ValueError as error:
                has_comma = "," in word[:-1] and looks_numeric(word) and not self.decimal
                problem = f"{error}" + '. Give `decimal: ","` or `decimal: "."`' * has_comma
        raise RunFailed(f"{self.file}, line {_line_of(match, group)}: {problem}")

    def _refuse_failure(self, match: _Match, start: int) -> None:
        """A pattern for digits passes over a NaN, and would return the other values alone."""
        text = match.string
        begin = max(match.start(), match.end(1) if self._group == 2 else 0)
        if label := text[begin : match.start(self._group)].strip():
            no_number = re.escape(label) + r"\s*([+-]?(?i:nan|inf|infinity)\b|\*\*+)"
            if later := re.compile(no_number).search(text, start):
                self.number(later[1], _line_of(later, 1))

    def _refuse_other_label(self, matches: list[_Match], used: list[_Match]) -> None:
        """'energy' also matches the end of 'eroded energy', which is another quantity."""
        text = matches[0].string

        def before(match: _Match) -> str:
            return text[text.rfind("\n", 0, match.start()) + 1 : match.start()]

        if not matches[0][0][:1].isalpha() or all(before(match).strip() for match in matches):
            return
        counts = Counter(map(before, matches))
        for match in used:
            # A label that comes once, such as 'final energy', may well be meant.
            words = before(match)
            if re.search(r"[^\W\d] ?$", words) and (counts[words] > 1 or words[-1] != " "):
                line = _line_of(match)
                raise RunFailed(
                    f"{self.file}, line {line}: the pattern also matches the end of a longer "
                    f"label, in '{quoted_line(text, line)}'. Begin it with '^\\s*', or with the "
                    "whole label that you mean"
                )
