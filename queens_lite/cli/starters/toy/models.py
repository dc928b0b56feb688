"""The pair of test functions from the BMFMC paper. Put your own models in their place."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def fine(x1: Array, x2: Array) -> Array:
    return 0.2 * x1**1.2 + 0.23 * x2**0.8 + 0.5 * np.sin(x1)


def coarse(x1: Array, x2: Array) -> Array:
    return 2 + 0.35 * (0.3 * x1**1.5 + 0.22 * x2**1.1) + 0.3 * np.sin(1.3 * x2 + 0.3)
