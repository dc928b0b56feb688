"""The one place where what a driver returned becomes finite numbers, or a failure."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import RunFailed


def _named(returned: Any) -> dict[str, Any]:
    if not isinstance(returned, Mapping):
        return {"y": returned}
    if not returned:
        raise RunFailed("it returned no outputs")
    return {str(name): value for name, value in returned.items()}


def _numbers(name: str, value: Any, count: int) -> FloatArray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        raise RunFailed(f"output '{name}' is {repr(value)[:60]}, not a number")
    if array.size != count:
        wanted = "one number" if count == 1 else f"one number for each of {count} samples"
        raise RunFailed(f"output '{name}' has shape {array.shape}; it must be {wanted}")
    return array.astype(float).ravel()


def check_finite(names: tuple[str, ...], values: tuple[float, ...]) -> None:
    for name, value in zip(names, values, strict=True):
        if not math.isfinite(value):
            raise RunFailed(f"output '{name}' is {value}, not a finite number")


def single_outputs(returned: Any) -> tuple[tuple[str, ...], tuple[float, ...]]:
    named = _named(returned)
    values = tuple(float(_numbers(name, value, 1)[0]) for name, value in named.items())
    check_finite(tuple(named), values)
    return tuple(named), values


def array_outputs(returned: Any, count: int) -> tuple[tuple[str, ...], FloatArray]:
    """Names, and one row per sample, which `check_finite` has still to judge."""
    named = _named(returned)
    return tuple(named), np.column_stack([_numbers(*entry, count) for entry in named.items()])
