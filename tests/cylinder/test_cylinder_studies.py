"""The example's study files, through the engine."""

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
