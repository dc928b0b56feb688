"""Array types shared by the whole package."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IndexArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
Draws = NDArray[np.floating]


@lru_cache(maxsize=16)
def thinned(size: int, limit: int) -> slice | IndexArray:
    """At most `limit` rows that stand for all, the same ones each time.

    Leading rows would not do for a sorted table, nor every second one for Sobol points.
    """
    if size <= limit:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(size, limit, replace=False))
