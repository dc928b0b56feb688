"""Jumps and plateaus, against the closed forms of outputs that are built from normal inputs."""

import numpy as np
import pytest
from scipy import stats

from queens_lite import bmfmc
from queens_lite.bmfmc.auto.classifier import Classifier
from queens_lite.bmfmc.auto.features import Features
from queens_lite.bmfmc.auto.regimes import plateau_level

X = np.random.default_rng(0).standard_normal((2000, 4))
LOW = X[:, 0] + 0.1 * X[:, 1]
SMOOTH = 0.2 * X[:, 0] + 0.1 * X[:, 2]


def analyse(high, low=LOW, num_train=50, method="auto", **request):
    train = bmfmc.choose_training_samples(X, low, num_train)
    fitted = bmfmc.fit(X, low, train, high[train], method=method)
    return fitted.posterior(reference=high, **request)


def holds(estimate, truth):
    return estimate.lower <= truth <= estimate.upper


def count_notes(posterior, text):
    return sum(text in note for note in posterior.diagnostics.notes)


def classifier_for(marks):
    size = len(marks)
    data = bmfmc.RegressionData(
        bmfmc.reduce_inputs(X), LOW[:, None], np.arange(size), LOW[:size], 0, 1, np.ones(4), None
    )
    return Classifier(data, Features(data), marks, [], np.random.default_rng(0))


def test_classifier_gradient_agrees_with_finite_differences():
    classifier = classifier_for(X[:30, 0] > 0)
    position = 0.5 * np.random.default_rng(1).standard_normal((1, classifier.size))
    differences = [
        (classifier.log_density(position + step)[0] - classifier.log_density(position - step)[0])
        / 2e-5
        for step in 1e-5 * np.eye(classifier.size)
    ]
    assert classifier.log_density(position)[1] == pytest.approx(np.transpose(differences), abs=1e-4)


def test_a_classifier_cannot_predict_coin_tosses_that_it_has_not_seen():
    tosses = np.random.default_rng(2).random(80) < 0.5
    assert classifier_for(tosses).leave_one_out().mean() == pytest.approx(0.5, abs=0.07)
    assert classifier_for(X[:80, 0] > 0).leave_one_out().mean() < 0.08


def test_a_jump_keeps_its_gap_and_its_probability():
    posterior = analyse(SMOOTH + 3 * (X[:, 0] + 0.3 * X[:, 3] > 0.5), exceedance=[1, 2])
    over_one, over_two = posterior.distribution.exceedance.values()
    assert holds(over_two, stats.norm.sf(0.5 / np.hypot(1, 0.3)))
    assert over_two.upper - over_two.lower < 0.13  # 50 plain runs give 0.26
    assert over_one.estimate - over_two.estimate < 0.003
    assert count_notes(posterior, "The output jumps") == 1
    assert not posterior.diagnostics.warnings


@pytest.mark.slow
def test_a_jump_that_low_fidelity_has_in_another_place():
    high = SMOOTH + 2.5 * (X[:, 0] + 0.2 * X[:, 3] > 0.6)
    posterior = analyse(high, low=SMOOTH + 2 * (X[:, 0] > 0.3))
    assert posterior.diagnostics.reference.wasserstein < 0.1
    assert holds(posterior.distribution.std, high.std())
    assert posterior.distribution.std.upper < 1.2 * high.std()


@pytest.mark.slow
def test_three_regimes():
    posterior = analyse(SMOOTH + 2 * (X[:, 0] > -0.5) + 3 * (X[:, 3] > 0.3), exceedance=[1, 4])
    over_one, over_four = posterior.distribution.exceedance.values()
    first, second = stats.norm.sf([-0.5, 0.3])
    assert holds(over_one, 1 - (1 - first) * (1 - second))
    assert holds(over_four, first * second)
    assert count_notes(posterior, "The output jumps") == 2


@pytest.mark.slow
def test_a_rare_jump_is_no_reason_to_doubt_the_fit():
    posterior = analyse(LOW + 0.3 * X[:, 2] + 4 * (X[:, 0] + 0.2 * X[:, 3] > 1.5))
    assert count_notes(posterior, "The output jumps") == 1
    assert not any("contradict" in warning for warning in posterior.diagnostics.warnings)


def test_scatter_that_a_regression_misses_is_warned_of():
    scatter = 0.2 * (2.5 + X[:, 0]).clip(0) * np.random.default_rng(3).choice([-1, 1], len(X))
    warnings = analyse(3 * LOW + scatter, num_train=60, method="paper").diagnostics.warnings
    assert any("scatter grows with the output" in warning for warning in warnings)


@pytest.mark.parametrize(
    "high",
    [LOW + 0.5 * np.random.default_rng(4).standard_normal(len(X)), np.exp(LOW) + np.sin(X[:, 2])],
    ids=["scattered", "curved"],
)
def test_a_continuous_output_has_no_jump(high):
    assert count_notes(analyse(high), "The output jumps") == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_plateau_has_its_probability_and_nothing_beyond(sign):
    high = sign * np.maximum(X[:, 0] + 0.3 * X[:, 2] - 0.2, 0)
    posterior = analyse(high, exceedance=[-1e-4, 1e-4])
    before, after = posterior.distribution.exceedance.values()
    leaving, beyond = (after, before) if sign > 0 else (before, after)
    resting = stats.norm.cdf(0.2 / np.hypot(1, 0.3))
    assert holds(leaving, 1 - resting if sign > 0 else resting)
    assert beyond.estimate == pytest.approx((1 + sign) / 2, abs=1e-9)
    assert posterior.diagnostics.reference.wasserstein < 0.02
    assert count_notes(posterior, "gave exactly 0,") == 1


def test_a_yes_or_no_output():
    result = analyse(1.0 * (X[:, 0] > 0.8), exceedance=[0.01, 0.99]).distribution
    assert holds(result.mean, stats.norm.sf(0.8))
    assert result.exceedance[0.01].estimate == pytest.approx(result.exceedance[0.99].estimate)


def test_rounding_is_no_plateau():
    assert plateau_level(np.round(np.linspace(0, 1, 50), 1)) is None
    assert plateau_level(np.linspace(0, 1, 50).clip(max=0.8)) == 0.8


@pytest.mark.slow
def test_a_chain_passes_a_jump_on():
    middle = SMOOTH + 3 * (X[:, 0] > 0.5)
    train = bmfmc.choose_training_samples(X, LOW, 60)
    levels = [(train, middle[train]), (train[:15], 2 * middle[train[:15]])]
    result = bmfmc.fit_chain(X, LOW, levels).distribution(exceedance=[2, 4])
    assert holds(result.exceedance[4], stats.norm.sf(0.5))
    assert result.exceedance[2].estimate - result.exceedance[4].estimate < 0.005


def test_an_output_that_scatters_while_nothing_else_varies():
    flat, high = np.ones(500), np.random.default_rng(5).normal(3, 1, 30)
    result = bmfmc.fit(flat, flat, np.arange(30), high).distribution()
    assert holds(result.mean, high.mean())
    assert holds(result.std, high.std())
