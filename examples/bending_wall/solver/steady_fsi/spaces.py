"""What the three fields share: one quadratic vector space on the whole mesh.

A mesh has the materials `fluid` and `solid` and the boundaries `inflow`, `outflow`, `noslip`,
`interface`, `clamp` and, optionally, `symmetry` (a plane of constant z). Constraints are kept as
masks, not as Dirichlet flags, which NGSolve can lose on spaces that cover part of a mesh.
"""

import ngsolve as ng
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Left alone, each factorisation starts threads that spin while a study's other runs hold the cores.
ng.SetNumThreads(1)


def values(vector: ng.BaseVector) -> Vector:
    """A writable NumPy view of an NGSolve vector."""
    view: Vector = vector.FV().NumPy()
    return view


def dofs_in(space: ng.FESpace, region: ng.Region) -> Mask:
    return np.fromiter(space.GetDofs(region), dtype=bool, count=space.ndof)


def factorize(form: ng.BilinearForm, free: Mask, symmetric: bool = True) -> ng.BaseMatrix:
    """The inverse of the form's matrix on the `free` unknowns, and zero on the others."""
    method = "sparsecholesky" if symmetric else "umfpack"
    return form.mat.Inverse(ng.BitArray(free.tolist()), inverse=method)


class SharedSpace:
    """Velocity, displacement and interface force all use this numbering, component by component."""

    def __init__(self, mesh: ng.Mesh) -> None:
        self.mesh = mesh
        self.dim: int = mesh.dim
        self.vector = ng.VectorH1(mesh, order=2)
        self.scalar = ng.H1(mesh, order=2)

    def free_dofs(self, material: str, fixed_boundaries: str) -> Mask:
        """One row per component: inside `material`, off the boundaries, and sliding on symmetry."""
        free = dofs_in(self.scalar, self.mesh.Materials(material))
        free &= ~self.on_boundary(fixed_boundaries)
        rows = np.tile(free, (self.dim, 1))
        rows[2:] &= ~self.on_boundary("symmetry")
        return rows

    def on_boundary(self, names: str) -> Mask:
        return dofs_in(self.scalar, self.mesh.Boundaries(names))
