"""Carries the solid's displacement into the fluid mesh."""

import ngsolve as ng
import numpy as np

from .errors import SolveError
from .spaces import SharedSpace, factorize, values


class MeshMotion:
    """Each component solves a diffusion equation that is stiff near the solid.

    The small cells at the wall's edges then move almost rigidly, and leave the distortion to the
    large ones. Stiffening by cell volume is not enough: it inverts the cell at the wall's corner.
    """

    def __init__(self, shared: SharedSpace) -> None:
        self._mesh = shared.mesh
        self.displacement = ng.GridFunction(shared.vector)
        trial, test = shared.scalar.TnT()
        self._form = ng.BilinearForm(shared.scalar, symmetric=True, check_unused=False)
        self._form += wall_stiffness(shared.mesh) * ng.grad(trial) * ng.grad(test) * ng.dx("fluid")
        self._form.Assemble()
        free = shared.free_dofs("fluid", "inflow|outflow|noslip|interface")
        in_plane = factorize(self._form, free[0])
        self._inverses = [in_plane, in_plane, *(factorize(self._form, row) for row in free[2:])]
        self._residual = self._form.mat.CreateColVector()

    def extend(self) -> None:
        """Fill in the fluid's part of `displacement` from the solid's part."""
        for component, inverse in zip(self.displacement.components, self._inverses, strict=True):
            self._residual.data = self._form.mat * component.vec
            component.vec.data -= inverse * self._residual

    def check_cells(self) -> None:
        """Fail if the volume ratio is not positive at every node of every cell."""
        dim = self._mesh.dim
        points = self._mesh.MapToAllElements(_node_rules(dim), ng.VOL)
        ratio = ng.Det(ng.Id(dim) + ng.Grad(self.displacement))(points).ravel()
        if not ratio.min() > 0:
            where = ng.CF((ng.x, ng.y, ng.z))(points)[ratio.argmin()]
            raise SolveError(f"inverted cell at {where.round(4)}: volume ratio {ratio.min():.3g}")


def wall_stiffness(mesh: ng.Mesh) -> ng.GridFunction:
    """Per fluid cell, the inverse square of the distance from its centre to the solid's nodes."""
    position = ng.CF((ng.x, ng.y, ng.z))
    solid = position(mesh.MapToAllElements(_node_rules(mesh.dim), mesh.Materials("solid")))
    stiffness = ng.GridFunction(ng.L2(mesh, order=0))
    volumes = ng.Integrate(ng.CF(1), mesh, order=1, element_wise=True).NumPy()
    moments = [
        ng.Integrate(c, mesh, order=1, element_wise=True).NumPy() for c in (ng.x, ng.y, ng.z)
    ]
    centres = np.array(moments).T / volumes[:, None]
    squares = (centres**2).sum(axis=1)[:, None] - 2 * centres @ solid.T + (solid**2).sum(axis=1)
    # The floor only concerns the solid's own cells, whose centres are nodes.
    values(stiffness.vec)[:] = 1 / np.maximum(squares.min(axis=1), 1e-12)
    return stiffness


def _node_rules(dim: int) -> dict[ng.ET, ng.IntegrationRule]:
    """The nodes of the quadratic reference cells."""
    grid = np.indices((3,) * dim).reshape(dim, -1).T / 2
    simplex = grid[grid.sum(axis=1) <= 1]
    nodes = {ng.TRIG: simplex, ng.QUAD: grid} if dim == 2 else {ng.TET: simplex, ng.HEX: grid}
    return {
        shape: ng.IntegrationRule([tuple(point) for point in points], [1.0] * len(points))
        for shape, points in nodes.items()
    }
