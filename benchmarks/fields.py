"""Errors and interval coverage of BMFMC for fields, beside its rivals. It takes about ten minutes.

python benchmarks/fields.py [--problems calculix front] [--runs 20 50] [--trials 8]

The error is that of the 0.05, 0.5 and 0.95 quantile curves against HF at the same samples, in the
field's RMS standard deviation. Coverage is judged against the pool that the samples came from.
"""

import argparse

import numpy as np
from field_problems import PROBLEMS, Pool
from field_rivals import interpolations, mode_regression
from threadpoolctl import threadpool_limits

from queens_lite.bmfmc import choose_training_samples, fit_field, reduce_inputs
from queens_lite.bmfmc.fields import leading_scores
from queens_lite.common.arrays import FloatArray

LEVELS = (0.05, 0.5, 0.95)
SAMPLES = 300
RECORDED_SHARE = 0.8
ERRORS = ("HF alone", "interpolation", "modes", "BMFMC", "unseen fields")
SHARES = ("mean held", "quantiles held", "fields held", "warned")


def trial(pool: Pool, num_train: int, seed: int) -> list[float]:
    size = round(RECORDED_SHARE * len(pool.high)) if pool.recorded else SAMPLES
    rows = np.random.default_rng(seed).permutation(len(pool.high))[:size]
    low, high = pool.low[rows], pool.high[rows]
    inputs = reduce_inputs({n: v[rows] for n, v in pool.inputs.items()}, explained_variance=0.99)
    train = choose_training_samples(inputs, leading_scores(low), num_train)
    truth, spread = np.quantile(high, LEVELS, axis=0), high.var(axis=0).mean() ** 0.5

    def error(curves: FloatArray) -> float:
        return float(np.mean((curves - truth) ** 2) ** 0.5 / spread)

    def error_of(fields: FloatArray) -> float:
        return error(np.quantile(fields, LEVELS, axis=0))

    def held(lower: FloatArray, value: FloatArray, upper: FloatArray) -> float:
        return float(
            ((lower <= value) & (value <= upper))[..., np.ptp(pool.high, axis=0) > 0].mean()
        )

    fit = fit_field(inputs, low, train, high[train], seed=seed)
    posterior = fit.posterior(quantiles=LEVELS)
    mean, bands = posterior.distribution.mean, posterior.distribution.quantiles
    unseen = np.setdiff1d(np.arange(size), train)
    predicted, lower, upper = fit.predict(unseen)
    return [
        error_of(high[train]),
        min(map(error_of, interpolations(low, high.__getitem__, num_train))),
        error_of(mode_regression(inputs.values, low, train, high[train])),
        error(np.array([band.estimate for band in bands.values()])),
        np.mean((predicted - high[unseen]) ** 2) ** 0.5 / spread,
        held(mean.lower, pool.high.mean(axis=0), mean.upper),
        np.mean(
            [held(b.lower, np.quantile(pool.high, q, axis=0), b.upper) for q, b in bands.items()]
        ),
        held(lower, high[unseen], upper),
        bool(posterior.diagnostics.warnings),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--runs", nargs="+", type=int, default=[20, 50])
    parser.add_argument("--trials", type=int, default=8)
    options = parser.parse_args()
    pools = {name: PROBLEMS[name]() for name in options.problems}
    for num_train in options.runs:
        print(f"| {num_train} HF runs | {' | '.join(ERRORS + SHARES)} |")
        print("| --- " * (1 + len(ERRORS + SHARES)) + "|")
        ratios, against_runs, coverage = [], [], []
        for name, pool in pools.items():
            scores = np.array([trial(pool, num_train, seed) for seed in range(options.trials)])
            errors = np.exp(np.log(scores[:, : len(ERRORS)]).mean(axis=0))
            shares = scores[:, len(ERRORS) :].mean(axis=0)
            cells = [*(f"{e:.2g}" for e in errors), *(f"{100 * s:.0f} %" for s in shares)]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
            ratios.append(errors[3] / errors[1:3].min())
            against_runs.append(errors[3] / errors[0])
            coverage.append(shares[:2])
        print(
            f"\nError over the better rival's, geometric mean: {np.exp(np.log(ratios).mean()):.2f}"
            f"\nError over that of the HF runs alone, at worst: {max(against_runs):.2f}"
            f"\nCoverage of the curves: {np.mean(coverage):.0%}, at worst {np.min(coverage):.0%}\n"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
