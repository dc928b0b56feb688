"""The result files in a study's output folder."""

from dataclasses import astuple, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.codec import encode
from queens_lite.results.types import Failure, Outcome
from queens_lite.store.paths import OutputFolder
from queens_lite.system.files import write_json
from queens_lite.tables import write_csv

FORMAT = 1
_DENSITY_COLUMNS = ("y", "pdf", "pdf_std", "pdf_lower", "pdf_upper", "cdf")
_PLOT_DATA = ("low_density", "relation", "convergence")


def write_results(
    results: Outcome, samples: list[tuple[str, NDArray[Any]]], failures: list[Failure]
) -> None:
    output = OutputFolder(results.folder)
    write_csv(output.samples, samples)
    densities = [distribution.density for distribution in results.outputs.values()]
    names = np.repeat(list(results.outputs), [len(density.y) for density in densities])
    columns = [
        (name, np.concatenate([np.empty(0), *(getattr(density, name) for density in densities)]))
        for name in _DENSITY_COLUMNS
    ]
    write_csv(output.density, [("output", names), *columns])
    if failures:
        cells = np.array([astuple(failure) for failure in failures], dtype=object)
        write_csv(output.failures, [*zip((f.name for f in fields(Failure)), cells.T, strict=True)])
    else:
        output.failures.unlink(missing_ok=True)
    details = encode(results)
    del details["folder"]
    write_json(output.details, {"format": FORMAT, **details}, indent=None)
    write_json(output.summary, _summary(results))


def _summary(results: Outcome) -> dict[str, Any]:
    content = encode(results, exact=False)
    for distribution in content["outputs"].values():
        del distribution["density"]
    content["diagnostics"] = {
        name: _without_curves({k: v for k, v in diagnostics.items() if k not in _PLOT_DATA})
        for name, diagnostics in content["diagnostics"].items()
    }
    keys = ("name", "credible_level", "runs", "outputs", "warnings", "costs", "speed_up")
    return {"format": FORMAT} | {key: content[key] for key in (*keys, "diagnostics", "provenance")}


def _without_curves(content: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _without_curves(value) if isinstance(value, dict) else value
        for key, value in content.items()
        if not (isinstance(value, list) and value and isinstance(value[0], float))
        and not (key == "density" and isinstance(value, dict) and "pdf" in value)
    }
