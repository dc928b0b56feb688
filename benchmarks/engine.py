"""What the engine costs: against `xargs`, as a study grows, and per task of the coordinator."""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import yaml
from measuring import measure

import queens_lite
from queens_lite.models import launching

WORKERS = 2
SCRIPT = 'sleep "$1"\necho "y = $2"\n'


def study_of(driver: dict[str, Any], count: int) -> dict[str, Any]:
    return {
        "parameters": {"x": {"type": "uniform", "lower": 0, "upper": 1}},
        "scheduler": {"type": "local", "workers": WORKERS},
        "models": {"m": {"driver": driver}},
        "iterator": {"type": "monte_carlo", "model": "m", "num_samples": count},
    }


def run_script(folder: Path, count: int, seconds_per_run: float) -> tuple[float, float, int]:
    """The whole command's seconds, its largest process's gigabytes, and its largest folder."""
    driver = {
        "type": "executable",
        "command": ["sh", "{{ study_dir }}/solver.sh", seconds_per_run, "{{ x }}"],
        "outputs": {"y": {"type": "regex", "pattern": r"y = (\S+)"}},
    }
    path, output = folder / "study.yaml", folder / f"output-{count}"
    path.write_text(yaml.safe_dump(study_of(driver, count)))
    seconds, gigabytes, _ = measure("-m", "queens_lite", "run", path, "--output", output)
    return seconds, gigabytes, max(len(dirs) + len(files) for _, dirs, files in os.walk(output))


def against_xargs(folder: Path) -> None:
    start = time.perf_counter()
    command = ["xargs", f"-P{WORKERS}", "-n1", "sh", str(folder / "solver.sh"), "0.1"]
    subprocess.run(command, input=b"1\n" * 1000, stdout=subprocess.DEVNULL, check=True)
    bare = time.perf_counter() - start
    ours = run_script(folder, 1000, 0.1)[0]
    print(f"1,000 runs of 0.1 s: {ours:.1f} s, xargs {bare:.1f} s, ratio {ours / bare:.2f}")


def growth(folder: Path) -> None:
    for count in (2000, 20_000):
        seconds, gigabytes, entries = run_script(folder, count, 0)
        print(
            f"{count:,} instant runs: {1000 * seconds / count:.1f} ms each, "
            f"{1000 * gigabytes:.0f} MB, at most {entries:,} entries in a folder"
        )


def coordinator_cost(folder: Path) -> None:
    """With one run to a task, as for slow runs. The difference of two sizes drops the start-up."""
    launching._LARGEST_BATCH = 1
    used = []
    for count in (10, 100, 1100):
        study = study_of({"type": "function", "function": lambda x: x}, count) | {"report": False}
        start = time.process_time()
        queens_lite.run(study, folder / f"tasks-{count}")
        used.append(time.process_time() - start)
    print(f"the coordinator's processor time per task: {used[2] - used[1]:.1f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "solver.sh").write_text(SCRIPT)
        for part in (against_xargs, growth, coordinator_cost):
            part(Path(scratch))
