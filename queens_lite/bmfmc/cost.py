"""What BMFMC saves: from measured run times, or from the paper's model of numerical relaxation."""

import math
from dataclasses import dataclass


def speed_up(cost_ratio: float, num_samples: int, num_train: int) -> float:
    """Over Monte Carlo with `num_samples` HF runs, if one costs `cost_ratio` LF runs."""
    if not (cost_ratio > 0 and num_samples > 0 and num_train >= 0):
        raise ValueError("cost_ratio and num_samples must be positive, and num_train not negative")
    return num_samples * cost_ratio / (num_samples + num_train * cost_ratio)


@dataclass(frozen=True)
class Discretisation:
    """A transient Galerkin solver whose time step follows the CFL condition."""

    degree: int
    element_size: float = 1.0
    dimension: int = 3
    solver_tolerance: float = 1e-6
    single_precision: bool = False

    def __post_init__(self) -> None:
        if not (self.degree >= 1 and self.element_size > 0 and self.dimension >= 1):
            raise ValueError("degree, element_size and dimension must be positive")
        if not 0 < self.solver_tolerance < 1:
            raise ValueError("solver_tolerance must lie between 0 and 1")


def relaxation_cost_ratio(
    high: Discretisation, low: Discretisation, cfl_exponent: float = 1.5
) -> float:
    """The expected cost of an HF run in LF runs. The paper puts the exponent between 1 and 2."""

    def cost(solver: Discretisation) -> float:
        unknowns = ((solver.degree + 1) / solver.element_size) ** solver.dimension
        time_steps = math.pow(solver.degree, cfl_exponent) / solver.element_size
        iterations = -math.log(solver.solver_tolerance)
        return unknowns * time_steps * iterations / (2 if solver.single_precision else 1)

    return cost(high) / cost(low)
