"""Runs study.yaml, the paper's training design and the held-out runs, and writes runs.csv.

Usage: python record.py [OUTPUT_FOLDER]. Runs that the folder holds already are reused.
"""

import sys
from pathlib import Path

import queens_lite

HERE = Path(__file__).parent
NUM_HELD_OUT = 150
STAGES = [
    [],
    ["iterator.method=paper", "iterator.design=diverse"],
    # Samples are independent draws, so the first ones are a random choice.
    [f"iterator={{type: monte_carlo, model: fine, num_samples: {NUM_HELD_OUT}}}"],
]


def main(output: str | None = None) -> None:
    # study.yaml itself goes last, so that its results are the ones left in the folder.
    tables = [
        queens_lite.run(HERE / "study.yaml", output, overrides=stage).samples.set_index("sample")
        for stage in reversed(STAGES)
    ]
    table = tables[0].combine_first(tables[1]).combine_first(tables[2])
    table = table.rename(columns={"coarse.max_lift": "coarse", "fine.max_lift": "fine"})
    # With one input beside the outputs, the table driver notices if the samples ever differ.
    table[["radius", "coarse", "fine"]].to_csv(HERE / "runs.csv", float_format="%.13g")


if __name__ == "__main__":
    main(*sys.argv[1:])
