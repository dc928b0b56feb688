"""The result files in a study's output folder."""

import json
import os
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.errors import InputError
from queens_lite.files import write_json
from queens_lite.paths import OutputFolder
from queens_lite.results.codec import decode, encode
from queens_lite.results.types import Failure, Results
from queens_lite.tables import write_csv

FORMAT = 1
_DENSITY_COLUMNS = ("y", "pdf", "pdf_std", "pdf_lower", "pdf_upper", "cdf")
_PLOT_DATA = ("low_density", "relation", "convergence")


def write_results(
    results: Results, samples: list[tuple[str, NDArray[Any]]], failures: list[Failure]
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


def _summary(results: Results) -> dict[str, Any]:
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


def load_results(folder: str | os.PathLike[str]) -> Results:
    """The results that `run` left in this folder."""
    root = Path(folder).expanduser().absolute()
    path = OutputFolder(root).details
    if not path.is_file():
        raise InputError(
            f"{root} holds no results. Name the output folder of a study that has finished, "
            "such as results/NAME."
        )
    try:
        content = json.loads(path.read_text())
        if (version := content["format"]) <= FORMAT:
            results: Results = decode(Results, content | {"folder": root})
            return results
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the study again to write it.") from None
    raise InputError(f"{path} has format {version}, from a newer queens-lite. Upgrade to read it.")
