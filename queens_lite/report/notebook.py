"""The figures in Python."""

import base64
from html import escape
from typing import TYPE_CHECKING, Any

from queens_lite.report.figures import draw_figures
from queens_lite.results.types import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 12


class _Figures(dict[str, Any]):
    def _repr_html_(self) -> str:
        parts = [
            f'<p><code>{escape(name)}</code></p><img alt="{escape(name)}" '
            f'src="data:image/png;base64,{base64.b64encode(figure._repr_png_()).decode()}">'
            for name, figure in list(self.items())[:_MOST_SHOWN]
        ]
        if rest := list(self)[_MOST_SHOWN:]:
            parts.append(f"<p>Further figures: {escape(', '.join(rest))}.</p>")
        return "".join(parts)


def figures_of(results: Outcome) -> dict[str, "Figure"]:
    """The report's figures, by the names of their files. A notebook shows each, or all at once."""
    return _Figures({plot.name: plot.figure for plot in draw_figures(results)})
