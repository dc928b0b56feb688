"""Files that OpenFOAM 1912, ngspice, LAMMPS and CalculiX wrote, with values read off them.

The cavity ran to 0.03, and was restarted from 0.02 to run to 0.05.
"""

import math
from pathlib import Path

import pytest

from queens_lite.plugins import RunFailed

WRITTEN = Path(__file__).parent / "written"
U, FORCE = "openfoam/probes/0/U", "openfoam/forces/0/force.dat"
TIP = r"displacements.* TIP and time +(?P<time>\S+)"


@pytest.mark.parametrize(
    ("file", "block", "value"),
    [
        (U, {"column": "1", "component": "y"}, 0.0838988),
        (U, {"column": "0", "component": "x", "at": 0.02}, -0.0732953),
        (U, {"column": 6}, 0.0838988),
        (U, {"column": 5, "component": "magnitude"}, math.hypot(0.207821, 0.0838988)),
        ("openfoam/probes/0/p", {"column": "2", "time_column": "Time", "at": 0.01}, 0.231753),
        ("openfoam/probes/0/p", {"column": 2}, -0.0210077),
        ("openfoam/probes/*/p", {"column": "1", "reduce": "first"}, -0.563481),
        (FORCE, {"column": "viscous_y"}, 2.153678e-06),
        (FORCE, {"column": "pressure_x", "component": "y"}, 7.606411e-05),
        ("openfoam/coeffs/0/*", {"column": "Cl(r)", "reduce": "max"}, 1.844489),
        ("openfoam/info/0/*", {"column": "p_final"}, 8.331210e-08),
        ("openfoam/avg/0/*", {"column": "areaAverage(U)", "component": "x"}, 1),
        ("openfoam/minmax/0/*", {"column": "max", "where": {"field": "p"}}, 0.7524951),
        (
            "openfoam/minmax/0/*",
            {"column": "location(min)", "component": "y", "where": {"field": "mag(U)"}},
            0.0125,
        ),
        ("openfoam/line/*/*.xy", {"which_file": "first", "column": 2, "at": 0.05}, -0.0652685),
        ("openfoam/linexm/0.04/*", {"column": 1}, 0.099),
        ("ngspice/rc.log", {"start": r"v\(out\) +v\(in\)", "column": "v(out)"}, 0.4858553),
        ("ngspice/rc.log", {"start": r"v\(b\)", "column": "v(b)", "reduce": "min"}, 0),
        (
            "ngspice/rc.log",
            {"start": "^Index.*branch", "column": "v1#branch", "at": 1e-8},
            -9.9999e-6,
        ),
        ("ngspice/rc.log", {"start": "^Index", "block": 1, "column": "v(in)", "row": 1}, 0),
        ("ngspice/ac.txt", {"column": "vp(out)", "at": 100}, -5.60982116e-01),
        ("lammps/log.lammps", {"start": "^Step", "column": "Press"}, 4.4014674),
        ("lammps/log.lammps", {"footer": "^Loop time", "column": "Temp", "row": 1}, 1.4879303),
        ("lammps/log.lammps", {"footer": "^Loop", "block": 1, "column": "Temp", "row": 1}, 3),
        (
            "lammps/log.lammps",
            {"start": "^Step", "block": "all", "column": "Temp", "at": 5},
            2.5138621,
        ),
        ("lammps/ave.txt", {"column": "c_thermo_press", "at": 20}, 7.27977),
        ("lammps/rdf.txt", {"start": r"^\d+ 4$", "column": 3, "reduce": "max"}, 1.25973),
        ("calculix/job.dat", {"start": TIP, "where": {1: 7}, "column": 3, "at": 1}, -5.366831e-3),
        ("calculix/job.dat", {"start": TIP, "column": -1, "reduce": "max"}, 3.811521e-2),
        ("calculix/job.dat", {"start": "total force", "block": 2, "column": 1}, 20),
        ("calculix/job.dat", {"start": "T O T A L", "column": -1}, 0.2222222e-3),
        ("calculix/job.sta", {"column": "ITRS", "time_column": "TOT TIME", "at": 0.5}, 3),
        ("calculix/job.cvg", {"column": 7}, 0.05453),
        (
            "calculix/job.frd",
            {"start": "^ -5  ALL", "footer": "^ -3", "block": 1, "where": {2: 7}, "column": 4},
            -2.53795e-03,
        ),
    ],
)
def test_values(parse, file, block, value):
    assert parse({"file": file} | block, folder=WRITTEN) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("file", "block", "remedy"),
    [
        (U, {"column": "1"}, "3 components. Give `component`"),
        (U, {"column": 3, "component": "x"}, "within a vector"),
        ("openfoam/minmax/0/*", {"column": "max"}, "where: {field: mag"),
        ("openfoam/line/*/*.xy", {"column": 2}, "line/0.02/centre_U.xy, .*`which_file: last`"),
        ("ngspice/rc.log", {"column": "v(out)"}, "`start`"),
        ("ngspice/rc.log", {"column": 3, "footer": "^Total analysis"}, "`start`"),
        ("lammps/log.lammps", {"column": "Press"}, "`start`"),
        ("lammps/rdf.txt", {"column": 3}, "`start`"),
        ("calculix/job.dat", {"column": 2}, "`start`"),
        ("calculix/job.dat", {"start": TIP, "column": 3, "at": 1}, "where: {1: 6}"),
        ("calculix/job.sta", {"column": "ITRS", "at": 1}, "`time_column`"),
    ],
)
def test_what_is_unclear_names_its_key(parse, file, block, remedy):
    with pytest.raises(RunFailed, match=remedy):
        parse({"file": file} | block, folder=WRITTEN)


def test_a_restart_replaces_the_rows_that_it_repeats(parse):
    block = {"file": "openfoam/forces/*/force.dat", "column": "total_x", "reduce": "all"}
    force = parse(block, folder=WRITTEN)
    assert force.coordinates.tolist() == [0.01, 0.02, 0.03, 0.04, 0.05]
    assert force.values[:2].tolist() == [-7.106478e-04, -6.637041e-04]
    assert force.own_steps and force.axes == ("time",)
    source = parse(block | {"reduce": "last"}, method="_source", folder=WRITTEN)
    assert source.startswith("openfoam/forces/0.02/force.dat, line 7, column 'total_x': 0.05 (")


def test_all_pages_form_one_history(parse):
    block = {"file": "ngspice/rc.log", "start": r"v\(b\)", "column": "Index", "reduce": "all"}
    assert parse(block, folder=WRITTEN).values.tolist() == list(range(74))


def test_the_cells_of_a_vtu_file_hold_what_the_probes_wrote(parse):
    probe = parse({"file": "openfoam/probes/*/p", "column": "1", "at": 0.04}, folder=WRITTEN)
    block = {"type": "vtu", "file": "openfoam/internal.vtu", "array": "p", "data": "cell"}
    found = parse(block | {"point": [0.02, 0.08, 0.005], "time": 0.04}, folder=WRITTEN)
    assert found == pytest.approx(probe, rel=1e-6)
    whole = parse(block | {"reduce": "all"}, folder=WRITTEN)
    assert whole.axes == ("x", "y") and whole.mesh.on_cells and whole.values[12] == found
    assert whole.coordinates[12] == pytest.approx([0.0125, 0.0875])
