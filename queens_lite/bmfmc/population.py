"""The points that stand for the input distribution in `auto`'s statistics, and their weights.

Draws at every sample would cost far more than they tell. So the samples are sorted by a quick
prediction, and each group of draws takes one sample from each stratum.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from queens_lite.bmfmc.stages import Sites, Stage, draw_through
from queens_lite.common.arrays import Draws, FloatArray, IndexArray
from queens_lite.statistics.ensemble import Weighted
from queens_lite.system import activity
from queens_lite.system.parallel import parallel_map

_GROUPS = 4
_MIN_STRATA = 2048
_STRATA_PER_RUN = 10  # keeps their error well below the regression's
_TAIL_SHARE = 0.25

Reweighting = Callable[[FloatArray, int, np.random.Generator], tuple[FloatArray, Draws]]
"""From points' predictions to factors on their weights: the best, and so many plausible sets."""


@dataclass(frozen=True)
class Population:
    """`predicted` is HF's quick prediction. The fit's `own` rows are independent samples."""

    inputs: FloatArray
    low: FloatArray
    predicted: FloatArray
    own: bool = True
    reweighting: Reweighting | None = None

    def draws(
        self, stages: Sequence[Stage], count: int, rng: np.random.Generator
    ) -> Iterator[Weighted]:
        size = len(self.predicted)
        wanted = max(_MIN_STRATA, int(6 * size**0.5), _STRATA_PER_RUN * len(stages[-1].high))
        order, bounds = np.argsort(self.predicted), _strata(size, wanted)

        def draw_group(rng: np.random.Generator) -> Weighted:
            rows = order[rng.integers(bounds[:-1], bounds[1:])]
            sites = Sites(self.inputs[rows], rows if self.own else None)
            blocks = draw_through(stages, sites, self.low[rows], count // _GROUPS, rng, rng)
            values, weights = np.concatenate(list(blocks)), np.diff(bounds) / size
            if self.reweighting is None:
                return Weighted(values, weights, size)
            best, plausible = self.reweighting(self.predicted[rows], len(values), rng)
            return Weighted(values, weights * best, size, weights.astype("f") * plausible)

        for done, group in enumerate(parallel_map(draw_group, rng.spawn(_GROUPS)), 1):
            activity.advance(done * count // _GROUPS, count)
            yield group


def _strata(size: int, wanted: int) -> IndexArray:
    """Ranks that bound them. Towards both ends they shrink to single samples."""
    if size <= wanted:
        return np.arange(size + 1)
    in_tails = int(_TAIL_SHARE * wanted)
    shares = expit(np.linspace(-1, 1, in_tails) * np.log(size))
    return np.unique(np.rint(size * np.r_[shares, np.linspace(0, 1, wanted - in_tails)])).astype(
        int
    )
