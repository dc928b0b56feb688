"""A figure of panels that is laid out by arithmetic, and so is drawn only when it is saved."""

import io
from typing import IO, Any, cast

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation
from PIL import Image, PngImagePlugin

_LABEL_POINTS, _TICK_POINTS, _LEGEND_POINTS = 10, 9, 8.5
_STEPS = [1, 2, 2.5, 5, 10]
# Lengths in inches.
_WIDTH = 6.5
_TICK, _LABEL, _TITLE, _LEGEND_ROW = 0.12, 0.22, 0.2, 0.2
_ABOVE, _BESIDE, _COLOUR_BAR = 0.2, 0.22, 0.1


class Canvas(Figure):
    """`panels` run row by row."""

    panels: list[Axes]
    _columns: int
    _legend_rows: int
    _colour_bars: dict[Axes, Axes]

    @classmethod
    def grid(cls, columns: int, rows: int, height: float) -> "Canvas":
        figure = cls(figsize=(_WIDTH, height))
        figure.set_layout_engine("none")
        figure._columns, figure._legend_rows, figure._colour_bars = columns, 0, {}
        figure.panels = [figure.add_axes((0, 0, 1, 1)) for _ in range(columns * rows)]
        for panel in figure.panels:
            panel.spines[["top", "right"]].set_visible(False)
            panel.tick_params(labelsize=_TICK_POINTS)
            panel.ticklabel_format(scilimits=(-3, 5))
            panel.xaxis.set_major_locator(MaxNLocator({1: 7, 2: 4}.get(columns, 3), steps=_STEPS))
            panel.yaxis.set_major_locator(MaxNLocator(6 if rows == 1 else 4, steps=_STEPS))
        return figure

    def legend_above(self, *panels: Axes) -> None:
        """One legend for these panels, where it hides no data."""
        entries: dict[str, Any] = {}
        for panel in panels:
            handles, labels = panel.get_legend_handles_labels()
            entries |= zip(labels, handles, strict=True)
        widths = [_text_width(text, _LEGEND_POINTS) + 0.55 for text in entries]
        columns = len(widths) if sum(widths) < _WIDTH else max(1, int(_WIDTH / max(widths)))
        self._legend_rows = -(-len(widths) // columns)
        self.legend(
            entries.values(),
            entries,
            loc="upper center",
            ncols=-(-len(widths) // self._legend_rows),
            frameon=False,
            fontsize=_LEGEND_POINTS,
        )

    def colour_bar(self, panel: Axes, image: Any) -> None:
        bar = self._colour_bars[panel] = self.add_axes((0, 0, 1, 1))
        self.colorbar(image, cax=bar, ticks=MaxNLocator(4, steps=_STEPS))
        bar.tick_params(labelsize=_TICK_POINTS)
        bar.ticklabel_format(axis="y", scilimits=(-3, 5))
        bar.yaxis.get_offset_text().set(fontsize=_TICK_POINTS, horizontalalignment="center")

    def lay_out(self) -> "Canvas":
        """Gives the panels equal sizes, and each column the margins that its labels need."""
        count, height = self._columns, self.get_figheight()
        rows = [self.panels[start : start + count] for start in range(0, len(self.panels), count)]
        columns = [self.panels[start::count] for start in range(count)]
        left = [max(_tick_width(p) + _LABEL * bool(p.get_ylabel()) for p in c) for c in columns]
        right = [_BESIDE + max(map(self._bar_width, column)) for column in columns]
        above = [_ABOVE + _TITLE * any(p.get_title() for p in row) for row in rows]
        below = [max(map(_room_below, row)) for row in rows]
        top = height - _LEGEND_ROW * self._legend_rows
        wide = (_WIDTH - sum(left) - sum(right) - 0.05) / count
        tall = (top - sum(above) - sum(below)) / len(rows)
        for row, over, under in zip(rows, above, below, strict=True):
            x, y = 0.05, top - over - tall
            for panel, before, after in zip(row, left, right, strict=True):
                x += before
                panel.set_position((x / _WIDTH, y / height, wide / _WIDTH, tall / height))
                self._place_label(panel.xaxis, (0.5, 0), (0, _LABEL - under), wide + after)
                self._place_label(panel.yaxis, (0, 0.5), (_LABEL - before - 0.05, 0), tall + 0.4)
                panel.set_title(panel.get_title(), fontsize=_TICK_POINTS, y=1 + 0.1 / tall)
                if bar := self._colour_bars.get(panel):
                    start = (x + wide + 0.06) / _WIDTH
                    bar.set_position((start, y / height, _COLOUR_BAR / _WIDTH, tall / height))
                x += wide + after
            top = y - under
        return self

    def _place_label(
        self, axis: Axis, anchor: tuple[float, float], inches: tuple[float, float], room: float
    ) -> None:
        shift = ScaledTranslation(*inches, self.dpi_scale_trans)
        axis.set_label_coords(*anchor, transform=axis.axes.transAxes + shift)
        if (width := _text_width(axis.label.get_text(), _LABEL_POINTS)) > room:
            axis.label.set_fontsize(_LABEL_POINTS * room / width)
        axis.get_offset_text().set_fontsize(_TICK_POINTS)
        axis.set_minor_locator(NullLocator())

    def _bar_width(self, panel: Axes) -> float:
        return _tick_width(self._colour_bars[panel]) + 0.02 if panel in self._colour_bars else 0

    def write_png(self, target: IO[bytes], dots_per_inch: int, comment: str = "") -> None:
        """Quicker than `savefig`, since it leaves out the alpha channel and packs less hard."""
        canvas, before = self.canvas, self.dpi
        self.dpi = dots_per_inch
        pixels, size = cast(Any, FigureCanvasAgg(self)).print_to_buffer()
        self.dpi = before
        self.set_canvas(canvas)
        text = PngImagePlugin.PngInfo()
        text.add_text("Comment", comment)
        image = Image.frombytes("RGB", size, pixels, "raw", "RGBX")
        image.save(target, "png", compress_level=2, pnginfo=text, dpi=(dots_per_inch,) * 2)

    def _repr_png_(self) -> bytes:
        """A notebook shows this, whichever back end it has."""
        self.write_png(buffer := io.BytesIO(), 110)
        return buffer.getvalue()


def _room_below(panel: Axes) -> float:
    formatter = panel.xaxis.get_major_formatter()
    formatter.set_locs(list(panel.xaxis.get_major_locator()()))
    return _TICK + 0.16 * (1 + bool(formatter.get_offset())) + _LABEL * bool(panel.get_xlabel())


def _tick_width(panel: Axes) -> float:
    least, most = sorted(panel.get_ylim())
    places = panel.yaxis.get_major_locator()()
    texts = panel.yaxis.get_major_formatter().format_ticks(list(places))
    slack = 1e-9 * (most - least)
    shown = [t for t, at in zip(texts, places, strict=True) if least - slack <= at <= most + slack]
    return _TICK + max((_text_width(text, _TICK_POINTS) for text in shown), default=0)


def _text_width(text: str, points: float) -> float:
    if not text:
        return 0.0
    font = FontProperties(size=points)
    return float(text_to_path.get_text_width_height_descent(text, font, False)[0]) / 72
