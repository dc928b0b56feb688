"""Small probabilities from 20,000 LF and 100 HF runs, beside subset sampling on HF alone.

OpenTURNS gets 2,000 runs a level. It needs the `peers` extra.
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy import integrate, stats
from studies import NORMAL, Function, holds, print_row, run_bmfmc

WEIGHTS = np.arange(1, 101) ** -0.7 / np.linalg.norm(np.arange(1, 101) ** -0.7)
WRONG_WEIGHTS = WEIGHTS * (1 + 0.25 * np.sin(np.arange(100.0) ** 2))


@dataclass(frozen=True)
class Problem:
    """Functions of a matrix of standard normal inputs. The event is HF > `threshold`."""

    dimensions: int
    low: Function
    high: Function
    threshold: float
    exact: float


def over_normal(function: Function) -> float:
    return float(integrate.quad(lambda v: function(v) * stats.norm.pdf(v), -9, 9, epsabs=0)[0])


PROBLEMS = {
    "curved limit": Problem(
        2,
        lambda x: 0.8 * x[:, 0] + 0.1 * x[:, 1] - 0.05 * x[:, 1] ** 2,
        lambda x: x[:, 0] - 0.2 * x[:, 1] ** 2,
        4.1,
        over_normal(lambda v: stats.norm.sf(4.1 + 0.2 * v**2)),
    ),
    "two regions": Problem(
        4,
        lambda x: np.maximum(0.9 * x[:, 0] + 0.3 * x[:, 2], -0.7 * x[:, 1]) + 0.3,
        lambda x: np.maximum(0.8 * x[:, 0] + 0.6 * x[:, 2], -0.96 * x[:, 1] + 0.28 * x[:, 3]),
        3.8,
        1 - stats.norm.cdf(3.8) ** 2,
    ),
    "load over strength": Problem(
        6,
        lambda x: 1 + 0.25 * x[:, 0] - 0.1 * x[:, 1] + 0.1 * x[:, 2],
        lambda x: np.exp(x @ [0.25, -0.15, 0.1, 0.05, -0.05, 0.0]),
        2.7,
        stats.norm.sf(np.log(2.7) / 0.1**0.5),
    ),
    "100 inputs": Problem(
        100,
        lambda x: 0.9 * x @ WRONG_WEIGHTS - 0.3,
        lambda x: x @ WEIGHTS + 0.1 * np.maximum(x @ WEIGHTS, 0) ** 2,
        3.7 + 0.1 * 3.7**2,
        stats.norm.sf(3.7),
    ),
}


def ours(problem: Problem, seed: int) -> tuple[float, bool]:
    def by_name(function: Function) -> Function:
        return lambda **x: function(np.column_stack(list(x.values())))

    found = run_bmfmc(
        {f"x{number}": NORMAL for number in range(problem.dimensions)},
        by_name(problem.low),
        by_name(problem.high),
        {"num_samples": 20_000, "num_train": 100, "focus": "fails", "emulate": False},
        statistics={"events": {"fails": f"y > {problem.threshold}"}},
        seed=seed,
    ).events["fails"]
    return abs(found.estimate / problem.exact - 1), holds(found, problem.exact)


def subset_sampling(problem: Problem, seed: int) -> tuple[float, int]:
    runs: list[int] = []

    def evaluate(x: Any) -> Any:
        runs.append(len(x))
        return problem.high(np.array(x))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(problem.dimensions, 1, func_sample=evaluate)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(problem.dimensions)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), problem.threshold))
    algorithm.setConditionalProbability(0.1)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(200)
    try:
        algorithm.run()
    except TypeError:  # It gives up where its estimate of the variance comes out negative.
        return np.nan, sum(runs)
    return abs(algorithm.getResult().getProbabilityEstimate() / problem.exact - 1), sum(runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    options = parser.parse_args()
    seeds = range(options.seeds)
    print_row(
        "problem",
        "probability",
        "by LF alone",
        "median error",
        "largest",
        "intervals hold",
        "subset sampling: error",
        "its HF runs",
    )
    for name in options.problems:
        problem = PROBLEMS[name]
        errors, held = np.array([ours(problem, seed) for seed in seeds]).T
        error, runs = np.nanmedian([subset_sampling(problem, seed) for seed in seeds], axis=0)
        alone = np.mean(
            problem.low(np.random.default_rng(0).standard_normal((10**6, problem.dimensions)))
            > problem.threshold
        )
        own = f"{np.median(errors):.0%}", f"{errors.max():.0%}", f"{held.sum():.0f} of {len(held)}"
        print_row(
            name,
            f"{problem.exact:.1e}",
            f"{alone:.0e}" if alone else "below 1e-06",
            *own,
            f"{error:.0%}",
            f"{runs:,.0f}",
        )


if __name__ == "__main__":
    main()
