"""Coverage and error of studies with a `budget`, beside the default of 50 HF runs at that cost."""

import argparse
from typing import Any

import numpy as np
from queens_lite.drivers.analytic_problems import PROBLEMS
from studies import UNIT, field, holds, print_row, run_bmfmc

from queens_lite.common.inputs import Inputs
from queens_lite.study import load_study

HOURS, COSTS = 70, (36.0, 3600.0)
STUDIES: dict[str, dict[str, Any]] = {
    "toy": dict.fromkeys(["x1", "x2"], UNIT | {"upper": 10}),
    "currin": dict.fromkeys(["x1", "x2"], UNIT),
    "diffusion": {"g": field(0.08)},
    "oscillator": {
        "k": {"type": "lognormal", "mu": 0, "sigma": 0.15},
        "c": UNIT | {"lower": 0.1, "upper": 0.4},
        "b": UNIT | {"lower": 0.2},
        "g": field(0.08),
    },
}


def population(name: str) -> Any:
    models = {"m": {"driver": {"type": "analytic", "problem": name}}}
    study = {
        "parameters": STUDIES[name],
        "models": models,
        "iterator": {"type": "points", "model": "m"},
    }
    space = load_study(study).space
    parts = np.split(space.draw(2**18, "sobol", 999), 16)
    inputs = (Inputs(space.layout, part, np.arange(len(part))).arrays() for part in parts)
    return np.sort(np.concatenate([PROBLEMS[name]["high"](**part) for part in inputs]))


def trial(name: str, values: Any, seed: int, sizes: dict[str, Any]) -> list[float]:
    results = run_bmfmc(
        STUDIES[name], PROBLEMS[name]["low"], PROBLEMS[name]["high"], sizes, COSTS, seed=seed
    )
    found, runs = results.outputs["y"], [results.runs[model].succeeded for model in ("low", "high")]
    gaps = np.abs(found.density.cdf - np.searchsorted(values, found.density.y) / len(values))
    truths = values.mean(), values.std(), np.quantile(values, 0.95)
    held = map(holds, (found.mean, found.std, found.quantiles[0.95]), truths)
    return [
        gaps @ np.gradient(found.density.y) / values.std(),
        *runs,
        np.dot(runs, COSTS) / 3600,
        *held,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds, held = range(parser.parse_args().seeds), []
    print_row(
        "problem",
        "LF runs",
        "HF runs",
        "most hours",
        "Wasserstein-1",
        "with 2,000 and 50 runs",
        "coverage",
    )
    for name in STUDIES:
        values = population(name)
        found = np.array([trial(name, values, seed, {"budget": HOURS}) for seed in seeds])
        fixed = np.median([trial(name, values, seed, {"num_samples": 2000})[0] for seed in seeds])
        (error, low, high), shares = np.median(found[:, :3], axis=0), found[:, 4:].mean(axis=0)
        held.append(shares)
        coverage = " / ".join(f"{100 * share:.0f}" for share in shares)
        print_row(
            name,
            f"{low:,.0f}",
            f"{high:.0f}",
            f"{found[:, 3].max():.1f}",
            f"{error:.4f}",
            f"{fixed:.4f}",
            coverage,
        )
    print(
        "coverage over all trials:", " / ".join(f"{share:.1%}" for share in np.mean(held, axis=0))
    )


if __name__ == "__main__":
    main()
