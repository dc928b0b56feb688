import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from queens_lite.statistics.samples import summarise

SAMPLERS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "very skewed": lambda rng, n: rng.lognormal(0, 2.5, n),
    "two modes": lambda rng, n: rng.normal(size=n) + 100 * (rng.random(n) < 0.3),
    "discrete": lambda rng, n: rng.poisson(3, n),
    "half zeros": lambda rng, n: np.maximum(rng.normal(size=n), 0),
    "constant": lambda rng, n: np.full(n, 0.1),
    "tiny": lambda rng, n: 1e-12 * rng.normal(size=n),
    "offset": lambda rng, n: 1e12 + rng.normal(size=n),
}


@pytest.mark.parametrize("size", [1, 2, 7, 300, 50_000])
@pytest.mark.parametrize("name", SAMPLERS)
def test_density_integrates_to_one_and_intervals_hold_the_estimate(name, size):
    result = summarise(SAMPLERS[name](np.random.default_rng(1), size), exceedance=[0.5])
    density = result.density
    assert trapezoid(density.pdf, density.y) == pytest.approx(1, abs=0.02)
    assert np.all((density.pdf_lower >= 0) & (density.pdf_lower <= density.pdf_upper))
    assert np.all((density.cdf_lower <= density.cdf) & (density.cdf <= density.cdf_upper))
    for value in [result.mean, result.std, *result.quantiles.values(), result.exceedance[0.5]]:
        assert value.lower <= value.estimate <= value.upper


def test_density_resolves_a_skewed_distribution():
    truth = stats.lognorm(1.5)
    density = summarise(truth.rvs(100_000, random_state=0)).density
    assert trapezoid(np.abs(density.pdf - truth.pdf(density.y)), density.y) < 0.04


@pytest.mark.parametrize(
    ("truth", "size"), [(stats.norm(), 10), (stats.expon(), 50), (stats.lognorm(0.5), 500)]
)
def test_intervals_hold_the_truth(truth, size):
    rng = np.random.default_rng(0)
    limit = truth.ppf(0.9)
    exact = [truth.mean(), truth.std(), truth.ppf(0.95), 0.1]
    hits = []
    for _ in range(200):
        result = summarise(truth.rvs(size, random_state=rng), exceedance=[limit], grid=[0.0, 1.0])
        found = [result.mean, result.std, result.quantiles[0.95], result.exceedance[limit]]
        hits.append([e.lower <= value <= e.upper for e, value in zip(found, exact, strict=True)])
    assert np.mean(hits, axis=0).min() >= 0.9


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([], {}, "at least one"),
        ([1, np.nan], {}, "finite"),
        ([1, 2], {"quantiles": [95]}, "quantiles"),
        ([1, 2], {"credible_level": 1}, "credible_level"),
        ([1, 2], {"grid": [2, 1]}, "increasing"),
    ],
)
def test_bad_input_names_its_cause(values, options, cause):
    with pytest.raises(ValueError, match=cause):
        summarise(values, **options)
