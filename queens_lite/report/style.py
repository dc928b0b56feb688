"""The look that all figures share."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

# The Okabe-Ito palette, which colour-blind readers can tell apart. Line styles differ as well.
RESULT, LOW, MARK, SECOND = "#0072B2", "#E69F00", "#D55E00", "#009E73"
REFERENCE, FAINT = "#000000", "#999999"
PATH_COLOURS = (RESULT, LOW, SECOND, MARK, "#CC79A7", "#56B4E9")
_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure
    output: str | None = None
    """The output that it is about, if any."""
    section: str = "outputs"


def label(name: str) -> str:
    """A user's name for an axis. Between dollar signs it would be read as mathematics."""
    short = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
    return "".join(c if c.isprintable() else " " for c in short).replace("$", r"\$")


def panels(columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(6.5, 3.4 if rows == 1 else 2.3 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.ticklabel_format(scilimits=(-3, 5))
        panel.xaxis.set_major_locator(
            MaxNLocator(7 if columns == 1 else 4, steps=[1, 2, 2.5, 5, 10])
        )
    return figure, axes


def plain_powers(axis: Axis) -> None:
    """Labels a logarithmic axis without mathematics, which would embed a second font."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def legend(figure: Figure, panel: Axes) -> None:
    """Above the axes, where it hides no data."""
    handles, labels = panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False, fontsize=8.5)
