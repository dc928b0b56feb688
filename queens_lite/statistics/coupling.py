"""Giving separately fitted outputs the dependence that their errors show."""

from collections.abc import Sequence

import numpy as np
import scipy

from queens_lite.common.arrays import FloatArray

_TIGHT = 0.95
_UNTIED = 0.97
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
    earlier = np.abs(np.tril(correlation, -1))
    followers = [(own, int(row.argmax())) for own, row in enumerate(earlier) if row.max() > _TIGHT]
    step = max(1, _BLOCK_VALUES // (outputs * count))
    for start in range(0, size, step):
        block = np.array([own[:, start : start + step].T for own in draws])
        order, scores = np.argsort(block, axis=2), np.empty(block.shape)
        np.put_along_axis(scores, order, normal, axis=2)
        wanted = np.argsort(np.tensordot(root, scores, 1), axis=2)
        ordered, independent = np.take_along_axis(block, order, axis=2), block.copy()
        np.put_along_axis(block, wanted, ordered, axis=2)
        for follower, leader in followers:
            # Where draws tie, the output is discrete, on a plateau, or known.
            smooth = (np.diff(ordered[[follower, leader]]) > 0).mean(axis=2).min(axis=0) > _UNTIED
            block[follower, smooth] = _following(
                block[leader, smooth], independent[follower, smooth], correlation[follower, leader]
            )
        for own, reordered in zip(draws, block, strict=True):
            own[:, start : start + step] = reordered.T


def _following(leader: FloatArray, own: FloatArray, correlation: float) -> FloatArray:
    """Draws [point, draw] with their own mean, spread and range, in the leader's shape.

    Two sets of draws differ in shape by chance, which keeps reordering from a tight correlation.
    """
    shared, apart = (_standard(values) for values in (leader, own))
    mixed = _standard(correlation * shared + np.sqrt(max(0, 1 - correlation**2)) * apart)
    found = own.mean(axis=1, keepdims=True) + own.std(axis=1, keepdims=True) * mixed
    return np.asarray(found.clip(own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True)))


def _standard(values: FloatArray) -> FloatArray:
    centred = values - values.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300))
