"""Fields on their way from a driver to the result files."""

import meshio
import numpy as np
import pandas
import pytest
from support import UNIT, monte_carlo

import queens_lite
from queens_lite import InputError, StudyFailed

HISTORY = """
import numpy as np
from queens_lite.plugins import FieldOutput

def f(x):
    times = np.linspace(0, 0.5 if x > 0.9 else 1, 20 + int(30 * x))
    return {"u": FieldOutput(x * times, times, ("time",), own_steps=True), "top": x}
"""
MESH = """
import numpy as np
from queens_lite.common.outputs import FieldOutput, Mesh

def f(x):
    points = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    mesh = Mesh(points, np.arange(3), np.array([3]), np.array([5], np.uint8))
    return {"a/b": FieldOutput(x * np.arange(3), points, mesh=mesh)}
"""


def fields(project):
    return pandas.read_csv(project.output / "fields.csv")


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_array_is_a_field_and_is_stored(project, vectorized):
    source = "import numpy as np\ndef f(x):\n    return np.multiply.outer(x, np.arange(5000.0))\n"
    project.function(source, vectorized=vectorized)
    project.use(150, type="local", workers=1)
    project.study["derived"] = {"last": "max(y) - y[-2]"}
    x = project.run().samples.x
    table = fields(project)
    assert list(table)[:6] == ["output", "point", "x", "mean", "mean_lower", "mean_upper"]
    assert table["quantile_0.95"].to_numpy() == pytest.approx(x.quantile(0.95) * table.point)
    again = project.run()
    assert again.runs["m"].launched == 0 and fields(project).equals(table)
    assert again.outputs["last"].mean.estimate == pytest.approx(x.mean())
    loaded = queens_lite.load_results(project.output).fields["y"]
    assert loaded.std.estimate == pytest.approx(x.std() * np.arange(5000))


def test_histories_come_to_one_grid_and_one_that_breaks_off_fails(project):
    project.function(HISTORY)
    project.use(40)
    project.model["max_failed_fraction"] = 0.5
    results = project.run()
    x, table = results.samples.x, fields(project)
    assert [f.sample for f in results.failures] == list(x.index[x > 0.9]) != []
    assert "covers 0 to 0.5, and other runs 0 to 1" in results.failures[0].reason
    assert table["mean"].to_numpy() == pytest.approx(x[x <= 0.9].mean() * table.time)
    assert results.samples["m.top"].isna().equals(x > 0.9)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ("[1, 2]", "2 points, and other runs 3"),
        ("[1, float('nan'), 3]", "nan at point 1"),
        ("1", "one number"),
    ],
)
def test_a_wrong_field_fails_its_run_even_as_the_first(project, bad, reason):
    project.function(f"def f(x):\n    return {bad} if x == 1 else [x, x, 0]\n")
    project.write("s.csv", "x\n1\n2\n4\n")
    project.study |= {"samples": "s.csv", "parameters": {}}
    project.use(3)
    project.model["max_failed_fraction"] = 0.5
    results = project.run()
    assert [(f.sample, reason in f.reason) for f in results.failures] == [(0, True)]
    assert list(results.fields["y"].mean.estimate) == [3, 3, 0]


def test_a_mesh_gets_a_file_for_paraview(project):
    project.function(MESH)
    x = project.run().samples.x
    mesh = meshio.read(project.output / "fields/a_b.vtu")
    assert mesh.cells[0].type == "triangle"
    assert mesh.point_data["mean"].ravel() == pytest.approx(x.mean() * np.arange(3))


def test_bmfmc_of_a_field_on_other_points_than_the_cheap_one(tmp_path):
    def model(points, error):
        def f(a, b):
            return {"u": np.outer(a, points) + error * np.outer(b, points**2), "s": a + error * b}

        return {"driver": {"type": "function", "function": f, "vectorized": True}}

    fine = np.linspace(0, 1, 30)
    study = monte_carlo({}, parameters={"a": UNIT, "b": UNIT}) | {
        "models": {"low": model(np.linspace(0, 1, 7), 0.5), "high": model(fine, 1)},
        "iterator": {"type": "bmfmc", "low_fidelity": "low", "high_fidelity": "high"},
        "derived": {"gap": "max(u) - s"},
        "statistics": {"events": {"high": "max(u) > 1.5"}},
    }
    study["iterator"] |= {"num_samples": 1000, "num_train": 20}
    results = queens_lite.load_results(queens_lite.run(study, tmp_path).folder)
    a, b = results.samples.a, results.samples.b
    assert results.fields["u"].mean.estimate == pytest.approx(
        a.mean() * fine + b.mean() * fine**2, abs=0.01
    )
    assert results.events["high"].estimate == pytest.approx((a + b > 1.5).mean(), abs=0.01)
    assert results.outputs["gap"].std.estimate < 0.01
    assert results.predict_field("u", 5).estimate == pytest.approx(
        a[5] * fine + b[5] * fine**2, abs=0.01
    )
    with pytest.raises(InputError, match="whole field"):
        queens_lite.run(study | {"derived": {"twice": "2 * u"}}, tmp_path)


def test_too_many_values_are_refused_after_one_run(project):
    project.function("import numpy as np\ndef f(x):\n    return np.full(200_000, x)\n")
    project.use(2000)
    with pytest.raises(StudyFailed, match="past the limit of 250,000,000 values"):
        project.run()
