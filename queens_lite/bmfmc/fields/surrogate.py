"""HF at any sample: the regression and its errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from queens_lite.bmfmc.fields.errors import ErrorModel
from queens_lite.bmfmc.fields.features import Features
from queens_lite.bmfmc.fields.regression import Regression
from queens_lite.bmfmc.fields.warp import Points
from queens_lite.common.arrays import FloatArray, IndexArray, thinned

_WIDE_PLATEAU = 0.1  # of the points
_SHARPENING_POINTS = 2000
_SHARPENING_REACH = 3  # standard deviations of the error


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
    sharpening: FloatArray | None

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

    def output(
        self, centred: FloatArray, scale: FloatArray | float, points: Points = slice(None)
    ) -> FloatArray:
        """From the regression's scale to the output's. `centred` [..., point] is overwritten.

        `scale` is that of the errors, and must broadcast. Where it is 0, nothing is sharpened.
        """
        centred += self.regression.mean[points]
        if self.sharpening is not None:
            reach = _SHARPENING_REACH * scale * self.errors.std[points]
            centred += np.clip(np.interp(centred, *self.sharpening), -reach, reach)
        return self.regression.warp.undo(centred, points)


def find_sharpening(regression: Regression, errors: ErrorModel) -> FloatArray | None:
    """For a field with a front: values, and the shifts that undo the regression's smearing.

    The shifts give the held-out predictions, with scatter, the distribution of the HF values over
    all points.
    """
    moving = np.flatnonzero(errors.std)
    if regression.warp.on_plateau.mean() < _WIDE_PLATEAU or not len(moving):
        return None
    points = moving[thinned(len(moving), _SHARPENING_POINTS)]
    observed = regression.mean[points] + regression.runs[:, points]
    noise = np.random.default_rng(0).standard_normal(observed.shape)
    scatter = noise * np.outer(errors.held_out_scale, errors.std[points])
    levels = np.linspace(0.005, 0.995, 199)
    predicted = np.quantile(observed - errors.held_out(points) + scatter, levels)
    return np.array([predicted, np.quantile(observed, levels) - predicted])
