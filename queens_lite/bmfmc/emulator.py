"""One LF column as a function of the inputs, learnt from the LF runs."""

from collections.abc import Iterator

import numpy as np

from queens_lite.bmfmc.auto import hmc
from queens_lite.bmfmc.auto.features import Features, Points
from queens_lite.bmfmc.auto.model import AutoModel
from queens_lite.bmfmc.auto.process import Process
from queens_lite.bmfmc.auto.regimes import plateau_level
from queens_lite.bmfmc.ranking import dependence
from queens_lite.bmfmc.regression import RegressionData
from queens_lite.bmfmc.support import Support
from queens_lite.common.arrays import Draws, FloatArray, IndexArray, thinned
from queens_lite.system import activity

_RUNS = 600
_TEACHING_RUNS = 200  # of the rows past the population
_TUNING_RUNS = 220
_FIRST_STEPS, _FINAL_STEPS = 10, 25  # from two starts, and then from the better, with outliers
_POINTS_PER_PART = 1 << 14


def _mode(model: AutoModel, rng: np.random.Generator) -> FloatArray:
    """So many runs settle the hyper-parameters, and cross-validation checks the result."""
    fewer = model.on_runs(thinned(model.num_runs, _TUNING_RUNS))
    starts = fewer.starts(np.array([0, 2]))
    rough = hmc.find_modes(fewer.log_density, starts, model.num_factors, _FIRST_STEPS)
    better = rough[[np.argmax(fewer.log_density(rough)[0])]]
    mode = hmc.find_modes(fewer.log_density, better, better.shape[1], _FINAL_STEPS)
    return mode[:, : model.num_factors]


class Emulator:
    """The process of `auto`, with no cheaper model below it."""

    def __init__(self, data: RegressionData, column: int) -> None:
        size, low = data.population or len(data.low), data.low[:, column]
        later = np.arange(size, len(low))[thinned(len(low) - size, _TEACHING_RUNS)]
        self._train = np.r_[np.arange(size)[thinned(size, _RUNS)], later]
        self._inputs, self._low = data.inputs.values, low
        values = low[self._train]
        self._support = Support.of(values)
        self._origin = 0.0 if self._support.sign else float(np.median(values))
        self._scale = float(np.std(values - self._origin))
        self._limits = [-np.inf, np.inf]
        if not np.ptp(values):
            self._process = None
            self._origin = values[0]
            return
        if (level := plateau_level(values)) is not None:
            self._limits[int(level == values.max())] = level
        scores = dependence(self._inputs[:size], low[:size], "nonlinear")
        standard, nothing = (values - self._origin) / self._scale, data.low[:, :0]
        own = RegressionData(
            data.inputs,
            nothing,
            self._train,
            standard,
            self._origin,
            self._scale,
            scores,
            None,
            size,
        )
        with activity.step("emulating"):
            self._process = Process(own, Features(own), np.random.default_rng(0), _mode)

    def draws(
        self,
        inputs: FloatArray,
        count: int,
        rng: np.random.Generator,
        scatter_rng: np.random.Generator,
    ) -> Iterator[FloatArray]:
        """Posterior functions with their scatter, one by one."""
        if self._process is None:
            yield from np.full((count, len(inputs)), self._origin)
            return
        for block in self._process.draw(self._points(inputs), count, rng, scatter_rng):
            yield from self._to_output(block)

    def plausible(
        self,
        inputs: FloatArray,
        count: int,
        rng: np.random.Generator,
        rows: IndexArray | None = None,
    ) -> FloatArray:
        """Values [count, point]: the prediction, plus errors such as cross-validation found.

        Where the points are `rows` of the fit, each is predicted without its own run.
        """
        if self._process is None:
            return np.full((count, len(inputs)), self._origin)
        member = self._process.members[0]
        parts = np.array_split(inputs, -(-len(inputs) // _POINTS_PER_PART))
        means = np.concatenate([member.mean(self._points(part)) for part in parts])
        if rows is not None:
            _, places, runs = np.intersect1d(rows, self._train, return_indices=True)
            means[places] = (member.target - member.errors)[runs]
        errors = rng.choice(member.errors - member.errors.mean(), (count, len(means)))
        return self._to_output(member.to_output(means + errors))

    def _points(self, inputs: FloatArray) -> Points:
        assert self._process is not None
        return self._process.model.points(inputs, np.empty((len(inputs), 0)))

    def _to_output(self, standard: Draws) -> FloatArray:
        lowest, highest = self._limits
        values = np.clip(self._origin + self._scale * standard.astype(float), lowest, highest)
        return self._support.nearest(values)
