"""Progress while a study runs, and its closing table."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

from queens_lite.bmfmc.records import Diagnostics
from queens_lite.cli import console
from queens_lite.engine.results import Results
from queens_lite.models.progress import Status
from queens_lite.results.statistics_table import digits, statistic_rows
from queens_lite.store.paths import OutputFolder

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE_SECONDS = 300.0
_LONGEST_STEP_SILENCE_SECONDS = 10.0
_MOST_INPUTS = 5


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[Status], None]]:
    if not sys.stderr.isatty():
        yield _PlainLines().show
        return
    text = bars.TextColumn
    columns = text("{task.description}", markup=False), bars.BarColumn()
    with bars.Progress(
        *columns, text("{task.fields[line]}", markup=False), console=Console(stderr=True)
    ) as display:
        tasks: dict[str, bars.TaskID] = {}

        def show(status: Status) -> None:
            for name, model in status.models.items():
                if name not in tasks:
                    tasks[name] = display.add_task(console.printable(name), line="")
                display.update(
                    tasks[name], total=model.total, completed=model.settled, line=model.line()
                )
            if "" not in tasks and status.activity:
                tasks[""] = display.add_task("", total=None, line="")
            if "" in tasks:
                line = console.printable(status.activity)
                display.update(tasks[""], line=line, visible=bool(line))

        yield show


class _PlainLines:
    """For log files: a line when a model is done, and ever rarer ones before that."""

    def __init__(self) -> None:
        self._shown: dict[str, int] = {}
        self._pause, self._activity = _FIRST_LINE_SECONDS, ""
        self._printed_at = time.monotonic()
        self._next_line = time.monotonic() + self._pause

    def show(self, status: Status) -> None:
        for name, model in status.models.items():
            is_due = model.settled == model.total or time.monotonic() > self._next_line
            if is_due and self._shown.get(name) != model.settled:
                self._print(f"{name}: {model.line()}")
                self._shown[name] = model.settled
        due_at = min(self._next_line, self._printed_at + _LONGEST_STEP_SILENCE_SECONDS)
        if status.activity not in ("", self._activity) and time.monotonic() > due_at:
            self._print(status.activity)
            self._activity = status.activity

    def _print(self, line: str) -> None:
        console.error(line)
        self._pause = min(1.5 * self._pause, _LONGEST_SILENCE_SECONDS)
        self._printed_at = time.monotonic()
        self._next_line = self._printed_at + self._pause


def _aligned(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)


def _statistics(results: Results) -> list[tuple[str, ...]]:
    rows = [("output", "statistic", "estimate", f"{100 * results.credible_level:g} % interval")]
    for name, distribution in results.outputs.items():
        own = statistic_rows(distribution)
        for source, index in list(results.sensitivity.get(name, {}).items())[:_MOST_INPUTS]:
            both = {"alone": index.first_order, "in all": index.total}
            own += [
                (
                    f"variance from {source}, {kind}",
                    f"{s.estimate:.0%}",
                    f"{s.lower:.0%} to {s.upper:.0%}",
                )
                for kind, s in both.items()
                if s and len(results.sensitivity[name]) > 1
            ]
        rows += [("" if place else name, *row) for place, row in enumerate(own)]
    rows += [(name, "probability", *digits(share)) for name, share in results.events.items()]
    return [*rows] if rows[1:] else []


def _points(results: Results) -> list[tuple[str, ...]]:
    """Runs at given points have values, and no statistics."""
    table = results._overview.first_rows
    inputs = [name for name in table if name in results.parameters and len(set(table[name])) > 1]
    names = ["sample", *inputs[:_MOST_INPUTS], *results.outputs]
    table = table | results._overview.first_values
    cells = [
        [
            f"{c:.10g}" if isinstance(c, float) else "failed" if c is None else str(c)
            for c in table[n]
        ]
        for n in names
    ]
    return [tuple(names), *zip(*cells, strict=True)]


def print_results(results: Results) -> None:
    is_short = bool(results._overview.first_rows)
    rows = _statistics(results) if results.is_sample else _points(results) if is_short else []
    lines = ["", _aligned(rows), ""] if rows else [""]
    output = OutputFolder(results.folder)
    if not results.is_sample and not is_short:
        lines.append(f"The values are in {output.samples}")
    lines += [
        f"{name}: a field of {len(grid.coordinates):,} points, in {output.fields}"
        for name, grid in results.field_grids.items()
    ]
    lines += [
        f"{name}: {runs.succeeded:,} succeeded, {runs.failed} failed "
        f"({runs.launched:,} launched, {runs.reused:,} reused)"
        for name, runs in results.runs.items()
    ]
    for name, diagnostics in results.diagnostics.items():
        if isinstance(diagnostics, Diagnostics) and (reference := diagnostics.reference):
            lines.append(
                f"{name} against the reference: Wasserstein-1 error {reference.wasserstein:.3g} "
                f"standard deviations, Kullback-Leibler error {reference.kullback_leibler:.3g}"
            )
    if results.speed_up:
        lines.append(f"Speed-up over plain Monte Carlo: {results.speed_up:.3g}")
    lines += results.notes
    lines += [f"Warning: {warning}" for warning in results.warnings]
    report = OutputFolder(results.folder).report
    lines.append(f"Report: {report}" if report.exists() else f"Results: {results.folder}")
    console.say("\n".join(lines))
