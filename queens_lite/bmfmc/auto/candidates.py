"""Which of LF's other outputs and modes are worth a second fit."""

import numpy as np

from queens_lite.bmfmc.auto.constants import MAX_CANDIDATES
from queens_lite.bmfmc.auto.process import Process
from queens_lite.bmfmc.inputs import standardise
from queens_lite.common.arrays import FloatArray, IndexArray

_SLOPE_STDS = np.array([0.01, 0.03, 0.1, 0.3, 1.0])
_MEMBERS = 8
_MIN_EVIDENCE = 1.0


def promising(process: Process, candidates: FloatArray) -> IndexArray:
    """The columns of `candidates` [run, column] that explain the residuals, if any do.

    Columns that help may do so alone, or only together. The bar rises with their number, so that
    chance alone seldom passes it.
    """
    columns, count = standardise(candidates), candidates.shape[1]
    members = process.members[:: -(-len(process.members) // _MEMBERS)]
    overlaps = np.array([member.weights @ columns for member in members])
    grams = np.array([columns.T @ member.precision @ columns for member in members])

    def evidence(chosen: list[int]) -> float:
        """The log Bayes factor for linear terms in these columns, over members and slope sizes."""
        norms, axes = np.linalg.eigh(grams[:, chosen][:, :, chosen])
        along = np.einsum("mi,mij->mj", overlaps[:, chosen], axes)
        variances = _SLOPE_STDS[:, None, None] ** 2
        widening = 1 + variances * norms.clip(0)
        logs = np.sum(variances * along**2 / widening - np.log(widening), axis=2) / 2
        return float(np.logaddexp.reduce(logs.ravel()) - np.log(logs.size))

    leading = list(range(min(count, MAX_CANDIDATES)))
    best, most = leading, evidence(leading)
    chosen: list[int] = []
    for size in range(1, len(leading) + 1):
        gains = {new: evidence([*chosen, new]) for new in range(count) if new not in chosen}
        chosen = [*chosen, max(gains, key=gains.__getitem__)]
        if (gain := gains[chosen[-1]] - size * np.log(count)) > most:
            best, most = chosen, gain
    return np.array(sorted(best) if most > _MIN_EVIDENCE else [], dtype=np.intp)
