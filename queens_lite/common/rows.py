"""Finding rows of numbers among many, bit for bit, without a Python object for each."""

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray

_BLOCK_VALUES = 1_000_000


class RowIndex:
    def __init__(self, rows: FloatArray) -> None:
        self._rows = rows
        hashes = _hashes(rows)
        self._order = np.argsort(hashes)
        self._hashes = hashes[self._order]
        self.first: IndexArray = np.arange(len(rows))
        """For each row, the first that equals it."""
        if (repeats := self._hashes[1:] == self._hashes[:-1]).any():
            starts = np.flatnonzero(np.r_[True, ~repeats])
            leaders = np.repeat(
                np.minimum.reduceat(self._order, starts), np.diff(starts, append=len(rows))
            )
            equal = _equal(rows[self._order], rows[leaders])
            self.first[self._order[equal]] = leaders[equal]

    def find(self, rows: FloatArray) -> IndexArray:
        """For each of these, the first row that equals it, or -1."""
        if not len(self._rows):
            return np.full(len(rows), -1)
        hashes = _hashes(rows)
        ascending = np.argsort(hashes)  # A search in order stays in the processor's cache.
        places = np.empty(len(rows), np.intp)
        places[ascending] = np.searchsorted(self._hashes, hashes[ascending])
        found = self.first[self._order[np.minimum(places, len(self._order) - 1)]]
        return np.where(_equal(self._rows[found], rows), found, -1)


def _bits(rows: FloatArray) -> NDArray[np.uint64]:
    return np.ascontiguousarray(rows, dtype=np.float64).view(np.uint64)


def _equal(first: FloatArray, second: FloatArray) -> BoolArray:
    return np.asarray((_bits(first) == _bits(second)).all(axis=1))


def _hashes(rows: FloatArray) -> NDArray[np.uint64]:
    """The sum over the columns of SplitMix64's mixing function, salted by the column."""
    hashes = np.zeros(len(rows), np.uint64)
    salts = np.arange(1, rows.shape[1] + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    step = max(1, _BLOCK_VALUES // max(1, rows.shape[1]))
    for start in range(0, len(rows), step):
        mixed = _bits(rows[start : start + step]) + salts
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed ^= mixed >> np.uint64(shift)
            mixed *= np.uint64(factor)
        hashes[start : start + step] = mixed.sum(axis=1, dtype=np.uint64)
    return hashes
