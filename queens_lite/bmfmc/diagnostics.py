"""Checks and explanations of a fit. They use only its draws, so they serve any regression."""

import numpy as np

from queens_lite.bmfmc.inputs import ReducedInputs, standardise, uniform_scores
from queens_lite.bmfmc.records import LeaveOneOut, Relation
from queens_lite.common.arrays import Draws, FloatArray, IndexArray, thinned
from queens_lite.statistics.estimates import Convergence, Distribution

LOW_FIDELITY, OTHER, UNEXPLAINED = "low fidelity", "interactions and other inputs", "unexplained"
_NAMED_INPUTS = 12


def leave_one_out(draws: FloatArray, observed: FloatArray, credible_level: float) -> LeaveOneOut:
    tail = (1 - credible_level) / 2
    lower, predicted, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    error = np.sqrt(np.mean((predicted - observed) ** 2)) / (observed.std() or 1.0)
    rounding = 1e-9 * np.ptp(observed)
    inside = (lower - rounding <= observed) & (observed <= upper + rounding)
    return LeaveOneOut(observed, predicted, lower, upper, float(error), float(inside.mean()))


def convergence(predicted: FloatArray, result: Distribution) -> Convergence:
    """The moments of ever more leading samples' predictions, pinned to the final estimates."""
    counts = np.unique(np.geomspace(min(10, len(predicted)), len(predicted), 40).round())
    starts, centred = np.r_[0, counts[:-1]].astype(np.intp), predicted - predicted.mean()
    means, squares = (np.cumsum(np.add.reduceat(centred**k, starts)) / counts for k in (1, 2))
    stds = np.sqrt(np.maximum(squares - means**2, 0))
    scaled = stds / stds[-1] if stds[-1] else np.ones(len(stds))
    return Convergence(counts, means + result.mean.estimate, scaled * result.std.estimate)


def relation(
    draws: FloatArray, x: FloatArray, train_low: FloatArray, high: FloatArray, credible_level: float
) -> Relation:
    """From draws of HF at samples whose LF output is `x`."""
    tail = (1 - credible_level) / 2
    # Groups shrink towards both ends, so that the curve reaches into the tails.
    angles = np.linspace(0, np.pi, int(np.clip(len(x) ** 0.5 / 2, 2, 24)) + 1)[1:-1]
    groups = np.split(np.argsort(x), ((1 - np.cos(angles)) / 2 * len(x)).astype(int))
    curve = []
    for group in filter(len, groups):
        position = standardise(x[group])
        trend = position * np.mean(position * (draws[:, group] - draws[:, group].mean()))
        band = np.quantile(draws[:, group] - trend, [0.5, tail, 1 - tail])
        curve.append([x[group].mean(), *band])
    shown = thinned(len(x), 1000)
    return Relation(train_low, high, x[shown], draws[0, shown], *np.array(curve).T)


def contributions(
    draws: Draws, noise_std: float, inputs: ReducedInputs, low: FloatArray, features: IndexArray
) -> dict[str, float]:
    """Shares of the HF variance: the LF output's, then what each input adds, the largest first."""
    if not np.ptp(draws):
        return {}
    draws = draws.astype(float)
    left, total = draws.mean(axis=0) - draws.mean(), float(draws.var()) + noise_std**2
    unexplained = 1 - float(left.var()) / total
    basis = np.full((len(left), 1), len(left) ** -0.5)
    frequencies = np.pi * np.arange(1, min(6, len(left) // 100) + 1)

    def curves(columns: FloatArray) -> FloatArray:
        scores = [uniform_scores(column)[:, None] for column in columns.T[:4]]
        return np.hstack([standardise(columns), *(np.cos(s * frequencies) for s in scores)])

    def new_directions(block: FloatArray) -> FloatArray:
        rest = block - basis @ (basis.T @ block)
        squares, axes = np.linalg.eigh(rest.T @ rest)
        real = squares > 1e-9 * len(block)
        return np.asarray(rest @ (axes[:, real] / np.sqrt(squares[real])))

    def take(block: FloatArray) -> float:
        nonlocal basis, left
        axes = new_directions(block)
        explained = axes @ (axes.T @ left)
        basis, left = np.hstack([basis, axes]), left - explained
        return float(explained.var()) / total

    shares = {LOW_FIDELITY: take(curves(low))}
    columns: dict[str, list[int]] = {}
    for column in features:
        columns.setdefault(inputs.sources[column], []).append(column)
    blocks = {name: curves(inputs.values[:, own]) for name, own in list(columns.items())[:30]}
    gains = {name: np.linalg.norm(left @ new_directions(block)) for name, block in blocks.items()}
    for name in sorted(gains, key=lambda name: -gains[name])[:_NAMED_INPUTS]:
        shares[name] = take(blocks[name])
    return shares | {OTHER: float(left.var()) / total, UNEXPLAINED: max(unexplained, 0.0)}
