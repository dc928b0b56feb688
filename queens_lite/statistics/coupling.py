"""Giving separately fitted outputs the dependence that their errors show."""

from collections.abc import Sequence

import numpy as np
import scipy

from queens_lite.common.arrays import FloatArray

_BLOCK_VALUES = 2_000_000


def error_correlations(scores: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Plausible matrices, by a Bayesian bootstrap of held-out normal scores [output, run]."""
    weights = rng.dirichlet(np.ones(scores.shape[1]), count)[:, None]
    centred = (scores - np.sum(weights * scores, axis=2, keepdims=True)) * np.sqrt(weights)
    centred /= np.maximum(np.linalg.norm(centred, axis=2, keepdims=True), 1e-12)
    found = centred @ centred.swapaxes(1, 2)
    return np.where(np.eye(len(scores)), 1.0, found)


def couple(draws: Sequence[FloatArray], correlations: FloatArray) -> None:
    """Reorders independent draws [output, draw, point] at each point, in place.

    Each output keeps its own values there, and their ranks get each draw's correlation (Iman and
    Conover, 1982). The ranks of a smooth draw change slowly, so it stays nearly smooth.
    """
    variances, axes = np.linalg.eigh(correlations)
    roots = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.swapaxes(1, 2)
    outputs, (count, size) = len(draws), draws[0].shape
    normal = scipy.special.ndtri((np.arange(count) + 0.5) / count)
    step = max(1, _BLOCK_VALUES // (outputs * count))
    for start in range(0, size, step):
        block = np.array([own[:, start : start + step].T for own in draws])
        order, scores = np.argsort(block, axis=2), np.empty(block.shape)
        np.put_along_axis(scores, order, normal, axis=2)
        wanted = np.argsort(np.einsum("dij,jpd->ipd", roots, scores), axis=2)
        np.put_along_axis(block, wanted, np.take_along_axis(block, order, axis=2), axis=2)
        for own, reordered in zip(draws, block, strict=True):
            own[:, start : start + step] = reordered.T
