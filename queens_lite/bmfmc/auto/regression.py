"""`method: auto`: warped Gaussian processes, in as many regimes as the HF runs show."""

from collections.abc import Iterator

import numpy as np

from queens_lite.bmfmc.auto.features import build_features
from queens_lite.bmfmc.auto.paths import NUM_PATHS
from queens_lite.bmfmc.auto.regimes import fit_regimes
from queens_lite.bmfmc.regression import Regression, RegressionData
from queens_lite.common.arrays import Draws, FloatArray


class AutoRegression(Regression):
    """Learns which inputs matter, skew, scatter, jumps and plateaus, and needs no tuning."""

    def __init__(self, data: RegressionData, rng: np.random.Generator) -> None:
        self._data = data
        features = build_features(data)
        self.features = np.concatenate([features.single_columns, features.pooled_columns])
        self._regimes = fit_regimes(data, features, rng)
        self.notes = self._regimes.notes

    def draw(self, low: FloatArray, count: int, rng: np.random.Generator) -> Iterator[Draws]:
        for number, values in enumerate(self._regimes.draw(low, count, rng)):
            values[:, self._data.train] = self._data.high  # the simulator is deterministic
            yield values[: count - number * NUM_PATHS]

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._regimes.leave_one_out(count, rng)
