"""Making one number of many, or keeping them all as a field."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import RunFailed
from queens_lite.common.outputs import FieldOutput

Reduction = Literal["first", "last", "min", "max", "abs_max", "mean", "all"]
REDUCTIONS: dict[str, Callable[[FloatArray], Any]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": np.min,
    "max": np.max,
    "abs_max": lambda values: np.abs(values).max(),
    "mean": np.mean,
}


def deciding_place(values: FloatArray, reduce: str) -> int | None:
    """Which of the values a reduction returns, if it returns one of them."""
    if reduce == "abs_max":
        return int(np.abs(values).argmax())
    if reduce in ("min", "max"):
        return int(values.argmin() if reduce == "min" else values.argmax())
    return {"first": 0, "last": len(values) - 1}.get(reduce)


def as_field(
    values: FloatArray, points: FloatArray | None, axes: tuple[str, ...] = ()
) -> FieldOutput:
    """Where the points rise or fall along one axis, each run may have its own."""
    if points is None:
        return FieldOutput(values)
    if points.ndim == 2 and points.shape[1] == 1:
        points = points[:, 0]
    if points.ndim not in (1, 2) or len(points) != len(values) or points[0].size > 3:
        raise RunFailed(
            f"{len(values)} values have coordinates of shape {points.shape}. Each needs 1 to 3"
        )
    if points.ndim == 1 and len(points) > 1 and (np.diff(points) < 0).all():
        points, values = points[::-1], values[::-1]
    rises = points.ndim == 1 and len(points) > 1 and bool((np.diff(points) > 0).all())
    return FieldOutput(values, points, axes, own_steps=rises)
