"""Numbers as solvers write them, Fortran's forms included."""

import math
import re

_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{3})",
    re.ASCII,
)


def parse_number(text: str) -> float:
    """The finite number that is all of `text`. Raises ValueError with the reason otherwise.

    Fortran drops the letter from a three-digit exponent, so `4.25-101` is 4.25e-101.
    """
    word = text.strip()
    if match := _NUMBER.fullmatch(word):
        value = float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
        if math.isfinite(value):
            return value
        raise ValueError(f"{word!r} is too large for a double")
    if "**" in word:
        raise ValueError(f"{word!r} is a field that overflowed its format")
    raise ValueError(f"{word[:60]!r} is not a finite number")
