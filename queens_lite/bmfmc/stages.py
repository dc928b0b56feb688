"""One fitted step from cheaper models to a dearer one, and draws through a chain of such steps."""

import zlib
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from queens_lite.bmfmc.auto.regression import AutoRegression
from queens_lite.bmfmc.regression import (
    ConstantRegression,
    Drawer,
    FunctionRegression,
    Regression,
    RegressionData,
    Regressor,
)
from queens_lite.bmfmc.support import Support
from queens_lite.common.arrays import Draws, FloatArray, IndexArray
from queens_lite.system import activity
from queens_lite.system.parallel import parallel_map

PATHS = 8
"""How many draws of HF share one draw of the cheaper models."""
_DRAWS_FOR_MEAN = 8
_POINTS_PER_PART = 1 << 15
_PARTS_FOR_ONE_CORE = 4


@dataclass(frozen=True)
class Sites:
    """Where to draw: reduced inputs, and which of the fit's rows they are, if any.

    All rows in their order are `rows=slice(None)`.
    """

    inputs: FloatArray
    rows: slice | IndexArray | None = None


class Stage:
    """One regression, from all cheaper models to the next. `high` is in the output's units."""

    def __init__(
        self, data: RegressionData, high: FloatArray, regressor: Regressor, rng: np.random.Generator
    ) -> None:
        self.data, self.high, self.support = data, high, Support.of(high)
        self._regressor, self._first_rng = regressor, deepcopy(rng)
        self.regression: Regression = (
            regressor(data, rng) if np.ptp(high) else ConstantRegression(data)
        )
        self.is_auto = regressor is AutoRegression
        if not self.is_auto and not self.support.discrete:
            self.support = Support()
        #: The Gaussian scatter that the draws of `drawer` leave out.
        self.noise_std = 0.0 if self.support.discrete else self.regression.noise_std

    @property
    def low_columns(self) -> IndexArray:
        if isinstance(self.regression, AutoRegression):
            return self.regression.low_columns
        return np.arange(self.data.low.shape[1] - self.data.num_candidates)

    def drawer(self, sites: Sites, low: FloatArray) -> Drawer:
        """Standardised draws. `low` is typical of the LF columns that it will get."""
        plain = self._plain_drawer(sites, low)

        def draw(
            low: FloatArray, count: int, rng: np.random.Generator, scatter_rng: np.random.Generator
        ) -> Iterator[Draws]:
            for block in plain(low, count, rng, scatter_rng):
                if self.support != Support():
                    values = self._unscaled(
                        _with_noise(block, self.regression.noise_std, scatter_rng)
                    )
                    standard = (self.support.nearest(values) - self.data.origin) / self.data.scale
                    block = standard.astype(np.float32)
                if self.is_auto:
                    self.put_runs(block, sites, self.data.high)
                yield block

        return draw

    def _plain_drawer(self, sites: Sites, low: FloatArray) -> Drawer:
        regression, known = self.regression, self.data
        if isinstance(regression, FunctionRegression):
            return partial(regression.draw_at, sites.inputs)
        if isinstance(sites.rows, slice):
            return lambda low, count, rng, _: regression.draw(low, count, rng)
        # A plugin knows only its samples, so it is fitted again with the points among them.
        widened = replace(
            known,
            inputs=replace(known.inputs, values=np.vstack([known.inputs.values, sites.inputs])),
            low=np.vstack([known.low, low]),
            population=known.population or len(known.low),
        )
        again = self._regressor(widened, deepcopy(self._first_rng))
        return lambda low, count, rng, _: (
            block[:, len(known.low) :]
            for block in again.draw(np.vstack([known.low, low]), count, rng)
        )

    def put_runs(self, values: Draws, sites: Sites, known: FloatArray) -> None:
        """Where the model was run, its value is known: the simulator is deterministic."""
        train = self.data.train
        if isinstance(sites.rows, slice):
            values[..., train] = known
        elif sites.rows is not None:
            places = np.searchsorted(train, sites.rows).clip(max=len(train) - 1)
            run = train[places] == sites.rows
            values[..., run] = known[places[run]]

    def scattered(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """With the scatter that the draws of `drawer` leave out."""
        return _with_noise(draws, self.noise_std, rng)

    def to_output(self, standard: Draws) -> FloatArray:
        """In the output's units. Its end values, as on a plateau, come back without rounding."""
        values, rounded = self._unscaled(standard), standard.astype(np.float32, copy=False)
        for end in (self.high.argmin(), self.high.argmax()):
            values[rounded == np.float32(self.data.high[end])] = self.high[end]
        return self.support.nearest(values)

    def leave_one_out(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.to_output(self.regression.leave_one_out(count, rng))

    def expected(self, sites: Sites, low: FloatArray) -> FloatArray:
        """A quick prediction without scatter, in the output's units."""
        regression, rng = self.regression, np.random.default_rng(0)
        if isinstance(regression, FunctionRegression):

            def predict(start: int) -> Draws:
                part = slice(start, start + _POINTS_PER_PART)
                activity.advance(start, len(low))
                return regression.expected(sites.inputs[part], low[part])

            starts = range(0, len(low), _POINTS_PER_PART)
            each = parallel_map if len(starts) > _PARTS_FOR_ONE_CORE else map
            standard = np.concatenate(list(each(predict, starts)))
        else:
            blocks = self._plain_drawer(sites, low)(low, _DRAWS_FOR_MEAN, rng, rng)
            standard = np.concatenate(list(blocks)).mean(axis=0)
        values = self._unscaled(standard)
        self.put_runs(values, sites, self.high)
        return values

    def _unscaled(self, standard: Draws) -> FloatArray:
        return np.asarray(self.data.origin + self.data.scale * standard.astype(float))


def _with_noise(draws: Draws, std: float, rng: np.random.Generator) -> Draws:
    return draws + float(std) * rng.standard_normal(draws.shape, np.float32) if std else draws


def generators(
    seed: Sequence[int], *points: FloatArray | None
) -> tuple[np.random.Generator, np.random.Generator]:
    """One for the functions, and one for the scatter, which other points must not repeat."""
    marks = [zlib.crc32(values[:4096].tobytes()) for values in points if values is not None]
    return np.random.default_rng(seed), np.random.default_rng([*seed, 1, *marks])


def expected_through(stages: Sequence[Stage], sites: Sites, low: FloatArray) -> FloatArray:
    for stage in stages[:-1]:
        low = np.column_stack([stage.expected(sites, low), low])
    return stages[-1].expected(sites, low)


def draw_through(
    stages: Sequence[Stage],
    sites: Sites,
    lows: FloatArray | Iterator[FloatArray],
    count: int,
    rng: np.random.Generator,
    scatter_rng: np.random.Generator,
    paths: int = PATHS,
) -> Iterator[Draws]:
    """Standardised draws of the last stage. Each stage is fed with draws of the one before.

    `lows` are the LF columns, or yields a draw of them for every `paths` draws of HF.
    """
    if isinstance(lows, np.ndarray):
        if len(stages) == 1:
            yield from stages[0].drawer(sites, lows)(lows, count, rng, scatter_rng)
            return
        lows = repeat(lows)
    drawers: list[Drawer] = []
    for start in range(0, count, paths):
        low = next(lows)
        for number, (stage, own_rng) in enumerate(zip(stages, rng.spawn(len(stages)), strict=True)):
            if number == len(drawers):
                drawers.append(stage.drawer(sites, low))
            if stage is stages[-1]:
                yield from drawers[number](low, min(paths, count - start), own_rng, scatter_rng)
            else:
                block = next(drawers[number](low, 1, own_rng, scatter_rng))
                output = stage.to_output(stage.scattered(block[0], scatter_rng))
                stage.put_runs(output, sites, stage.high)
                low = np.column_stack([output, low])
