"""Steady incompressible Navier-Stokes flow on the deformed mesh, with Taylor-Hood elements."""

from dataclasses import dataclass

import ngsolve as ng
import numpy as np

from .spaces import SharedSpace, Vector, dofs_in, factorize, values


@dataclass(frozen=True)
class FluidMaterial:
    dynamic_viscosity: float
    density: float


class Fluid:
    """The wall is at rest in a steady state, so the flow sees it as a displaced no-slip boundary.

    Corrections use the Stokes matrix of the undeformed mesh, factorised once, which suits slow
    flow. With `newton` they use the current Jacobian. The converged solution is the same.
    """

    def __init__(
        self,
        shared: SharedSpace,
        material: FluidMaterial,
        deformation: ng.GridFunction,
        newton: bool,
    ) -> None:
        mesh = shared.mesh
        pressure_space = ng.H1(mesh, order=1)
        space = shared.vector * pressure_space
        self.state = ng.GridFunction(space)
        self.velocity, self.pressure = self.state.components
        self._shared = shared
        self._newton = newton
        self._free = np.concatenate(
            [
                shared.free_dofs("fluid", "inflow|noslip|interface").ravel(),
                dofs_in(pressure_space, mesh.Materials("fluid")),
            ]
        )
        self._residual = self.state.vec.CreateVector()
        self._correction = self.state.vec.CreateVector()

        (u, p), (v, q) = space.TnT()
        viscosity, density = material.dynamic_viscosity, material.density
        stress = 2 * viscosity * ng.Sym(ng.Grad(u)) - p * ng.Id(shared.dim)
        stokes = ng.InnerProduct(stress, ng.Grad(v)) - ng.Trace(ng.Grad(u)) * q
        deformed = ng.dx("fluid", deformation=deformation)
        self._equations = ng.BilinearForm(space, nonassemble=True)
        self._equations += (stokes + density * (ng.Grad(u) * u) * v).Compile() * deformed

        self._matrix = ng.BilinearForm(space, symmetric=not newton, check_unused=False)
        if newton:
            convection = ng.Grad(u) * self.velocity + ng.Grad(self.velocity) * u
            self._matrix += (stokes + density * convection * v) * deformed
        else:
            # The small pressure block lets a factorisation without pivoting through.
            self._matrix += (
                2 * viscosity * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v)))
                - ng.div(u) * q
                - ng.div(v) * p
                - 1e-8 / viscosity * p * q
            ) * ng.dx("fluid")
            self._inverse = factorize(self._matrix.Assemble(), self._free)

    def prescribe_inflow(self, speed: ng.CoefficientFunction) -> None:
        """Set u_x on the inflow to the L2 projection of `speed` that vanishes on the walls.

        Interpolation would alias a profile that is finer than the mesh, and change its flow rate.
        """
        shared = self._shared
        trial, test = shared.scalar.TnT()
        mass = ng.BilinearForm(trial * test * ng.ds("inflow"), check_unused=False).Assemble()
        load = ng.LinearForm(speed * test * ng.ds("inflow", bonus_intorder=20)).Assemble()
        free = shared.on_boundary("inflow") & ~shared.on_boundary("noslip")
        projection = (factorize(mass, free) * load.vec).Evaluate()
        values(self.velocity.components[0].vec)[free] = values(projection)[free]

    def correct(self) -> Vector:
        """Improve the flow by one linear solve, and return the nodal forces that it exerts.

        The forces are the momentum equation's reactions, which converge faster than the stress.
        """
        if self._newton:
            self._inverse = factorize(self._matrix.Assemble(), self._free, symmetric=False)
        self._equations.Apply(self.state.vec, self._residual)
        self._correction.data = self._inverse * self._residual
        self.state.vec.data -= self._correction
        self._residual.data -= self._matrix.mat * self._correction
        return -values(self._residual)[: self._shared.vector.ndof]
