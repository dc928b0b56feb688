"""Running a study from start to results."""

import functools
import logging
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.errors import StudyFailed
from queens_lite.common.text import counted, suggestion
from queens_lite.engine.context import Context
from queens_lite.engine.provenance import provenance
from queens_lite.engine.results import Results
from queens_lite.models.lookup import collect_pending
from queens_lite.models.model import Invocation
from queens_lite.models.progress import Progress, Status
from queens_lite.models.reuse import History, origin_of
from queens_lite.plugins.iterator import Findings
from queens_lite.results.files import write_results
from queens_lite.results.overview import overview
from queens_lite.results.types import ModelCost
from queens_lite.store import Store, journal
from queens_lite.store.lock import locked
from queens_lite.store.paths import OutputFolder
from queens_lite.study import Study, StudySource, load_study
from queens_lite.system.processes import DISK_FULL

_FAILURES_KEPT = 1000
_log = logging.getLogger(__name__)


def run(
    study: StudySource,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Sequence[str] = (),
    retry_failed: bool = False,
    accept_changed: Sequence[str] = (),
) -> Results:
    """Runs or resumes a study, given as a file or as a mapping with the same keys.

    The keyword arguments are the flags `--set`, `--retry-failed` and `--accept-changed`.
    Raises InputError, StudyFailed or WaitingForRuns where the command exits with 2, 1 or 3.
    """
    loaded = load_study(study, [overrides] if isinstance(overrides, str) else overrides)
    models = [accept_changed] if isinstance(accept_changed, str) else accept_changed
    return execute(loaded, loaded.output_folder(output), retry_failed, models)


def execute(
    study: Study,
    output: OutputFolder,
    retry_failed: bool = False,
    accept_changed: Sequence[str] = (),
    listener: Callable[[Status], None] | None = None,
    deadline: float | None = None,
) -> Results:
    study.check_accepted(accept_changed)
    progress = Progress(study.name)
    with (
        opened_store(output) as store,
        progress.published(output.status, listener),
        _storage_errors(output),  # Again, so that the status holds the clear message too.
    ):
        collect_pending(output, store)
        for name in accept_changed:
            origin = origin_of(name, study.models[name].driver, study.layout)
            _log.info(History(store, origin).accept_latest_outdated())
        chore = _warm_up_report if study.report else None
        context = Context(Invocation(study, output, store, progress, retry_failed, deadline, chore))
        results = _conclude(study, output, context, study.iterator.run(context))
        if study.report:
            from queens_lite.report import write_report

            write_report(results)
        else:
            output.remove_report()
        return results


@functools.cache
def _warm_up_report() -> None:
    with suppress(Exception):  # The report itself will raise it again.
        from queens_lite.report.page import warm_up

        warm_up()


@contextmanager
def opened_store(output: OutputFolder) -> Iterator[Store]:
    """The folder's store for this process alone, with the runs that a crash left in journals."""
    output.create()
    with _storage_errors(output), locked(output.lock), closing(Store(output.store)) as store:
        if recovered := journal.recover(output.journals, store):
            _log.info("Recovered %s that had finished.", counted(recovered, "run"))
        yield store


@contextmanager
def _storage_errors(output: OutputFolder) -> Iterator[None]:
    remedy = "Finished runs are kept. Free some space and run the same command again."
    try:
        yield
    except sqlite3.DatabaseError as error:
        if any(word in str(error) for word in ("full", "I/O", "unable to open")):
            raise StudyFailed(
                f"Cannot write {output.store}: {error}. The disk may be full. {remedy}"
            ) from error
        raise StudyFailed(f"Cannot use {output.store}: {error}.") from error
    except OSError as error:
        if error.errno in DISK_FULL:
            raise StudyFailed(
                f"The disk that holds {output.root} is full ({error.strerror}). {remedy}"
            ) from error
        if isinstance(error, PermissionError):
            raise StudyFailed(f"No permission for {error.filename}.") from error
        raise


def _conclude(study: Study, output: OutputFolder, context: Context, findings: Findings) -> Results:
    inputs, models = context.inputs, context.models
    if inputs is None:
        raise StudyFailed("The iterator drew no samples, so there are no results.")
    thresholds = study.statistics.exceedance
    for name in thresholds if isinstance(thresholds, dict) else ():
        if name not in findings.outputs:
            remedy = suggestion(name, findings.outputs)
            context.warn(f"statistics.exceedance: there is no output '{name}'. {remedy}")
    ledgers = {name: model.ledger for name, model in models.items()}
    samples: list[tuple[str, NDArray[Any]]] = [("sample", inputs.samples)]
    samples += inputs.columns(with_fields=False)
    samples += [
        (f"{model}.{name}", values)
        for model, ledger in ledgers.items()
        for name, values in ledger.outputs.items()
    ]
    failures = [
        entry for ledger in ledgers.values() for _, entry in sorted(ledger.failures.items())
    ]
    plain_outputs = {
        name: values[ledger.succeeded]
        for ledger in (ledgers.values() if len(ledgers) == 1 else ())
        for name, values in ledger.outputs.items()
    }
    results = Results(
        folder=output.root,
        name=study.name,
        credible_level=study.statistics.credible_level,
        outputs=findings.outputs,
        runs={name: ledger.counts() for name, ledger in ledgers.items()},
        warnings=[*(w for m in models.values() for w in m.conclude(inputs)), *context.warnings],
        failures=failures[:_FAILURES_KEPT],
        costs={
            name: ModelCost(float(np.mean(seconds)), float(np.sum(seconds)))
            for name, ledger in ledgers.items()
            if len(seconds := ledger.known_seconds())
        },
        speed_up=findings.speed_up,
        diagnostics=findings.diagnostics,
        provenance=provenance(study, {name: model.origin.recipe for name, model in models.items()}),
        _overview=overview(inputs, {entry.sample for entry in failures}, plain_outputs, samples),
    )
    write_results(results, samples, failures)
    return results
