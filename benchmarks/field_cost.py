"""The time and memory of a field's analysis, against those of one scalar.

python benchmarks/field_cost.py [POINTS ...]

Each analysis has 2,000 samples and 50 HF runs, and LF has as many points as HF. Times are CPU
seconds over all processes. The memory includes the LF field, at 8 bytes a value.
"""

import os
import sys

import numpy as np
from measuring import measure

from queens_lite.bmfmc import fit, fit_field
from queens_lite.common.arrays import FloatArray

SAMPLES, RUNS = 2000, 50


def field(x: FloatArray, points: int, is_fine: bool) -> FloatArray:
    """A rough, skewed field, for which the fit needs all of its parts."""
    waves = np.cos(np.outer(np.arange(x.shape[1]), np.linspace(0, 3, points) + 0.02 * is_fine))
    values = x * (0.1 + 0.02 * is_fine) @ waves
    return np.exp(values, out=values)


def analyse(points: int) -> None:
    x, train = np.random.default_rng(0).standard_normal((SAMPLES, 30)), np.arange(RUNS)
    low, high = field(x, points, False), field(x[train], points, True)
    start = sum(os.times()[:4])
    if points == 1:
        fit(x, low[:, 0], train, high[:, 0]).posterior()
    else:
        fit_field(x, low, train, high).posterior()
    print(sum(os.times()[:4]) - start)


def main(sizes: list[int]) -> None:
    print("| points | CPU seconds | times a scalar | GB |\n| --- | --- | --- | --- |")
    scalar = None
    for points in [1, *sizes]:
        _, gigabytes, text = measure(__file__, "--one", points)
        scalar = scalar or float(text)
        print(f"| {points:,} | {float(text):.1f} | {float(text) / scalar:.1f} | {gigabytes:.2f} |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        analyse(int(sys.argv[2]))
    else:
        main([int(size) for size in sys.argv[1:]] or [1000, 10_000, 100_000])
