"""Telling a unit from a name."""

import re
from collections.abc import Sequence

from queens_lite.tables.numbers import looks_numeric

_PREFIXED = r"[GMkhdcmµμunpf]?(?:m|g|s|N|Nm|Pa|bar|W|Wh|J|V|A|Hz|Ohm|Ω|mole?|rad|K|eV|cal)"
_OTHERS = (
    r"deg|degC|degF|°[CF]?|sec|min|h|hr|rpm|psi|ksi|lbf?|kip|ft|in|inch|mph|ppm|dB|atm|Nmm|ml|"
    r"(?:degree|second|minute|hour|day|year|knot|inche|meter|metre|newton|tonne)s?|percent|wt%|"
    r"[µμunp]F|[mµμun]H|EUR|USD|€|\$"
)
_FACTOR = rf"(?:{_PREFIXED}|{_OTHERS})(?:\^?-?[1-4]|[²³])?"
_UNIT = re.compile(rf"[-%]|(?:1/)?{_FACTOR}(?:[/*·. ]+\(?{_FACTOR}\)?)*")
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_QUANTITY = re.compile(
    r"(?:length|width|height|depth|thickness|radius|diameter|distance|span|position|displacement|"
    r"deflection|time|duration|period|mass|weight|force|load|lift|drag|temp|temperature|power|"
    r"energy|voltage|current)(?: \w)?$",
    re.IGNORECASE,
)


def is_unit(word: str) -> bool:
    return bool(_UNIT.fullmatch(word.strip()))


def is_row_of_units(cells: Sequence[str]) -> bool:
    """Whether these cells are units without brackets. One letter alone may well be a name."""
    words = [cell.strip() for cell in cells if cell.strip()]
    units = [word for word in words if is_unit(word) or _BRACKETED.fullmatch(word)]
    if units and len(units) + words.count("1") == len(words):
        return True
    if any(looks_numeric(word) and word != "1" for word in words):
        return False
    clear = [word for word in units if len(word) > 1 and word != "min"]
    return bool(clear) and 2 * len(clear) >= len(words)


def may_be_symbols(cells: Sequence[str], *, below: Sequence[str]) -> bool:
    """Whether letters such as `m,g` are names below a title, and not units below names."""
    if not all(len(cell.strip()) == 1 and cell.strip().isalpha() for cell in cells if cell.strip()):
        return False
    upper = [cell.strip() for cell in below if cell.strip()]
    are_symbols = all(re.fullmatch(r"[^\W\d]\w?|\w+_\w+|[a-z]\w*", cell) for cell in upper)
    return not are_symbols and not any(map(_QUANTITY.search, upper))


def without_unit(name: str) -> str:
    """`Time` of `Time(s)`, `Time [ms]` or `Time/s`. `v(out)` stays as it is."""
    match = re.fullmatch(r"(.+?)\s*(?:\[(.+)\]|\((.+)\)|/(.+))", name)
    return match[1] if match and is_unit(match[2] or match[3] or match[4]) else name
