"""An output as predicted from other HF outputs, whose errors it shares.

Two separate fits differ a little by chance. That would swamp a small difference of the outputs,
such as a clearance, however closely their draws were coupled afterwards.
"""

from functools import cached_property
from itertools import repeat

import numpy as np

from queens_lite.bmfmc.inputs import Columns
from queens_lite.bmfmc.posterior import Fit
from queens_lite.bmfmc.stages import PATHS, Sites, draw_through, generators
from queens_lite.common.arrays import Draws, FloatArray, IndexArray
from queens_lite.system.parallel import parallel_map
from queens_lite.system.threads import single_threaded

_MOST_LEADERS = 3
_DRAWS_PER_PART = 32
_LEAST_SHARED = 0.4  # of the error's variance; below this, coupling the draws serves as well
_LEAST_EVIDENCE = 8.0  # the chi-squared value of one further leader


def leaders(others: FloatArray, own: FloatArray) -> list[int]:
    """The rows of `others` [output, run] that explain much of `own`. All are held-out scores."""
    chosen: list[int] = []

    def unexplained(rows: list[int]) -> float:
        design = np.column_stack([np.ones(len(own)), *others[rows]])
        return float(np.var(own - design @ np.linalg.lstsq(design, own, rcond=None)[0]))

    while len(chosen) < min(_MOST_LEADERS, len(others)):
        best = min(
            set(range(len(others))) - set(chosen), key=lambda row: unexplained([*chosen, row])
        )
        bar = np.exp(-_LEAST_EVIDENCE / max(len(own) - len(chosen) - 3, 1))
        if unexplained([*chosen, best]) >= bar * unexplained(chosen):
            break
        chosen.append(best)
    return chosen if unexplained(chosen) < (1 - _LEAST_SHARED) * np.var(own) else []


class ConditionalFit(Fit):
    """The fit of an output whose leading LF columns are other HF outputs."""

    def __init__(self, fit: Fit, num_given: int) -> None:
        super().__init__(fit._stages, fit._method, fit._layout, None, fit._seed)
        self._num_given = num_given

    @cached_property
    def _low_columns(self) -> IndexArray:
        return self._last.low_columns[self._num_given :]

    @single_threaded()
    def draws_given(
        self,
        given: FloatArray,
        inputs: Columns | None,
        low: dict[str, FloatArray] | None,
        seed: int,
    ) -> FloatArray:
        """[draw, point], with one draw for each of the other outputs' [output, draw, point]."""
        _, count, size = given.shape
        first_draws = dict(zip(self._layout.names, given[:, 0], strict=False))
        sites, columns = self._sites(inputs, low and first_draws | low)
        if inputs is None:
            assert columns is not None
            sites, columns = Sites(sites.inputs[:size], np.arange(size)), columns[:size]
        if columns is None:
            _ = self._emulators  # once, and not in every process

        def draw_part(start: int) -> Draws:
            others = given[:, start : start + _DRAWS_PER_PART].swapaxes(0, 1)
            rng, scatter_rng = generators([self._seed, 5, seed, start], sites.inputs, columns)
            emulated = self._emulated(sites, len(others), rng, scatter_rng)
            lows = (
                low
                for low in (emulated if columns is None else repeat(columns))
                for _ in range(PATHS)
            )
            joined = (np.column_stack([*own, next(lows)[:, len(own) :]]) for own in others)
            blocks = draw_through(self._stages, sites, joined, len(others), rng, scatter_rng, 1)
            return np.concatenate(list(blocks))

        parts = parallel_map(draw_part, range(0, count, _DRAWS_PER_PART))
        return self._with_runs(self._last.to_output(np.concatenate(list(parts))), sites)
