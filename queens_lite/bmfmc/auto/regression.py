"""`method: auto`: warped Gaussian processes, in as many regimes as the HF runs show."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from queens_lite.bmfmc.auto.candidates import promising
from queens_lite.bmfmc.auto.features import Features
from queens_lite.bmfmc.auto.regimes import continuous_part, fit_regimes
from queens_lite.bmfmc.regression import FunctionRegression, RegressionData
from queens_lite.common.arrays import Draws, FloatArray, IndexArray


class AutoRegression(FunctionRegression):
    """Learns which inputs matter, skew, scatter, jumps and plateaus, and needs no tuning.

    `low_columns` are the columns of LF that it uses: all named ones, and the candidates that help.
    """

    def __init__(self, data: RegressionData, rng: np.random.Generator) -> None:
        self.data, named = data, data.low.shape[1] - data.num_candidates
        self.low_columns: IndexArray = np.arange(named)
        plain = replace(data, low=data.low[:, :named], num_candidates=0)
        features = Features(plain)
        self.features = np.concatenate([features.single, features.pooled])
        self._regimes = fit_regimes(plain, features, rng)
        if data.num_candidates and (before := continuous_part(self._regimes)):
            chosen = named + promising(before.process, data.low[before.data.train, named:])
            if len(chosen):
                columns = np.r_[self.low_columns, chosen]
                richer = fit_regimes(replace(plain, low=data.low[:, columns]), features, rng)
                if (after := continuous_part(richer)) and after.score > before.score:
                    self._regimes, self.low_columns = richer, columns
        self.notes = self._regimes.notes

    def expected(self, inputs: FloatArray, low: FloatArray) -> Draws:
        return self._regimes.expected(inputs, low[:, self.low_columns])

    def draw_at(
        self,
        inputs: FloatArray,
        low: FloatArray,
        count: int,
        rng: np.random.Generator,
        scatter_rng: np.random.Generator,
    ) -> Iterator[Draws]:
        return self._regimes.draw_at(inputs, low[:, self.low_columns], count, rng, scatter_rng)

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._regimes.leave_one_out(count, rng)
