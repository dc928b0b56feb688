"""One fitted step from cheaper models to a dearer one, and draws through a chain of such steps."""

import zlib
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from queens_lite.bmfmc.regression import (
    ConstantRegression,
    Drawer,
    FunctionRegression,
    Regression,
    RegressionData,
    Regressor,
)
from queens_lite.common.arrays import Draws, FloatArray

PATHS = 8
"""How many draws of HF share one draw of the cheaper models."""
_DRAWS_FOR_MEAN = 64


class Stage:
    """One regression, from all cheaper models to the next. `high` is in the output's units."""

    def __init__(
        self, data: RegressionData, high: FloatArray, regressor: Regressor, rng: np.random.Generator
    ) -> None:
        self.data, self.high = data, high
        self._regressor, self._first_rng = regressor, deepcopy(rng)
        self.regression: Regression = (
            regressor(data, rng) if np.ptp(high) else ConstantRegression(data)
        )

    def drawer(self, inputs: FloatArray | None, low: FloatArray) -> Drawer:
        """Draws at `inputs`, or at the fit's own rows. `low` is typical of what it will get."""
        regression = self.regression
        if isinstance(regression, FunctionRegression):
            values = self.data.inputs.values if inputs is None else inputs
            return partial(regression.draw_at, values)
        if inputs is None:
            return lambda low, count, rng, _: regression.draw(low, count, rng)
        # A plugin knows only its samples, so it is fitted again with the points among them.
        known = self.data
        widened = replace(
            known,
            inputs=replace(known.inputs, values=np.vstack([known.inputs.values, inputs])),
            low=np.vstack([known.low, low]),
            population=known.population or len(known.low),
        )
        again = self._regressor(widened, deepcopy(self._first_rng))
        return lambda low, count, rng, _: (
            block[:, len(known.low) :]
            for block in again.draw(np.vstack([known.low, low]), count, rng)
        )

    def to_output(self, draws: Draws, rng: np.random.Generator) -> FloatArray:
        """Standardised draws in the output's units, with the scatter that they leave out."""
        values = draws.astype(float)
        if self.regression.noise_std:
            values += self.regression.noise_std * rng.standard_normal(values.shape)
        return np.asarray(self.data.origin + self.data.scale * values)

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.data.origin + self.data.scale * self.regression.leave_one_out(count, rng)

    def extend(self, low: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Put this model's expected output before the columns of `low`, at the fit's own rows."""
        blocks = self.regression.draw(low, _DRAWS_FOR_MEAN, rng)
        output = sum(self.to_output(block, rng).sum(axis=0) for block in blocks) / _DRAWS_FOR_MEAN
        extended = np.column_stack([output, low])
        extended[self.data.train, 0] = self.high
        return extended


def generators(
    seed: Sequence[int], *points: FloatArray | None
) -> tuple[np.random.Generator, np.random.Generator]:
    """One for the functions, and one for the scatter, which other points must not repeat."""
    marks = [zlib.crc32(values[:4096].tobytes()) for values in points if values is not None]
    return np.random.default_rng(seed), np.random.default_rng([*seed, 1, *marks])


def draw_through(
    stages: Sequence[Stage],
    inputs: FloatArray | None,
    lows: FloatArray | Iterator[FloatArray],
    count: int,
    rng: np.random.Generator,
    scatter_rng: np.random.Generator,
) -> Iterator[Draws]:
    """Standardised draws of the last stage. Each stage is fed with draws of the one before.

    `lows` are the LF columns, or yields a draw of them for every `PATHS` draws of HF.
    """
    if isinstance(lows, np.ndarray):
        if len(stages) == 1:
            yield from stages[0].drawer(inputs, lows)(lows, count, rng, scatter_rng)
            return
        lows = repeat(lows)
    drawers: list[Drawer] = []
    for start in range(0, count, PATHS):
        low = next(lows)
        for number, (stage, own_rng) in enumerate(zip(stages, rng.spawn(len(stages)), strict=True)):
            if number == len(drawers):
                drawers.append(stage.drawer(inputs, low))
            if stage is stages[-1]:
                yield from drawers[number](low, min(PATHS, count - start), own_rng, scatter_rng)
            else:
                block = next(drawers[number](low, 1, own_rng, scatter_rng))
                low = np.column_stack([stage.to_output(block, scatter_rng)[0], low])
                if inputs is None:
                    low[stage.data.train, 0] = stage.high
