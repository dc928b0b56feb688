"""`queens-lite check`: all that can be known of a study before it runs."""

import contextlib
import shutil
from collections.abc import Iterator

import numpy as np

from queens_lite.common.inputs import Inputs
from queens_lite.common.text import counted, duration
from queens_lite.engine.context import Context, first_run
from queens_lite.engine.running import opened_store
from queens_lite.models.model import Invocation
from queens_lite.models.progress import Progress
from queens_lite.models.reuse import History, Unfinished, origin_of
from queens_lite.plugins.driver import ArrayDriver, LookupDriver
from queens_lite.store import Store
from queens_lite.store.paths import OutputFolder
from queens_lite.study import Study


@contextlib.contextmanager
def dry_context(study: Study, output: OutputFolder) -> Iterator[Context]:
    """A context that leaves no trace."""
    with contextlib.closing(Store(None)) as store:
        yield Context(Invocation(study, output, store, Progress(study.name)))


def check_study(study: Study, output: OutputFolder, try_one: bool) -> Iterator[str]:
    """Yields its findings line by line."""
    with dry_context(study, output) as context:
        inputs = study.iterator.sample(context)
    planned = study.iterator.planned_runs(len(inputs))
    yield (
        f"{study.document.name} is valid: {counted(len(inputs), 'sample')} of "
        f"{counted(inputs.values.shape[1], 'varying input')}."
    )
    for name in study.used_models:
        driver = study.models[name].driver
        line = f"{name}: " + (
            f"up to {counted(planned[name], 'run')}" if name in planned else "ready"
        )
        if not isinstance(driver, LookupDriver):
            shutil.rmtree(output.preview(name), ignore_errors=True)
            driver.prepare(run := first_run(inputs, output.preview(name)))
            line += (
                f"; the first sample's input is in {run.folder}" if "folder" in vars(run) else ""
            )
        yield line
        if output.store.exists() and not isinstance(driver, LookupDriver):
            yield from _stored_runs(study, name, inputs, output)
    if try_one:
        yield from _try_runs(study, output, planned)


def _stored_runs(study: Study, name: str, inputs: Inputs, output: OutputFolder) -> Iterator[str]:
    wanted = dict.fromkeys(inputs.keys(), 0)
    with contextlib.closing(Store(output.store)) as store:
        history = History(store, origin_of(name, study.models[name].driver, study.layout))
        unfinished = Unfinished()
        read = {record.key for record in history.results(wanted, unfinished)}
        found = read | set(unfinished.kept)
        mismatch = history.explain_mismatch(key for key in wanted if key not in found)
    yield f"{name}: the store holds {counted(len(found), 'run')} for these samples."
    if unread := len(found - read):
        yield f"{name}: these parsers have yet to read {unread} of them; --try reads the first."
    if mismatch:
        yield mismatch


def _try_runs(study: Study, output: OutputFolder, planned: dict[str, int]) -> Iterator[str]:
    """The trial goes through the store, so the study need not repeat it."""
    total = 0.0
    with opened_store(output) as store:
        context = Context(Invocation(study, output, store, Progress(study.name)))
        inputs = study.iterator.sample(context)
        # The model with the most runs is the cheapest one to find a shared mistake on.
        for name in sorted(study.used_models, key=lambda name: -planned.get(name, 0)):
            driver = study.models[name].driver
            if isinstance(driver, LookupDriver):
                continue
            in_arrays = isinstance(driver, ArrayDriver) and driver.takes_arrays()
            trial = context.model(name).evaluate(inputs[:1])
            outputs = ", ".join(
                f"{key} = {values[0]:.10g}" for key, values in trial.outputs.items()
            )
            seconds = float(np.nan_to_num(trial.seconds[0]))
            yield f"{name}: sample 0 gave {outputs} in {duration(seconds)}."
            if name in planned:
                processes, threads = driver.resources()
                at_once = 1 if in_arrays else study.scheduler_of(name).capacity(processes * threads)
                total += (wall := seconds * -(-planned[name] // at_once))
                yield (
                    f"{name}: {counted(planned[name], 'run')}, {at_once} at a time, should take "
                    f"{'at most' if in_arrays else 'about'} {duration(wall)} "
                    f"({seconds * planned[name] * processes * threads / 3600:.3g} core-hours)."
                )
    yield f"Projected time for all runs: {duration(total)}, without waits in a queue."
