"""Monte Carlo statistics of a field."""

import json

import numpy as np
import pytest

from queens_lite.common.codec import decode, encode
from queens_lite.statistics import summarise
from queens_lite.statistics.fields import FieldDistribution, summarise_field


@pytest.mark.parametrize("size", [1, 2, 20, 500])
def test_each_point_gets_the_statistics_of_a_scalar(size):
    normal = np.random.default_rng(size).standard_normal((size, 3))
    values = np.column_stack([np.full(size, 0.1), 1e9 + normal[:, 0], -np.exp(normal[:, 1:])])
    values = np.column_stack([values, np.arange(size) // 2])  # a count
    before = values.copy()
    field = summarise_field(values, quantiles=[0.01, 0.5], credible_level=0.9)
    assert np.array_equal(values, before)
    for point, column in enumerate(values.T):
        scalar = summarise(column, quantiles=[0.01, 0.5], credible_level=0.9)
        pairs = [(field.mean, scalar.mean), (field.std, scalar.std)]
        pairs += [(field.quantiles[level], scalar.quantiles[level]) for level in (0.01, 0.5)]
        for band, estimate in pairs:
            found = [band.estimate[point], band.lower[point], band.upper[point]]
            assert found == pytest.approx([estimate.estimate, estimate.lower, estimate.upper], 1e-5)
    assert all(path.tolist() in values.tolist() for path in field.paths)


def test_a_field_in_several_chunks_agrees_with_numpy_and_survives_json():
    values = np.random.default_rng(0).standard_normal((1100, 1000))
    field = summarise_field(values)
    field = decode(FieldDistribution, json.loads(json.dumps(encode(field))))
    assert field.mean.estimate == pytest.approx(values.mean(axis=0))
    assert field.std.estimate == pytest.approx(values.std(axis=0, ddof=1))
    assert field.quantiles[0.95].estimate == pytest.approx(np.quantile(values, 0.95, axis=0))


@pytest.mark.parametrize(
    ("values", "cause"), [([1, 2], "shape"), (np.zeros((0, 3)), "shape"), ([[1, np.nan]], "finite")]
)
def test_bad_values_are_refused(values, cause):
    with pytest.raises(ValueError, match=cause):
        summarise_field(values)
