"""The joint prior of hyper-parameters, as a linear map of standard normal factors."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from queens_lite.common.arrays import FloatArray

Factors = Mapping[Any, float]


class Prior:
    """Each value is a mean, plus a normal of its own, plus factors that others may share.

    Sharing lets the data switch off a whole kind of term, or one input in all terms, at little
    cost. The methods return where the new values stand in the vector of all values.
    """

    def __init__(self) -> None:
        self._means: list[float] = []
        self._loadings: list[dict[Hashable, float]] = []

    def normal(self, mean: float, std: float, shared: Factors | None = None) -> int:
        self._loadings.append({len(self._means): std, **(shared or {})})
        self._means.append(mean)
        return len(self._means) - 1

    def size(self, median: float, std: float, shared: Factors | None = None) -> int:
        """The logarithm of a positive value."""
        return self.normal(float(np.log(median)), std, shared)

    def span(self, places: Iterable[int]) -> slice:
        """The places of values that were added in a row."""
        count = len(list(places))
        return slice(len(self._means) - count, len(self._means))

    @property
    def factors(self) -> list[Hashable]:
        """The names of the shared factors, and for the others the place of their value."""
        return list(dict.fromkeys(key for row in self._loadings for key in row if row[key]))

    def matrices(self) -> tuple[FloatArray, FloatArray]:
        """Values are `means + root @ factors`."""
        factors = self.factors
        root = [[row.get(key, 0.0) for key in factors] for row in self._loadings]
        return np.array(self._means), np.array(root)
