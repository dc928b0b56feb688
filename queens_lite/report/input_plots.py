"""The figures of the inputs."""

from typing import TYPE_CHECKING

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.report.style import FAINT, MARK, PATH_COLOURS, REFERENCE, RESULT, canvas
from queens_lite.results.types import FieldPaths

if TYPE_CHECKING:
    from queens_lite.report.canvas import Canvas


def field(axis: str, data: FieldPaths, explained: FloatArray, order: int | None) -> "Canvas":
    is_line = data.coordinates.ndim == 1
    figure = canvas(2, 1 if is_line else 2)
    axes = figure.panels
    if is_line:
        along = np.argsort(data.coordinates)
        for path, colour in zip(data.paths, PATH_COLOURS, strict=False):
            axes[0].plot(data.coordinates[along], path[along], color=colour, lw=0.9)
        axes[0].plot(data.coordinates[along], data.mean[along], "--", color=REFERENCE, label="mean")
        axes[0].set(xlabel="position", ylabel=axis)
    else:
        # Seen along its thinnest axis.
        across = sorted(np.argsort(-np.ptp(data.coordinates, axis=0))[:2])
        x, y = data.coordinates[:, across].T
        size = np.clip(8000 / len(data.coordinates), 3, 80)
        limits = {"vmin": data.paths[:3].min(), "vmax": data.paths[:3].max()}
        for number, (panel, path) in enumerate(zip(axes[:3], data.paths, strict=False)):
            dots = panel.scatter(x, y, c=path, s=size, cmap="viridis", **limits)
            panel.set(xlabel="xyz"[across[0]], ylabel="xyz"[across[1]])
            panel.set_title(f"{axis}, sample {number}")
        figure.colour_bar(axes[1], dots)
    shown = explained[: max(int(np.searchsorted(explained, 0.999)) + 1, (order or 0) + 2)]
    axes[-1].plot(np.arange(1, len(shown) + 1), shown, ".-", color=RESULT)
    axes[-1].set(xlabel="modes", ylabel="explained variance", ylim=(0, 1.03))
    axes[-1].xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if order:
        axes[-1].axvline(order, color=MARK, ls="--", lw=1, label=f"{order} modes used")
    if is_line or order:
        figure.legend_above(axes[0], axes[-1])
    return figure


def failures(
    labels: list[str], inputs: dict[str, FloatArray], failed: dict[str, FloatArray]
) -> "Canvas":
    columns = min(3, len(inputs))
    figure = canvas(columns, -(-len(inputs) // columns))
    for panel, name, axis in zip(figure.panels, inputs, labels, strict=False):
        heights, edges = np.histogram(inputs[name], 20)
        panel.stairs(heights, edges, fill=True, color=FAINT, alpha=0.5, label="all samples")
        rug = np.full(len(failed[name]), 0.08 * np.max(heights))
        panel.plot(failed[name], rug, "x", color=MARK, ms=5, label="failed runs")
        panel.set(xlabel=axis, yticks=[])
    for panel in figure.panels[len(inputs) :]:
        panel.set_visible(False)
    figure.legend_above(figure.panels[0])
    return figure
