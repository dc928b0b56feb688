"""The scale on which the regression works, and the bounds that the field keeps to.

A stress or a displacement often varies by factors: it is skewed, and large values have large
errors. A root of it is closer to normal (John and Draper, 1980), whatever its sign.
"""

from dataclasses import dataclass, replace

import numpy as np

from queens_lite.common.arrays import BoolArray, FloatArray, IndexArray

ROOTS = (1, 2, 4)
_KNEE = 0.5  # standard deviations; values nearer to zero stay about linear
_RESTING = 0.005  # of a point's range
Points = slice | IndexArray


@dataclass(frozen=True)
class Warp:
    """warped = gain sign(y) ((1 + |y| / knee) ^ (1 / root) - 1), with a knee for each point.

    `gain` keeps each point's standard deviation, and so its weight in the modes. `floor` and
    `ceiling` are values on which many runs rest, as on both sides of a front, or else infinite.
    `on_plateau` marks the points that rest on such a value, in some runs or in all.
    """

    root: int
    knee: FloatArray
    gain: FloatArray
    floor: FloatArray
    ceiling: FloatArray
    on_plateau: BoolArray

    @classmethod
    def of(cls, high: FloatArray, root: int) -> "Warp":
        ranges = np.ptp(high, axis=0)
        moves = ranges > 0
        std = np.where(moves, high.std(axis=0), 1)
        bounds = np.array([high.min(axis=0), high.max(axis=0)])
        resting = np.sum(np.abs(high - bounds[:, None]) <= _RESTING * ranges, axis=1)
        rests = resting >= min(max(4, len(high) / 5), len(high))
        plateaus = np.unique(bounds[rests & moves])
        reach = _RESTING * ranges.max()
        near = plateaus.searchsorted(high[0] - reach) < plateaus.searchsorted(high[0] + reach)
        floor, ceiling = np.where(rests, bounds, [[-np.inf], [np.inf]])
        least, most = bounds[0].min(), bounds[1].max()
        if np.any(rests[0] & moves & (bounds[0] < least + reach)):
            floor = np.maximum(floor, least)
        if np.any(rests[1] & moves & (bounds[1] > most - reach)):
            ceiling = np.minimum(ceiling, most)
        if root > 1 and least >= 0:
            floor = np.maximum(floor, 0)
        if root > 1 and most <= 0:
            ceiling = np.minimum(ceiling, 0)
        on_plateau = np.where(moves, rests.any(axis=0), near)
        plain = cls(root, _KNEE * std, np.ones_like(std), floor, ceiling, on_plateau)
        warped_std = plain.apply(high).std(axis=0)
        return replace(plain, gain=std / np.where(moves & (warped_std > 0), warped_std, 1))

    def apply(self, values: FloatArray) -> FloatArray:
        if self.root == 1:
            return values
        sizes = np.expm1(np.log1p(np.abs(values) / self.knee) / self.root)
        return np.asarray(np.copysign(self.gain * sizes, values))

    def undo(self, warped: FloatArray, points: Points = slice(None)) -> FloatArray:
        """The output, within its bounds. The last axis is the `points`; `warped` is overwritten."""
        if self.root > 1:
            sizes = np.abs(warped)
            sizes /= self.gain[points]
            sizes += 1
            for _ in range(self.root // 2):
                sizes *= sizes
            sizes -= 1
            sizes *= self.knee[points]
            np.copysign(sizes, warped, out=warped)
        floor, ceiling = self.floor[points], self.ceiling[points]
        if np.isfinite(floor).any() or np.isfinite(ceiling).any():
            np.clip(warped, floor, ceiling, out=warped)
        return warped
