"""Several LF models on the airfoil's drag: mesh levels 0 and 2, side by side and as a chain."""

import argparse
from pathlib import Path

import numpy as np
from accuracy import print_table
from problems import AIRFOIL_ROWS, airfoil_table

from queens_lite import bmfmc

SECONDS = {0: 3.436, 2: 120.3, 4: 3007.7}
SAMPLES = 1800
# The levels that run on all samples, then the number of runs on each further level.
PLANS: dict[str, tuple[list[int], dict[int, int]]] = {
    "level 0 alone": ([0], {4: 20}),
    "level 0 alone, at the chain's cost": ([0], {4: 24}),
    "chain": ([0], {2: 100, 4: 20}),
    "side by side": ([2, 0], {4: 20}),
}


def trial(folder: Path, sampled: list[int], counts: dict[int, int], seed: int) -> list[float]:
    """The error, the width of the mean's regression interval, and whether it holds the truth."""
    rows = np.random.default_rng(seed).permutation(AIRFOIL_ROWS)[:SAMPLES]
    x = airfoil_table(folder, 0)[rows, :6]
    drag = {level: airfoil_table(folder, level)[rows, 7] for level in SECONDS}
    low = np.column_stack([drag[level] for level in sampled])
    train = bmfmc.choose_training_samples(x, low, max(counts.values()))
    levels = [(train[:count], drag[level][train[:count]]) for level, count in counts.items()]
    found = bmfmc.fit_chain(x, low, levels, seed=seed).posterior(reference=drag[4]).diagnostics
    assert found.reference is not None
    lower, upper = (
        getattr(found.width_shares["mean"], f"regression_{e}") for e in ("lower", "upper")
    )
    width = (upper - lower) / drag[4].std()
    return [found.reference.wasserstein, width, lower <= drag[4].mean() <= upper]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("airfoil", type=Path, help="the folder of airfoil_data_0.csv and so on")
    parser.add_argument("--seeds", type=int, default=20)
    options, rows = parser.parse_args(), []
    for name, (sampled, counts) in PLANS.items():
        found = np.array([trial(options.airfoil, sampled, counts, s) for s in range(options.seeds)])
        runs = dict.fromkeys(sampled, SAMPLES) | counts
        hours = sum(SECONDS[level] * count for level, count in runs.items()) / 3600
        error, width, _ = np.median(found, axis=0)
        shown = " / ".join(str(runs.get(level, 0)) for level in SECONDS)
        held = f"{found[:, 2].sum():.0f} of {len(found)}"
        rows.append([name, shown, f"{hours:.1f}", f"{error:.4f}", f"{width:.3f}", held])
    header = ["plan", "runs on 0 / 2 / 4", "hours", "Wasserstein-1", "width of mean", "holds mean"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
