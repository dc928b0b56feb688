"""The estimators that the accuracy benchmark compares. Each returns its errors on one trial."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from problems import Inputs, Problem
from scipy.special import stdtrit

from queens_lite import bmfmc
from queens_lite.bmfmc.errors import density_curve, kullback_leibler, wasserstein
from queens_lite.common.arrays import FloatArray
from queens_lite.statistics.estimates import Distribution, Estimate
from queens_lite.statistics.samples import summarise

STATISTICS = ("mean", "std", "quantile 0.95")
Scores = dict[str, float]


@dataclass(frozen=True)
class Trial:
    """`truth` holds the population's statistics, or for a table those of the rows drawn."""

    problem: Problem
    inputs: Inputs
    low: FloatArray
    high: FloatArray
    truth: list[float]
    num_train: int
    seed: int

    def random_rows(self, count: int) -> list[int]:
        return list(np.random.default_rng([self.seed, 7]).permutation(len(self.low))[:count])


def statistics_of(values: FloatArray) -> list[float]:
    return [float(values.mean()), float(values.std()), float(np.quantile(values, 0.95))]


def _estimates(result: Distribution) -> list[Estimate]:
    return [result.mean, result.std, result.quantiles[0.95]]


def _intervals(trial: Trial, estimates: list[Estimate]) -> Scores:
    std = float(trial.high.std())
    scores = {"mean error": abs(estimates[0].estimate - float(trial.high.mean())) / std}
    for name, found, truth in zip(STATISTICS, estimates, trial.truth, strict=False):
        scores[f"holds {name}"] = float(found.lower <= truth <= found.upper)
        scores[f"width {name}"] = (found.upper - found.lower) / std
    return scores


def _sample_errors(trial: Trial, values: FloatArray) -> Scores:
    reference = density_curve(trial.high)
    pdf = summarise(values, grid=reference.y).density.pdf
    return {
        "wasserstein": wasserstein(values, trial.high),
        "kl": kullback_leibler(reference, pdf),
        "mean error": float(abs(values.mean() - trial.high.mean()) / trial.high.std()),
    }


def score_posterior(trial: Trial, posterior: bmfmc.Posterior) -> Scores:
    errors, estimates = posterior.diagnostics.reference, _estimates(posterior.distribution)
    assert errors is not None
    if trial.problem.finite:  # the rows are all there is, so the sampling share must not help
        shares = [posterior.diagnostics.width_shares[name] for name in STATISTICS]
        estimates = [
            Estimate(found.estimate, share.regression_lower, share.regression_upper)
            for found, share in zip(estimates, shares, strict=True)
        ]
    scores = {"wasserstein": errors.wasserstein, "kl": errors.kullback_leibler}
    return scores | _intervals(trial, estimates)


def bmfmc_posterior(method: str, trial: Trial, num_train: int) -> bmfmc.Posterior:
    train = bmfmc.choose_training_samples(trial.inputs, trial.low, num_train, method=method)
    high = trial.high[train]
    fitted = bmfmc.fit(trial.inputs, trial.low, train, high, method=method, seed=trial.seed)
    return fitted.posterior(reference=trial.high)


def multi_fidelity(method: str, trial: Trial) -> Scores:
    return score_posterior(trial, bmfmc_posterior(method, trial, trial.num_train))


def low_fidelity_alone(trial: Trial) -> Scores:
    return _sample_errors(trial, trial.low)


def monte_carlo(trial: Trial) -> Scores:
    """The cost of the LF samples buys further HF runs."""
    count = trial.num_train + round(len(trial.low) / trial.problem.cost_ratio)
    values = trial.high[trial.random_rows(count)]
    return _sample_errors(trial, values) | _intervals(trial, _estimates(summarise(values)))


def surrogate(trial: Trial) -> Scores:
    """A GPy regression on the reduced inputs, with a length scale each for up to 20 of them."""
    reduced = bmfmc.reduce_inputs(trial.inputs)
    x = reduced.values
    train = bmfmc.choose_training_samples(reduced, np.zeros(len(x)), trial.num_train)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import GPy

        kernel = GPy.kern.RBF(x.shape[1], lengthscale=x.shape[1] ** 0.5, ARD=x.shape[1] <= 20)
        high = trial.high[train, None]
        model = GPy.models.GPRegression(x[train], high, kernel, normalizer=True, noise_var=0.05)
        model.optimize(max_iters=100)
        mean, variance = model.predict(x)
    noise = np.random.default_rng([trial.seed, 8]).standard_normal(len(x))
    return _sample_errors(trial, mean[:, 0] + np.sqrt(variance[:, 0].clip(0)) * noise)


def control_variates(trial: Trial) -> Scores:
    rows = trial.random_rows(trial.num_train)
    low, high = trial.low[rows] - trial.low.mean(), trial.high[rows]
    slope, mean = np.polyfit(low, high, 1)
    variance = np.var(high - slope * low, ddof=2) / len(rows)
    if not trial.problem.finite:
        variance += slope**2 * trial.low.var() / len(trial.low)
    margin = float(stdtrit(len(rows) - 2, 0.975) * np.sqrt(variance))
    return _intervals(trial, [Estimate(mean, mean - margin, mean + margin)])


METHODS: dict[str, Callable[[Trial], Scores]] = {
    "auto": partial(multi_fidelity, "auto"),
    "paper": partial(multi_fidelity, "paper"),
    "LF alone": low_fidelity_alone,
    "HF Monte Carlo": monte_carlo,
    "GP without LF": surrogate,
    "control variates": control_variates,
}
