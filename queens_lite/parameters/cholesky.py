"""Cholesky factors of correlation matrices, with pivoting and as few columns as they need."""

import math
from collections.abc import Callable

import numpy as np

from queens_lite.common.arrays import FloatArray

Columns = Callable[[slice], FloatArray]
"""Computes these columns of the matrix."""

_NEGLECTED_VARIANCE = 1e-10
_ALWAYS_DENSE = 2000
_BLOCK = 128


def low_rank_factor(columns: Columns, size: int, decay: float = math.inf) -> FloatArray:
    """F with F Fᵀ equal to the matrix. Its remaining variance falls as rank^-decay at best."""
    # On a symmetric grid pivots tie, and rounding would pick others on another machine.
    # Uneven weights, divided out below, settle the order.
    weights = 1 + 0.05 * (np.arange(1, size + 1) ** 2 * math.sqrt(2) % 1)

    def weighted(block: slice) -> FloatArray:
        return np.asarray(columns(block) * np.outer(weights, weights[block]))

    factor = _by_columns(weighted, weights**2, decay) if size > _ALWAYS_DENSE else None
    if factor is None:
        factor = _from_whole_matrix(weighted, size)
    factor /= weights[:, None]
    return factor


def _by_columns(columns: Columns, diagonal: FloatArray, decay: float) -> FloatArray | None:
    """Computes only the pivots' columns. None if they are so many that LAPACK is faster."""
    size = len(diagonal)
    most = size // 4
    transposed = np.empty((_BLOCK, size))
    explained = np.zeros(size)
    is_free = np.ones(size, dtype=bool)
    for rank in range(most):
        pivot = int(np.argmax(np.where(is_free, diagonal - explained, -np.inf)))
        variance = diagonal[pivot] - explained[pivot]
        if variance <= _NEGLECTED_VARIANCE:
            return np.ascontiguousarray(transposed[:rank].T)
        if rank == len(transposed):
            if math.log(variance / _NEGLECTED_VARIANCE) / decay > math.log(2 * most / rank):
                return None
            transposed = np.concatenate([transposed, np.empty((min(rank, most - rank), size))])
        rest = columns(slice(pivot, pivot + 1))[:, 0] - transposed[:rank, pivot] @ transposed[:rank]
        transposed[rank] = np.where(is_free, rest * (1 / math.sqrt(variance)), 0)
        transposed[rank, pivot] = math.sqrt(variance)
        is_free[pivot] = False
        explained += transposed[rank] ** 2
    return None


def _from_whole_matrix(columns: Columns, size: int) -> FloatArray:
    from scipy.linalg.lapack import dpstrf

    matrix = np.empty((size, size), order="F")
    for start in range(0, size, _BLOCK):
        matrix[:, start : start + _BLOCK] = columns(slice(start, start + _BLOCK))
    lower, pivots, rank, _ = dpstrf(matrix, tol=_NEGLECTED_VARIANCE, lower=1, overwrite_a=1)
    factor = np.zeros((size, rank))
    for row, pivot in enumerate(pivots - 1):
        factor[pivot, : min(row + 1, rank)] = lower[row, : min(row + 1, rank)]
    return factor
