"""Runs an example's study and the runs that check it, and writes their outputs to its runs.csv.

python benchmarks/record.py cylinder|bending_wall [OUTPUT_FOLDER]

It takes an hour or two of two cores. Runs that the folder holds already are reused.
"""

import sys
from pathlib import Path

import pandas

import queens_lite

EXAMPLES = Path(__file__).parents[1] / "examples"
# Samples are independent, so the leading ones are a random choice among them.
LEADING_SAMPLES = {"cylinder": {"fine": 109}, "bending_wall": {"hf": 310, "lf1": 12, "lf2": 50}}
# With an input beside the outputs, the table driver notices if the samples ever differ.
COLUMNS = {
    "cylinder": ["radius", "coarse", "fine"],
    "bending_wall": ["youngs_modulus", "lf3", "hf", "lf2", "lf1"],
}


def monte_carlo(model: str, count: int) -> list[str]:
    return [f"iterator={{type: monte_carlo, model: {model}, num_samples: {count}}}", "report=false"]


def record(example: str, folder: str | None = None) -> None:
    stages = [monte_carlo(model, count) for model, count in LEADING_SAMPLES[example].items()]
    if example == "bending_wall":  # The cylinder's runs are too dear for a second design.
        stages.append(["iterator.method=paper", "iterator.design=diverse", "report=false"])
    stages.append([])  # The study itself goes last, so that its results stay in the folder.
    table = pandas.DataFrame()
    for overrides in stages:
        results = queens_lite.run(EXAMPLES / example / "study.yaml", folder, overrides=overrides)
        table = table.combine_first(results.samples.set_index("sample"))
    table = table.rename(columns=lambda name: name.partition(".")[0])[COLUMNS[example]]
    table.to_csv(EXAMPLES / example / "runs.csv", index=False, float_format="%.13g")


if __name__ == "__main__":
    record(*sys.argv[1:])
