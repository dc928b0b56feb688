"""Whole BMFMC studies. Most use the paper's method, which is the quicker."""

import json

import numpy as np
import pytest
import yaml

import queens_lite
from queens_lite.common.errors import InputError

MODELS = """
import numpy as np

def fine(a, b, **rest):
    return {"u": 2 * a + np.sin(b) + 0.3 * a * b, "v": np.exp(0.3 * a) + b}

def middle(a, b, **rest):
    return {"u": 1.9 * a + np.sin(b) + 0.3 * a * b, "v": np.exp(0.3 * a) + 0.9 * b}

def coarse(a, b, **rest):
    return {"u": a + 0.1 * b, "v": 0.3 * a + b, "late": np.sin(b) + 0.3 * a * b}

def fragile(a, b, **rest):
    broken = np.round(1000 * a) % 7 == 0
    return {name: np.where(broken, np.nan, value) for name, value in fine(a, b).items()}

def renamed(a, b, **rest):
    return {"first": a, "second": b}
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "models.py").write_text(MODELS)

    def run_study(*, parameters=None, output="out", **iterator):
        models = {
            name: {
                "driver": {"type": "function", "function": f"models.py:{name}", "vectorized": True},
                "max_failed_fraction": 0.5,
            }
            for name in ["fine", "middle", "coarse", "fragile", "renamed"]
        }
        normal = {"type": "normal", "mean": 0, "std": 1}
        defaults = {"type": "bmfmc", "high_fidelity": "fine", "low_fidelity": "coarse"}
        defaults |= {"num_samples": 600, "num_train": 20, "method": "paper", "outputs": ["u"]}
        study = {
            "parameters": {"a": normal, "b": dict(normal)} | (parameters or {}),
            "models": models,
            "iterator": {k: v for k, v in (defaults | iterator).items() if v is not None},
            "report": False,
        }
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
        results = queens_lite.run(tmp_path / "study.yaml", output=tmp_path / output)
        return results, json.loads((tmp_path / output / "summary.json").read_text())

    return run_study


def test_outputs_share_runs_and_a_second_run_repeats_the_first(run):
    _, first = run(outputs=None)
    _, second = run(outputs=None)
    assert (first["runs"]["fine"]["launched"], second["runs"]["fine"]["launched"]) == (20, 0)
    assert list(first["outputs"]) == ["u", "v"]
    assert first["outputs"] == second["outputs"]
    mean = first["outputs"]["v"]["mean"]
    assert mean["lower"] < np.exp(0.3**2 / 2) < mean["upper"]


@pytest.mark.parametrize("sampling", ["random", "latin_hypercube"])
def test_a_growing_study_pays_only_for_new_training_points(run, sampling):
    def launched(**changes):
        return run(sampling=sampling, **changes)[1]["runs"]["fine"]["launched"]

    assert launched(num_train=50) == 50
    assert launched(num_train=150) == 100
    assert launched(num_train=150, num_samples=900) == 0
    assert launched(num_train=160, num_samples=900) == 10
    assert launched(num_train=20, num_samples=900, method="auto") == 0


def test_failed_training_runs_are_replaced_once_and_for_all(run):
    _, first = run(high_fidelity="fragile", num_train=40)
    assert first["runs"]["fragile"]["failed"] > 0
    assert first["runs"]["fragile"]["succeeded"] == 40
    _, again = run(high_fidelity="fragile", num_train=40, num_samples=800)
    assert again["runs"]["fragile"]["launched"] == 0


def test_failed_low_fidelity_samples_are_left_out(run):
    results, summary = run(low_fidelity="fragile")
    relation = results.diagnostics["u"].relation
    assert results.diagnostics["u"].num_samples == summary["runs"]["fragile"]["succeeded"] < 600
    assert list(relation.train_low) == list(relation.train_high)


def test_features_by_name_may_be_other_outputs(run):
    plain, _ = run(features=0, reference="fine")
    named, _ = run(features=["late", "a"], reference="fine")
    assert named.diagnostics["u"].features == ("coarse.u", "coarse.late", "a")
    errors = [results.diagnostics["u"].reference.wasserstein for results in (plain, named)]
    assert errors[1] < errors[0] / 5


def test_fields_choices_and_constants_become_features(run):
    field = {"type": "gaussian_field", "coordinates": {"start": 0, "stop": 1, "num": 30}}
    parameters = {
        "g": field | {"mean": 0, "std": 1, "kernel": "squared_exponential", "length_scale": 0.3},
        "kind": {"type": "choice", "values": ["oak", "elm"]},
        "fixed": 3,
    }
    results, _ = run(parameters=parameters, features=["g", "kind", "fixed"], field_order=2)
    expected = {"coarse.u", "g mode 1", "g mode 2", "kind = oak", "kind = elm"}
    assert set(results.diagnostics["u"].features) == expected


def test_models_side_by_side_and_in_a_chain(run):
    beside, _ = run(low_fidelity=["coarse", "middle"], features=0, output="beside")
    assert beside.diagnostics["u"].features == ("middle.u", "coarse.u")
    _, summary = run(chain={"middle": 80}, num_train=10)
    launched = {name: counts["launched"] for name, counts in summary["runs"].items()}
    assert launched == {"coarse": 600, "middle": 80, "fine": 10}
    std = summary["outputs"]["u"]["std"]
    assert std["lower"] < np.sqrt(4 + (1 - np.exp(-2)) / 2 + 0.09) < std["upper"]


def test_adaptive_study_stops_early_and_resumes(run):
    options = {"features": 0, "num_train": 200, "adaptive": {"tolerance": 0.28, "start": 10}}
    results, first = run(**options)
    history = results.diagnostics["u"].history
    assert history[0].half_width > 0.28 >= max(step.half_width for step in history[-2:])
    assert first["runs"]["fine"]["launched"] == history[-1].num_train < 200
    _, second = run(**options)
    assert second["runs"]["fine"]["launched"] == 0
    assert second["outputs"] == first["outputs"]


@pytest.mark.parametrize(("features", "remedy"), [(0, "Raise num_train"), (2, "Raise num_samples")])
def test_an_unmet_tolerance_says_what_would_help(run, features, remedy):
    _, summary = run(features=features, num_train=40, adaptive={"tolerance": 0.001})
    assert any(remedy in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"num_train": 700}, "more than the 600 samples"),
        ({"method": "best"}, "auto, paper"),
        ({"features": ["lat"]}, "Did you mean 'late'"),
        ({"features": -1}, "count from 0"),
        ({"outputs": {"u": "w"}}, "no low-fidelity model has an output 'w'"),
        ({"outputs": {"w": "u"}}, "'fine' has no output 'w'"),
        ({"low_fidelity": "renamed", "outputs": None}, "share no output name"),
        ({"low_fidelity": "fine"}, "cheaper one too"),
        ({"chain": {"middle": 10}}, "num_train"),
        ({"adaptive": {"tolerance": 1, "statistic": "quantile 0.9"}}, "not among"),
        ({"reference": "truth"}, "unknown model"),
        ({"reference": {"file": "none.csv", "outputs": ["u"]}}, "none.csv"),
    ],
)
def test_mistakes_name_their_line_and_cause(run, changes, cause):
    with pytest.raises(InputError, match=r"study\.yaml") as error:
        run(**changes)
    assert cause in str(error.value)
