import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from queens_lite import bmfmc

X = np.random.default_rng(0).standard_normal((1500, 4))
LOW = X[:, 0] + 0.5 * X[:, 1] ** 2
DESIGNS = ["representative", "diverse", "binned"]


@pytest.mark.parametrize("design", DESIGNS)
def test_designs_are_nested_and_keep_paid_runs(design):
    small, large = (bmfmc.choose_training_samples(X, LOW, n, design=design) for n in (50, 150))
    assert len(set(large)) == 150
    assert list(large[:50]) == list(small)
    kept = bmfmc.choose_training_samples(X, LOW, 60, design=design, keep=np.arange(40))
    assert list(kept[:40]) == list(range(40))
    assert len(set(kept)) == 60


@pytest.mark.parametrize("design", ["representative", "diverse"])
def test_growing_a_design_gives_the_larger_design(design):
    large = bmfmc.choose_training_samples(X, LOW, 80, design=design)
    grown = bmfmc.choose_training_samples(X, LOW, 80, design=design, keep=large[:30])
    assert list(grown) == list(large)


@pytest.mark.parametrize("design", ["representative", "diverse"])
def test_duplicates_come_last(design):
    twins = np.arange(60) % 10
    rows = bmfmc.choose_training_samples(X[twins], LOW[twins], 60, design=design)
    assert len(set(twins[rows[:10]])) == 10
    assert len(set(rows)) == 60


def test_diverse_design_fills_space_better_than_chance():
    def largest_gap(rows):
        return cdist(X, X[rows]).min(axis=1).max()

    rng = np.random.default_rng(1)
    by_chance = [largest_gap(rng.choice(len(X), 50, replace=False)) for _ in range(20)]
    assert largest_gap(bmfmc.choose_training_samples(X, LOW, 50, method="paper")) < min(by_chance)


def test_binned_design_is_even_along_the_output():
    low = stats.beta(2, 1).ppf(stats.norm.cdf(X[:, 0])) + 1
    rows = bmfmc.choose_training_samples(X, low, 50, design="binned")
    assert set(np.histogram(low[rows], 25, (low.min(), low.max()))[0]) == {2}


def test_one_design_reaches_the_tails_of_several_outputs():
    outputs = {"a": X[:, 0], "b": X[:, 3]}
    rows = bmfmc.choose_training_samples(X, outputs, 50)
    for values in outputs.values():
        assert values[rows].min() < np.quantile(values, 0.02)
        assert values[rows].max() > np.quantile(values, 0.98)
        assert abs(values[rows].mean() - values.mean()) < 0.05


def test_a_failed_run_gets_the_nearest_free_neighbour():
    x = np.arange(100.0)
    assert list(bmfmc.nearest_samples(x, x, [10, 80], taken=[9, 11, 8, 81])) == [12, 79]
    assert not len(bmfmc.nearest_samples(x[:3], x[:3], [0], taken=[1, 2]))
