"""Giving separately fitted outputs the dependence that their errors show."""

from collections.abc import Sequence

import numpy as np
import scipy

from queens_lite.common.arrays import FloatArray

_BLOCK_VALUES = 2_000_000


def error_correlation(scores: FloatArray) -> FloatArray:
    """From leave-one-out normal scores [output, run]. What chance could explain is shrunk away."""
    centred = scores - scores.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-12)
    found = centred @ centred.T
    by_chance = (1 - found**2) ** 2 / max(scores.shape[1] - 1, 1) * max(1, np.log(len(scores)))
    found *= np.clip(1 - by_chance / np.maximum(found**2, 1e-12), 0, 1)
    np.fill_diagonal(found, 1)
    return np.asarray(found)


def couple(draws: Sequence[FloatArray], correlation: FloatArray) -> None:
    """Reorders independent draws [output, draw, point] at each point, in place.

    Each output keeps its own values there, and their ranks get this correlation (Iman and
    Conover, 1982). The ranks of a smooth draw change slowly, so it stays nearly smooth.
    """
    variances, axes = np.linalg.eigh(correlation)
    root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
    outputs, (count, size) = len(draws), draws[0].shape
    normal = scipy.special.ndtri((np.arange(count) + 0.5) / count)
    step = max(1, _BLOCK_VALUES // (outputs * count))
    for start in range(0, size, step):
        block = np.array([own[:, start : start + step].T for own in draws])
        order, scores = np.argsort(block, axis=2), np.empty(block.shape)
        np.put_along_axis(scores, order, normal, axis=2)
        wanted = np.argsort(np.tensordot(root, scores, 1), axis=2)
        np.put_along_axis(block, wanted, np.take_along_axis(block, order, axis=2), axis=2)
        for own, reordered in zip(draws, block, strict=True):
            own[:, start : start + step] = reordered.T
