"""How well BMFMC predicts the recorded high-fidelity runs of an example that it did not train on.

python benchmarks/held_out.py cylinder|bending_wall [--figure FILE]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas
from accuracy import print_table
from record import COLUMNS, EXAMPLES, LEADING_SAMPLES

import queens_lite
from queens_lite import bmfmc
from queens_lite.bmfmc.errors import wasserstein
from queens_lite.engine.checking import dry_context
from queens_lite.study import load_study


def recorded_inputs(example: str) -> dict[str, np.ndarray]:
    study = load_study(EXAMPLES / example / "replay.yaml")
    with dry_context(study, study.output_folder()) as context:
        samples = study.iterator.sample(context)
    return {
        name: np.array([samples.layout.values(values)[name] for values in samples.values])
        for name in study.parameters
    }


def row(example: str, method: str, figure: Path | None) -> list[str]:
    low_name, high_name = COLUMNS[example][1:3]
    replay, table = EXAMPLES / example / "replay.yaml", EXAMPLES / example / "runs.csv"
    runs = pandas.read_csv(table)
    with tempfile.TemporaryDirectory() as folder:
        overrides = [f"iterator.method={method}", "report=false"]
        results = queens_lite.run(replay, folder, overrides=overrides)
        ((output, found),) = results.outputs.items()
        train = np.flatnonzero(results.samples[f"{high_name}.{output}"].notna())
    if figure and method == "auto":
        results.figures()[f"{output}-density"].savefig(figure, dpi=110)

    inputs, seed = recorded_inputs(example), load_study(replay).seed
    low, high = runs[low_name].to_numpy(), runs[high_name].to_numpy()
    fit = bmfmc.fit(inputs, low, train, high[train], method=method, seed=seed)
    rows = np.setdiff1d(np.arange(LEADING_SAMPLES[example][high_name]), train)
    mean, lower, upper = (values[rows] for values in fit.predict())
    true = high[rows]
    return [
        method,
        str(len(rows)),
        f"{np.sqrt(np.mean((mean - true) ** 2)) / true.std():.4f}",
        f"{np.mean((lower <= true) & (true <= upper)):.0%}",
        f"{wasserstein(mean, true):.4f}",
        f"{wasserstein(low[rows], true):.4f}",
        *(f"{e.estimate:.4g} ({e.lower:.4g} to {e.upper:.4g})" for e in (found.mean, found.std)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", choices=list(COLUMNS))
    parser.add_argument("--figure", type=Path, help="where to save the density of `auto`")
    options = parser.parse_args()
    header = ["method", "held-out runs", "RMS error", "coverage", "Wasserstein-1", "of LF alone"]
    rows = [row(options.example, method, options.figure) for method in ("auto", "paper")]
    print_table([*header, "mean", "standard deviation"], rows)


if __name__ == "__main__":
    main()
