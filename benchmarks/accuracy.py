"""Errors and interval coverage of BMFMC and its rivals. The defaults take an hour or two.

python benchmarks/accuracy.py --airfoil FOLDER --cache scores.json
"""

import argparse
import json
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
from accuracy_methods import METHODS, STATISTICS, Scores, Trial, statistics_of
from problems import STANDARD, Problem, all_problems
from threadpoolctl import threadpool_limits

from queens_lite.common.arrays import FloatArray

ERROR_FLOOR = 0.003
Results = dict[tuple[str, int, str], list[Scores]]


@cache
def population(problem: Problem) -> FloatArray:
    rng = np.random.default_rng(12345)
    if problem.finite:
        return problem.sample(rng, problem.num_samples)[2]
    return np.concatenate([problem.sample(rng, 10_000)[2] for _ in range(50)])


def make_trial(problem: Problem, num_train: int, seed: int) -> Trial:
    inputs, low, high = problem.sample(np.random.default_rng(seed), problem.num_samples)
    truth = statistics_of(high if problem.finite else population(problem))
    return Trial(problem, inputs, low, high, truth, num_train, seed)


@cache
def one_run_error(problem: Problem) -> float:
    """The expected Wasserstein-1 error of n independent HF runs, times the root of n."""
    values = np.sort(population(problem))
    cdf = np.arange(1, len(values)) / len(values)
    return float(np.sqrt(2 / np.pi * cdf * (1 - cdf)) @ np.diff(values) / values.std())


def equivalent_runs(problem: Problem, error: float) -> float:
    """How many of the samples HF Monte Carlo must run for this error."""
    return 1 / ((error / one_run_error(problem)) ** 2 + 1 / problem.num_samples)


def print_table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |")
    print()


def report(results: Results, problems: dict[str, Problem], size: int, methods: list[str]) -> None:
    def values(name: str, method: str, key: str) -> list[float]:
        return [scores[key] for scores in results[name, size, method] if key in scores]

    def error(name: str, method: str) -> float:
        return max(float(np.median(values(name, method, "wasserstein"))), ERROR_FLOOR)

    def rows(keys: list[str], having: list[str]) -> Iterator[list[str]]:
        def cell(name: str, method: str, key: str) -> str:
            found = values(name, method, key)
            if not found:
                return "-"
            if key.startswith("holds"):
                return f"{100 * np.mean(found):.0f}"
            if key == "runs":
                return f"{np.median(found):.0f}"
            return f"{np.median(found):.4f}"

        for name in problems:
            yield [name, *(" / ".join(cell(name, m, key) for key in keys) for m in having)]

    for (name, _, _), trials in results.items():
        for scores in trials:
            if "wasserstein" in scores and "runs" not in scores:
                scores["runs"] = equivalent_runs(problems[name], scores["wasserstein"])
    for title, keys in {
        "Wasserstein-1 error in standard deviations": ["wasserstein"],
        "Kullback-Leibler error": ["kl"],
        "plain HF runs for the same Wasserstein-1 error": ["runs"],
        "error of the mean in standard deviations": ["mean error"],
        "coverage in percent (mean / std / 0.95 quantile)": [f"holds {s}" for s in STATISTICS],
        "interval width in standard deviations": [f"width {s}" for s in STATISTICS],
    }.items():
        having = [m for m in methods if values(next(iter(problems)), m, keys[0])]
        print(f"{size} HF runs: {title}\n")
        print_table(["problem", *having], rows(keys, having))
    for method in methods:
        held = [[v for p in problems for v in values(p, method, f"holds {s}")] for s in STATISTICS]
        if shares := [f"{np.mean(hits):.1%}" for hits in held if hits]:
            print(f"{size} HF runs, {method}: coverage over all trials {' / '.join(shares)}")
    if {"auto", "paper"} <= set(methods):
        gains = {name: error(name, "paper") / error(name, "auto") for name in problems}
        if standard := [gain for name, gain in gains.items() if name in STANDARD]:
            mean = np.exp(np.mean(np.log(standard)))
            print(f"paper / auto, geometric mean of {len(standard)} standard problems: {mean:.2f}")
        print(f"paper / auto, least of all problems: {min(gains.values()):.2f}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--airfoil", type=Path, help="the folder of airfoil_data_0.csv and so on")
    parser.add_argument("--sizes", type=int, nargs="+", default=[25, 50, 150])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--problems", nargs="+", choices=list(all_problems(Path())))
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--cache", type=Path, help="keeps scores; delete it when a method changes")
    options = parser.parse_args()
    problems = all_problems(options.airfoil)
    if missing := set(options.problems or ()) - set(problems):
        parser.error(f"{' and '.join(missing)}: give --airfoil")
    problems = {name: problems[name] for name in options.problems or problems}
    known = (
        json.loads(options.cache.read_text()) if options.cache and options.cache.exists() else {}
    )
    for size in options.sizes:
        results: Results = {}
        for name, problem in problems.items():
            for seed in range(options.seeds):
                trial = None
                for method in options.methods:
                    if (key := f"{method}/{name}/{size}/{seed}") not in known:
                        trial = trial or make_trial(problem, size, seed)
                        known[key] = METHODS[method](trial)
                    results.setdefault((name, size, method), []).append(dict(known[key]))
            if options.cache:
                options.cache.write_text(json.dumps(known))
        report(results, problems, size, options.methods)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
