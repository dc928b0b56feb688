"""Whole studies of vectorised functions, for the benchmarks that measure what an iterator does."""

import tempfile
from collections.abc import Callable
from typing import Any

import queens_lite
from queens_lite.statistics.estimates import Estimate

Function = Callable[..., Any]
NORMAL = {"type": "normal", "mean": 0, "std": 1}
UNIT = {"type": "uniform", "lower": 0, "upper": 1}


def field(length_scale: float, points: int = 200) -> dict[str, Any]:
    line = {"start": 0, "stop": 1, "num": points}
    return {"type": "gaussian_field", "coordinates": line, "std": 1, "length_scale": length_scale}


def run_bmfmc(
    parameters: dict[str, Any],
    low: Function,
    high: Function,
    iterator: dict[str, Any],
    costs: tuple[float, float] = (1, 1000),
    **keys: Any,
) -> queens_lite.Results:
    models = {
        name: {"driver": {"type": "function", "function": f, "vectorized": True}, "cost": cost}
        for name, f, cost in zip(("low", "high"), (low, high), costs, strict=True)
    }
    roles = {"type": "bmfmc", "low_fidelity": "low", "high_fidelity": "high"}
    study = {"parameters": parameters, "models": models, "iterator": roles | iterator}
    with tempfile.TemporaryDirectory() as folder:
        return queens_lite.run(study | {"report": False} | keys, folder)


def holds(found: Estimate, truth: float) -> bool:
    return found.lower <= truth <= found.upper


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
