"""The statistics of the HF field at every point, with intervals for the fit and the sample."""

from collections.abc import Sequence

import numpy as np

from queens_lite.bmfmc.fields.surrogate import Surrogate
from queens_lite.common.arrays import Draws, FloatArray, IndexArray, thinned
from queens_lite.statistics.fields import chunks, pointwise_estimates, pointwise_table
from queens_lite.system import activity
from queens_lite.system.parallel import parallel_map

_VALUES_FOR_ESTIMATES = 8000
_SPREAD_DRAWS = 48
_SPREAD_SAMPLES = 500
_CHUNKS_PER_TASK = 24


def pointwise_posterior(
    surrogate: Surrogate,
    quantiles: Sequence[float],
    credible_level: float,
    rng: np.random.Generator,
) -> tuple[FloatArray, float, float]:
    """A table as from `pointwise_table`, and the typical widths from the fit and from the sample.

    At one point the error is z(sample) times a number, so a few draws of z serve all points.
    """
    size, errors, regression = surrogate.population, surrogate.errors, surrogate.regression
    rows = np.arange(size)
    prediction = surrogate.at_rows(rows)
    pairs = int(np.clip(_VALUES_FOR_ESTIMATES // (2 * size), 1, 16))
    scatter = (prediction.scale * rng.standard_normal((pairs, size))).astype(np.float32)
    scatter = np.concatenate([scatter, -scatter])
    some = rows[thinned(size, _SPREAD_SAMPLES)]
    joint = errors.draws(surrogate.features.values[some], _SPREAD_DRAWS, rng)
    joint *= np.sqrt(errors.freedom / rng.chisquare(errors.freedom, (_SPREAD_DRAWS, 1)))
    joint = (joint * (prediction.scale[some] > 0)).astype(np.float32)
    tail, margin = (1 - credible_level) / 2, surrogate.margin(credible_level)

    def analyse(points: slice) -> FloatArray:
        centre = regression.basis[:, points].T @ prediction.coefficients.T
        unit = np.abs(centre).max(axis=1) + errors.std[points]
        unit[unit == 0] = 1
        scaled = (centre / unit[:, None]).astype(np.float32)
        std = (errors.std[points] / unit).astype(np.float32)[:, None, None]
        bounds = (surrogate.bounds[:, points] - regression.mean[points]) / unit

        def ordered(draws: Draws, samples: slice | IndexArray) -> Draws:
            values: Draws = std * draws
            values += scaled[:, None, samples]
            if np.isfinite(bounds).any():
                np.clip(values, *bounds.astype(np.float32)[..., None, None], out=values)
            values.sort()
            return values

        values = ordered(scatter, slice(None))
        estimate = pointwise_estimates(values, quantiles).mean(axis=-1)
        table = pointwise_table(values[:, 0].astype(float), quantiles, tail)
        sampling = np.abs(table[1:] - table[0])
        fitting = margin * pointwise_estimates(ordered(joint, some), quantiles).std(axis=-1)
        below, above = np.hypot(sampling, fitting)
        found = [estimate, estimate - below, estimate + above, fitting, sampling.mean(axis=0)]
        return np.asarray(np.array(found) * unit)

    parts = list(chunks(len(regression.mean), max(scatter.size, joint.size)))
    tasks = [parts[i : i + _CHUNKS_PER_TASK] for i in range(0, len(parts), _CHUNKS_PER_TASK)]
    results = []
    for task, found in zip(
        tasks, parallel_map(lambda task: [analyse(part) for part in task], tasks), strict=True
    ):
        results.extend(found)
        activity.advance(task[-1].stop, len(regression.mean))
    table, widths = np.split(np.concatenate(results, axis=-1), [3])
    table[:, np.arange(table.shape[1]) != 1] += regression.mean
    table[1, 1] = np.maximum(table[1, 1], 0)
    fitting, sampling = widths.mean(axis=(1, 2))
    return table, float(fitting), float(sampling)
