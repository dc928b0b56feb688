"""Checks and explanations of a fit. They use only its draws, so they serve any regression."""

import numpy as np

from queens_lite.bmfmc.inputs import ReducedInputs, standardise, uniform_scores
from queens_lite.bmfmc.records import LeaveOneOut, Relation
from queens_lite.common.arrays import FloatArray, IndexArray, thinned
from queens_lite.statistics.ensemble import KEPT_SAMPLES, Ensemble

LOW_FIDELITY, OTHER, UNEXPLAINED = "low fidelity", "interactions and other inputs", "unexplained"
_NAMED_INPUTS = 12


def leave_one_out(draws: FloatArray, observed: FloatArray, credible_level: float) -> LeaveOneOut:
    tail = (1 - credible_level) / 2
    lower, predicted, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    error = np.sqrt(np.mean((predicted - observed) ** 2)) / (observed.std() or 1.0)
    rounding = 1e-9 * np.ptp(observed)
    inside = (lower - rounding <= observed) & (observed <= upper + rounding)
    return LeaveOneOut(observed, predicted, lower, upper, float(error), float(inside.mean()))


def relation(
    ensemble: Ensemble,
    low: FloatArray,
    train_low: FloatArray,
    high: FloatArray,
    credible_level: float,
    rng: np.random.Generator,
) -> Relation:
    x = low[thinned(len(low), KEPT_SAMPLES)]
    draws = ensemble.kept + ensemble.noise_std * rng.standard_normal(ensemble.kept.shape)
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
    ensemble: Ensemble, inputs: ReducedInputs, low: FloatArray, features: IndexArray
) -> dict[str, float]:
    """Shares of the HF variance: the LF output's, then what each input adds, the largest first."""
    rows = thinned(len(low), KEPT_SAMPLES)
    left = ensemble.kept.mean(axis=0) - ensemble.kept.mean()
    total = float(ensemble.kept.var()) + ensemble.noise_std**2
    if not np.ptp(ensemble.kept):
        return {}
    unexplained = 1 - float(left.var()) / total
    basis = np.full((len(left), 1), len(left) ** -0.5)
    frequencies = np.pi * np.arange(1, min(6, len(left) // 100) + 1)

    def curves(columns: FloatArray) -> FloatArray:
        scores = [uniform_scores(column)[:, None] for column in columns.T[:4]]
        return np.hstack([standardise(columns), *(np.cos(s * frequencies) for s in scores)])

    def new_directions(block: FloatArray) -> FloatArray:
        axes, sizes, _ = np.linalg.svd(block - basis @ (basis.T @ block), full_matrices=False)
        return np.asarray(axes[:, sizes > 1e-6 * len(block) ** 0.5])

    def take(block: FloatArray) -> float:
        nonlocal basis, left
        axes = new_directions(block)
        explained = axes @ (axes.T @ left)
        basis, left = np.hstack([basis, axes]), left - explained
        return float(explained.var()) / total

    shares = {LOW_FIDELITY: take(curves(low[rows]))}
    values = inputs.values[: len(low)][rows]
    columns: dict[str, list[int]] = {}
    for column in features:
        columns.setdefault(inputs.sources[column], []).append(column)
    blocks = {name: curves(values[:, own]) for name, own in list(columns.items())[:30]}
    gains = {name: np.linalg.norm(left @ new_directions(block)) for name, block in blocks.items()}
    for name in sorted(gains, key=lambda name: -gains[name])[:_NAMED_INPUTS]:
        shares[name] = take(blocks[name])
    return shares | {OTHER: float(left.var()) / total, UNEXPLAINED: max(unexplained, 0.0)}
