"""The report's opening: the answer, what drives it, how far to trust it, and what to run next."""

import math
from collections.abc import Iterator

import numpy as np

from queens_lite.bmfmc.fields.records import FieldDiagnostics
from queens_lite.bmfmc.records import Diagnostics
from queens_lite.common.codec import key_text
from queens_lite.common.text import counted
from queens_lite.report.figures import diagnostics_of
from queens_lite.report.style import percent
from queens_lite.report.thresholds import conditions
from queens_lite.results.types import Outcome
from queens_lite.statistics.estimates import Estimate

_MOST_OUTPUTS = 3
_MOST_DRIVERS = 3
_LEAST_SHARE = 0.03
_ROUGH_SHARE = 0.2
_LITTLE_HELP = 0.1  # as a share of an interval's width
_WIDE_RATIO = 3  # of the ends of a probability's interval


def opening(results: Outcome) -> dict[str, list[str]]:
    """A few lines under each heading."""
    if not results.is_sample:
        return {
            "The answer": [
                "The model was run at the given points, and its values are listed below. The "
                "points are not a random sample, so there are no statistics."
            ]
        }
    paragraphs = {
        "The answer": list(_answer(results)),
        "What drives it": list(_drivers(results)),
        "How far to trust it": [" ".join(_trust(results))],
        "What to run next": [" ".join(_next(results))],
    }
    return {title: lines for title, lines in paragraphs.items() if any(lines)}


