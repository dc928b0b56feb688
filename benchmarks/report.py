"""The time that `queens-lite report` takes, imports included, against another version's.

python benchmarks/report.py --released PYTHON
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

TOY = Path(__file__).parents[1] / "examples" / "toy" / "study.yaml"
REPEATS = 5


def seconds(python: str, folder: Path, *arguments: str) -> float:
    start = time.perf_counter()
    command = [python, "-m", "queens_lite", *arguments]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def report_times(python: str, study: dict[str, object]) -> tuple[float, float]:
    """With all figures to draw, and with nothing changed."""
    with tempfile.TemporaryDirectory() as name:
        folder, fresh, again = Path(name), [], []
        (folder / "study.yaml").write_text(yaml.safe_dump(study))
        seconds(python, folder, "run", "study.yaml", "--output", "out")
        for _ in range(REPEATS):
            shutil.rmtree(folder / "out" / "figures")
            fresh.append(seconds(python, folder, "report", "out"))
            again.append(seconds(python, folder, "report", "out"))
    return min(fresh), min(again)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", required=True, help="a Python that has the other version")
    released = parser.parse_args().released
    demo = yaml.safe_load(TOY.read_text())
    plain = {"type": "monte_carlo", "model": "fine", "num_samples": 1000}
    studies = {
        "Monte Carlo": demo | {"iterator": plain, "models": {"fine": demo["models"]["fine"]}},
        "the demo": demo,
    }
    print("| report of | released | now | ratio | now, unchanged |\n" + "| --- " * 5 + "|")
    for name, study in studies.items():
        (old, _), (new, again) = (report_times(p, study) for p in (released, sys.executable))
        print(f"| {name} | {old:.2f} s | {new:.2f} s | {old / new:.1f} | {again:.2f} s |")


if __name__ == "__main__":
    main()
