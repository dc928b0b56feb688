"""Interval coverage at the point where an adaptive study stops."""

import argparse

import numpy as np
from accuracy import print_table
from accuracy_methods import STATISTICS, Scores, Trial, bmfmc_posterior, score_posterior
from problems import all_problems

from queens_lite import bmfmc

# Half-widths of the mean's interval, in standard deviations, that take some 40 runs to reach.
TOLERANCES = {"hartmann": 0.07, "diffusion": 0.06, "oscillator": 0.09, "skewed": 0.07}


def adapt(trial: Trial, tolerance: float) -> Scores:
    target = bmfmc.Target("mean", tolerance * float(trial.high.std()))
    posterior = bmfmc.refine(
        lambda count: {"y": bmfmc_posterior("auto", trial, trial.train[:count])},
        target,
        trial.num_train,
    )["y"]
    return score_posterior(trial, posterior) | {"runs": posterior.diagnostics.num_train}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    seeds, problems = range(parser.parse_args().seeds), all_problems(None)
    results = {
        name: [adapt(Trial.draw(problems[name], 5000, 100, seed), tolerance) for seed in seeds]
        for name, tolerance in TOLERANCES.items()
    }
    results["all"] = [scores for trials in results.values() for scores in trials]
    rows = [
        [
            name,
            f"{min(t['runs'] for t in trials):.0f} to {max(t['runs'] for t in trials):.0f}",
            *(f"{sum(t[f'holds {s}'] for t in trials):.0f} of {len(trials)}" for s in STATISTICS),
            f"{np.median([t['wasserstein'] for t in trials]):.3f}",
        ]
        for name, trials in results.items()
    ]
    print_table(["problem", "HF runs", *(f"holds {s}" for s in STATISTICS), "Wasserstein-1"], rows)


if __name__ == "__main__":
    main()
