"""The example's study files, through the engine."""

import numpy as np
import pandas
import pytest

import queens_lite


@pytest.mark.needs("dealii")
def test_benchmark_meets_the_schaefer_turek_reference(solver, example, tmp_path):
    row = queens_lite.run(example / "benchmark.yaml", tmp_path).samples.iloc[0]
    assert row["cylinder.max_drag"] == pytest.approx(2.950921575, rel=0.005)
    assert row["cylinder.max_lift"] == pytest.approx(0.47795, rel=0.02)
    assert row["cylinder.final_pressure_difference"] == pytest.approx(-0.1116, rel=0.005)


@pytest.mark.needs("dealii")
def test_dealii_reads_prm_and_json_alike(solver, example, tmp_path):
    rows = [
        queens_lite.run(
            example / "benchmark.yaml",
            tmp_path / name,
            overrides=[
                "parameters.degree=2",
                "parameters.radius=0.06",
                f"models.cylinder.driver.input_file={name}",
                "report=false",
            ],
        ).samples
        for name in ("input.json", "input.prm")
    ]
    assert rows[0].equals(rows[1])


@pytest.mark.needs("dealii")
def test_the_study_reproduces_its_recorded_runs(solver, example, tmp_path):
    overrides = ["iterator={type: monte_carlo, model: coarse, num_samples: 2}", "scheduler=serial"]
    table = queens_lite.run(example / "study.yaml", tmp_path, overrides=overrides).samples
    recorded = pandas.read_csv(example / "runs.csv").coarse[:2]
    assert list(table["coarse.max_lift"]) == pytest.approx(list(recorded), rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_replay_agrees_with_the_randomly_chosen_runs(example, tmp_path, method):
    overrides = [f"iterator.method={method}", "report=false"]
    results = queens_lite.run(example / "replay.yaml", tmp_path, overrides=overrides)
    assert [runs.succeeded for runs in results.runs.values()] == [1000, 50]

    # An independent estimate of the mean: LF as a control variate for the first 109 HF runs.
    runs = pandas.read_csv(example / "runs.csv")
    expected = np.polyval(np.polyfit(runs.coarse[:109], runs.fine[:109], 1), runs.coarse.mean())
    mean = results.outputs["max_lift"].mean
    assert mean.lower < expected < mean.upper
