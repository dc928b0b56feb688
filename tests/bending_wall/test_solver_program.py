"""The example's solver and post_monitor, used as programs."""

import math
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

pytestmark = pytest.mark.needs("ngsolve")

INPUT = """\
// a comment before the first section
------TITLE
any text
------PROBLEM TYP
PROBLEMTYP Fluid_Structure_Interaction
------FSI DYNAMIC
COUPALGO iter_monolithicstructuresplit
TIMESTEP 0.5  // two steps
NUMSTEP 10
MAXTIME 1
------FSI DYNAMIC/MONOLITHIC SOLVER
ITEMAX 30
TOL_DIS_INC_L2 1e-5
TOL_PRE_INC_L2 1e-5
TOL_VEL_INC_L2 1e-5
------MATERIALS
MAT 1 MAT_fluid DYNVISCOSITY 0.01 DENSITY 1
MAT 2 MAT_ElastHyper NUMMAT 1 MATIDS 3 DENS 1
MAT 3 ELAST_CoupNeoHooke YOUNG 600 NUE 0
------FUNCT1
COMPONENT 0 FUNCTION t*0.05*(1-16*y^2)*(1-4*z^2)
------CHANNEL GEOMETRY
LENGTH 3
HEIGHT 0.5
WIDTH 1
WALL_POSITION 0.5
WALL_THICKNESS 0.05
WALL_HEIGHT 0.4
WALL_WIDTH 0.6
------CHANNEL MESH
EDGE_SIZE 0.12
GROWTH 4
MAX_CELL_HEIGHT 0.25
CELLS_ACROSS_WALL 1
------IO/RUNTIME VTK OUTPUT
INTERVAL_STEPS 1
------END
"""


@pytest.fixture
def solve(tmp_path, capsys):
    """Runs the solver in this process, on INPUT with one piece of text replaced."""
    from steady_fsi.main import main

    def run(old="", new=""):
        assert old in INPUT
        (tmp_path / "in.dat").write_text(INPUT.replace(old, new))
        return main([str(tmp_path / "in.dat"), str(tmp_path / "out")]), capsys.readouterr().out

    return run


@pytest.fixture
def program(example, tmp_path):
    def start(name, *arguments, **environment):
        return subprocess.Popen(
            [sys.executable, "-S", example / "solver" / name, *arguments],
            cwd=tmp_path,
            env={**os.environ, **environment},
            stdout=subprocess.PIPE,
            text=True,
        )

    return start


def finish(process):
    text = process.communicate(timeout=120)[0]
    return process.returncode, text


