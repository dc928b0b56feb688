"""The values that an output can take, as far as its runs show."""

from dataclasses import dataclass

import numpy as np

from queens_lite.common.arrays import FloatArray

_MIN_RUNS = 8


def _one_sign(values: FloatArray) -> bool:
    return bool(values.min() > 0 or values.max() < 0)


def spans_decades(values: FloatArray) -> bool:
    """Whether the values cover a wide range, and are far closer to log-normal than to normal."""
    if not _one_sign(values):
        return False
    logs = np.log(np.abs(values))
    logs -= logs.max()
    if logs.min() > -np.log(30):
        return False
    gain = np.log(np.exp(logs).std() / logs.std()) - logs.mean()  # in log likelihood per value
    return bool(gain > 0.25)


@dataclass(frozen=True)
class Support:
    """`sign` is 1 or -1 if the output never crosses zero. `pair` holds its only two values.

    Runs of one sign do not settle the sign: a safety margin is positive in most runs too. They must
    also crowd towards zero, or be counts.
    """

    sign: int = 0
    whole: bool = False
    pair: tuple[float, float] | None = None

    @classmethod
    def of(cls, runs: FloatArray) -> "Support":
        distinct = np.unique(runs)
        if len(distinct) == 1:
            return cls()
        enough = len(runs) >= _MIN_RUNS
        if enough and len(distinct) == 2:
            return cls(pair=(float(distinct[0]), float(distinct[1])))
        # Every number past 2⁵³ is whole, and a printed one long before.
        whole = enough and bool(np.all(runs == np.rint(runs)) and np.ptp(runs) < 1e5)
        low_decile, median = np.quantile(np.abs(runs), [0.1, 0.5])
        crowded = enough and _one_sign(runs) and low_decile < 0.3 * median
        if crowded or spans_decades(runs):
            return cls(int(np.sign(runs[0])), whole)
        return cls(int(whole and runs.min() >= 0), whole)

    @property
    def discrete(self) -> bool:
        return self.whole or self.pair is not None

    def nearest(self, values: FloatArray) -> FloatArray:
        """A continuous value of the wrong sign is mirrored, so that none piles up at zero."""
        if self.pair:
            return np.where(values > sum(self.pair) / 2, self.pair[1], self.pair[0])
        if self.whole:
            rounded = np.rint(values)
            return np.where(self.sign * rounded < 0, 0, rounded) + 0.0
        return self.sign * np.abs(values) if self.sign else values

    @property
    def notes(self) -> tuple[str, ...]:
        if self.pair:
            first, second = self.pair
            return (f"Every run gave {first:.6g} or {second:.6g}, so no other value is predicted.",)
        if self.whole:
            return ("Every run gave a whole number, so only whole numbers are predicted.",)
        side = "positive" if self.sign > 0 else "negative"
        crowded = f"The runs come close to zero but never cross it, so all predictions are {side}."
        return (crowded,) if self.sign else ()
