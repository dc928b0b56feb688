"""The coupled problem, solved by a block iteration with Anderson acceleration."""

from dataclasses import dataclass

import ngsolve as ng
import numpy as np

from .errors import SolveError
from .fluid import Fluid, FluidMaterial
from .mesh_motion import MeshMotion
from .solid import Solid, SolidMaterial
from .spaces import SharedSpace, Vector, values

_HISTORY = 20


@dataclass(frozen=True)
class Convergence:
    """Bounds on each field's change in one sweep, relative to the field's Euclidean norm."""

    velocity: float
    pressure: float
    displacement: float
    max_iterations: int


class CoupledProblem:
    """A sweep moves the mesh, corrects the flow on it, and lets the solid balance its forces."""

    def __init__(
        self, mesh: ng.Mesh, fluid: FluidMaterial, solid: SolidMaterial, newton: bool = False
    ) -> None:
        self.shared = SharedSpace(mesh)
        self.motion = MeshMotion(self.shared)
        self.fluid = Fluid(self.shared, fluid, self.motion.displacement, newton)
        self.solid = Solid(self.shared, solid)
        self._fields = [
            values(field.vec)
            for field in (self.fluid.velocity, self.fluid.pressure, self.solid.displacement)
        ]

    @property
    def num_unknowns(self) -> int:
        return sum(len(field) for field in self._fields)

    def solve(self, inflow: ng.CoefficientFunction, convergence: Convergence) -> int:
        """Go from the present state to the steady state of `inflow`; return the sweeps needed."""
        self.fluid.prescribe_inflow(inflow)
        if not np.isfinite(self._fields[0]).all():
            raise SolveError("the inflow function is not finite everywhere on the inflow")
        try:
            return self._iterate(convergence)
        finally:
            # Also after a failure, of which an inverted cell is the likeliest cause.
            self.motion.check_cells()

    def _iterate(self, convergence: Convergence) -> int:
        tolerances = np.array(
            [convergence.velocity, convergence.pressure, convergence.displacement]
        )
        sizes = [len(field) for field in self._fields]
        starts = np.cumsum([0, *sizes[:-1]])
        outputs: list[Vector] = []
        changes: list[Vector] = []
        for iteration in range(1, convergence.max_iterations + 1):
            before = np.concatenate(self._fields)
            self._move_mesh()
            self.solid.equilibrate(self.fluid.correct(), convergence.displacement)
            outputs.append(np.concatenate(self._fields))
            changes.append(outputs[-1] - before)

            norms = np.sqrt(np.add.reduceat(outputs[-1] ** 2, starts)) + np.finfo(float).tiny
            relative = np.sqrt(np.add.reduceat(changes[-1] ** 2, starts)) / norms
            if (relative <= tolerances).all():
                self._move_mesh()
                return iteration

            del outputs[:-_HISTORY], changes[:-_HISTORY]
            mixed = _anderson(outputs, changes, np.repeat(norms, sizes))
            for field, part in zip(self._fields, np.split(mixed, starts[1:]), strict=True):
                field[:] = part

        raise SolveError(
            f"no convergence in ITEMAX = {convergence.max_iterations} iterations: velocity, "
            f"pressure and displacement still change by {', '.join(f'{r:.1e}' for r in relative)}"
        )

    def _move_mesh(self) -> None:
        values(self.motion.displacement.vec)[self.solid.shared_dofs] = self._fields[2]
        self.motion.extend()


def _anderson(outputs: list[Vector], changes: list[Vector], scale: Vector) -> Vector:
    """The affine combination of past outputs whose combined, scaled change is least."""
    scaled = np.array(changes) / scale
    differences = np.diff(scaled, axis=0)
    weights = np.linalg.lstsq(differences.T, scaled[-1], rcond=1e-12)[0]
    mixed: Vector = outputs[-1] - weights @ np.diff(outputs, axis=0)
    return mixed
