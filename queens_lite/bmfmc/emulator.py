"""LF as a function of the inputs, learnt from the LF runs."""

from collections.abc import Iterator

import numpy as np

from queens_lite.bmfmc.auto.regression import AutoRegression
from queens_lite.bmfmc.regression import RegressionData
from queens_lite.bmfmc.stages import Stage
from queens_lite.common.arrays import FloatArray, thinned

_RUNS = 100


class Emulator:
    def __init__(self, data: RegressionData, seed: int) -> None:
        rng = np.random.default_rng([seed, 4])
        train = np.arange(len(data.low))[thinned(len(data.low), _RUNS)]
        self._stages = []
        for values in data.low[train].T:
            origin, scale = float(values.mean()), float(values.std()) or 1.0
            blank, standard = np.zeros((len(data.low), 1)), (values - origin) / scale
            own = RegressionData(
                data.inputs, blank, train, standard, origin, scale, data.dependence, None
            )
            self._stages.append(Stage(own, values, AutoRegression, rng))

    def draws(
        self,
        inputs: FloatArray,
        count: int,
        rng: np.random.Generator,
        scatter_rng: np.random.Generator,
    ) -> Iterator[FloatArray]:
        blank, columns = np.zeros((len(inputs), 1)), []
        for stage in self._stages:
            blocks = stage.drawer(inputs, blank)(blank, count, rng, scatter_rng)
            columns.append(stage.to_output(np.concatenate(list(blocks)), scatter_rng))
        return iter(np.stack(columns, axis=-1))
