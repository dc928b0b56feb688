"""The points of a field, and quantities that vary over them."""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, PositiveInt

from queens_lite.common.arrays import FloatArray
from queens_lite.common.limits import MAX_FIELD_POINTS
from queens_lite.parameters.expressions import evaluate
from queens_lite.plugins.options import Options, Text, TextList, as_list, refuse
from queens_lite.tables import TableFile

_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".npy",
    ".npz",
    ".mat",
    ".parquet",
    ".h5",
    ".hdf5",
)


class RegularPoints(Options):
    """Evenly spaced points. Lists give a 2-D or 3-D grid, whose last axis runs fastest."""

    start: Annotated[list[float], BeforeValidator(as_list), Field(min_length=1, max_length=3)]
    stop: Annotated[list[float], BeforeValidator(as_list)]
    num: Annotated[list[PositiveInt], BeforeValidator(as_list)]

    def points(self) -> FloatArray:
        if not len(self.start) == len(self.stop) == len(self.num):
            raise ValueError("start, stop and num need one entry for each axis.")
        _check_count(math.prod(self.num))
        axes = [np.linspace(*axis) for axis in zip(self.start, self.stop, self.num, strict=True)]
        return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])


class PointsFile(TableFile):
    columns: TextList | None = None


class ProfileFile(TableFile):
    """One value per point; or, for a 1-D field, positions and values to interpolate."""

    column: Text | None = None

    def on(self, points: FloatArray) -> FloatArray:
        table = self.read([self.column] if self.column else [])
        values = table.numbers(None if self.column is None else [self.column])
        if values.shape[1] == 1:
            return values[:, 0]
        if values.shape[1] > 2 or points.shape[1] > 1:
            raise ValueError(f"{self.file.name} has several columns. Name one as `column`.")
        positions, heights = values[np.argsort(values[:, 0])].T
        slack = 1e-6 * np.ptp(points)
        if points.min() < positions[0] - slack or points.max() > positions[-1] + slack:
            raise ValueError(
                f"{self.file.name} covers {positions[0]:g} to {positions[-1]:g}, but the field "
                f"reaches from {points.min():g} to {points.max():g}. Extend the profile."
            )
        return np.asarray(np.interp(points[:, 0], positions, heights))


def _check_count(count: int) -> None:
    if count > MAX_FIELD_POINTS:
        raise ValueError(
            f"{count:,} points are past the limit of {MAX_FIELD_POINTS:,} for a field."
        )


def as_numbers(given: object) -> FloatArray:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError("expected numbers, in rows of equal length.") from None
    if not np.isfinite(values).all():
        raise ValueError("expected finite numbers.")
    return values


def read_points(given: Any, context: Any) -> FloatArray:
    """Coordinates of shape (points, dimensions) from a grid, a file or a list."""
    if isinstance(given, str | Path) or (isinstance(given, dict) and "file" in given):
        source = PointsFile.model_validate(given, context=context)
        points = source.read(source.columns or []).numbers(source.columns)
    elif isinstance(given, dict):
        points = RegularPoints.model_validate(given).points()
    else:
        points = as_numbers(given)
        points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not len(points) or not 1 <= points.shape[1] <= 3:
        raise ValueError(
            "expected points with 1 to 3 coordinates: {start, stop, num}, a list, or a file "
            "(choose its `columns`)."
        )
    _check_count(len(points))
    return points


def read_profile(given: Any, points: FloatArray, context: Any, **others: FloatArray) -> FloatArray:
    """One value per point from a number, a list, a file, or an expression in x, y and z."""
    names_file = isinstance(given, str) and given.lower().endswith(_TABLE_SUFFIXES)
    if names_file or isinstance(given, dict | Path):
        values = ProfileFile.model_validate(given, context=context).on(points)
    elif isinstance(given, str):
        # A line has one coordinate, whichever letter the user calls it.
        axes = list(points.T) * 3 if points.shape[1] == 1 else list(points.T)
        values = evaluate(given, {**dict(zip("xyz", axes, strict=False)), **others})
    else:
        values = as_numbers(given)
    if values.shape not in ((), (len(points),)):
        raise ValueError(f"has {values.size} values, but the field has {len(points)} points.")
    values = np.broadcast_to(values, len(points)).copy()
    if not np.isfinite(values).all():
        raise ValueError(f"is not a finite number at {points[~np.isfinite(values)][0].tolist()}.")
    return values


def check_length_scales(scales: list[float], points: FloatArray) -> None:
    if len(scales) not in (1, points.shape[1]):
        raise refuse("length_scale", f"give one, or one for each of the {points.shape[1]} axes.")
