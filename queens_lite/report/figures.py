"""Which figures a study gets, with their names and captions."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from queens_lite.report import input_plots, output_plots
from queens_lite.report.style import Plot
from queens_lite.results.types import Outcome

MOST_OUTPUTS = 20
_FEWEST_SAMPLES = 5


def percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def _file_names(names: Iterable[str]) -> dict[str, str]:
    """Safe on every file system, and distinct."""
    stems: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:60]
        taken = stem.lower() in map(str.lower, stems.values())
        stems[name] = f"{stem}.{number}" if taken else stem
    return stems


def draw_figures(results: Outcome) -> Iterator[Plot]:
    overview = results._overview
    for name, stem in _file_names(list(results.outputs)[:MOST_OUTPUTS]).items():
        yield from _of_output(results, name, stem)
    reductions: dict[str, Any] = next((about.fields for about in results.diagnostics.values()), {})
    for name, stem in _file_names(overview.fields).items():
        paths, used = overview.fields[name], reductions.get(name)
        explained = used.explained_variance if used else paths.explained_variance
        yield Plot(
            f"field-{stem}-paths",
            f"Samples of the field {name}, and the share of its variance in its first modes.",
            input_plots.field(name, paths, explained, used.order if used else None),
            section="fields",
        )
    if overview.inputs:
        yield Plot(
            "failures",
            "Where the failed runs lie. If they gather in one region, the results are biased.",
            input_plots.failures(overview.inputs, overview.failed_inputs),
            section="failures",
        )


def _of_output(results: Outcome, name: str, stem: str) -> Iterator[Plot]:
    found, about = results.outputs[name], results.diagnostics.get(name)
    level = percent(results.credible_level)
    count = max((runs.succeeded for runs in results.runs.values()), default=_FEWEST_SAMPLES)
    if count < _FEWEST_SAMPLES:
        return
    caption = "The density. Its band covers all that is unknown, point by point."
    yield Plot(f"{stem}-density", caption, output_plots.density(name, found, about, level), name)
    figure = output_plots.distribution(name, found, about, level, count)
    yield Plot(f"{stem}-cdf", "The distribution function, and its upper tail.", figure, name)
    if about:
        caption = (
            "Low against high fidelity. The narrower the cloud, the more the cheap model tells."
        )
        yield Plot(f"{stem}-relation", caption, output_plots.relation(name, about, level), name)
        caption = "How the inputs rank, and what each adds to the low-fidelity output."
        yield Plot(f"{stem}-features", caption, output_plots.features(about), name)
        caption = f"Each training run predicted from the others. About {level} should lie within."
        figure = output_plots.leave_one_out(name, about, level)
        yield Plot(f"{stem}-leave_one_out", caption, figure, name)
    if curve := about.convergence if about else results._overview.convergence.get(name):
        caption = "Convergence with the number of samples."
        yield Plot(
            f"{stem}-convergence", caption, output_plots.convergence(curve, found, level), name
        )
    if about and about.history:
        caption = "The adaptive runs: batches were added until the tolerance or the limit was met."
        yield Plot(f"{stem}-history", caption, output_plots.history(about.history), name)
