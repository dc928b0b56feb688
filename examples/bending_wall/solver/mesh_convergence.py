"""The nominal tip displacement on finer and finer meshes. The last needs minutes and gigabytes.

python mesh_convergence.py [NUMBER_OF_MESHES]
"""

import sys

import ngsolve as ng
from steady_fsi.channel import Channel, Geometry, Resolution
from steady_fsi.coupling import Convergence, CoupledProblem
from steady_fsi.fluid import FluidMaterial
from steady_fsi.solid import SolidMaterial

GEOMETRY = Geometry(3.0, 0.5, 1.0, 0.5, 0.05, 0.4, 0.6)
MESHES = [
    Resolution(0.12, 4.0, 0.25, 1),  # LF 2 and LF 3
    Resolution(0.04, 3.0, 0.13, 1),
    Resolution(0.02, 2.5, 0.08, 1),
    Resolution(0.01, 2.5, 0.08, 2),  # HF and LF 1
    Resolution(0.005, 2.5, 0.06, 2),
    Resolution(0.0025, 2.2, 0.045, 3),
    Resolution(0.00125, 2.0, 0.035, 4),
]


def print_row(resolution: Resolution) -> None:
    mesh = Channel(GEOMETRY, resolution).mesh()
    problem = CoupledProblem(mesh, FluidMaterial(0.01, 1.0), SolidMaterial(600.0, 0.0))
    inflow = 0.05 * (1 - 16 * ng.y**2) * (1 - 4 * ng.z**2)
    problem.solve(inflow, Convergence(1e-5, 1e-5, 1e-5, max_iterations=50))
    tip = problem.motion.displacement(mesh(0.5, 0.15, 0.0))[0]
    print(f"{resolution}: {mesh.ne} cells, {problem.num_unknowns} unknowns, tip {tip:.6f}")


if __name__ == "__main__":
    for resolution in MESHES[: int(sys.argv[1]) if sys.argv[1:] else None]:
        print_row(resolution)
