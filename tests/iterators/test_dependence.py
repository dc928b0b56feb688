"""Outputs that share what no fit can learn, and reductions of fields, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from support import NORMAL, UNIT, holds

from queens_lite import InputError
from queens_lite.bmfmc.conditional import leaders

INPUTS = {"a": NORMAL, "b": UNIT, "c": NORMAL}
SIZES = {"num_samples": 1000, "num_train": 40, "emulate": False}
T = np.linspace(0, 1, 21)


def scatter(b):
    """Normal, with a standard deviation of 0.5."""
    return 0.5 * stats.norm.ppf((b * 1e6) % 1 * 0.999998 + 1e-6)


def curve(a, b):
    return (
        np.outer(3 + a, T) + np.outer(scatter(b), T**2) + np.outer(scatter(0.37 * b), T * (1 - T))
    )


def cheap_curves(a, c):
    return {"p": np.outer(3 + a, T), "q": np.outer(3 + a + 0.03 * c, T)}


# In each, the gap is 0.1 + 0.05 c, beside a shared scatter that is about ten times as large.
CLEARANCES = {
    "numbers": (
        lambda a, b, c: {"p": a + scatter(b), "q": a + scatter(b) + 0.1 + 0.05 * c},
        lambda a, c: {"p": a, "q": a + 0.03 * c},
        "q - p",
    ),
    "three numbers": (
        lambda a, b, c: {
            "p": a + scatter(b),
            "q": a + scatter(0.37 * b),
            "r": 2 * a + scatter(b) + scatter(0.37 * b) + 0.1 + 0.05 * c,
        },
        lambda a, c: {"p": a, "q": a, "r": 2 * a + 0.03 * c},
        "r - p - q",
    ),
    "fields": (
        lambda a, b, c: {"p": curve(a, b), "q": curve(a, b) + 0.1 + 0.05 * c[:, None] + T},
        cheap_curves,
        "min(q - p)",
    ),
    "a number and a field": (
        lambda a, b, c: {"p": curve(a, b), "q": curve(a, b).mean(axis=1) + 0.1 + 0.05 * c},
        lambda a, c: {"p": np.outer(3 + a, T), "q": a / 2 + 0.03 * c},
        "q - mean(p)",
    ),
}


@pytest.mark.parametrize(
    "kind", [k if k == "numbers" else pytest.param(k, marks=pytest.mark.slow) for k in CLEARANCES]
)
def test_a_small_difference_is_not_swamped_by_shared_scatter(run, kind):
    high, low, gap = CLEARANCES[kind]
    keys = {"derived": {"gap": gap}, "statistics": {"events": {"touches": "gap < 0"}}}
    results = run(INPUTS, high, low, SIZES, **keys)
    true = 0.1 + 0.05 * results.samples.c
    assert results.outputs["gap"].std.estimate == pytest.approx(true.std(), rel=0.05)
    assert results.events["touches"].estimate == pytest.approx((true < 0).mean(), abs=0.005)
    assert np.sqrt(np.mean((results.predictions["gap"] - true) ** 2)) < 0.01
    at = {"a": np.zeros(2), "b": np.full(2, 0.3), "c": np.array([-1.0, 1.0])}
    predicted = results.predict(at, low=low(at["a"], at["c"]))["gap"]
    assert predicted.to_numpy() == pytest.approx([0.05, 0.15], abs=0.01)


@pytest.mark.slow
def test_a_small_difference_gets_total_indices_and_a_focus(run):
    high, low, gap = CLEARANCES["numbers"]
    sizes = SIZES | {"num_samples": 3000, "sensitivity": 256, "focus": "jams"}
    keys = {"derived": {"gap": gap}, "statistics": {"events": {"jams": "gap < -0.07"}}}
    results = run(INPUTS, high, low, sizes, **keys)
    totals = {name: index.total.estimate for name, index in results.sensitivity["gap"].items()}
    assert totals == pytest.approx({"a": 0, "b": 0, "c": 1}, abs=0.03)
    assert results.events["jams"].estimate == pytest.approx(stats.norm.cdf(-3.4), rel=0.25)


@pytest.mark.slow
def test_joint_events_and_differences_get_honest_intervals(run):
    def twins(a, b):
        return {"p": a + scatter(b), "q": 2 * a + scatter(b)}

    keys = {"derived": {"gap": "q - p"}, "statistics": {"events": {"both": "p > 1 and q > 1"}}}
    sizes = {"num_samples": 3000, "num_train": 60}
    models = {"a": NORMAL, "b": UNIT}, twins, lambda a: {"p": a, "q": a}
    studies = [run(*models, sizes, folder=f"out{seed}", seed=seed, **keys) for seed in range(8)]
    joint = stats.multivariate_normal([0, 0], [[1.25, 2.25], [2.25, 4.25]]).cdf([-1, -1])
    # Honest 95 % intervals miss three times in eight with a probability of 0.6 %.
    assert sum(holds(results.events["both"], joint) for results in studies) >= 6
    spreads = [results.outputs["gap"].std for results in studies]
    assert sum(holds(spread, 1) for spread in spreads) >= 6
    tails = [results.outputs["gap"].quantiles[0.95] for results in studies]
    assert sum(holds(tail, stats.norm.ppf(0.95)) for tail in tails) >= 6
    # Independent scatter would give 1.22.
    assert [spread.estimate for spread in spreads] == pytest.approx([1] * 8, abs=0.04)


def test_leaders_are_the_outputs_that_share_much_of_the_error():
    first, second, third, noise = np.random.default_rng(0).standard_normal((4, 50))
    others = np.array([first, second, third])
    assert leaders(others, noise) == leaders(others, 0.3 * first + noise) == []
    assert leaders(others, 0.3 * noise - second) == [1]
    assert sorted(leaders(others, first + third + 0.1 * noise)) == [0, 2]
    assert leaders(others, 0 * noise) == leaders(others[:0], noise) == []


def bump(a, c, points=41, blur=0.0):
    """Its peak is 2 + 0.1 c, wherever `a` moves it."""
    x, place = np.linspace(0, 1, points), np.rint(20 + 4 * np.clip(a, -3, 3))[:, None] / 40
    return (2 + 0.1 * c[:, None]) * np.exp(-(((x - place) / (0.06 + blur)) ** 2))


@pytest.mark.parametrize("method", ["auto", pytest.param("paper", marks=pytest.mark.slow)])
def test_the_peak_of_a_field_is_not_raised_by_its_scatter(run, method):
    grade = {"type": "choice", "values": ["S2", "S3"]}
    derived = {"peak": "max(u)", "used": "max(u / (limit + (grade == 'S3')))"}
    results = run(
        {"a": NORMAL, "c": NORMAL, "grade": grade, "limit": 3},
        lambda a, c: {"u": bump(a, c)},
        lambda a, c: {"u": bump(a, c, 21, 0.04)},
        {"num_samples": 300, "num_train": 25, "method": method},
        derived=derived,
    )
    true = 2 + 0.1 * results.samples.c
    assert results.outputs["peak"].mean.estimate == pytest.approx(true.mean(), abs=0.01)
    assert results.outputs["peak"].std.estimate == pytest.approx(true.std(), rel=0.1)
    limits = 3 + (results.samples.grade == "S3")
    assert results.outputs["used"].mean.estimate == pytest.approx((true / limits).mean(), rel=0.01)
    a, c = np.array([0.3, -0.4]), np.array([1.0, -1.0])
    at = results.predict({"a": a, "c": c, "grade": "S3"}, low={"u": bump(a, c, 21, 0.04)})
    assert at["peak"].to_numpy() == pytest.approx([2.1, 1.9], abs=0.03)
    assert at["used"].to_numpy() == pytest.approx([2.1 / 4, 1.9 / 4], abs=0.02)


@pytest.mark.slow
def test_reductions_that_are_constant_undefined_or_missing(run):
    def study(**derived):
        models = (lambda a: {"u": np.outer(1 + a, T)}), lambda a: {"u": np.outer(0.9 + a, T[::5])}
        return run({"a": NORMAL}, *models, {"num_samples": 400, "num_train": 30}, derived=derived)

    results = study(wall="u[0]", end="u[20]", root="sum(sqrt(u))", over="sum(u > 1)")
    a = results.samples.a
    assert results.outputs["wall"].std.upper == 0
    assert results.predictions["end"].to_numpy() == pytest.approx(1 + a, abs=0.01)
    assert (results.predictions["root"].isna() == (a < -1)).mean() > 0.99
    assert any(w.startswith("root: The expression is no finite number") for w in results.warnings)
    assert results.outputs["over"].quantiles[0.95].estimate % 1 == 0
    for text, message in [
        ("u + 1", "whole field"),
        ("u[21]", "points count from 0 to 20"),
        ("max(sqrt(-9 - u))", "finite number at no sample"),
    ]:
        with pytest.raises(InputError, match=message):
            study(bad=text)


@pytest.mark.slow
def test_a_focus_finds_a_rare_peak_of_a_field(run):
    results = run(
        {"a": NORMAL, "c": NORMAL},
        lambda a, c: {"u": np.outer(5 + a + c, np.sin(np.pi * T))},
        lambda a, c: {"u": np.outer(4 + a + 0.7 * c, np.sin(np.pi * T[::4]))},
        {"num_samples": 4000, "num_train": 40, "focus": "fails"},
        statistics={"events": {"fails": "max(u) > 10"}},
    )
    assert results.events["fails"].estimate == pytest.approx(stats.norm.sf(5 / 2**0.5), rel=0.25)
