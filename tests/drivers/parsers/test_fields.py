"""The regex, json and numpy parsers: several values, reduced or kept as a field."""

import h5py
import numpy as np
import pytest
import scipy.io

from queens_lite.plugins import RunFailed

LOG = "Time = 0.5\ntip = 1.5\nTime = 1\ntip = -4\nTime = 2\ntip = 1\n"
TIP = {"type": "regex", "pattern": r"tip = (\S+)"}
JSON = '{"t": [0, 2], "u": [[1, 2], [3, 4]], "steps": [{"lift": 5}, {"lift": 6}], "bad": [1, NaN]}'


@pytest.mark.parametrize(
    ("reduce", "value"), [("first", 1.5), ("min", -4), ("abs_max", 4), ("mean", -0.5)]
)
def test_matches_are_reduced(parse, reduce, value):
    assert parse(TIP | {"reduce": reduce}, LOG) == value


def test_all_matches_are_a_field_with_their_times(parse):
    assert parse(TIP | {"reduce": "all"}, LOG).values.tolist() == [1.5, -4, 1]
    field = parse(TIP | {"reduce": "all", "pattern": r"Time = (?P<time>\S+)\ntip = (\S+)"})
    assert (field.coordinates.tolist(), field.own_steps) == ([0.5, 1, 2], True)
    assert field.values.tolist() == [1.5, -4, 1]


def test_the_source_is_the_deciding_line(parse):
    assert parse(TIP | {"reduce": "abs_max"}, LOG, "_source") == "out, line 4: tip = -4"


@pytest.mark.parametrize(
    ("block", "text", "value"),
    [
        ({"decimal": ","}, "tip = 1.250,5\n", 1250.5),
        ({}, "tip = 1\ntip = 2\nfinal tip = 3\n", 3),
        ({}, "[1] tip = 1\n[2] tip = 2\n", 2),
        ({"pattern": r"^.{4}(.{3})"}, "1.252.5\n", 2.5),
        ({"pattern": r"tip.* -(\S+)"}, "tip = -2.5\n", 2.5),
    ],
)
def test_patterns_that_are_meant_so(parse, block, text, value):
    assert parse(TIP | block, text) == value


@pytest.mark.parametrize(
    ("block", "text", "reason"),
    [
        ({"pattern": r"tip = ([\d.]+)", "reduce": "max"}, "tip = NaN\ntip = 1\n", "line 1: 'NaN'"),
        ({"reduce": "all"}, "tip = 1\ntip = nan\ntip = 2\n", "line 2: 'nan'"),
        ({"pattern": r"tip.*?([\d.]+)"}, "tip = -2.5\n", "only '2.5' of a longer"),
        ({"pattern": r"tip.*(\d+\.\d+)"}, "tip = 12.5\n", "only '2.5' of a longer"),
        ({}, "tip = 1\nwingtip = 2\n", "longer label, in 'wingtip = 2'"),
        ({}, "tip = 2,5\n", "`decimal"),
    ],
)
def test_patterns_that_would_misread(parse, block, text, reason):
    with pytest.raises(RunFailed, match=reason):
        parse(TIP | block, text)


def test_json_arrays(parse):
    block = {"type": "json", "reduce": "all"}
    field = parse(block | {"key": "steps[*].lift", "coordinates": "t"}, JSON)
    assert (field.values.tolist(), field.coordinates.tolist()) == ([5, 6], [0, 2])
    assert parse(block | {"key": "u[*][1]"}).values.tolist() == [2, 4]
    assert parse(block | {"key": "t", "coordinates": "u"}).coordinates.shape == (2, 2)
    with pytest.raises(RunFailed, match="'NaN' is not a finite"):
        parse(block | {"key": "bad"})
    with pytest.raises(RunFailed, match="4 values have coordinates of shape"):
        parse(block | {"key": "u", "coordinates": "t"})


def test_a_lone_number_and_an_array_beside_pickled_objects(parse, tmp_path):
    np.save(tmp_path / "a.npy", 2.5)
    np.savez(tmp_path / "a.npz", y=np.float32(0.1), settings={"mesh": 3})
    assert parse({"type": "numpy", "file": "a.npy"}) == 2.5
    assert parse({"type": "numpy", "file": "a.npz", "array": "y"}) == float(np.float32(0.1))


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize(
    ("file", "write"),
    [("a.npz", lambda p, a: np.savez(p, **a)), ("a.mat", scipy.io.savemat), ("a.h5", write_hdf5)],
)
def test_binary_arrays(parse, tmp_path, file, write):
    write(tmp_path / file, {"t": [0.0, 2], "u": [[1, 2], [3, 4]], "bad": [1, np.nan], "peak": 7.5})
    block = {"type": "numpy", "file": file}
    assert parse(block | {"array": "peak"}) == 7.5
    field = parse(block | {"array": "u", "index": [":", 1], "reduce": "all", "coordinates": "t"})
    assert (field.values.tolist(), field.coordinates.tolist()) == ([2, 4], [0, 2])
    with pytest.raises(RunFailed, match="nan at entry 1"):
        parse(block | {"array": "bad", "reduce": "all"})
