"""The `auto` method: its parts against independent calculations, and what it learns."""

import numpy as np
import pytest
from scipy import special, stats

from queens_lite import bmfmc
from queens_lite.bmfmc.auto import hmc
from queens_lite.bmfmc.auto.features import Features
from queens_lite.bmfmc.auto.member import Member
from queens_lite.bmfmc.auto.model import AutoModel
from queens_lite.bmfmc.auto.prior import Prior
from queens_lite.bmfmc.auto.warps import Warps


def analyse(x, low, high, num_train, **request):
    train = bmfmc.choose_training_samples(x, low, num_train)
    return bmfmc.fit(x, low, train, high[train]).posterior(reference=high, **request)


@pytest.fixture(scope="module")
def model():
    x = np.random.default_rng(0).standard_normal((300, 25))
    low = np.column_stack([np.exp(0.5 * x[:, 0]), x[:, 1] + x[:, 2]])
    high = low[:20, 0] ** 1.3 + np.sin(x[:20, 1])
    scores = np.linspace(0.5, 0, 25)
    data = bmfmc.RegressionData(
        bmfmc.reduce_inputs(x), low, np.arange(20), high, 0, 1, scores, None
    )
    return AutoModel(data, Features(data))


def positions(model, count, seed):
    shape = count, model.num_factors + model.num_runs
    return 0.7 * np.random.default_rng(seed).standard_normal(shape)


