"""Time and memory of BMFMC. Each case runs in a process of its own, on one thread."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from measuring import measure

from queens_lite import bmfmc
from queens_lite.common.arrays import FloatArray, IndexArray

Case = tuple[dict[str, FloatArray], FloatArray, IndexArray, FloatArray]


def low_model(**inputs: float) -> float:
    return sum(value / (1 + number) for number, value in enumerate(inputs.values()))


def high_model(**inputs: float) -> float:
    total, (*_, third_last, second_last, last) = low_model(**inputs), inputs.values()
    return total + 0.1 * total**2 + 0.3 * last + 0.2 * second_last * third_last


def case(num_samples: int, num_inputs: int, num_train: int) -> Case:
    """The arguments of `bmfmc.fit`."""
    rng = np.random.default_rng(0)
    inputs = {f"x{number}": rng.standard_normal(num_samples) for number in range(num_inputs)}
    low, high = np.asarray(low_model(**inputs)), np.asarray(high_model(**inputs))
    train = bmfmc.choose_training_samples(inputs, low, num_train)
    return inputs, low, train, high[train]


def time_auto(num_samples: int, num_inputs: int, num_train: int) -> float:
    arguments = case(num_samples, num_inputs, num_train)
    start = time.perf_counter()
    bmfmc.fit(*arguments).posterior()
    return time.perf_counter() - start


def auto(num_samples: int, num_inputs: int, num_train: int) -> float:
    _, gigabytes, output = measure(__file__, num_samples, num_inputs, num_train)
    print(
        f"auto, N = {num_samples:,}, {num_inputs:,} inputs, {num_train} HF runs: "
        f"fit and posterior {float(output):.1f} s, {gigabytes:.2f} GB"
    )
    return float(output)


def command(name: str, num_samples: int, method: str) -> float:
    """A whole `queens-lite run`, report included, of the toy pair or of the pair above."""
    if name == "toy":
        parameters = {f"x{k}": {"type": "uniform", "lower": 0, "upper": 10} for k in (1, 2)}
        drivers = {
            f: {"type": "analytic", "problem": "toy", "fidelity": f} for f in ("low", "high")
        }
    else:
        parameters = {f"x{k:02}": {"type": "normal", "mean": 0, "std": 1} for k in range(15)}
        source = Path(__file__).resolve()
        drivers = {
            f: {"type": "function", "function": f"{source}:{f}_model", "vectorized": True}
            for f in ("low", "high")
        }
    iterator = {"type": "bmfmc", "low_fidelity": "low", "high_fidelity": "high", "method": method}
    study = {
        "parameters": parameters,
        "models": {model: {"driver": driver} for model, driver in drivers.items()},
        "iterator": iterator | {"num_samples": num_samples, "num_train": 50},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.yaml")
        path.write_text(yaml.safe_dump(study))
        seconds, gigabytes, _ = measure("-m", "queens_lite", "run", path)
        page = Path(folder, "results/study/report.html").stat().st_size / 1e6
    print(
        f"command, {name}, {method}, N = {num_samples:,}: {seconds:.1f} s, {gigabytes:.2f} GB, "
        f"report {page:.1f} MB"
    )
    return seconds


def main() -> None:
    small = auto(10_000, 15, 50)
    ratio = small / command("15 inputs", 10_000, "paper")
    print(f"  auto over the paper's whole command: {ratio:.2f} (target: at most 5)")
    print(f"  ten times the samples take {auto(100_000, 15, 50) / small:.1f} times as long")
    auto(10_000, 1000, 300)
    auto(10_000, 15, 2000)
    auto(10_000_000, 3, 50)
    fewer = command("toy", 100_000, "auto")
    ratio = command("toy", 1_000_000, "auto") / fewer
    print(f"  ten times the samples take {ratio:.1f} times as long (target: at most 12)")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(time_auto(*map(int, sys.argv[1:])))
    else:
        main()
