"""The figures of one output."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from queens_lite.bmfmc.records import AdaptiveStep, Diagnostics
from queens_lite.report.style import (
    FAINT,
    LOW,
    MARK,
    REFERENCE,
    RESULT,
    label,
    legend,
    panels,
    plain_powers,
)
from queens_lite.statistics.estimates import Convergence, Distribution

_MOST_BARS = 10
_SMALLEST_TAIL = 1e-6


def density(name: str, found: Distribution, about: Diagnostics | None, level: str) -> Figure:
    figure, (panel,) = panels()
    curve = found.density
    panel.plot(curve.y, curve.pdf, color=RESULT, label="BMFMC" if about else "estimate")
    band = f"{level} band"
    panel.fill_between(
        curve.y, curve.pdf_lower, curve.pdf_upper, color=RESULT, alpha=0.25, lw=0, label=band
    )
    if about:
        low = about.low_density
        panel.plot(low.y, low.pdf, "--", color=LOW, label="low fidelity")
        width = np.ptp(curve.y)
        # An LF output in other units must not squeeze the result out of sight.
        left, right = curve.y[0] - 2 * width, curve.y[-1] + 2 * width
        if low.y[-1] < left or low.y[0] > right:
            panel.lines[-1].set_label("low fidelity (off the scale)")
            panel.set_xlim(curve.y[0], curve.y[-1])
        else:
            panel.set_xlim(
                max(left, min(low.y[0], curve.y[0])), min(right, max(low.y[-1], curve.y[-1]))
            )
        panel.set_ylim(top=min(panel.get_ylim()[1], 3 * curve.pdf_upper.max()))
        if about.reference:
            reference = about.reference.density
            panel.plot(reference.y, reference.pdf, ":", color=REFERENCE, label="reference")
    panel.set(xlabel=label(name), ylabel="probability density")
    panel.set_ylim(bottom=0)
    legend(figure, panel)
    return figure


def distribution(
    name: str, found: Distribution, about: Diagnostics | None, level: str, num_samples: int
) -> Figure:
    figure, (body, tail) = panels(2)
    curve = found.density
    for panel, shown in ((body, np.positive), (tail, partial(np.subtract, 1))):
        panel.plot(curve.y, shown(curve.cdf), color=RESULT, label="BMFMC" if about else "estimate")
        bounds = shown(curve.cdf_lower), shown(curve.cdf_upper)
        panel.fill_between(curve.y, *bounds, color=RESULT, alpha=0.25, lw=0, label=f"{level} band")
        if about and about.reference:
            reference = about.reference.density
            panel.plot(reference.y, shown(reference.cdf), ":", color=REFERENCE, label="reference")
        panel.set_xlabel(label(name))
    if marks := {t: p.estimate for t, p in found.exceedance.items() if p.estimate > 0}:
        tail.plot(list(marks), list(marks.values()), "D", color=MARK, ms=4, label="thresholds")
    body.set(ylabel="probability of a lower value", ylim=(0, 1.02))
    floor = min(0.01, max(_SMALLEST_TAIL, 0.3 / num_samples))
    tail.set(yscale="log", ylabel="probability of a higher value", ylim=(floor, 1.1))
    plain_powers(tail.yaxis)
    if (middle := curve.y[np.argmax(curve.cdf > 0.3)]) < curve.y[-1]:
        tail.set_xlim(middle, curve.y[-1])
    legend(figure, tail)
    return figure


def relation(name: str, about: Diagnostics, level: str) -> Figure:
    figure, (panel,) = panels()
    data = about.relation
    panel.plot(
        data.sample_low, data.sample_high, ".", color=FAINT, ms=2.5, label="samples, predicted"
    )
    panel.plot(data.curve_low, data.curve_high, color=RESULT, label="fitted median")
    bounds = data.curve_lower, data.curve_upper
    panel.fill_between(
        data.curve_low, *bounds, color=RESULT, alpha=0.18, lw=0, label=f"{level} of values"
    )
    panel.plot(data.train_low, data.train_high, "x", color=MARK, ms=5, label="training runs")
    panel.set(xlabel=f"{label(name)}, low fidelity", ylabel=f"{label(name)}, high fidelity")
    legend(figure, panel)
    return figure


def features(about: Diagnostics) -> Figure:
    figure, axes = panels(2)
    titles = ("dependence of low fidelity", "share of high-fidelity variance")
    for panel, scores, title in zip(
        axes, (about.ranking, about.contributions), titles, strict=True
    ):
        best = sorted(scores, key=lambda name: -scores[name])[:_MOST_BARS]
        colours = [
            RESULT if scores is about.ranking or name != "unexplained" else FAINT for name in best
        ]
        panel.barh(range(len(best)), [scores[name] for name in best], color=colours, height=0.6)
        panel.set_yticks(range(len(best)), [label(name) for name in best])
        panel.set(xlabel=title, ylim=(max(len(best), 4) - 0.5, -0.5))
    return figure


def leave_one_out(name: str, about: Diagnostics, level: str) -> Figure:
    figure, (values, errors) = panels(2)
    data = about.leave_one_out
    span = [data.observed.min(), data.observed.max()]
    values.plot(span, span, color=FAINT, lw=1)
    values.plot(data.observed, data.predicted, "o", color=RESULT, ms=3)
    values.set(xlabel=f"{label(name)}, as run", ylabel="predicted from the other runs")
    missed = (data.observed < data.lower) | (data.observed > data.upper)
    errors.axhline(0, color=FAINT, lw=1)
    for rows, colour, marker, where in (
        (~missed, RESULT, "o", "within"),
        (missed, MARK, "s", "outside"),
    ):
        observed = data.observed[rows]
        errors.vlines(
            observed, data.lower[rows] - observed, data.upper[rows] - observed, colour, lw=0.7
        )
        text = f"{rows.sum()} {where} the {level} interval"
        errors.plot(
            observed, data.predicted[rows] - observed, marker, color=colour, ms=3, label=text
        )
    errors.set(xlabel=f"{label(name)}, as run", ylabel="error of the prediction")
    legend(figure, errors)
    return figure


def convergence(data: Convergence, found: Distribution, level: str) -> Figure:
    figure, axes = panels(2)
    curves = (("mean", data.mean, found.mean), ("standard deviation", data.std, found.std))
    for panel, (title, values, final) in zip(axes, curves, strict=True):
        panel.plot(data.num_samples, values, color=RESULT, label="estimate so far")
        panel.axhspan(
            final.lower, final.upper, color=RESULT, alpha=0.2, lw=0, label=f"final {level} interval"
        )
        panel.set(xscale="log", xlabel="samples", ylabel=title)
        plain_powers(panel.xaxis)
    legend(figure, axes[0])
    return figure


def history(steps: tuple[AdaptiveStep, ...]) -> Figure:
    figure, (panel,) = panels()
    runs = [step.num_train for step in steps]
    panel.plot(runs, [step.half_width for step in steps], "o-", color=RESULT, label="half-width")
    panel.plot(runs, [step.tolerance for step in steps], "_--", color=MARK, label="tolerance")
    panel.set(xlabel="high-fidelity runs", ylabel="half-width of the interval")
    panel.set_ylim(bottom=0)
    legend(figure, panel)
    return figure
