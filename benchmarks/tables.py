"""Time and memory to read a table of 1,000,000 rows and 5 columns, beside pandas.read_csv.

    python benchmarks/tables.py [--rows N] [--released PYTHON]

Each reader runs in a process of its own, which has imported its libraries before the clock starts.
The exit code is 1 if a reader takes more than twice the time of pandas, or misses one bit.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

NAMES = ["time", "a", "b", "c", "d"]
TARGET = 2
# By name: the header, a row's format, and what pandas needs to be told.
DIALECTS = {
    "commas, 17 digits": (",".join(NAMES), ",".join(["%.17g"] * 5), {}),
    "spaces, 7 digits": (
        "# " + " ".join(NAMES),
        "%15.6e" * 5,
        {"sep": r"\s+", "names": NAMES, "skiprows": 1},
    ),
    "decimal commas": (";".join(NAMES), ";".join(["%.8f"] * 5), {"sep": ";", "decimal": ","}),
}
READERS = {
    "pandas": "values = pandas.read_csv(path, **options).to_numpy()",
    "user's table": "values = read_table(path).values",
    "five outputs": "values = [[p.parse(path.parent) for p in parsers]]",
}
PROGRAM = """
import json, sys, time
from pathlib import Path
import numpy as np, pandas, psutil
from queens_lite.plugins import Parser
from queens_lite.tables import read_table

path, options = Path(sys.argv[1]), json.loads(sys.argv[2])
kind = Parser.find("table", path.parent)
parsers = [kind(file=path.name, column=name, reduce="mean") for name in {names}]
before, start, cpu = psutil.Process().memory_info().rss, time.perf_counter(), time.process_time()
{statement}
seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
truth = np.load(path.with_suffix(".npy"))
truth = truth if len(values) > 1 else [[column.copy().mean() for column in truth.T]]
print(json.dumps([seconds, cpu, peak - before, bool(np.array_equal(values, truth))]))
"""


def write(path: Path, rows: int, header: str, row: str, decimal: str) -> None:
    values = np.random.default_rng(0).normal(size=(rows, 5))
    values[:, 0] = np.arange(rows) * 1e-3
    text = "".join(row % tuple(cells) + "\n" for cells in values.tolist())
    written = map(float, text.replace(",", " ").replace(";", " ").split())
    np.save(path.with_suffix(".npy"), np.fromiter(written, float).reshape(rows, 5))
    path.write_text(f"{header}\n{text.replace('.', decimal)}")


def measure(python: str, statement: str, path: Path, options: dict, repeats: int) -> list:
    program = PROGRAM.format(statement=statement, names=NAMES)
    command = [python, "-c", program, str(path), json.dumps(options)]
    runs = [subprocess.run(command, capture_output=True, cwd=path.parent) for _ in range(repeats)]
    return min(json.loads(run.stdout or "[Infinity, Infinity, 0, false]") for run in runs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--released", help="a Python that has an earlier release installed")
    given, is_met = parser.parse_args(), True
    print(
        "| file | reader | seconds | times pandas | in CPU time | memory over file size | exact |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.txt")
        for dialect, (header, row, options) in DIALECTS.items():
            write(path, given.rows, header, row, options.get("decimal", "."))
            runs = [(name, sys.executable, given.repeats) for name in READERS]
            runs += [(name, given.released, 1) for name in list(READERS)[1:] if given.released]
            for name, python, repeats in runs:
                seconds, cpu, memory, exact = measure(python, READERS[name], path, options, repeats)
                if name == "pandas":
                    base, base_cpu = seconds, cpu
                elif python == sys.executable:
                    is_met &= exact and seconds <= TARGET * base
                print(
                    f"| {dialect} | {name}{', released' * (python != sys.executable)} "
                    f"| {seconds:.2f} | {seconds / base:.2f} | {cpu / base_cpu:.2f} "
                    f"| {memory / path.stat().st_size:.1f} | {'yes' if exact else 'no'} |",
                    flush=True,
                )
    return not is_met


if __name__ == "__main__":
    sys.exit(main())
