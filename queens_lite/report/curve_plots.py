"""The figures of a field whose points lie along a line, such as a history or a profile."""

from typing import TYPE_CHECKING

import numpy as np

from queens_lite.bmfmc.fields.records import HeldOutFields, LowCurves
from queens_lite.common.arrays import FloatArray
from queens_lite.report.output_plots import mark_thresholds, plain_log_scale
from queens_lite.report.places import Places
from queens_lite.report.style import FAINT, LOW, MARK, PATH_COLOURS, RESULT, SECOND, canvas, percent
from queens_lite.report.thresholds import Threshold
from queens_lite.statistics.fields import FieldDistribution

if TYPE_CHECKING:
    from queens_lite.report.canvas import Canvas

RUN_TITLES = ("best", "median", "worst")
_FEW_POINTS = 12
_SMALLEST_SHARE = 1e-8


def statistics(
    axis: str,
    places: Places,
    found: FieldDistribution,
    level: str,
    low: LowCurves | None,
    low_places: Places | None,
    limits: list[Threshold],
) -> "Canvas":
    figure = canvas(1, 2, 5.2)
    spread, uncertainty = figure.panels
    x, points = places.line()
    marker = "." if len(x) <= _FEW_POINTS else ""
    levels = sorted(found.quantiles)
    outer = [levels[0], levels[-1]] if len(levels) > 1 else levels
    spread.plot(x, found.mean.estimate[points], color=RESULT, marker=marker, label="mean")
    if len(outer) > 1:
        lowest, highest = (found.quantiles[q].estimate[points] for q in outer)
        text = f"quantiles {outer[0]:g} to {outer[1]:g}"
        spread.fill_between(x, lowest, highest, color=RESULT, alpha=0.22, lw=0, label=text)
    for q in levels[1:-1] if len(levels) > 1 else levels:
        curve = found.quantiles[q].estimate[points]
        spread.plot(x, curve, "-.", color=RESULT, lw=0.8, label=f"quantile {q:g}")
    if low and low_places:
        bottom, top = spread.get_ylim()
        low_x, low_points = low_places.line()
        # An LF output in other units must not squeeze the result out of sight.
        reach = 2 * (top - bottom)
        if bottom - reach < low.mean.min() and low.mean.max() < top + reach:
            text = "low fidelity: mean"
            spread.plot(low_x, low.mean[low_points], "--", color=LOW, lw=1.2, label=text)
            for q in outer:
                curve, text = low.quantiles[q][low_points], "low fidelity: quantiles"
                spread.plot(low_x, curve, ":", color=LOW, lw=1.2, label=text)
        else:
            spread.plot([], [], "--", color=LOW, label="low fidelity (off the scale)")
    mark_thresholds(spread.axhline, limits)
    spread.set(ylabel=axis, title="Scatter of the output")

    bands = {"mean": found.mean} | {f"quantile {q:g}": found.quantiles[q] for q in outer}
    for (name, band), colour, dashes in zip(
        bands.items(), (RESULT, SECOND, MARK), ("-", "--", ":"), strict=False
    ):
        half = (band.upper - band.lower)[points] / 2
        uncertainty.plot(x, half, dashes, color=colour, lw=1.2, marker=marker, label=name)
    uncertainty.set(xlabel=places.labels[0], ylabel=axis, xlim=spread.get_xlim())
    uncertainty.set_title(f"Uncertainty of the curves: half the width of their {level} intervals")
    uncertainty.set_ylim(0, 1.3 * uncertainty.get_ylim()[1])
    uncertainty.legend(frameon=False, fontsize=8.5, ncols=3, loc="upper center", borderaxespad=0)
    figure.legend_above(spread)
    return figure


def paths(axis: str, places: Places, values: FloatArray) -> "Canvas":
    figure = canvas()
    x, points = places.line()
    for path, colour in zip(values, PATH_COLOURS, strict=False):
        marker = "." if len(x) <= _FEW_POINTS else ""
        figure.panels[0].plot(x, path[points], color=colour, lw=1, marker=marker)
    figure.panels[0].set(xlabel=places.labels[0], ylabel=axis)
    return figure


def leave_one_out(axis: str, places: Places, data: HeldOutFields, level: str) -> "Canvas":
    figure = canvas(3, 2, 5.2)
    x, points = places.only(data.points).line()
    curves = (data.observed, data.predicted, data.lower, data.upper)
    for run, name in enumerate(RUN_TITLES):
        values, errors = figure.panels[run::3]
        observed, predicted, lower, upper = (curve[run, points] for curve in curves)
        values.plot(x, observed, color=MARK, lw=1.2, label="as run")
        values.plot(x, predicted, "--", color=RESULT, lw=1.2, label="predicted")
        values.set_title(f"{name} run")
        bounds, text = (lower - predicted, upper - predicted), f"{level} interval"
        errors.fill_between(x, *bounds, color=RESULT, alpha=0.22, lw=0, label=text)
        errors.axhline(0, color=FAINT, lw=0.8)
        errors.plot(x, observed - predicted, color=MARK, lw=1.2)
        errors.set_xlabel(places.labels[0])
    for row, text in ((figure.panels[:3], axis), (figure.panels[3:], "as run less predicted")):
        ends = np.array([panel.get_ylim() for panel in row])
        row[0].set_ylabel(text)
        for panel in row:
            panel.set_ylim(ends.min(), ends.max())
        for panel in row[1:]:
            panel.yaxis.set_major_formatter("")
    figure.legend_above(*figure.panels[::3])
    return figure


def modes(high: FloatArray, low: FloatArray | None) -> "Canvas":
    figure = canvas()
    (panel,) = figure.panels
    curves = ((high, "high-fidelity runs", "o-", RESULT), (low, "low fidelity", "s--", LOW))
    for explained, name, style, colour in curves:
        if explained is not None:
            rest = 1 - np.r_[0, explained]
            rest = np.maximum(rest[: np.sum(rest > _SMALLEST_SHARE) + 1], _SMALLEST_SHARE)
            panel.plot(rest, style, color=colour, ms=3, lw=1, label=name)
    plain_log_scale(panel.yaxis)
    panel.yaxis.set_major_formatter(lambda share, _: percent(share))
    panel.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    panel.set(xlabel="modes", ylabel="variance left out")
    figure.legend_above(panel)
    return figure