def test_monitor_file_and_vtk_output_hold_the_same_tip_history(solve, program, tmp_path):
    import meshio

    code, log = solve()
    assert (code, log.splitlines()[-1]) == (0, "processor 0 finished normally")
    assert finish(program("post_monitor.py", "--file=out", "--field=structure", "--node=1"))[0] == 0
    lines = (tmp_path / "out.mon").read_text().splitlines()
    assert [line[0] for line in lines] == [*"####  "]
    assert len(lines[-1]) == 10 + 4 * 16
    rows = np.loadtxt(lines)
    assert rows[:, :2].tolist() == [[1, 0.5], [2, 1]]
    assert rows[0, 2] == pytest.approx(rows[1, 2] / 2, rel=0.05)

    grid = meshio.read(tmp_path / "out-vtk-files" / "structure-00002-0.vtu")
    assert grid.points[1] == pytest.approx([0.5, 0.15, 0])
    assert grid.point_data["displacement"][1] == pytest.approx(rows[1, 2:], rel=1e-6, abs=1e-12)
    corners = grid.points[grid.cells_dict["hexahedron"]]
    volumes = np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1])
    assert volumes.sum() == pytest.approx(0.05 * 0.4 * 0.3)

    code, log = finish(program("post_monitor.py", "--file=out", "--field=structure", "--node=999"))
    assert code == 2
    assert "no node 999" in log


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("--TITLE", "--ALE DYNAMIC", "section ALE DYNAMIC is not supported"),
        ("--TITLE", "--MATERIALS", "MATERIALS appears twice"),
        ("// a comment", "text", "before the first section"),
        ("------FUNCT1\n", "", "section FUNCT1 is missing"),
        ("ITEMAX 30", "ITEMAX 30\nTOL_FSI_RES_INF 1e-6", "TOL_FSI_RES_INF is not supported"),
        ("ITEMAX 30", "ITEMAX 2.5", "ITEMAX must be a positive whole number"),
        ("NUMSTEP 10", "", "FSI DYNAMIC lacks NUMSTEP"),
        ("Fluid_Structure_Interaction", "Structure", "PROBLEMTYP must be"),
        ("YOUNG 600", "YOUNG -1", "YOUNG must be a number above 0"),
        ("YOUNG 600", "YOUNG nan", "YOUNG must be a number above 0"),
        ("NUE 0", "NUE 0.5", "NUE must be a number above -1 and below 0.5"),
        ("MATIDS 3", "MATIDS 1", "MATIDS must be 3"),
        ("ELAST_CoupNeoHooke", "ELAST_IsoYeoh", "ELAST_IsoYeoh is not supported"),
        ("WALL_HEIGHT 0.4", "WALL_HEIGHT 0.5", "WALL_HEIGHT must be"),
        ("t*0.05", "__import__('os').getcwd()*0.05", "'__import__' in place of a number"),
        ("t*0.05", "(t*0.05", "its end in place of ')'"),
        ("t*0.05", "t 0.05", "'0.05' in place of its end"),
    ],
)
def test_unsupported_input_is_refused(solve, old, new, message):
    code, log = solve(old, new)
    assert code == 2
    assert message in log


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ITEMAX 30", "ITEMAX 2", "no convergence in ITEMAX = 2"),
        ("YOUNG 600", "YOUNG 100", "inverted cell"),
        ("t*0.05", "sqrt(y)", "not finite"),
    ],
)
def test_a_failed_solve_does_not_end_normally(solve, old, new, message):
    code, log = solve(old, new)
    assert code == 1
    assert message in log
    assert "finished normally" not in log


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1-2-3+2*3/4/5", -3.7),
        ("-y^2", -0.04),
        ("y^3.0+2^3^2+4^-0.5", -0.008 + 512.5),
        ("1.5e-1*exp(-.5*((y+0.1)/2.)^2)", 0.15 * math.exp(-0.00125)),
        ("fabs(y) * sin(pi*t/2) + x*z", 0.2 * math.sin(math.pi / 8) + 0.4),
    ],
)
def test_expressions_follow_the_usual_precedence(text, expected):
    import ngsolve as ng
    from steady_fsi.channel import Channel, Geometry, Resolution
    from steady_fsi.expression import parse_expression

    mesh = Channel(Geometry(3, 0.5, 1, 0.5, 0.05, 0.4, 0.6), Resolution(1, 4, 1, 1)).mesh()
    assert parse_expression(text, ng.Parameter(0.25))(mesh(1, -0.2, 0.4)) == pytest.approx(expected)


def test_resident_solver_gives_the_same_result_and_ends_orphaned_runs(program, tmp_path):
    (tmp_path / "in.dat").write_text(INPUT)
    endless = INPUT.replace("TIMESTEP 0.5", "TIMESTEP 1e-4").replace("NUMSTEP 10", "NUMSTEP 9999")
    (tmp_path / "endless.dat").write_text(endless)
    assert finish(program("wall_solver.py", "in.dat", "alone", WALL_SOLVER_SOCKET=""))[0] == 0

    def forked(*arguments):
        return program("wall_solver.py", *arguments, WALL_SOLVER_SOCKET="socket")

    with program("wall_solver.py", "--serve", "socket") as server:
        try:
            assert server.stdout.readline().startswith("ready")
            code, log = finish(forked("in.dat", "forked"))
            assert (code, log.splitlines()[-1]) == (0, "processor 0 finished normally")
            assert finish(forked("missing.dat", "forked"))[0] == 2

            with forked("endless.dat", "endless") as launcher:
                assert "unknowns" in launcher.stdout.readline()
                launcher.kill()
                deadline = time.monotonic() + 20
                while psutil.Process(server.pid).children():
                    assert time.monotonic() < deadline
                    time.sleep(0.05)
        finally:
            server.terminate()

    alone, through = (np.loadtxt(tmp_path / f"{n}.result.structure") for n in ("alone", "forked"))
    assert through == pytest.approx(alone, abs=1e-12)
    code, log = finish(forked("in.dat", "forked"))
    assert code == 2
    assert "cannot use the socket" in log