def test_gradient_agrees_with_finite_differences(model):
    at = positions(model, 3, 0)
    differences = [
        (model.log_density(at + step)[0] - model.log_density(at - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(at.shape[1])
    ]
    assert model.log_density(at)[1] == pytest.approx(np.transpose(differences), abs=1e-4)


def test_the_likelihood_is_that_of_a_normal_distribution(model):
    state = model.condition(model.values(positions(model, 1, 1)))
    normal = stats.multivariate_normal(cov=np.linalg.inv(state.precision[0]))
    expected = normal.logpdf(state.warped.columns[0, 0]) + state.warped.log_slopes.sum()
    assert state.log_likelihood[0] - 10 * np.log(2 * np.pi) == pytest.approx(expected)


def test_random_paths_have_the_exact_posterior_moments(model):
    rng, values = np.random.default_rng(1), model.values(positions(model, 1, 1))
    member = Member(model, values[0], model.runs)
    signal = np.linalg.inv(member.precision) - np.diag(model.condition(values).noise_variances[0])
    mean = signal @ member.precision @ member.target
    variance = np.diag(signal - signal @ member.precision @ signal)
    draws = np.vstack([member.evaluate(member.paths(8, rng)[0], model.runs) for _ in range(300)])
    assert member.mean(model.runs) == pytest.approx(mean, abs=1e-3)
    assert draws.mean(axis=0) == pytest.approx(mean, abs=1e-3)
    assert draws.var(axis=0) == pytest.approx(variance, rel=0.15)


@pytest.mark.parametrize("bend", [-6, 0, 0.5, 8])
@pytest.mark.parametrize("second_bend", [-4, 0, 4])
@pytest.mark.parametrize("share", [0.01, 1, 10])
def test_warp_inverts_and_knows_its_slope(bend, second_bend, share):
    unit, warps = np.linspace(0, 1, 50_001), Warps(Prior(), np.empty(0))
    values = np.array([9 * np.arctanh(second_bend / 9), 9 * np.arctanh(bend / 9), np.log(share)])
    warped = warps.apply(values[None], np.array([unit, unit]))
    inverse = warps.of_member(values, warped.means[0], warped.stds[0]).inverse((0, 0))
    assert np.abs(inverse(warped.columns[0, 0].astype(np.float32)) - unit).max() < 1e-4
    slopes = np.gradient(warped.columns[0, 0], unit)
    assert np.abs(np.log(slopes) - warped.log_slopes[0]).max() < 0.04


def test_sampler_recovers_a_correlated_normal():
    covariance = np.array([[0.5, 0.069], [0.069, 0.01]])
    precision, centre = np.linalg.inv(covariance), np.array([1.0, -2.0])

    def log_density(x):
        gradient = -(x - centre) @ precision
        return np.sum(gradient * (x - centre), axis=1) / 2, gradient

    modes = hmc.find_modes(log_density, np.zeros((4, 2)), 2, 30)
    assert modes == pytest.approx(np.tile(centre, (4, 1)), abs=1e-4)
    roots = hmc.whitening(log_density, modes, 2)
    visited = np.vstack(
        hmc.run_chains(log_density, modes, roots, 800, 5, np.random.default_rng(0))[0]
    )
    assert visited.mean(axis=0) == pytest.approx(centre, abs=0.06)
    assert np.cov(visited.T) == pytest.approx(covariance, rel=0.15)


def test_an_input_that_only_high_fidelity_feels_is_found_among_hundreds():
    x = np.random.default_rng(2).standard_normal((2000, 200))
    low = x[:, :30].sum(axis=1) / 30**0.5
    found = analyse(x, low, low + 0.5 * x[:, 150], 40).diagnostics
    assert found.reference.wasserstein < 0.01
    assert found.contributions["low fidelity"] == pytest.approx(0.8, abs=0.03)
    assert found.contributions["x151"] == pytest.approx(0.2, abs=0.03)
    assert found.width_shares["mean"].more_low > 0.7 > found.width_shares["mean"].more_high
    assert not found.warnings


def test_skewed_output_with_growing_scatter():
    rng = np.random.default_rng(3)
    x = rng.standard_normal(4000)
    high = np.exp(0.7 * x + 0.25 * rng.standard_normal(4000))
    posterior = analyse(x, x, high, 60)
    truth = stats.lognorm(np.hypot(0.7, 0.25))
    for level, found in posterior.distribution.quantiles.items():
        assert found.lower < truth.ppf(level) < found.upper
    relation = posterior.diagnostics.relation
    widths = relation.curve_upper - relation.curve_lower
    assert widths[-3] > 4 * widths[2]
    assert posterior.diagnostics.leave_one_out.coverage > 0.85


def test_warnings_name_a_useless_model_and_a_far_tail():
    x = np.random.default_rng(4).standard_normal((1000, 2))
    text = " ".join(analyse(x, x[:, 0], x[:, 1], 20, exceedance=[6]).diagnostics.warnings)
    assert "adds next to nothing" in text
    assert "threshold 6 lies beyond the training data" in text


def test_a_stray_run_contradicts_the_regression():
    rng = np.random.default_rng(5)
    x = rng.standard_normal(500)
    high = x[:60] + 0.02 * rng.standard_normal(60) + 3 * (np.arange(60) == 7)
    found = bmfmc.fit(x, x, np.arange(60), high, method="paper").posterior().diagnostics
    assert any("residuals contradict" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_chain_carries_the_uncertainty_of_its_first_link():
    rng = np.random.default_rng(6)
    x = rng.standard_normal(1500)
    middle = x + 0.5 * rng.standard_normal(1500)  # scatter that no input explains
    levels = [(np.arange(60), middle[:60]), (np.arange(15), 2 * middle[:15] + 1)]
    posterior = bmfmc.fit_chain(x, x, levels).posterior()
    share = posterior.diagnostics.width_shares["mean"]
    expected = 3.92 * 2 * 0.5 / np.sqrt(60)
    assert share.regression_upper - share.regression_lower == pytest.approx(expected, rel=0.3)
    assert posterior.distribution.std.estimate == pytest.approx(2 * 1.25**0.5, rel=0.15)
    with pytest.raises(ValueError, match="among the previous"):
        bmfmc.fit_chain(x, x, [levels[1], levels[0]], method="paper")


def test_a_regression_plugin_gets_statistics_and_diagnostics():
    class Offset(bmfmc.Regression):
        def __init__(self, data, rng):
            self.data, self.features = data, np.array([], dtype=int)
            self.gaps = data.high - data.low[data.train, 0] / data.scale
            self.noise_std = self.gaps.std()

        def draw(self, low, count, rng):
            errors = rng.normal(0, self.noise_std / len(self.gaps) ** 0.5, (count, 1))
            yield low[:, 0] / self.data.scale + self.gaps.mean() + errors

        def leave_one_out(self, count, rng):
            noise = rng.normal(0, self.noise_std, (count, len(self.gaps)))
            return self.data.high - self.gaps + self.gaps.mean() + noise

    rng = np.random.default_rng(7)
    x, gaps = rng.standard_normal(1000), rng.normal(3, 0.5, 40)
    posterior = bmfmc.fit(x, x, np.arange(40), x[:40] + gaps, method=Offset).posterior()
    assert posterior.distribution.mean.estimate == pytest.approx(x.mean() + gaps.mean(), abs=0.015)
    assert posterior.distribution.std.estimate == pytest.approx(np.hypot(x.std(), gaps.std()), 1e-4)
    assert posterior.diagnostics.method == "Offset"


def test_an_effect_that_many_inputs_share_does_not_bias_the_mean():
    x = np.random.default_rng(8).standard_normal((2000, 40))
    high = x[:, 0] + 0.05 * np.sum(x**2, axis=1)
    found = analyse(x, x[:, 0], high, 30)
    assert found.distribution.mean.estimate == pytest.approx(high.mean(), abs=0.02)


@pytest.mark.slow
def test_an_output_between_a_floor_and_a_ceiling_is_logit_normal():
    rng = np.random.default_rng(9)
    x = rng.standard_normal((4000, 2))
    high = special.expit(2 * x[:, 0] + 0.5 * x[:, 1] + 0.3 * rng.standard_normal(4000))
    posterior = analyse(x, x[:, 0], high, 50, exceedance=[1.02])
    for level, found in posterior.distribution.quantiles.items():
        truth = special.expit(stats.norm.ppf(level) * np.linalg.norm([2, 0.5, 0.3]))
        assert found.lower < truth < found.upper
    assert posterior.distribution.exceedance[1.02].estimate < 0.002
    assert posterior.diagnostics.reference.wasserstein < 0.04
