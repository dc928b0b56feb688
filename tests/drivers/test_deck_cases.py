"""Small studies with the layouts of real decks, each of which once gave a wrong number."""

import shutil
import tracemalloc
from pathlib import Path

import pytest

import queens_lite
from queens_lite import InputError, StudyFailed

CASES = Path(__file__).with_name("deck_cases")


@pytest.fixture
def run(tmp_path):
    def run_case(name, *overrides, **files):
        shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
        for stem, text in files.items():
            (tmp_path / f"{stem}.j2").write_text(text)
        return queens_lite.run(tmp_path / "study.yaml", tmp_path / "out", overrides=overrides)

    return run_case


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("template-bytes-changed", {"third": [1], "cr": [1]}),
        ("template-swallows-text", {"a": [-2]}),
        ("template-braces-refused", {"h": [40]}),
        ("whole-floats-lose-point", {"seen": [200, 210]}),
        ("solver-detaches", {"u": [7]}),
    ],
)
def test_the_right_value(run, case, right):
    results = run(case)
    assert {name: list(results.samples[f"m.{name}"]) for name in right} == right


def test_a_minus_is_not_dropped(run):
    with pytest.raises(InputError, match=r"deck\.j2, line 2: .* write '\{\{ -load \}\}'"):
        run("template-minus-dropped")
    assert run("template-minus-dropped", deck="7, 2, {{ -load }}\n").samples["m.force"][0] == -40


def test_decimals_do_not_round_to_zero(run):
    with pytest.raises(InputError, match=r"2\.5e-10 does not fit fixed\(10, 3\)"):
        run("decimals-round-to-zero")


def test_a_copied_result_is_refused(run):
    with pytest.raises(StudyFailed, match=r"case/force\.dat was copied.*never wrote it"):
        run("stale-output-copied")


def test_a_truncated_lognormal(run):
    samples = run("truncated-lognormal", "iterator.num_samples=30").samples
    assert samples["m.y"].between(3, 8, inclusive="neither").all()


def test_an_unused_parameter_gets_a_warning(run):
    (warning,) = run("unused-parameter").warnings
    assert "width varies, but never reaches the solver" in warning


def test_a_smooth_field_needs_no_dense_matrix(run):
    tracemalloc.start()
    try:
        results = run("field-20000-memory", "iterator.num_samples=20")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert results.runs["hi"].succeeded == 20
    assert peak < 0.1 * 8 * 20_000**2
