import numpy as np
import pytest
from scipy.stats import qmc

from queens_lite.parameters import sobol


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize(
    ("count", "dimensions"), [(1, 1), (2, 3), (100_000, 2), (1000, 200), (5, sobol.MOST_DIMENSIONS)]
)
def test_the_points_are_scipys(count, dimensions):
    expected = qmc.Sobol(dimensions, rng=np.random.default_rng(count)).random(count)
    np.testing.assert_array_equal(sobol.sobol_points(count, dimensions, count), expected)


def test_scipy_draws_them_where_its_table_has_moved(monkeypatch):
    assert sobol._directions(2)[1, :4].tolist() == [
        m << (29 - k) for k, m in enumerate([1, 3, 5, 15])
    ]
    expected = sobol.sobol_points(100, 7, 3)
    monkeypatch.setattr(sobol, "_TABLE", "moved.npz")
    np.testing.assert_array_equal(sobol.sobol_points(100, 7, 3), expected)
