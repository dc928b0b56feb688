"""Small studies with real processes, shared by the tests."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import yaml

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "queens_lite"]
UNIT = {"type": "uniform", "lower": 0, "upper": 1}
NORMAL = {"type": "normal", "mean": 0, "std": 1}
REGEX = {"type": "regex", "file": "out.txt", "pattern": r"y = (\S+)"}
SQUARE = """awk '{ printf "y = %.17g\\nz = %.17g\\n", $1 * $1, 2 * $1 }' input.txt > out.txt\n"""


def cli(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, **options)


@contextmanager
def background(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        process.stdout.close()


def wait_until(condition, seconds=120):
    give_up_at = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up_at, "the condition never came true"
        time.sleep(0.02)
    return value


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    return False


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def summary(output):
    return json.loads((output / "summary.json").read_text())


def monte_carlo(driver, count=10, parameters=None, **model):
    return {
        "name": "study",
        "seed": 1,
        "report": False,
        "parameters": parameters or {"x": UNIT},
        "scheduler": {"type": "serial"},
        "models": {"m": {"driver": driver, **model}},
        "iterator": {"type": "monte_carlo", "model": "m", "num_samples": count},
    }


class Project:
    """A folder with a study around a shell solver that logs each of its launches."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.output = folder, folder / "results" / "study"
        self.write("input.j2", "{{ x }}\n")
        self.solver(SQUARE)
        self.driver = {
            "type": "executable",
            "templates": {"input.txt": "input.j2"},
            "command": ["sh", "{{ study_dir }}/solver.sh"],
            "environment": {"HERE": "{{ study_dir }}", "SAMPLE": "{{ sample }}"},
            "outputs": {"y": dict(REGEX)},
        }
        self.study = monte_carlo(self.driver)
        self.model = self.study["models"]["m"]

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def solver(self, script):
        self.write("solver.sh", f'echo "$SAMPLE" >> "$HERE/launches"\n{script}')

    def function(self, source, **options):
        self.write("model.py", source)
        self.model["driver"] = {"type": "function", "function": "model.py:f", **options}

    def bmfmc(self, num_samples=200, num_train=10, **options):
        self.write("low.py", "def f(x):\n    return x + 0.1 * x**3\n")
        low = {"type": "function", "function": "low.py:f", "vectorized": True}
        self.study["models"]["low"] = {"driver": low}
        self.study["iterator"] = {
            "type": "bmfmc",
            "low_fidelity": "low",
            "high_fidelity": "m",
            "num_samples": num_samples,
            "num_train": num_train,
            **options,
        }

    def use(self, count=None, **scheduler):
        self.study["iterator"] |= {"num_samples": count} if count else {}
        self.study["scheduler"] = scheduler or self.study["scheduler"]

    @property
    def file(self):
        return self.write("study.yaml", yaml.safe_dump(self.study, sort_keys=False))

    @property
    def launches(self):
        return [int(line) for line in lines(self.folder / "launches")]

    def run(self, **options):
        import queens_lite

        return queens_lite.run(self.file, **options)


def holds(estimate, truth):
    return estimate.lower <= truth <= estimate.upper
