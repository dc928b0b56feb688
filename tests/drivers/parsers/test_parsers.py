import meshio
import numpy as np
import pytest

from queens_lite.plugins import Parser, RunFailed

HISTORY = "Run 7 of the solver\n time  lift\n 0.0  1.0\n 1.0  -5.0D+00\n 3.0  4.0\n 4.0  2.0\n"
TIP = {"type": "regex", "pattern": r"tip = (\S+)"}
DIGITS = TIP | {"pattern": r"tip = ([\d.]+)"}
LIFT = {"type": "table", "column": "lift"}


@pytest.mark.parametrize(
    ("block", "text", "value"),
    [
        (TIP, "tip = 1\ntip = 2.5D+03\n", 2500),
        (TIP | {"occurrence": "first"}, "tip = 4.25-101\ntip = 2\n", 4.25e-101),
        (TIP | {"final_newline": "optional"}, "tip = 2", 2),
        (TIP | {"file": "o*"}, "tip = 2\r\n", 2),
        (TIP, "tip = 2.5, root = 1\n", 2.5),
        (TIP, "tip = 1\nfinal tip = 3\nfinal tip = 2\n", 2),
        (DIGITS, "tip = 2.5,7.5\nwing tip = -3\n", 2.5),
        (DIGITS | {"occurrence": "first"}, "tip = 2.5\ntip = -3\n", 2.5),
        (TIP | {"pattern": r"tip = (\d+),"}, "tip = 2,5\n", 2),
        (TIP | {"pattern": r"tip = (\d+)"}, "tip = 2.000\n", 2),
        (TIP | {"pattern": r"tip,(\d+)"}, "tip,2,5\n", 2),
        (LIFT, HISTORY, 2),
        (LIFT | {"row": 2}, HISTORY, -5),
        (LIFT | {"column": -1, "row": -2}, HISTORY, 4),
        (LIFT | {"reduce": "min"}, HISTORY, -5),
        (LIFT | {"reduce": "abs_max"}, HISTORY, 5),
        (LIFT | {"reduce": "max", "window": [0, 1]}, HISTORY, 1),
        (LIFT | {"reduce": "mean", "window": [3, None]}, HISTORY, 3),
        (LIFT | {"reduce": "time_mean"}, HISTORY, (-2 - 1 + 3) / 4),
        (LIFT | {"at": 2.5}, HISTORY, 1.75),
        (LIFT | {"at": 0.25}, "step,LIFT,Time\n1,0,0\n,,\n2,8,0.5\n", 4),
        (
            LIFT | {"footer": "^END"},
            "Title of 2\n T LIFT\n [s] [N]\n 0 1.5\nEND OF RUN\n 3 s\n",
            1.5,
        ),
        (LIFT, '"t","lift"\n0,1.5\n', 1.5),
        (LIFT, "# t; lift\n0; 1.5\n# done\n", 1.5),
        ({"type": "json", "key": "a.b[1]"}, '{"a": {"b": [1, 2.5]}}', 2.5),
        ({"type": "json", "key": ["a.b"], "reduce": "max"}, '{"a.b": [1, "3D0"]}', 3),
    ],
)
def test_values(parse, block, text, value):
    assert parse(block, text) == value


