"""A compressible neo-Hookean solid with quadratic elements."""

from dataclasses import dataclass

import ngsolve as ng
import numpy as np

from .errors import SolveError
from .spaces import SharedSpace, Vector, factorize, values

_MAX_ITERATIONS = 50
_SLOW_CONTRACTION = 0.25


@dataclass(frozen=True)
class SolidMaterial:
    youngs_modulus: float
    poisson_ratio: float


class Solid:
    """The energy is mu/2 (I1 - 3) + mu/(2 beta) (J^(-2 beta) - 1), with beta = nu / (1 - 2 nu).

    At nu = 0 the second term is -mu ln J. Two dimensions mean plane strain.
    """

    def __init__(self, shared: SharedSpace, material: SolidMaterial) -> None:
        # A space of its own keeps the matrix as small as the solid.
        region = shared.mesh.Materials("solid")
        padded = ng.VectorH1(shared.mesh, order=2, definedon=region)
        space = ng.Compress(padded, active_dofs=padded.GetDofs(region))
        self.shared_dofs = np.empty(space.ndof, dtype=int)
        for element in region.Elements():
            self.shared_dofs[list(space.GetDofNrs(element))] = shared.vector.GetDofNrs(element)
        self._free = shared.free_dofs("solid", "clamp").ravel()[self.shared_dofs]
        self.displacement = ng.GridFunction(space)
        self._residual = self.displacement.vec.CreateVector()
        self._correction = self.displacement.vec.CreateVector()

        mu = material.youngs_modulus / (2 * (1 + material.poisson_ratio))
        beta = material.poisson_ratio / (1 - 2 * material.poisson_ratio)
        trial, test = space.TnT()

        gradient = ng.Id(shared.dim) + ng.Grad(trial)
        piola = mu * (gradient - ng.Det(gradient) ** (-2 * beta - 1) * ng.Cof(gradient))
        self._forces = ng.BilinearForm(space, nonassemble=True)
        self._forces += ng.InnerProduct(piola, ng.Grad(test)).Compile() * ng.dx(region)

        # Written out, the tangent assembles several times faster than NGSolve's linearisation.
        gradient = ng.Id(shared.dim) + ng.Grad(self.displacement)
        inverse = ng.CacheCF(ng.Inv(gradient))
        volumetric = ng.CacheCF(ng.Det(gradient) ** (-2 * beta))
        change, variation = ng.Grad(trial) * inverse, ng.Grad(test) * inverse
        tangent = ng.InnerProduct(ng.Grad(trial), ng.Grad(test)) + volumetric * (
            ng.InnerProduct(change.trans, variation)
            + 2 * beta * ng.Trace(change) * ng.Trace(variation)
        )
        self._tangent = ng.BilinearForm(space, symmetric=True)
        self._tangent += (mu * tangent).Compile() * ng.dx(region)
        self._update_tangent()

    def equilibrate(self, forces: Vector, tolerance: float) -> None:
        """Balance the nodal `forces` by Newton's method, keeping a tangent while it works well."""
        load = forces[self.shared_dofs]
        vector = self.displacement.vec
        previous = np.inf
        for _ in range(_MAX_ITERATIONS):
            self._forces.Apply(vector, self._residual)
            values(self._residual)[:] -= load
            self._correction.data = self._inverse * self._residual
            if self._correction.Norm() > _SLOW_CONTRACTION * previous:
                self._update_tangent()
                self._correction.data = self._inverse * self._residual
            previous = self._correction.Norm()
            if not np.isfinite(previous):
                break
            vector.data -= self._correction
            if previous <= tolerance * vector.Norm():
                return
        raise SolveError("the structure found no equilibrium; try a smaller TIMESTEP")

    def _update_tangent(self) -> None:
        self._inverse = factorize(self._tangent.Assemble(), self._free)
