import numpy as np
import pytest
from queens_lite.drivers.analytic_problems import PROBLEMS
from scipy.integrate import solve_bvp, solve_ivp

POINTS = np.linspace(0, 1, 200)


def test_diffusion_agrees_with_a_boundary_value_solver():
    def slopes(x, state):
        return [state[1] * np.exp(-0.6 * np.sin(7 * x)), -np.ones_like(x)]

    exact = solve_bvp(slopes, lambda a, b: [a[0], b[0]], POINTS, np.zeros((2, 200)), tol=1e-8)
    g = np.array([np.sin(7 * POINTS), np.zeros(200)])
    assert PROBLEMS["diffusion"]["high"](g=g) == pytest.approx([exact.sol(0.5)[0], 1 / 8], 1e-3)
    assert PROBLEMS["diffusion"]["low"](g=g)[1] == pytest.approx(1 / 8)


def test_oscillator_agrees_with_an_initial_value_solver():
    def slopes(t, state):
        load = np.sin(np.pi * t / 10) * (1 + 0.3 * np.cos(t))
        return [state[1], load - 0.2 * state[1] - 1.1 * state[0] - 0.5 * state[0] ** 3]

    exact = solve_ivp(slopes, (0, 10), [0, 0], t_eval=10 * POINTS, rtol=1e-8)
    k, c, b = np.array([[1.1], [0.2], [0.5]])
    peak = PROBLEMS["oscillator"]["high"](k=k, c=c, b=b, g=np.cos(10 * POINTS)[None])
    assert peak == pytest.approx([np.abs(exact.y[0]).max()], rel=5e-3)


def test_currin_and_borehole_agree_with_the_mf2_package():
    x = {"x1": np.array([0.3, 0.9]), "x2": np.array([0.02, 0.6])}
    assert PROBLEMS["currin"]["high"](**x) == pytest.approx([13.362845, 5.815803])
    assert PROBLEMS["currin"]["low"](**x) == pytest.approx([13.310874, 5.835959])
    well = {"rw": 0.1, "r": 2e4, "Tu": 9e4, "Hu": 1050, "Tl": 90, "Hl": 760, "L": 1400, "Kw": 1.1e4}
    flows = [PROBLEMS["borehole"][level](**well) for level in ("low", "high")]
    assert flows == pytest.approx([56.661935, 71.203677])
