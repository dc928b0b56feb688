"""The paper's method against literal formulas and closed forms."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from queens_lite import bmfmc
from queens_lite.bmfmc.ranking import best_first, dependence


def noisy_pair(size, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((size, 6))
    low = x[:, 0] + 0.5 * x[:, 1] + 0.2 * x[:, 2]
    return x, low, low + 0.6 * np.sin(1.5 * x[:, 0]) + 0.3 * x[:, 1] ** 2 + 0.6 * x[:, 5]


def gpy_posterior(fitted, low, train, high):
    """GPy's own prediction for the fitted hyper-parameters, in the output's units."""
    import GPy

    regression, scale = fitted.regression, high[train].std()
    z = regression.points(low[:, None])
    noise = (scale * regression.noise_std) ** 2
    kernel = GPy.kern.RBF(z.shape[1], (scale * regression.signal_std) ** 2, regression.length_scale)
    model = GPy.models.GPRegression(z[train], (high - low)[train, None], kernel, noise_var=noise)
    mean, covariance = model.predict_noiseless(z, full_cov=True)
    return low + mean[:, 0], covariance, noise


@pytest.mark.parametrize("features", [0, 2, 4])
def test_mean_and_variance_of_the_density_agree_with_the_double_sum(features):
    x, low, high = noisy_pair(500)
    train = bmfmc.choose_training_samples(x, low, 50, method="paper")
    fitted = bmfmc.fit(x, low, train, high[train], method="paper", features=features)
    grid = np.linspace(-4, 5, 30)
    density = fitted.distribution(grid=grid).density
    mean, covariance, noise = gpy_posterior(fitted, low, train, high)

    v = covariance.diagonal() + noise
    expected = stats.norm.pdf(grid[:, None], mean, np.sqrt(v)).mean(axis=1)
    determinant = np.outer(v, v) - covariance**2
    second = []
    for y in grid:
        a, b = (y - mean)[:, None], (y - mean)[None, :]
        form = (a * a * v[None, :] - 2 * a * b * covariance + b * b * v[:, None]) / determinant
        second.append(np.mean(np.exp(-form / 2) / (2 * np.pi * np.sqrt(determinant))))
    std = np.sqrt(np.array(second) - expected**2)
    assert np.linalg.norm(density.pdf - expected) < 0.005 * np.linalg.norm(expected)
    assert np.linalg.norm(density.pdf_std - std) < 0.03 * np.linalg.norm(std)


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_linear_gaussian_pair_gives_its_closed_form(method):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((8000, 2))
    low, high = x[:, 0], 1 + 2 * x[:, 0] + 0.5 * x[:, 1]
    truth = stats.norm(1, np.hypot(2, 0.5))
    train = bmfmc.choose_training_samples(x, low, 30, method=method)
    result = bmfmc.fit(x, low, train, high[train], method=method).distribution(exceedance=[4])
    density, error = result.density, truth.std() / np.sqrt(len(x))
    assert trapezoid(density.pdf, density.y) == pytest.approx(1, abs=0.002)
    assert trapezoid(np.abs(density.pdf - truth.pdf(density.y)), density.y) < 0.05
    assert np.abs(density.cdf - truth.cdf(density.y)).max() < 0.02
    assert result.mean.estimate == pytest.approx(high.mean(), abs=0.003)
    assert result.std.estimate == pytest.approx(high.std(), abs=0.003)
    assert result.quantiles[0.95].estimate == pytest.approx(truth.ppf(0.95), abs=7 * error)
    assert result.exceedance[4].estimate == pytest.approx(truth.sf(4), abs=0.009)
    # The relation is exact, so the interval is that of the finite sample alone.
    assert result.mean.upper - result.mean.lower == pytest.approx(3.92 * error, rel=0.15)


def test_classic_bmfmc_recovers_gaussian_scatter():
    rng = np.random.default_rng(2)
    x = rng.standard_normal((4000, 2))
    low, high = x[:, 0], 2 * x[:, 0] + x[:, 1]
    train = np.arange(200)
    result = bmfmc.fit(x, low, train, high[train], method="paper", features=0).distribution()
    assert result.std.estimate == pytest.approx(5**0.5, rel=0.08)
    # The mean is known to within the scatter over the root of the number of runs.
    expected = 3.92 * np.sqrt(1 / 200 + 4 / 4000)
    assert result.mean.upper - result.mean.lower == pytest.approx(expected, rel=0.2)


def test_reference_errors_agree_with_scipy_and_a_closed_form():
    rng = np.random.default_rng(3)
    x = rng.standard_normal(20_000)
    reference = rng.normal(0.5, 1, 20_000)
    fitted = bmfmc.fit(x, x, np.arange(20), x[:20], method="paper")
    errors = fitted.posterior(reference=reference).diagnostics.reference
    exact = stats.wasserstein_distance(x, reference) / reference.std()
    assert errors.low_wasserstein == pytest.approx(exact)
    assert errors.wasserstein == pytest.approx(exact, rel=0.003)
    assert errors.kullback_leibler == pytest.approx(0.5**2 / 2, rel=0.15)


@pytest.mark.parametrize(
    ("ratio", "samples", "train", "published"),
    [(4.5, 7000, 50, 4.4), (10, 7000, 50, 9.3), (28, 7000, 50, 23.3)]
    + [(8, 10_000, train, published) for train, published in [(150, 7.1), (50, 7.7)]],
)
def test_published_speed_ups(ratio, samples, train, published):
    assert round(bmfmc.speed_up(ratio, samples, train), 1) == published


def test_relaxation_cost_model():
    solver, ratio = bmfmc.Discretisation, bmfmc.relaxation_cost_ratio
    assert ratio(solver(6, dimension=2), solver(3, dimension=2)) == pytest.approx(8, rel=0.1)
    assert ratio(solver(2), solver(2, element_size=2)) == pytest.approx(16)
    relaxed = solver(2, solver_tolerance=1e-3, single_precision=True)
    assert ratio(solver(2), relaxed) == pytest.approx(4)


@pytest.mark.parametrize("points", [100, 900])
def test_field_modes_match_those_of_brownian_motion(points):
    steps = np.random.default_rng(4).standard_normal((3000, points))
    field = 7 + np.cumsum(steps, axis=1)
    reduced = bmfmc.reduce_inputs({"w": field, "fixed": np.ones(3000)}, explained_variance=0.94)
    exact = np.cumsum(8 / (np.pi * (2 * np.arange(1, 5) - 1)) ** 2)
    assert reduced.names == tuple(f"w mode {k}" for k in range(1, 5))
    assert reduced.fields["w"].explained_variance[:4] == pytest.approx(exact, abs=0.015)
    assert np.cov(reduced.values.T, bias=True) == pytest.approx(np.eye(4), abs=1e-6)
    assert len(bmfmc.reduce_inputs({"w": field}, order=7).names) == 7


def test_only_nonlinear_ranking_sees_a_symmetric_effect():
    x = bmfmc.reduce_inputs(np.random.default_rng(5).standard_normal((5000, 3))).values
    low = 0.5 * x[:, 0] + x[:, 2] ** 2
    assert best_first(dependence(x, low, "linear"))[0] == 0
    assert dependence(x, low, "nonlinear") ** 2 == pytest.approx([1 / 9, 0, 8 / 9], abs=0.1)


def test_importing_the_package_loads_neither_gpy_nor_scipy_stats():
    code = "from queens_lite.bmfmc import *; import sys\n"
    code += "sys.exit(bool({'GPy', 'scipy.stats'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_predictions_agree_with_gpy():
    x, low, high = noisy_pair(300)
    fitted = bmfmc.fit(x, low, np.arange(40), high[:40], method="paper")
    mean, covariance, noise = gpy_posterior(fitted, low, np.arange(40), high)
    predicted, lower, upper = fitted.predict(0.9)
    assert predicted == pytest.approx(mean, abs=1e-4)
    widths = 2 * stats.norm.ppf(0.95) * np.sqrt(covariance.diagonal() + noise)
    assert np.mean((upper - lower) / widths) == pytest.approx(1, abs=0.02)
