"""Checks of the arrays that a field's fit is given."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from queens_lite.common.arrays import FloatArray, IndexArray


def low_fields(low: Mapping[str, ArrayLike] | ArrayLike, size: int) -> dict[str, FloatArray]:
    """Each LF output as [sample, point], without a copy. A bare array is one output."""
    fields = {}
    for name, given in (low if isinstance(low, Mapping) else {"low": low}).items():
        values = np.asarray(given, dtype=float)
        if values.ndim not in (1, 2) or len(values) != size or not values.size:
            raise ValueError(
                f"the low-fidelity output '{name}' has the shape {values.shape}, "
                f"but the inputs have {size} rows"
            )
        if not np.isfinite([values.min(), values.max()]).all():
            raise ValueError(
                f"the low-fidelity output '{name}' holds NaN or infinity; drop those samples first"
            )
        fields[name] = values[:, None] if values.ndim == 1 else values
    if not fields:
        raise ValueError("a field's fit needs at least one low-fidelity output")
    return fields


def checked_rows(rows: ArrayLike, size: int, what: str) -> IndexArray:
    found = np.asarray(rows)
    if found.ndim != 1 or found.dtype.kind not in "iu" or not found.size:
        raise ValueError(f"{what} must be a list of row numbers")
    if found.min() < 0 or found.max() >= size:
        raise ValueError(f"{what} must hold rows from 0 to {size - 1}")
    return found.astype(np.intp)
