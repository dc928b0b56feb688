"""Interpolation in VTK's linear cells."""

from collections.abc import Callable

import numpy as np

from queens_lite.common.arrays import FloatArray


def _simplex(local: FloatArray) -> FloatArray:
    return np.array([1 - local.sum(), *local])


def _quad(local: FloatArray) -> FloatArray:
    r, s = local
    return np.array([(1 - r) * (1 - s), r * (1 - s), r * s, (1 - r) * s])


def _extruded(base: Callable[[FloatArray], FloatArray]) -> Callable[[FloatArray], FloatArray]:
    return lambda local: np.outer([1 - local[2], local[2]], base(local[:2])).ravel()


_SHAPES: dict[str, tuple[int, Callable[[FloatArray], FloatArray]]] = {
    "line": (1, _simplex),
    "triangle": (2, _simplex),
    "tetra": (3, _simplex),
    "quad": (2, _quad),
    "wedge": (3, _extruded(_simplex)),
    "hexahedron": (3, _extruded(_quad)),
}


def interpolate(
    kind: str, corners: FloatArray, point: FloatArray, tolerance: float
) -> tuple[int, FloatArray] | None:
    """The cell that holds the point, and its corners' weights. `corners` is (cell, corner, xyz)."""
    if kind not in _SHAPES:
        return None
    dimensions, shape = _SHAPES[kind]
    boxed = (corners.min(axis=1) <= point + tolerance) & (corners.max(axis=1) >= point - tolerance)
    for cell in np.flatnonzero(boxed.all(axis=1)).tolist():
        local = np.full(dimensions, 0.3)
        for _ in range(20):
            # Shape functions are linear in each local coordinate, so unit steps give exact slopes.
            slopes = np.array([shape(local + step) - shape(local) for step in np.eye(dimensions)])
            gap = point - shape(local) @ corners[cell]
            local = local + np.linalg.lstsq((slopes @ corners[cell]).T, gap, rcond=None)[0]
        weights = shape(local)
        if weights.min() > -1e-6 and np.linalg.norm(point - weights @ corners[cell]) <= tolerance:
            return cell, weights
    return None
