"""What `auto` sees of a point, much of it learnt from the many LF runs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from queens_lite.bmfmc.auto.constants import DISCOVERED_INPUTS, SINGLE_INPUTS, STRUCTURE_ROWS
from queens_lite.bmfmc.auto.prior import Factors, Prior
from queens_lite.bmfmc.inputs import safe_scale, standardise
from queens_lite.bmfmc.ranking import best_first
from queens_lite.bmfmc.regression import RegressionData
from queens_lite.common.arrays import BoolArray, Draws, FloatArray, IndexArray, thinned

_SCORES = np.linspace(-2.5, 2.5, 101)
_BUMP_CENTRES = np.arange(-2, 2.1, 1, dtype=np.float32)


@dataclass(frozen=True)
class Points:
    """The features of some points, one row each.

    `low` are the LF columns. `score` is the first one's normal score, on which the scatter may
    depend. `basis` holds the functions of the linear term, `coordinates` those of the kernels, and
    `pooled` the inputs that share one relevance.
    """

    low: FloatArray
    score: Draws
    basis: Draws
    coordinates: Draws
    pooled: Draws

    def __getitem__(self, rows: slice | IndexArray | BoolArray) -> "Points":
        return Points(*(values[rows] for values in vars(self).values()))

    def precise(self) -> "Points":
        return Points(*(values.astype(float) for values in vars(self).values()))


class Features:
    """Turns inputs and LF values into `Points`. `single` inputs get a relevance of their own.

    `widths` names the kinds of function in the basis, in their order:

    - bumps: along the LF output.
    - trends: the linear and the curved part of an additive approximation of LF.
    - radius: the squared distance from the centre. A design favours central samples, so an effect
      that many inputs share, such as that of a field's roughness, would go unseen without it.
    - linear, squares: of each single input.
    - shapes: the curved part of its effect on LF, which HF often has with another weight.
    - products: of each single input with the LF output's score.
    """

    def __init__(self, data: RegressionData) -> None:
        inputs = self._inputs = data.inputs
        if data.features is None:
            self.single = _screen(data)
            self.pooled = np.setdiff1d(np.arange(len(inputs.names)), self.single)
        else:
            self.single, self.pooled = data.features, data.features[:0]
        self._dependence = data.dependence[self.single]
        amplitudes = inputs.amplitudes[self.pooled]
        self._pooled_weights = (amplitudes / np.linalg.norm(amplitudes)).astype(np.float32)
        rows = thinned(data.population or len(data.low), STRUCTURE_ROWS)
        low = data.low[: data.population][rows]
        single, pooled, radius = self._split(inputs.values[: data.population][rows])
        self._square_scales = safe_scale((single * single).std(axis=0)).clip(0.5).astype(np.float32)
        self._radius = float(radius.mean()), float(safe_scale(radius.std()))
        self._additive = None
        count, self.has_low = len(self.single), bool(low.shape[1])
        if self.has_low:
            quantiles = np.quantile(low[:, 0], ndtr(_SCORES))
            self._low_knots, labels = np.unique(quantiles, return_inverse=True)
            self._low_scores = np.bincount(labels, _SCORES) / np.bincount(labels)
            if count:
                self._additive = _Additive(single, pooled, standardise(low[:, 0]))
        self.widths = {
            "bumps": len(_BUMP_CENTRES) * self.has_low,
            "trends": 2 * bool(self._additive),
            "radius": 1,
            "linear": count,
            "squares": count,
            "shapes": count * bool(self._additive),
            "products": count * self.has_low,
        }

    def at(self, inputs: FloatArray, low: FloatArray) -> Points:
        single, pooled, radius = self._split(inputs)
        nothing = single[:, :0]
        score, bumps, products = np.zeros(len(low), np.float32), nothing, nothing
        if self.has_low:
            score[:] = np.interp(low[:, 0], self._low_knots, self._low_scores)
            bumps = np.exp(-((score[:, None] - _BUMP_CENTRES) ** 2))
            products = single * score[:, None]
        trends, shapes = self._additive(single, pooled) if self._additive else (nothing, nothing)
        radius = (radius[:, None] - self._radius[0]) / self._radius[1]
        squares = (single * single - 1) / self._square_scales
        basis = np.hstack([bumps, trends, radius, single, squares, shapes, products])
        return Points(low, score, basis, np.hstack([trends[:, :1], single]), pooled)

    def relevances(
        self, prior: Prior, median: float, std: float, common: Factors, power: float = 1
    ) -> list[int]:
        """A size per single input. `median` is for all together, and all share `common`.

        An input that matters in one kind of term likely does in others, more so if it matters to LF
        or is a field's leading mode.
        """
        count = max(len(self.single), 1)
        hints = np.log(self._dependence + 0.05)
        hints -= hints.sum() / count
        amplitudes = np.log(self._inputs.amplitudes[self.single])
        amplitudes -= amplitudes.sum() / count
        places = []
        for column, hint, amplitude in zip(self.single, hints, amplitudes, strict=True):
            source = self._inputs.sources[column]
            shared = {
                **common,
                ("input", column): 0.8 * power,
                ("field", source): 0.6 * power * (source in self._inputs.fields),
                "hint": 0.4 * hint * power,
                "amplitude": 0.4 * amplitude * power,
            }
            centre = np.exp(power * (0.3 * hint + 0.6 * amplitude))
            places.append(prior.size(median * centre / count**0.5, std, shared))
        return places

    def _split(self, inputs: FloatArray) -> tuple[Draws, Draws, Draws]:
        """The single inputs, the weighted pooled ones, and the squared radius."""
        single, pooled = (inputs[:, own].astype(np.float32) for own in (self.single, self.pooled))
        amplitudes = self._inputs.amplitudes.astype(np.float32)
        radius = single**2 @ amplitudes[self.single] + pooled**2 @ amplitudes[self.pooled]
        return single, pooled * self._pooled_weights, radius


def _screen(data: RegressionData) -> IndexArray:
    """The inputs that matter most to LF, and any other that the HF runs single out.

    The bar allows for the number of candidates. A lower one would fit chance correlations, which
    the intervals know nothing of.
    """
    x = data.inputs.values[data.train]
    order = best_first(data.dependence + 0.05 * data.inputs.amplitudes)
    chosen = list(order[:SINGLE_INPUTS])
    if len(order) == len(chosen):
        return order
    basis = np.column_stack([np.ones(len(x)), standardise(data.low[data.train])])
    for _ in range(DISCOVERED_INPUTS):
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


class _Additive:
    """LF as a plane plus one piecewise linear curve per single input, by ridge regression."""

    def __init__(self, single: Draws, pooled: Draws, low: FloatArray) -> None:
        size, count = single.shape
        knots = int(np.clip(size / (15 * count), 2, 8))
        self._places = np.quantile(single, np.linspace(0.01, 0.99, knots + 2), axis=0).T
        hats = np.array(
            [
                [np.interp(column, places, unit) for unit in np.eye(knots + 2)[1:-1]]
                for column, places in zip(single.T, self._places, strict=True)
            ]
        )
        means = hats.mean(axis=2)
        hats -= means[:, :, None]
        slopes = np.einsum("jki,ij->jk", hats, single) / size
        hats -= slopes[:, :, None] * single.T[:, None]
        design = np.vstack([single.T, pooled.T, hats.reshape(-1, size)])
        gram = design @ design.T
        ridge = np.diag(gram) * (0.2 * len(gram) / size) + 1e-6 * size
        weights = np.linalg.solve(gram + np.diag(ridge), design @ low)
        self._plane = np.split(weights[: -count * knots].astype(np.float32), [count])
        heights = weights[-count * knots :].reshape(count, knots)
        self._heights = np.pad(heights, ((0, 0), (1, 1))) - np.sum(means * heights, 1)[:, None]
        self._slopes = np.sum(slopes * heights, axis=1).astype(np.float32)
        # A faint curve is mostly sampling noise, and stays faint.
        self._scales = (np.einsum("jki,jk->ji", hats, heights).std(axis=1) + 0.1).astype(np.float32)

    def __call__(self, single: Draws, pooled: Draws) -> tuple[Draws, Draws]:
        """The plane and the sum of the curves, and each curve on its own scale."""
        curves = -single * self._slopes
        for index, (places, heights) in enumerate(zip(self._places, self._heights, strict=True)):
            curves[:, index] += np.interp(single[:, index], places, heights)
        plane = single @ self._plane[0] + pooled @ self._plane[1]
        return np.column_stack([plane, curves.sum(axis=1)]), curves / self._scales
