import numpy as np
import pytest

from queens_lite.statistics.coupling import couple, error_correlations


def test_plausible_correlations_scatter_as_fisher_found():
    rng = np.random.default_rng(0)
    scores = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 400).T
    found = np.arctanh(error_correlations(scores, 2000, rng)[:, 0, 1])
    assert found.mean() == pytest.approx(np.arctanh(np.corrcoef(scores)[0, 1]), abs=0.01)
    assert found.std() == pytest.approx(397**-0.5, rel=0.15)


def test_each_draw_gets_its_correlation_and_each_point_keeps_its_values():
    draws = np.random.default_rng(0).standard_normal((2, 200, 3000))
    before, wanted = np.sort(draws, axis=1), np.linspace(-0.5, 0.7, 200)
    couple(list(draws), np.where(np.eye(2), 1, wanted[:, None, None]))
    assert np.array_equal(np.sort(draws, axis=1), before)
    assert np.mean(draws[0] * draws[1], axis=1) == pytest.approx(wanted, abs=0.09)
