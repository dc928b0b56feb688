"""Times an example's models on the same samples, one run at a time. Use an idle machine.

python benchmarks/cost_ratios.py cylinder|bending_wall [RUNS_PER_MODEL]
"""

import sys
import tempfile

from record import EXAMPLES, monte_carlo

import queens_lite
from queens_lite.bmfmc import speed_up

# The HF model, the LF models, and the paper's numbers of samples and training points.
MODELS = {
    "cylinder": ("fine", ["coarse"], [(1000, 50), (10_000, 50), (10_000, 150)]),
    "bending_wall": ("hf", ["lf1", "lf2", "lf3"], [(7000, 50)]),
}


def seconds_per_run(example: str, model: str, count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        overrides = [*monte_carlo(model, count), "scheduler=serial"]
        results = queens_lite.run(EXAMPLES / example / "study.yaml", folder, overrides=overrides)
        return results.costs[model].seconds_per_run


def main(example: str, runs: str = "3") -> None:
    high_name, low_names, sizes = MODELS[example]
    seconds_per_run(example, low_names[-1], 1)  # Loads what the driver imports on first use.
    high = seconds_per_run(example, high_name, int(runs))
    print(f"{high_name}: {high:.2f} s")
    for name in low_names:
        low = seconds_per_run(example, name, int(runs))
        gains = ", ".join(f"{speed_up(high / low, *size):.1f} at {size}" for size in sizes)
        print(f"{name}: {low:.2f} s, cost ratio {high / low:.1f}, speed-up {gains}")


if __name__ == "__main__":
    main(*sys.argv[1:])
