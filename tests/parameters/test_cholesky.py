import numpy as np
import pytest
from scipy.spatial.distance import cdist

from queens_lite.parameters import cholesky

LINE = np.linspace(0, 1, 2100)[:, None]
SQUARE = np.stack(np.meshgrid(*[np.linspace(0, 1, 46)] * 2), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize(
    ("points", "power"), [(LINE / 0.1, 2), (LINE / 0.015, 2), (SQUARE / 0.3, 2), (LINE, 1)]
)
def test_the_factor_is_lapacks_whether_or_not_the_matrix_is_formed(points, power, monkeypatch):
    matrix = np.exp(-0.5 * cdist(points, points) ** power)
    factor = cholesky.low_rank_factor(lambda block: matrix[:, block], len(points))
    assert abs(factor[::9] @ factor.T - matrix[::9]).max() < 2e-10
    monkeypatch.setattr(cholesky, "_ALWAYS_DENSE", len(points))
    dense = cholesky.low_rank_factor(lambda block: matrix[:, block], len(points))
    assert abs(factor - dense).max() < 1e-8
