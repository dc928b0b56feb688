"""HF at any sample: the regression and its errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from queens_lite.bmfmc.fields.errors import ErrorModel
from queens_lite.bmfmc.fields.features import Features
from queens_lite.bmfmc.fields.regression import Regression
from queens_lite.bmfmc.fields.warp import Points
from queens_lite.common.arrays import FloatArray, IndexArray


@dataclass(frozen=True)
class Prediction:
    """The regression's `coefficients` [sample, basis], and the `scale` of each sample's error."""

    coefficients: FloatArray
    scale: FloatArray


@dataclass(frozen=True)
class Surrogate:
    """The leading `population` samples count in statistics."""

    features: Features
    train: IndexArray
    population: int
    regression: Regression
    errors: ErrorModel

    def at_values(self, values: FloatArray) -> Prediction:
        return Prediction(self.regression.coefficients(values), self.errors.scale(values))

    def at_rows(self, rows: IndexArray) -> Prediction:
        """A sample that HF was run at is known exactly."""
        prediction = self.at_values(self.features.values[rows])
        known = np.flatnonzero(np.isin(rows, self.train))
        prediction.coefficients[known] = prediction.scale[known] = 0
        prediction.coefficients[known, np.searchsorted(self.train, rows[known])] = 1
        return prediction

    def margins(self, credible_level: float) -> FloatArray:
        """The half-width of an interval at each point, in standard deviations of the error."""
        return np.asarray(stdtrit(self.errors.freedom, (1 + credible_level) / 2))

    def output(self, centred: FloatArray, points: Points = slice(None)) -> FloatArray:
        """From the regression's scale to the output's. `centred` [..., point] is overwritten."""
        centred += self.regression.mean[points]
        return self.regression.warp.undo(centred, points)
