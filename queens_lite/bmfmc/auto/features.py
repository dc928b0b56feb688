"""What the `auto` regression sees of the inputs, much of it learnt from the many LF samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from queens_lite.bmfmc.inputs import normal_scores, safe_scale, standardise
from queens_lite.bmfmc.ranking import best_first
from queens_lite.bmfmc.regression import RegressionData
from queens_lite.common.arrays import Draws, FloatArray, IndexArray, thinned

MAX_SINGLE_INPUTS = 20
_MAX_DISCOVERED = 6
_ROWS = 10_000


@dataclass(frozen=True)
class Features:
    """Columns for all samples, in single precision.

    `single` are the inputs that get a relevance of their own, and `pooled` the rest, which share
    one. `squares` and `shapes` have a column per single input: its square, and the curved part of
    its effect on the LF output. `trends` are the LF output's linear and additive approximations.
    `radius` is a sample's squared distance from the centre. A design favours central samples, so an
    effect that many inputs share, such as that of a field's roughness, would go unseen without it.
    """

    single_columns: IndexArray
    pooled_columns: IndexArray
    single: NDArray[np.float32]
    pooled: NDArray[np.float32]
    squares: NDArray[np.float32]
    shapes: NDArray[np.float32]
    trends: NDArray[np.float32]
    radius: NDArray[np.float32]

    def columns(self, rows: slice | IndexArray, scatter: Draws) -> tuple[Draws, Draws]:
        """The linear terms and the kernel's coordinates, without the LF outputs themselves."""
        single, trends = self.single[rows], self.trends[rows]
        q = scatter.astype(np.float32)[:, None]
        bumps = np.exp(-((q - np.arange(-2, 2.1, 1, dtype=np.float32)) ** 2))
        curves = [self.radius[rows], single, self.squares[rows], self.shapes[rows], single * q]
        return np.hstack([bumps, trends, *curves]), np.hstack([trends[:, :1], single])


def build_features(data: RegressionData) -> Features:
    values = data.inputs.values
    if data.features is None:
        single = _screen(data)
        pooled = np.setdiff1d(np.arange(values.shape[1]), single)
    else:
        single, pooled = data.features, data.features[:0]
    x = values[:, single].astype(np.float32)
    rest = np.empty((len(values), len(pooled)), np.float32)
    weights = data.inputs.amplitudes[pooled] / np.linalg.norm(data.inputs.amplitudes[pooled])
    for index, column in enumerate(pooled):
        rest[:, index] = values[:, column] * weights[index]
    trends, shapes = _low_fidelity_structure(x, rest, standardise(data.low[:, 0]))
    squares = x * x - 1
    squares /= safe_scale(squares.std(axis=0)).clip(0.5)
    distances = np.zeros(len(values))
    for column in (*single, *pooled):
        distances += data.inputs.amplitudes[column] * values[:, column] ** 2
    radius = standardise(distances[:, None]).astype(np.float32)
    return Features(single, pooled, x, rest, squares, shapes, trends, radius)


def _screen(data: RegressionData) -> IndexArray:
    """The inputs that matter most to LF, and any other that the HF runs single out.

    The bar allows for the number of candidates. A lower one would fit chance correlations, which
    the intervals know nothing of.
    """
    x = data.inputs.values[data.train]
    order = best_first(data.dependence + 0.05 * data.inputs.amplitudes)
    chosen = list(order[:MAX_SINGLE_INPUTS])
    if len(order) == len(chosen):
        return order
    basis = np.column_stack([np.ones(len(x)), standardise(data.low[data.train])])
    for _ in range(_MAX_DISCOVERED):
        freedom = len(x) - basis.shape[1] - 1
        if freedom < 5:
            break
        both = np.column_stack([standardise(data.high), x])
        both -= basis @ np.linalg.lstsq(basis, both, rcond=None)[0]
        both /= np.linalg.norm(both, axis=0) + 1e-6
        correlations = np.abs(both[:, 0] @ both[:, 1:])
        best = int(np.argmax(correlations))
        if np.arctanh(correlations[best]) * np.sqrt(freedom - 1) < -ndtri(0.1 / len(order)):
            break
        basis = np.column_stack([basis, x[:, best]])
        if best not in chosen:
            chosen.append(best)
    return np.array(chosen, dtype=np.intp)


def _low_fidelity_structure(
    single: NDArray[np.float32], pooled: NDArray[np.float32], low: FloatArray
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Fit LF by a sum of one curve per input. HF often has the same curves with other weights."""
    rows = thinned(len(low), _ROWS)
    x = single[rows]
    size, count = x.shape
    if not count:
        return single, single
    knots = int(np.clip(size / (15 * count), 2, 8))
    places = np.quantile(x, np.linspace(0.01, 0.99, knots + 2), axis=0).T
    hats = [
        np.column_stack([np.interp(column, place, unit) for unit in np.eye(knots + 2)[1:-1]])
        for column, place in zip(x.T, places, strict=True)
    ]
    means = [hat.mean(axis=0) for hat in hats]
    slopes = [
        column @ (hat - mean) / size for column, hat, mean in zip(x.T, hats, means, strict=True)
    ]
    curved = [
        hat - mean - np.outer(column, slope)
        for column, hat, mean, slope in zip(x.T, hats, means, slopes, strict=True)
    ]
    design = np.column_stack([x, pooled[rows], *curved])
    gram = design.T @ design
    ridge = np.diag(gram) * (0.2 * len(gram) / size) + 1e-6 * size
    weights = np.linalg.solve(gram + np.diag(ridge), design.T @ low[rows])
    linear = single @ weights[:count] + pooled @ weights[count : count + pooled.shape[1]].astype(
        "f"
    )
    shapes = np.empty_like(single)
    for index, weight in enumerate(weights[-count * knots :].reshape(count, knots)):
        column = single[:, index]
        curve = np.interp(column, places[index], np.r_[0, weight, 0])
        shapes[:, index] = curve - means[index] @ weight - column * (slopes[index] @ weight)
    trends = np.column_stack([linear, shapes.sum(axis=1)]).astype(np.float32)
    # A faint curve is mostly sampling noise, and stays faint.
    return trends, shapes / (shapes.std(axis=0) + np.float32(0.1))


def scatter_coordinate(low: FloatArray) -> FloatArray:
    """The position along the LF output, on which the scatter may depend."""
    return np.clip(normal_scores(low), -2.5, 2.5)
