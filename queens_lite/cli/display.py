"""Progress while a study runs, and its closing table."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

from queens_lite.cli import console
from queens_lite.engine.results import Results
from queens_lite.models.progress import Status
from queens_lite.results.statistics_table import statistic_rows
from queens_lite.store.paths import OutputFolder

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE_SECONDS = 300.0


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

        yield show


class _PlainLines:
    """For log files: a line when a model is done, and ever rarer ones before that."""

    def __init__(self) -> None:
        self._shown: dict[str, int] = {}
        self._pause = _FIRST_LINE_SECONDS
        self._next_line = time.monotonic() + self._pause

    def show(self, status: Status) -> None:
        for name, model in status.models.items():
            is_due = model.settled == model.total or time.monotonic() > self._next_line
            if is_due and self._shown.get(name) != model.settled:
                console.error(f"{name}: {model.line()}")
                self._shown[name] = model.settled
                self._pause = min(1.5 * self._pause, _LONGEST_SILENCE_SECONDS)
                self._next_line = time.monotonic() + self._pause


def _aligned(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines)


def print_results(results: Results) -> None:
    rows = [("output", "statistic", "estimate", f"{100 * results.credible_level:g} % interval")]
    for name, distribution in results.outputs.items():
        rows += [
            ("" if place else name, *row) for place, row in enumerate(statistic_rows(distribution))
        ]
    lines = ["", _aligned([*rows]), ""]
    lines += [
        f"{name}: {runs.succeeded:,} succeeded, {runs.failed} failed "
        f"({runs.launched:,} launched, {runs.reused:,} reused)"
        for name, runs in results.runs.items()
    ]
    for name, diagnostics in results.diagnostics.items():
        if reference := diagnostics.reference:
            lines.append(
                f"{name} against the reference: Wasserstein-1 error {reference.wasserstein:.3g} "
                f"standard deviations, Kullback-Leibler error {reference.kullback_leibler:.3g}"
            )
    if results.speed_up:
        lines.append(f"Speed-up over plain Monte Carlo: {results.speed_up:.3g}")
    lines += [f"Warning: {warning}" for warning in results.warnings]
    report = OutputFolder(results.folder).report
    lines.append(f"Report: {report}" if report.exists() else f"Results: {results.folder}")
    console.say("\n".join(lines))
