"""Turek and Hron's FSI1 benchmark, solved by the wall's formulation in two dimensions.

python turek_hron.py [MESH_SIZE ...]
"""

import sys

import ngsolve as ng
from netgen import occ
from steady_fsi.coupling import Convergence, CoupledProblem
from steady_fsi.fluid import FluidMaterial
from steady_fsi.solid import SolidMaterial

REFERENCE = {"u_x": 2.270493e-5, "u_y": 8.208773e-4, "drag": 14.29426, "lift": 0.7637460}
HEIGHT = 0.41


def flag_mesh(size: float) -> ng.Mesh:
    """A cylinder with an elastic flag in a channel; cells are smallest at the flag's corners."""
    channel = occ.Rectangle(2.5, HEIGHT).Face()
    channel.edges.name = "noslip"
    channel.edges.Min(occ.X).name = "inflow"
    channel.edges.Max(occ.X).name = "outflow"
    cylinder = occ.Circle((0.2, 0.2), 0.05).Face()
    cylinder.edges.name = "noslip"
    cylinder.edges.maxh = size / 8
    strip = occ.MoveTo(0.2, 0.19).Rectangle(0.4, 0.02).Face()
    strip.edges.name = "interface"
    strip.edges.maxh = size / 8
    flag = strip - cylinder
    for edge in flag.edges:
        if edge.center.x < 0.26:
            edge.name = "clamp"
    flag.vertices.maxh = size / 100
    fluid = channel - cylinder - strip
    fluid.faces.name, flag.faces.name = "fluid", "solid"
    geometry = occ.OCCGeometry(occ.Glue([fluid, flag]), dim=2)
    return ng.Mesh(geometry.GenerateMesh(maxh=size)).Curve(2)


def solve_fsi1(size: float) -> dict[str, float]:
    mesh = flag_mesh(size)
    problem = CoupledProblem(
        mesh,
        FluidMaterial(dynamic_viscosity=1, density=1000),
        SolidMaterial(youngs_modulus=1.4e6, poisson_ratio=0.4),
        newton=True,
    )
    inflow = 0.2 * 6 * ng.y * (HEIGHT - ng.y) / HEIGHT**2
    problem.solve(inflow, Convergence(1e-7, 1e-7, 1e-7, max_iterations=50))

    # The reactions vanish inside the fluid, so a weight of one around the body sums its forces.
    weight = ng.GridFunction(problem.shared.scalar)
    body = ng.IfPos(0.1 - ng.Norm(ng.y - 0.2), 1, 0)
    weight.Set(body, definedon=mesh.Boundaries("noslip|interface"))
    drag, lift = problem.fluid.correct().reshape(2, -1) @ weight.vec.FV().NumPy()
    u_x, u_y = problem.motion.displacement(mesh(0.6, 0.2))
    return {"unknowns": problem.num_unknowns, "u_x": u_x, "u_y": u_y, "drag": drag, "lift": lift}


if __name__ == "__main__":
    for size in sys.argv[1:] or ["0.08", "0.04"]:
        result = solve_fsi1(float(size))
        print(f"mesh size {size}, {result['unknowns']} unknowns")
        for name, reference in REFERENCE.items():
            print(f"  {name:5}{result[name]:.5e}  {result[name] / reference - 1:+.2%}")
