"""The `regex` parser."""

import re
from pathlib import Path
from typing import Any, Literal

from queens_lite.common.errors import RunFailed
from queens_lite.plugins.options import RegularExpression, refuse

from .base import TextParser

_REST_OF_A_NUMBER = re.compile(r"[eEdD][+-]?\d|[+-]\d{3}(?![\d.])|\*\*")
_MANTISSA = re.compile(r"\s*[+-]?[\d.]+")


class RegexParser(TextParser):
    """Reads the number in a regular expression's group."""

    pattern: RegularExpression
    """With one group, as in 'tip = (\\S+)'. `^` and `$` match at every line."""
    occurrence: Literal["first", "last", "only"] = "last"

    def model_post_init(self, _context: Any) -> None:
        if re.compile(self.pattern).groups != 1:
            raise refuse("pattern", r"needs one group around the number, as in 'tip = (\S+)'.")

    def parse(self, folder: Path) -> float:
        text = self.text(folder)
        matches = list(re.finditer(self.pattern, text, re.MULTILINE))
        if not matches:
            raise RunFailed(f"nothing in {self.file} matches '{self.pattern}'")
        if self.occurrence == "only" and len(matches) > 1:
            raise RunFailed(f"'{self.pattern}' matches {len(matches)} times in {self.file}")
        match = matches[0 if self.occurrence == "first" else -1]
        word, line = match[1] or "", text.count("\n", 0, max(0, match.start(1))) + 1
        if _MANTISSA.fullmatch(word) and _REST_OF_A_NUMBER.match(text, match.end(1)):
            raise RunFailed(
                f"{self.file}, line {line}: the pattern takes only '{word}' of a longer number. "
                r"Use (\S+) as its group"
            )
        if self.occurrence == "last":
            self._refuse_later_failure(text, match)
        return self.number(word, line)

    def _refuse_later_failure(self, text: str, match: re.Match[str]) -> None:
        """A pattern for digits passes over a later NaN, and would return an earlier value."""
        if label := text[match.start() : match.start(1)].strip():
            no_number = re.escape(label) + r"\s*([+-]?(?i:nan|inf|infinity)\b|\*\*+)"
            if later := re.compile(no_number).search(text, match.end()):
                self.number(later[1], text.count("\n", 0, later.start(1)) + 1)
