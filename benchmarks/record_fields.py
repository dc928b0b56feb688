"""Runs both models of an example, and writes their inputs and whole curves to its fields.npz.

python benchmarks/record_fields.py calculix|cylinder|openfoam [OUTPUT_FOLDER]

The cylinder takes about 20 core-minutes and the others under 10. Runs that the folder holds
already are reused. Row i of `inputs`, `lf` and `hf` belongs to sample i. Samples are independent,
so the leading ones, which have HF runs, are a random choice among them.
"""

import sys

import numpy as np
from record import EXAMPLES, monte_carlo

import queens_lite
from queens_lite.store.paths import OutputFolder
from queens_lite.study import load_study

# The study, its field output, and the numbers of LF and HF runs.
RECORDED = {
    "calculix": ("study.yaml", "deflection", 500, 250),
    "cylinder": ("lift.yaml", "lift", 300, 100),
    "openfoam": ("study.yaml", "centre_line", 400, 150),
}
# The cylinder's runs have thousands of time steps, and each run its own.
TIMES = np.linspace(3, 8, 201)


def record(example: str, folder: str | None = None) -> None:
    file, output, low_count, high_count = RECORDED[example]
    study = load_study(path := EXAMPLES / example / file)
    arrays = {"inputs": study.space.draw(low_count, "random", study.seed)}
    for level, model, count in ("lf", "coarse", low_count), ("hf", "fine", high_count):
        results = queens_lite.run(path, folder, overrides=monte_carlo(model, count))
        curves = []
        for sample in range(count):
            attempt = max(OutputFolder(results.folder).attempts(model, sample).iterdir())
            field = study.models[model].driver.read(attempt)[output]
            points = TIMES if example == "cylinder" else np.ravel(field.coordinates)
            curves.append(np.interp(points, np.ravel(field.coordinates), field.values))
        arrays |= {level: curves, f"{level}_coordinates": points}
    np.savez_compressed(
        EXAMPLES / example / "fields.npz",
        input_names=study.layout.column_names,
        **{name: np.float32(array) for name, array in arrays.items()},
    )


if __name__ == "__main__":
    record(*sys.argv[1:])
