"""Runs study.yaml and the runs that check it, and writes their outputs to outputs.csv.

python measure/record.py [OUTPUT_FOLDER]
"""

import sys
from pathlib import Path

import pandas

import queens_lite

EXAMPLE = Path(__file__).parents[1]
# The samples are independent, so the first ones are a random choice among them.
FIRST_SAMPLES = {"hf": 400, "lf1": 100, "lf2": 400}


def record(folder: Path) -> pandas.DataFrame:
    variants = [
        [f"iterator={{type: monte_carlo, model: {model}, num_samples: {count}}}"]
        for model, count in FIRST_SAMPLES.items()
    ]
    # Naming a design keeps the study from reusing the other method's training points.
    variants += [["iterator.method=paper", "iterator.design=diverse"], []]
    table = pandas.DataFrame()
    for overrides in variants:
        results = queens_lite.run(EXAMPLE / "study.yaml", folder, overrides=overrides)
        table = table.combine_first(results.samples.set_index("sample"))
    return table.rename(columns=lambda name: name.partition(".")[0])[["lf3", "hf", "lf2", "lf1"]]


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else EXAMPLE / "results" / "bending_wall"
    record(folder).to_csv(EXAMPLE / "outputs.csv", index=False)
