"""The example's solver against a published benchmark, a monolithic solve and closed forms."""

import numpy as np
import pytest

pytestmark = pytest.mark.needs("ngsolve")

VISCOSITY, DENSITY, MODULUS = 0.01, 1.0, 600.0


def channel_mesh(resolution=(0.12, 4, 0.25, 1)):
    from steady_fsi.channel import Channel, Geometry, Resolution

    return Channel(Geometry(3, 0.5, 1, 0.5, 0.05, 0.4, 0.6), Resolution(*resolution)).mesh()


def coupled_problem(mesh, poisson_ratio=0.0, newton=False):
    from steady_fsi.coupling import CoupledProblem
    from steady_fsi.fluid import FluidMaterial
    from steady_fsi.solid import SolidMaterial

    solid = SolidMaterial(MODULUS, poisson_ratio)
    return CoupledProblem(mesh, FluidMaterial(VISCOSITY, DENSITY), solid, newton)


def mean_inflow():
    import ngsolve as ng

    return 0.05 * (1 - 16 * ng.y * ng.y) * (1 - 4 * ng.z * ng.z)


def solve_monolithically(mesh, poisson_ratio):
    """Newton's method on all fields at once, on the undeformed mesh, from the strain energy.

    One test function spans fluid and solid, which balances their tractions without any transfer.
    """
    import ngsolve as ng
    from steady_fsi.mesh_motion import wall_stiffness

    walls = "inflow|noslip|clamp"
    velocity = ng.VectorH1(mesh, order=2, dirichlet=walls, dirichletz="symmetry")
    motion = ng.VectorH1(mesh, order=2, dirichlet=walls + "|outflow", dirichletz="symmetry")
    space = velocity * ng.H1(mesh, order=1, definedon="fluid") * motion
    (u, p, d), (v, q, w) = space.TnT()

    gradient = (ng.Id(3) + ng.Grad(d)).MakeVariable()
    volume, inverse = ng.Det(gradient), ng.Inv(gradient)
    grad_u, grad_v = ng.Grad(u) * inverse, ng.Grad(v) * inverse
    stress = VISCOSITY * (grad_u + grad_u.trans) - p * ng.Id(3)
    flow = ng.InnerProduct(stress, grad_v) + DENSITY * (grad_u * u) * v - ng.Trace(grad_u) * q
    smoothing = 1e-14 * wall_stiffness(mesh) * ng.InnerProduct(ng.Grad(d), ng.Grad(w))

    c = MODULUS / (4 * (1 + poisson_ratio))
    beta = poisson_ratio / (1 - 2 * poisson_ratio)
    volumetric = (volume ** (-2 * beta) - 1) / beta if beta else -2 * ng.log(volume)
    energy = c * (ng.InnerProduct(gradient, gradient) - 3 + volumetric)
    elasticity = ng.InnerProduct(energy.Diff(gradient), ng.Grad(v))

    form = ng.BilinearForm(space)
    form += (volume * flow + smoothing).Compile() * ng.dx("fluid")
    form += (elasticity + 1e3 * u * w).Compile() * ng.dx("solid")
    state = ng.GridFunction(space)
    state.components[0].Set(ng.CF((mean_inflow(), 0, 0)), definedon=mesh.Boundaries("inflow"))
    status, _ = ng.solvers.Newton(form, state, maxerr=1e-10, inverse="umfpack", printing=False)
    assert status == 0
    return state.components


@pytest.mark.parametrize(("poisson_ratio", "newton"), [(0.0, False), (0.3, True)])
def test_block_iteration_agrees_with_a_monolithic_solve(poisson_ratio, newton):
    from steady_fsi.coupling import Convergence

    mesh = channel_mesh()
    problem = coupled_problem(mesh, poisson_ratio, newton)
    problem.solve(mean_inflow(), Convergence(1e-9, 1e-9, 1e-9, 50))

    velocity, _, displacement = solve_monolithically(mesh, poisson_ratio)
    for ours, theirs in [
        (problem.motion.displacement, displacement),
        (problem.fluid.velocity, velocity),
    ]:
        expected = theirs.vec.FV().NumPy()
        assert ours.vec.FV().NumPy() == pytest.approx(expected, abs=1e-6 * abs(expected).max())


def test_turek_hron_fsi1_within_two_percent():
    from turek_hron import solve_fsi1

    result = solve_fsi1(0.04)
    assert result["u_x"] == pytest.approx(2.270493e-5, rel=0.02)
    assert result["u_y"] == pytest.approx(8.208773e-4, rel=0.02)
    assert result["drag"] == pytest.approx(14.29426, rel=0.02)
    assert result["lift"] == pytest.approx(0.7637460, rel=0.02)


def test_wall_under_a_small_uniform_load_bends_like_a_timoshenko_beam():
    import ngsolve as ng

    mesh = channel_mesh((0.02, 2.5, 0.08, 1))
    from steady_fsi.solid import Solid, SolidMaterial
    from steady_fsi.spaces import SharedSpace

    shared = SharedSpace(mesh)
    solid = Solid(shared, SolidMaterial(MODULUS, 0))
    pressure, height, thickness = 1e-4, 0.4, 0.05
    load = ng.LinearForm(pressure / thickness * shared.vector.TestFunction()[0] * ng.dx("solid"))
    solid.equilibrate(load.Assemble().vec.FV().NumPy(), 1e-8)
    displacement = ng.GridFunction(shared.vector)
    displacement.vec.FV().NumPy()[solid.shared_dofs] = solid.displacement.vec.FV().NumPy()

    bending = pressure * height**4 / (8 * MODULUS * thickness**3 / 12)
    shear = pressure * height**2 / (2 * 5 / 6 * MODULUS / 2 * thickness)
    assert displacement(mesh(0.5, 0.15, 0))[0] == pytest.approx(bending + shear, rel=0.01)


def test_mesh_has_the_volumes_and_areas_of_the_half_channel():
    import ngsolve as ng

    mesh = channel_mesh((0.04, 3, 0.13, 2))
    wall = 0.05 * 0.4 * 0.3
    assert list(ng.Integrate(1, mesh, region_wise=True)) == pytest.approx([0.75 - wall, wall])
    areas = ng.Integrate(1, mesh, ng.BND, region_wise=True)
    assert dict(zip(mesh.GetBoundaries(), areas, strict=True)) == pytest.approx(
        {
            "inflow": 0.25,
            "outflow": 0.25,
            "symmetry": 1.5,
            "clamp": 0.015,
            "noslip": 4.5 - 0.015,
            "interface": 2 * 0.4 * 0.3 + 0.05 * 0.3 + 0.05 * 0.4,
        }
    )


def test_coarse_mesh_keeps_the_flow_rate_of_a_profile_that_it_cannot_resolve():
    import ngsolve as ng

    mesh = channel_mesh()
    problem = coupled_problem(mesh)
    problem.fluid.prescribe_inflow(mean_inflow() * (1 + 0.25 * ng.cos(50 * ng.y)))
    y = np.linspace(-0.25, 0.25, 2001)
    exact = 0.05 * np.mean((1 - 16 * y**2) * (1 + 0.25 * np.cos(50 * y))) * 0.5 / 3
    rate = ng.Integrate(problem.fluid.velocity[0], mesh.Boundaries("inflow"))
    assert rate == pytest.approx(exact, rel=0.01)