def _whole(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.01 else "less than 1 %"


def _share(share: Estimate) -> str:
    """With its interval where that is wide."""
    is_rough = share.upper - share.lower > _ROUGH_SHARE
    ends = f" ({100 * share.lower:.0f} to {100 * share.upper:.0f})" if is_rough else ""
    return _whole(share.estimate) + ends


def _number(value: float, resolution: float) -> str:
    """With enough digits to show a difference of `resolution`."""
    if abs(value) <= 1e-9 * resolution < math.inf:
        return "0"
    is_known = 0 < resolution < math.inf and math.isfinite(value)
    digits = min(max(3, math.floor(math.log10(abs(value) / resolution)) + 2), 12) if is_known else 3
    text = f"{value:.{digits}g}"
    return f"{float(text):.12g}" if abs(value) < 1e6 else text


def _with_interval(value: Estimate, unit: str = "") -> str:
    width = value.upper - value.lower
    estimate, lower, upper = (_number(v, width) for v in (value.estimate, value.lower, value.upper))
    return f"{estimate}{unit} ({lower} to {upper})"


def _probability(value: Estimate) -> str:
    if not value.estimate:
        return f"at most {value.upper:.2g}"
    if (
        value.upper - value.lower < 0.2 * min(value.estimate, 1 - value.estimate)
        or value.upper > 0.9
    ):
        return _with_interval(value)
    return f"{value.estimate:.2g} ({value.lower:.2g} to {value.upper:.2g})"


def _unit(results: Outcome, name: str) -> str:
    return f" {results.units[name]}" if name in results.units else ""


def _answer(results: Outcome) -> Iterator[str]:
    for name, condition in list(conditions(results).items())[:_MOST_OUTPUTS]:
        event = f"{name} ({condition})" if condition else name
        yield f"The event {event} has a probability of {_probability(results.events[name])}."
    for name in list(results.outputs)[:_MOST_OUTPUTS]:
        yield " ".join(_of_scalar(results, name))
    for name in list(results.fields)[:_MOST_OUTPUTS]:
        yield _of_field(results, name)
    counts = (len(results.events), len(results.outputs), len(results.fields))
    if more := sum(max(count - _MOST_OUTPUTS, 0) for count in counts):
        yield f"The tables hold {counted(more, 'further result')}."


def _of_scalar(results: Outcome, name: str) -> Iterator[str]:
    found, unit = results.outputs[name], _unit(results, name)
    if not (std := found.std.estimate):
        yield f"The output {name} was {found.mean.estimate:.10g}{unit} in every run."
        return
    text = f"The mean of {name} is {_with_interval(found.mean, unit)}"
    levels = sorted(found.quantiles)
    levels = [0.05, 0.95] if {0.05, 0.95} <= {*levels} else levels  # Wider ones are less sure.
    ends = [_number(found.quantiles[q].estimate, std) for q in levels[:1] + levels[-1:]]
    if len(set(ends)) > 1:
        share = percent(levels[-1] - levels[0])
        yield f"{text}, and {share} of its values lie between {ends[0]} and {ends[1]}{unit}."
    else:
        yield f"{text}, and its standard deviation is {std:.3g}{unit}."
    for limit, chance in list(found.exceedance.items())[:2]:
        yield f"It exceeds {key_text(limit)}{unit} with a probability of {_probability(chance)}."


def _of_field(results: Outcome, name: str) -> str:
    found, unit = results.fields[name], _unit(results, name)
    mean, point = found.mean.estimate, int(np.argmax(found.std.estimate))
    ends = [_number(end, float(np.ptp(mean))) for end in (mean.min(), mean.max())]
    text = f"The mean of the field {name} ranges from {ends[0]} to {ends[1]}{unit}"
    if not (std := found.std.estimate[point]):
        return f"{text}, and it was the same in every run."
    return (
        f"{text}. It scatters most at {place(results, name, point)}, with a standard deviation "
        f"of {std:.3g}{unit}."
    )


def place(results: Outcome, name: str, point: int) -> str:
    """A field's point in words."""
    if (grid := results.field_grids.get(name)) is None:
        return f"point {point}"
    varies = np.ptp(grid.coordinates, axis=0) > 0
    return ", ".join(
        f"{axis} = {value:.5g}{_unit(results, axis)}"
        for axis, value, shown in zip(grid.axes, grid.coordinates[point], varies, strict=True)
        if shown or not varies.any()
    )


def _drivers(results: Outcome) -> Iterator[str]:
    for name in list(results.outputs)[:_MOST_OUTPUTS]:
        if not (indices := results.sensitivity.get(name)):
            continue
        totals = {source: index.total for source, index in indices.items() if index.total}
        shares = totals or {source: index.first_order for source, index in indices.items()}
        clear = [
            (source, _share(share))
            for source, share in shares.items()
            if share.estimate >= _LEAST_SHARE and share.lower > 0
        ][:_MOST_DRIVERS]
        if not clear:
            yield f"No single input clearly drives {name}."
            continue
        (first, share), *others = clear
        text = f"The input {first} accounts for {share} of the variance of {name}"
        if rest := [f"{source} for {share}" for source, share in others]:
            text += "".join(f", {part}" for part in rest[:-1]) + f", and {rest[-1]}"
        yield f"{text}{' (interactions included)' * bool(totals)}."


def _fits(results: Outcome) -> dict[str, Diagnostics | FieldDiagnostics]:
    names = [*results.outputs, *results.fields]
    return {name: about for name in names if (about := diagnostics_of(results, name))}


def _trust(results: Outcome) -> Iterator[str]:
    iterator = results.provenance["study"].get("iterator", {})
    if fits := _fits(results):
        name = max(fits, key=lambda name: fits[name].leave_one_out.error)
        about = fits[name]
        yield (
            "The method is Bayesian multi-fidelity Monte Carlo (BMFMC). From "
            f"{counted(about.num_train, 'run')} of the expensive, high-fidelity model it learnt "
            f"how to correct {counted(about.num_samples, 'sample')} of the cheap, low-fidelity one."
        )
        which = f" of {name}, the output that it predicts worst," if len(fits) > 1 else ""
        yield (
            f"When a run was left out, the fit's prediction{which} was typically off by "
            f"{_whole(about.leave_one_out.error)} of the output's standard deviation."
        )
    elif iterator.get("type") == "monte_carlo":
        count = max(runs.succeeded for runs in results.runs.values())
        yield f"The method is plain Monte Carlo, with {counted(count, 'run')}."
    yield (
        f"The numbers in brackets are {percent(results.credible_level)} intervals. They allow for "
        "the limited number of runs, but not for errors of the model or of the input distributions."
    )
    if results.warnings:
        yield f"Read the {'warnings' if len(results.warnings) > 1 else 'warning'} below first."


def _next(results: Outcome) -> Iterator[str]:
    iterator = results.provenance["study"].get("iterator", {})
    fits = _fits(results)
    if not fits and iterator.get("type") != "monte_carlo":
        return
    for name, chance in results.events.items():
        if chance.upper > _WIDE_RATIO * chance.lower and not iterator.get("focus"):
            yield (
                f"The probability of {name} is known only roughly. To spend the runs on that "
                f"event, add `focus: {name}` to the iterator."
            )
            break
    if not fits:
        yield "Four times as many samples (num_samples) would about halve the intervals."
    else:
        yield _more_runs(fits, "budget" if iterator.get("budget") else None)
    yield "Finished runs are kept, so only the new ones would be made."


def _more_runs(fits: dict[str, Diagnostics | FieldDiagnostics], key: str | None) -> str:
    widths = [
        (width.more_high, width.more_low)
        for about in fits.values()
        for width in (
            [about]
            if isinstance(about, FieldDiagnostics)
            else [share for name, share in about.width_shares.items() if name != "density"]
        )
    ]
    high, low = np.mean(widths or [(0, 0)], axis=0)
    runs = f"high-fidelity runs ({key or 'num_train'})"
    samples = f"low-fidelity samples ({key or 'num_samples'})"
    if max(high, low) == 0:
        return "The output did not vary, so check that the inputs reach the model."
    if max(high, low) < _LITTLE_HELP:
        return "The intervals are about as narrow as they get, so more runs would hardly help."
    if high < _LITTLE_HELP:
        return f"To narrow the intervals, add {samples}. Adding {runs} would hardly help."
    if low < _LITTLE_HELP:
        return f"To narrow the intervals, add {runs}. Adding {samples} would hardly help."
    return (
        f"More {runs} could remove up to {_whole(high)} of a typical interval's width, and more "
        f"{samples} up to {_whole(low)}."
    )
