"""Times each model of study.yaml on the same samples, one run at a time. Use an idle machine.

python measure/cost.py [RUNS_PER_MODEL]
"""

import sys
import tempfile
from pathlib import Path

import queens_lite
from queens_lite.bmfmc import speed_up

STUDY = Path(__file__).parents[1] / "study.yaml"


def seconds_per_run(model: str, count: int) -> float:
    iterator = f"iterator={{type: monte_carlo, model: {model}, num_samples: {count}}}"
    with tempfile.TemporaryDirectory() as folder:
        overrides = [iterator, "scheduler=serial", "report=false"]
        return queens_lite.run(STUDY, folder, overrides=overrides).costs[model].seconds_per_run


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 10
    seconds_per_run("lf3", 3)  # loads what the driver imports on first use
    high = seconds_per_run("hf", count)
    print(f"hf   {high:.3f} s")
    for model in "lf1", "lf2", "lf3":
        low = seconds_per_run(model, count)
        gain = speed_up(high / low, num_samples=7000, num_train=50)
        print(f"{model}  {low:.3f} s, cost ratio {high / low:.1f}, speed-up {gain:.1f}")
