import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from support import UNIT, monte_carlo

from queens_lite import InputError
from queens_lite.study import load_study

LINE = {"start": 0, "stop": 0.41, "num": 200}
FIELD = {"type": "gaussian_field", "coordinates": LINE, "std": 1, "length_scale": 0.0328}


def space(parameters, **keys):
    return load_study(
        monte_carlo({"type": "analytic", "problem": "toy"}, 1, parameters) | keys
    ).space


@pytest.mark.parametrize(
    ("block", "exact"),
    [
        ({"type": "uniform", "lower": -1, "upper": 3}, stats.uniform(-1, 4)),
        ({"type": "normal", "mean": 2, "std": 3}, stats.norm(2, 3)),
        ({"type": "lognormal", "mu": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=np.e)),
        ({"type": "truncated_normal", "mean": 1, "std": 2, "lower": 1}, stats.halfnorm(1, 2)),
        ({"type": "beta", "a": 2, "b": 5, "lower": 1, "upper": 3}, stats.beta(2, 5, 1, 2)),
        ({"type": "weibull_min", "c": 2, "scale": 3}, stats.rayleigh(scale=3 / 2**0.5)),
        ({"type": "scipy", "name": "gamma", "arguments": {"a": 1}}, stats.expon()),
    ],
)
def test_a_latin_hypercube_has_one_sample_in_each_stratum_of_the_distribution(block, exact):
    values = space({"x": block}).draw(500, "latin_hypercube", 3)[:, 0]
    assert sorted((500 * exact.cdf(values)).astype(int)) == list(range(500))


def test_lognormal_by_its_own_moments():
    values = space({"x": {"type": "lognormal", "mean": 600, "std": 42}}).draw(2**14, "sobol", 0)
    assert (values.mean(), values.std()) == pytest.approx((600, 42), rel=1e-3)


def test_choices_keep_their_weights_and_types():
    drawn = space(
        {
            "n": {"type": "choice", "values": [1, 5], "weights": [1, 3]},
            "mesh": {"type": "choice", "values": ["tet", "hex"]},
            "k": {"type": "poisson", "mu": 2},
        }
    )
    rows = [drawn.layout.values(row) for row in drawn.draw(400, "latin_hypercube", 0)]
    assert sum(row["n"] == 5 for row in rows) == 300
    assert sum(row["mesh"] == "hex" for row in rows) == 200
    assert [type(value) for value in rows[0].values()] == [int, str, int]


def test_the_copula_correlates_and_keeps_the_margins():
    parameters = {"a": UNIT, "b": {"type": "lognormal", "mu": 0, "sigma": 1}, "c": UNIT}
    correlation = {"parameters": ["b", "a"], "matrix": [[1, -0.7], [-0.7, 1]]}
    a, b, c = space(parameters, correlation=correlation).draw(2**14, "sobol", 0).T
    scores = np.array([stats.norm.ppf(a), np.log(b), stats.norm.ppf(c)])
    assert np.cov(scores) == pytest.approx(
        np.array([[1, -0.7, 0], [-0.7, 1, 0], [0, 0, 1]]), abs=0.01
    )


@pytest.mark.parametrize(
    ("names", "matrix", "message"),
    [("ab", [[1, 1.2], [1.2, 1]], "positive definite"), ("ab", [[1, 0.2], [0.3, 1]], "symmetric"),
     ("ac", [[1, 0], [0, 1]], "no random scalar")],
)  # fmt: skip
def test_impossible_correlations(names, matrix, message):
    with pytest.raises(InputError, match=message):
        space(
            {"a": UNIT, "b": UNIT, "c": 1},
            correlation={"parameters": list(names), "matrix": matrix},
        )


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_more_samples_keep_the_earlier_ones_to_the_bit(sampling):
    drawn = space({"x": UNIT, "f": FIELD})
    assert np.array_equal(drawn.draw(37, sampling, 5), drawn.draw(300, sampling, 5)[:37])
    assert not np.array_equal(drawn.draw(37, sampling, 5), drawn.draw(37, sampling, 6))


def test_the_papers_inflow_has_its_mean_and_covariance():
    inflow = FIELD | {"mean": "1.5 * 4 * y * (0.41 - y) / 0.41^2", "std": "0.125 * mean"}
    values = space({"u": inflow}).draw(40_000, "random", 0)
    y = np.linspace(0, 0.41, 200)
    mean = 6 * y * (0.41 - y) / 0.41**2
    covariance = (
        np.outer(mean, mean) / 64 * np.exp(-(np.subtract.outer(y, y) ** 2) / (2 * 0.0328**2))
    )
    assert values.mean(axis=0) == pytest.approx(mean, abs=0.005)
    assert np.cov(values.T) == pytest.approx(covariance, abs=0.035 * covariance.max())


@pytest.mark.parametrize(
    ("nu", "kernel"),
    [
        (0.5, lambda r: np.exp(-r)),
        (1.5, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
        (2.5, lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)),
        (3.5, lambda r: np.polyval([1 / 15, 2 / 5, 1, 1], 7**0.5 * r) * np.exp(-(7**0.5) * r)),
    ],
)
def test_matern_fields_in_three_dimensions(nu, kernel):
    grid = {"start": [0, 0, 0], "stop": [1, 2, 1], "num": [3, 4, 2]}
    block = FIELD | {"coordinates": grid, "kernel": "matern", "nu": nu, "length_scale": [1, 2, 3]}
    drawn = space({"f": block})
    points = drawn.layout.coordinates["f"] / [1, 2, 3]
    covariance = np.cov(drawn.draw(2**14, "sobol", 0).T)
    assert covariance == pytest.approx(kernel(cdist(points, points)), abs=0.005)


def test_a_lognormal_field_from_files(tmp_path):
    (tmp_path / "points.csv").write_text("x\n0\n0.5\n1\n")
    (tmp_path / "mean.csv").write_text("x;E\n0;100\n1;300\n")
    block = {"type": "lognormal_field", "length_scale": 1, "std": [10, 20, 90]}
    block |= {"coordinates": str(tmp_path / "points.csv"), "mean": str(tmp_path / "mean.csv")}
    values = space({"f": block}).draw(2**14, "sobol", 0)
    assert values.mean(axis=0) == pytest.approx([100, 200, 300], rel=1e-3)
    assert values.std(axis=0) == pytest.approx([10, 20, 90], rel=5e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": "__import__('os').getpid()"}, "not allowed"),
        ({"mean": "x.real"}, "not allowed"),
        ({"mean": "1 / x"}, "not a finite number"),
        ({"mean": "9**9**9**9"}, "not a finite number"),
        ({"mean": "h * x"}, "unknown name 'h'"),
        ({"mean": [1, 2]}, "2 values, but the field has 200"),
        ({"std": "x - 0.2"}, "must not be negative"),
        ({"length_scale": [1, 2]}, "length_scale"),
        ({"coordinates": "nowhere.csv"}, "there is no"),
    ],
)
def test_bad_fields(change, message):
    with pytest.raises(InputError, match=message):
        space({"f": FIELD | change})
