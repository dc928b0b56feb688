"""The look that all figures share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING
from unicodedata import east_asian_width

if TYPE_CHECKING:
    from queens_lite.report.canvas import Canvas

# The Okabe-Ito palette, which colour-blind readers can tell apart. Line styles differ as well.
RESULT, LOW, MARK, SECOND = "#0072B2", "#E69F00", "#D55E00", "#009E73"
REFERENCE, FAINT = "#000000", "#999999"
PATH_COLOURS = (RESULT, LOW, SECOND, MARK, "#CC79A7", "#56B4E9")
_LONGEST_LABEL = 28


def percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def label(name: str, units: Mapping[str, str] | None = None, most: int = _LONGEST_LABEL) -> str:
    """A user's name for an axis. Between dollar signs it would be read as mathematics."""
    most //= 1 + any(east_asian_width(character) == "W" for character in name)
    # Long names often differ only at their ends.
    text = name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    if unit := (units or {}).get(name):
        text += f" [{unit[:12]}]"
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def canvas(columns: int = 1, rows: int = 1, height: float | None = None) -> "Canvas":
    from queens_lite.report.canvas import Canvas

    return Canvas.grid(columns, rows, height or (3.4 if rows == 1 else 2.3 * rows))
