"""CalculiX reads the first 20 characters of a number, and says nothing if those are one too."""

import re
from collections.abc import Iterable
from pathlib import Path

from queens_lite.common.errors import RunFailed

_WIDTH = 20
_LARGEST_SCRIPT = 100_000
_PROGRAM = re.compile(rb"(?<![\w.-])ccx(?:_[\w.]+)?(?![\w./-])")
_WITH_EXPONENT = re.compile(rb"(?:^|,) *([+-]?[\d.]{14,}[eEdD][+-]?(\d+)) *(?=,|$)")


def calls_calculix(words: Iterable[str], folder: Path) -> bool:
    """Whether a command's words name ccx, or a script that does."""

    def script(path: Path) -> bytes:
        try:
            is_script = path.is_file() and path.stat().st_size < _LARGEST_SCRIPT
            return re.sub(rb"[#*].*", b"", path.read_bytes()) if is_script else b""
        except (OSError, ValueError):
            return b""

    texts = (
        text for word in words for text in (word.encode(errors="replace"), script(folder / word))
    )
    return any(map(_PROGRAM.search, texts))


def refuse_cut_exponents(deck: Path) -> None:
    for number, line in enumerate(deck.read_bytes().splitlines(), 1):
        for field in () if line.startswith(b"*") else _WITH_EXPONENT.finditer(line):
            if len(field[1]) > _WIDTH and int(field[2]):
                raise RunFailed(
                    f"{deck.name}, line {number}: CalculiX reads only {_WIDTH} characters of "
                    f"{field[1].decode()}, which cuts its exponent. Write the value with "
                    f"`| fixed({_WIDTH})`"
                )
