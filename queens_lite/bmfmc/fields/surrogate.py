"""HF at any sample: the regression, its errors, and the bounds that the field keeps to."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from queens_lite.bmfmc.fields.errors import ErrorModel
from queens_lite.bmfmc.fields.features import Features
from queens_lite.bmfmc.fields.regression import Regression
from queens_lite.common.arrays import FloatArray, IndexArray


@dataclass(frozen=True)
class Prediction:
    """The regression's `coefficients` [sample, basis], and the `scale` of each sample's error."""

    coefficients: FloatArray
    scale: FloatArray


@dataclass(frozen=True)
class Surrogate:
    """The leading `population` samples count in statistics. `bounds` is [side, point]."""

    features: Features
    train: IndexArray
    population: int
    regression: Regression
    errors: ErrorModel
    bounds: FloatArray

    def at_values(self, values: FloatArray) -> Prediction:
        return Prediction(self.regression.coefficients(values), self.errors.scale(values))

    def at_rows(self, rows: IndexArray) -> Prediction:
        """A sample that HF was run at is known exactly."""
        prediction = self.at_values(self.features.values[rows])
        known = np.flatnonzero(np.isin(rows, self.train))
        prediction.coefficients[known] = prediction.scale[known] = 0
        prediction.coefficients[known, np.searchsorted(self.train, rows[known])] = 1
        return prediction

    def margin(self, credible_level: float) -> float:
        """The half-width of an interval, in standard deviations of the error."""
        return float(stdtrit(self.errors.freedom, (1 + credible_level) / 2))

    def bounded(self, values: FloatArray, points: slice | IndexArray = slice(None)) -> FloatArray:
        return np.clip(values, self.bounds[0, points], self.bounds[1, points], out=values)


def find_bounds(high: FloatArray) -> FloatArray:
    """A floor or ceiling on which many values rest, as on both sides of a front."""
    bounds = np.repeat([[-np.inf], [np.inf]], high.shape[1], axis=1)
    ranges = np.ptp(high, axis=0)
    for side, extremes in enumerate((high.min(axis=0), high.max(axis=0))):
        resting = np.sum(np.abs(high - extremes) <= 0.005 * ranges, axis=0)
        flat = resting >= max(4, len(high) / 5)
        bounds[side, flat] = extremes[flat]
    return bounds
