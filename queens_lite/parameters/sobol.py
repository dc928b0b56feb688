"""Scrambled Sobol points, equal to those of `scipy.stats.qmc.Sobol`.

Most BMFMC studies need them, and importing `scipy.stats` takes longer than a fit. So only SciPy's
table of direction numbers (Joe and Kuo, 2008) is read.
"""

import warnings
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from queens_lite.common.arrays import FloatArray

MOST_DIMENSIONS = 21_201
_BITS = 30
_TABLE = "stats/_sobol_direction_numbers.npz"


def sobol_points(count: int, dimensions: int, seed: int) -> FloatArray:
    """The corners of their cells, which are 2^-30 wide."""
    rng = np.random.default_rng(seed)
    try:
        directions = _directions(dimensions)
    except (OSError, KeyError):  # A later SciPy may keep its table elsewhere.
        from scipy.stats import qmc

        with warnings.catch_warnings(action="ignore"):  # About counts that are no power of two.
            return np.asarray(qmc.Sobol(dimensions, rng=rng).random(count))
    # Matoušek's scramble: a random shift, and a random triangular matrix on the binary digits.
    rng, powers = rng.spawn(1)[0], 1 << np.arange(_BITS, dtype=np.uint32)
    shift = rng.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ powers
    matrices = np.tril(rng.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32), -1)
    matrices += np.eye(_BITS, dtype=np.uint32)
    digits = (directions[:, None] & powers[::-1, None]) > 0
    scrambled = powers[::-1] @ (matrices @ digits % 2)
    # In the order of the Gray code, each point differs from the last by one direction.
    numbers = np.arange(1, count)
    steps = np.vstack([shift, scrambled.T[np.bitwise_count(numbers ^ (numbers - 1)) - 1]])
    return np.asarray(np.bitwise_xor.accumulate(steps[:count]) / 2**_BITS)


def _directions(dimensions: int) -> NDArray[np.int64]:
    """As [dimension, bit], from each dimension's primitive polynomial and first numbers."""
    with files("scipy").joinpath(_TABLE).open("rb") as file, np.load(file) as table:
        polynomials, first = table["poly"][:dimensions], table["vinit"][:dimensions]
    rows = [[1] * _BITS]
    for polynomial, given in zip(polynomials[1:].tolist(), first[1:].tolist(), strict=True):
        degree = polynomial.bit_length() - 1
        lags = [lag for lag in range(1, degree + 1) if polynomial >> (degree - lag) & 1]
        rows.append(row := given[:degree])
        while len(row) < _BITS:
            number = row[-degree]
            for lag in lags:
                number ^= row[-lag] << lag
            row.append(number)
    return np.array(rows, np.int64) << np.arange(_BITS)[::-1]
