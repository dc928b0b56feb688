"""Sobol indices from 50 HF runs and 1,024 base samples, against closed forms and SALib.

SALib gets the HF function itself at 16,384 base samples, since with 1,024 its own error on the
field is 0.07. It needs the `peers` extra.
"""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling
from studies import NORMAL, UNIT, Function, field, holds, print_row, run_bmfmc

BASE, PEER_BASE = 1024, 16_384
G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99])
FIELD, MODES, POINTS = field(0.2, 50), 16, np.linspace(0, 1, 50)
COVARIANCE = np.exp(-0.5 * ((POINTS[:, None] - POINTS) / 0.2) ** 2)


@dataclass(frozen=True)
class Problem:
    parameters: dict[str, Any]
    low: Function
    high: Function
    exact: list[list[float]]
    """The first-order indices, and the total ones."""


def ishigami(a: float, b: float, slope: float) -> Function:
    def function(x1: Any, x2: Any, x3: Any) -> Any:
        x1, x2, x3 = (np.pi * (2 * x - 1) for x in (x1, x2, x3))
        return np.sin(x1) * (1 + b * x3**4) + a * np.sin(x2) ** 2 + slope * x3

    return function


def sobol_g(weights: Any) -> Function:
    return lambda **x: np.prod(
        [(abs(4 * v - 2) + a) / (1 + a) for v, a in zip(x.values(), weights, strict=True)], axis=0
    )


def problems() -> dict[str, Problem]:
    def units(count: int) -> dict[str, Any]:
        return {f"x{number + 1}": UNIT for number in range(count)}

    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    v1, v2, v13 = parts / parts.sum()
    own = 1 / (3 * (1 + G_WEIGHTS) ** 2)
    whole = np.prod(1 + own)
    m = COVARIANCE.mean()  # the variance of g's mean
    by_field = np.array([4 * m + 2 * m**2, 1, m]) / (5 * m + 2 * m**2 + 1)
    ranked = np.array([9, 4, 1, 4 / 12]) / (14 + 4 / 12)
    return {
        "Ishigami": Problem(
            units(3),
            ishigami(5, 0.07, 0.3),
            ishigami(7, 0.1, 0),
            [[v1, v2, 0], [v1 + v13, v2, v13]],
        ),
        "Sobol's g": Problem(
            units(6),
            sobol_g([0.5, 0.7, 9, 20, 20, 99]),
            sobol_g(G_WEIGHTS),
            [own / (whole - 1), own / (1 + own) * whole / (whole - 1)],
        ),
        "a field": Problem(
            {"g": FIELD, "a": NORMAL},
            lambda g, a: 2 * g[:, 5::10].mean(axis=1) + 0.6 * a,
            lambda g, a: (2 + a + g.mean(axis=1)) * g.mean(axis=1) + a,
            [by_field[:2], by_field[:2] + by_field[2]],
        ),
        "LF ranks in reverse": Problem(
            units(3),
            lambda x1, x2, x3: x1 + 2 * x2 + 3 * x3,
            lambda x1, x2, x3: 3 * x1 + 2 * x2 + x3 + 2 * (x1 - 0.5) * (x3 - 0.5),
            [ranked[:3], ranked[:3] + ranked[3] * np.array([1, 0, 1])],
        ),
    }


def by_salib(problem: Problem, seed: int) -> Any:
    """A field is a group of inputs: the standard normal weights of its modes."""
    groups = [n for n, p in problem.parameters.items() for _ in range(MODES if p is FIELD else 1)]
    setting = {
        "num_vars": len(groups),
        "names": [f"{name} {number}" for number, name in enumerate(groups)],
        "groups": groups,
        "bounds": [[0, 1]] * len(groups),
        "dists": ["unif" if problem.parameters[name] is UNIT else "norm" for name in groups],
    }
    x = sampling.sample(setting, PEER_BASE, calc_second_order=False, seed=seed)
    variances, modes = np.linalg.eigh(COVARIANCE)
    root = (modes * np.sqrt(variances.clip(0)))[:, ::-1][:, :MODES]
    columns = {name: x[:, np.array(groups) == name] for name in problem.parameters}
    y = problem.high(
        **{n: v @ root.T if problem.parameters[n] is FIELD else v[:, 0] for n, v in columns.items()}
    )
    found = analysis.analyze(setting, y, calc_second_order=False, num_resamples=2, seed=1)
    return np.array([found["S1"], found["ST"]])


def trial(problem: Problem, seed: int) -> list[float]:
    def indices(**more: int) -> list[Any]:
        sizes = {"num_samples": 2000, "num_train": 50} | more
        found = run_bmfmc(problem.parameters, problem.low, problem.high, sizes, seed=seed)
        return [found.sensitivity["y"][name] for name in problem.parameters]

    exact, peer, designed = (
        np.array(problem.exact),
        by_salib(problem, seed),
        indices(sensitivity=BASE),
    )
    both = [i.first_order for i in designed] + [i.total for i in designed]
    plain = [index.first_order for index in indices()]
    ours = np.reshape([index.estimate for index in both], exact.shape)
    return [
        np.abs(ours - exact).max(),
        np.abs(ours - peer).max(),
        np.abs(peer - exact).max(),
        np.mean(list(map(holds, both, exact.ravel()))),
        np.mean([index.upper - index.lower for index in both]),
        np.abs([index.estimate for index in plain] - exact[0]).max(),
        np.mean(list(map(holds, plain, exact[0]))),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    print_row(
        "problem",
        "largest error",
        "worst trial",
        "against SALib",
        "SALib's own error",
        "intervals hold",
        "their width",
        "without the key: error",
        "hold",
    )
    for name, problem in problems().items():
        found = np.array([trial(problem, seed) for seed in seeds])
        median, mean = [f"{v:.3f}" for v in np.median(found, axis=0)], found.mean(axis=0)
        worst = f"{found[:, 0].max():.3f}"
        print_row(
            name, median[0], worst, *median[1:3], f"{mean[3]:.0%}", *median[4:6], f"{mean[6]:.0%}"
        )


if __name__ == "__main__":
    main()
