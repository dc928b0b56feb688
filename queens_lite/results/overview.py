"""Extracts of the samples that are small enough to keep with the results."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.arrays import FloatArray
from queens_lite.common.codec import encode
from queens_lite.common.inputs import Inputs
from queens_lite.results.types import FieldPaths, Overview
from queens_lite.statistics.estimates import Convergence

_MOST_ROWS = 1000
_MOST_SHOWN_POINTS = 2000
_MOST_FIELDS = 8
_MOST_INPUTS = 6
_PATHS = 6
_SHORT_TABLE = 50


def overview(
    inputs: Inputs,
    failed_samples: Collection[int],
    plain_outputs: dict[str, FloatArray],
    samples: list[tuple[str, NDArray[Any]]],
    values: dict[str, FloatArray],
) -> Overview:
    first = inputs[:_MOST_ROWS]
    fields = {
        name: _paths(coordinates, first.values[:, inputs.layout.columns[name]])
        for name, coordinates in list(inputs.layout.coordinates.items())[:_MOST_FIELDS]
    }
    everywhere, at_failures = {}, {}
    if failed_samples:
        everywhere = _scalars(first)
        at_failures = _scalars(inputs[sorted(failed_samples)[:_MOST_ROWS]])
        varying = [name for name, values in everywhere.items() if np.ptp(values)]
        varying.sort(key=lambda name: -_separation(everywhere[name], at_failures[name]))
        everywhere = {name: everywhere[name] for name in varying[:_MOST_INPUTS]}
    is_short = len(inputs) <= _SHORT_TABLE
    return Overview(
        fields,
        everywhere,
        {name: at_failures[name] for name in everywhere},
        {name: _convergence(values) for name, values in plain_outputs.items() if len(values) > 9},
        {name: encode(values, exact=False) for name, values in samples} if is_short else {},
        encode(values, exact=False) if is_short else {},
    )


def _paths(coordinates: FloatArray, values: FloatArray) -> FieldPaths:
    shown = np.unique(np.linspace(0, len(coordinates) - 1, _MOST_SHOWN_POINTS).astype(int))
    values = values[:, shown]
    mean = values.mean(axis=0)
    variances = np.linalg.svd(values - mean, compute_uv=False) ** 2
    explained = np.cumsum(variances) / variances.sum() if variances.any() else np.empty(0)
    return FieldPaths(coordinates[shown], values[:_PATHS], mean, explained[:200])


def _scalars(inputs: Inputs) -> dict[str, FloatArray]:
    """Each random input as one number: a field by its mean, a choice by its position."""
    scalars = {}
    for variable in inputs.layout.variables:
        if variable.constant is None:
            name = f"mean of {variable.name}" if variable.is_field else variable.name
            scalars[name] = inputs.values[:, inputs.layout.columns[variable.name]].mean(axis=1)
    return scalars


def _separation(everywhere: FloatArray, at_failures: FloatArray) -> float:
    """The Kolmogorov-Smirnov distance."""
    points = np.concatenate([everywhere, at_failures])
    shares = [
        np.searchsorted(np.sort(v), points, "right") / len(v) for v in (everywhere, at_failures)
    ]
    return float(np.abs(shares[0] - shares[1]).max())


def _convergence(values: FloatArray) -> Convergence:
    counts = np.unique(np.geomspace(5, len(values), 40).round().astype(int))
    means = np.array([values[:count].mean() for count in counts])
    stds = np.array([values[:count].std(ddof=1) for count in counts])
    return Convergence(counts.astype(float), means, stds)