@pytest.mark.parametrize(
    ("block", "text", "reason"),
    [
        (TIP, None, "left no file"),
        (LIFT, HISTORY + "END OF RUN\n", "give the parser a `footer`"),
        (LIFT | {"footer": "END"}, HISTORY, "cut off"),
        (LIFT, "t drag\n[s] [N]\n0 1\n", "Choose from: t, drag"),
        (TIP, "tip = ********\n", "overflowed"),
        (TIP, "tip = NaN\n", "not a finite"),
        (TIP, "tip = -Infinity\n", "not a finite"),
        (TIP, "tip = 1.5\ntip = 1.2", "cut off"),
        (TIP | {"occurrence": "only"}, "tip = 1\ntip = 2\n", "2 times"),
        (TIP | {"pattern": r"tip = ([\d.E+-]+)"}, "tip = 2.5D+03\n", "only '2.5' of a longer"),
        (TIP | {"pattern": r"tip = ([\d.]+)"}, "tip = 2.5\ntip = NaN\n", "line 2: 'NaN'"),
        (DIGITS, "tip = 2,5 mm\n", "only '2' of a longer"),
        (DIGITS, "tip = 1,250,000\n", "only '1' of a longer"),
        (DIGITS, "tip = 2.5\ntip = -3\n", "line 2: .*negative"),
        (DIGITS | {"reduce": "min"}, "tip = -3\ntip = 2.5\n", "line 1: .*negative"),
        (TIP | {"pattern": r"tip = (\d+)"}, "tip = 12.75\n", "only '12' of a longer"),
        (TIP | {"pattern": r"([\d.]+)$"}, "tip = 1.5e-03\n", "only '03' of a longer"),
        (LIFT, HISTORY + " 5.0  2.", "cut off"),
        (LIFT, HISTORY + " 5.0\n", "cut off"),
        (LIFT, HISTORY + " 5.0  ******\n", "overflowed"),
        (LIFT, HISTORY + " 5.0  not avail.\n", "garbled"),
        (LIFT | {"reduce": "max"}, HISTORY.replace("-5.0D+00", "nan"), "line 4"),
        (LIFT | {"column": 2, "reduce": "max"}, "****** ******\n1 2\n", "overflowed"),
        (LIFT | {"at": 4.5}, HISTORY, "covers 0 to 4"),
        (LIFT | {"window": [1, 8]}, HISTORY, "stops at 4"),
        (LIFT | {"column": "lfit"}, HISTORY, "Did you mean 'lift'"),
        (LIFT, "time lift\n", "no rows"),
        ({"type": "json", "key": "a"}, '{"a": NaN}', "not a finite"),
        ({"type": "json", "key": "a"}, '{"a": true}', "not a finite"),
        ({"type": "json", "key": "a"}, '{"a": 1.2', "cut off"),
        ({"type": "json", "key": "a"}, '{"a": [1, 2]}', "2 numbers"),
        ({"type": "numpy"}, "\x93NUM", "cannot be read"),
    ],
)
def test_failures(parse, block, text, reason):
    with pytest.raises(RunFailed, match=reason):
        parse(block, text)


def test_numpy(parse, tmp_path):
    np.savez(tmp_path / "a.npz", u=[[1, 2], [3, 4]], bad=[1, np.inf])
    block = {"type": "numpy", "file": "a.npz"}
    assert parse(block | {"array": "u", "index": [1, 0]}) == 3
    assert parse(block | {"array": "u", "index": -1, "reduce": "mean"}) == 3.5
    with pytest.raises(RunFailed, match="inf"):
        parse(block | {"array": "bad", "reduce": "min"})


CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1.2, 1.1, 1.3], [0, 1, 1]]
)
GRADIENT = np.array([[1, 2, 3], [0, -1, 4], [5, 0, 0]])


@pytest.mark.parametrize(
    ("kind", "corners", "point"),
    [
        ("hexahedron", range(8), [0.3, 0.6, 0.7]),
        ("tetra", [0, 1, 3, 4], [0.2, 0.3, 0.1]),
        ("quad", range(4), [0.3, 0.6, 0]),
        ("triangle", range(3), [0.6, 0.3, 0]),
        ("hexahedron", range(8), [1, 0, 1]),
    ],
)
def test_probes_reproduce_a_linear_field_across_ranks_and_steps(
    parse, tmp_path, kind, corners, point
):
    for step in (1, 2):
        for rank, points in enumerate([CUBE - 5, CUBE]):
            mesh = meshio.Mesh(points, [(kind, [list(corners)])], {"u": step * points @ GRADIENT.T})
            mesh.write(tmp_path / f"{step}-{rank}.vtu")
        pieces = "".join(f'<Piece Source="{step}-{rank}.vtu"/>' for rank in (0, 1))
        (tmp_path / f"{step}.pvtu").write_text(
            f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>"
        )
    steps = "".join(f'<DataSet timestep="{step / 2}" file="{step}.pvtu"/>' for step in (1, 2))
    (tmp_path / "all.pvd").write_text(f"<VTKFile><Collection>{steps}</Collection></VTKFile>")
    block = {"type": "vtu", "file": "all.pvd", "array": "u", "point": point, "component": "y"}
    assert parse(block) == pytest.approx(2 * GRADIENT[1] @ point)
    assert parse(block | {"time": 0.5, "component": 1}) == pytest.approx(GRADIENT[0] @ point)
    with pytest.raises(RunFailed, match="on no node"):
        parse(block | {"point": [2, 2, 2]})
    (tmp_path / "2-1.vtu").write_bytes((tmp_path / "2-1.vtu").read_bytes()[:300])
    with pytest.raises(RunFailed, match="cut off"):
        parse(block)


@pytest.mark.parametrize(
    ("group", "is_read_again"),
    [(r"\d+", True), (r"[\d.]+", True), (r"[-+\d.eE]+", False), (r"\S+", False)],
)
def test_stored_runs_are_read_again_only_for_a_group_of_digits(tmp_path, group, is_read_again):
    parser = Parser.find("regex", tmp_path)(pattern=f"tip = ({group})")
    assert bool(parser._misread_before()) == is_read_again
