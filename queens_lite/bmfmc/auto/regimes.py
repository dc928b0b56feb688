"""Outputs with several regimes: jumps, and plateaus at the lowest or the highest value."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from queens_lite.bmfmc.auto.features import Features
from queens_lite.bmfmc.auto.gate import Gate
from queens_lite.bmfmc.auto.paths import NUM_PATHS
from queens_lite.bmfmc.auto.process import Process
from queens_lite.bmfmc.auto.splits import find_split
from queens_lite.bmfmc.regression import ConstantRegression, Regression, RegressionData
from queens_lite.common.arrays import BoolArray, Draws, FloatArray, IndexArray

_MAX_JUMPS = 3
_MARGIN = 3.0  # in log evidence
_MIN_PLATEAU = 3
_OTHER_SIDE_DRAWS = 64


def fit_regimes(data: RegressionData, features: Features, rng: np.random.Generator) -> Regression:
    """Its draws come in whole blocks of `NUM_PATHS`, and ignore the known values of the runs."""
    if not np.ptp(data.high):
        return ConstantRegression(data)
    if (level := plateau_level(data.high)) is not None:
        return Plateau(data, features, level, rng)
    return Jumps(data, features, rng)


def plateau_level(high: FloatArray) -> float | None:
    """The lowest or highest value, if more runs share it than rounding would explain."""
    values, counts = np.unique(high, return_counts=True)
    end = 0 if counts[0] >= counts[-1] else -1
    needed = max(_MIN_PLATEAU, 2 * counts[1:-1].max(initial=0) + 1)
    enough_left = len(high) - counts[end] >= _MIN_PLATEAU
    return float(values[end]) if counts[end] >= needed and enough_left else None


class Plateau(Regression):
    """A gate says which samples rest on `level`, and the other runs alone teach the rest."""

    def __init__(
        self, data: RegressionData, features: Features, level: float, rng: np.random.Generator
    ) -> None:
        resting = data.high == level
        self._data, self._level = data, level
        self._direction = 1 if level == data.high.min() else -1
        self._gate = Gate(data, features, resting, [], rng)
        rest = replace(data, train=data.train[~resting], high=data.high[~resting])
        self._rest = fit_regimes(rest, features, rng)
        value = round((data.origin / data.scale + level), 9) * data.scale + 0.0
        self.notes = (
            f"{resting.sum()} high-fidelity runs gave exactly {value:.6g}, so that value has a "
            f"probability of its own, and none {'below' if self._direction > 0 else 'above'} it "
            "is predicted.",
            *self._rest.notes,
        )

    def draw(self, low: FloatArray, count: int, rng: np.random.Generator) -> Iterator[Draws]:
        columns = self._gate.columns(low)
        for values in self._rest.draw(low, count, rng):
            resting = self._gate.draw(columns, [], rng)[: len(values)]
            yield self._combine(values, resting)

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        data, resting = self._data, self._gate.marks
        values = _at_runs(self._rest.draw(data.low, _OTHER_SIDE_DRAWS, rng), data.train, count, rng)
        values[:, ~resting] = self._rest.leave_one_out(count, rng)
        wrong = rng.random(values.shape) < self._gate.leave_one_out()
        return self._combine(values, resting ^ wrong).astype(float)

    def _combine(self, values: Draws, resting: BoolArray) -> Draws:
        """Values past the plateau are mirrored: to clip them would add to its probability."""
        beyond = self._direction * (values - self._level) < 0
        return np.where(resting, self._level, np.where(beyond, 2 * self._level - values, values))


class Jumps(Regression):
    """A process that knows each run's side of each jump, if any, and a gate for each jump."""

    def __init__(self, data: RegressionData, features: Features, rng: np.random.Generator) -> None:
        self._data, self._process = data, Process(data, features, rng)
        self._gates: list[Gate] = []
        low = data.low
        while len(self._gates) < _MAX_JUMPS and (split := find_split(self._process)):
            low = np.column_stack([low, np.zeros(len(low))])
            low[data.train, -1] = split.upper
            process = Process(replace(data, low=low), features, rng)
            if process.score - split.cost < self._process.score + _MARGIN:
                break
            earlier = [gate.marks for gate in self._gates]
            self._gates.append(Gate(data, features, split.upper, earlier, rng))
            self._process = process
            self.notes += (
                f"The output jumps: {split.upper.sum()} high-fidelity runs lie on the upper side "
                f"of a step, and {np.sum(~split.upper)} on the lower.",
            )

    def draw(self, low: FloatArray, count: int, rng: np.random.Generator) -> Iterator[Draws]:
        return self._process.draw(low, count, rng, self._sides(low, rng) if self._gates else None)

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        data, values = self._data, self._process.leave_one_out(count, rng)
        for number, gate in enumerate(self._gates):
            sides = np.zeros((len(self._gates), NUM_PATHS, len(data.low)), bool)
            sides[:, :, data.train] = [[other.marks] for other in self._gates]
            sides[number] ^= True
            blocks = self._process.draw(data.low, _OTHER_SIDE_DRAWS, rng, repeat(sides))
            wrong = rng.random(values.shape) < gate.leave_one_out()
            values[wrong] = _at_runs(blocks, data.train, count, rng)[wrong]
        return values

    def _sides(self, low: FloatArray, rng: np.random.Generator) -> Iterator[BoolArray]:
        columns = self._gates[0].columns(low)
        while True:
            sides: list[BoolArray] = []
            for gate in self._gates:
                sides.append(gate.draw(columns, sides, rng))
            yield np.array(sides)


def _at_runs(
    blocks: Iterator[Draws], train: IndexArray, count: int, rng: np.random.Generator
) -> FloatArray:
    return rng.choice(np.concatenate([block[:, train] for block in blocks]), count).astype(float)
