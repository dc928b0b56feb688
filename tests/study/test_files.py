import re

import pytest

from queens_lite import InputError
from queens_lite.study import load_study

STUDY = """\
name: toy
parameters:
  x1: {type: uniform, lower: 0, upper: 10}
  x2: {type: normal, mean: 5, std: 1}
models:
  coarse:
    driver: {type: analytic, problem: toy, fidelity: low}
  fine:
    driver: {type: analytic, problem: toy}
iterator:
  type: bmfmc
  low_fidelity: coarse
  high_fidelity: fine
  num_samples: 100
  num_train: 10
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "study.yaml", overrides)

    return load


def constants(load, text):
    return load(STUDY.replace("models:", f"{text}\nmodels:")).parameters


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1e-3", 0.001),
        ("2e3", 2000.0),
        ("010", 10),
        ("-.5", -0.5),
        ("1_000", 1000),
        ("no", "no"),
        ("12:00:00", "12:00:00"),
        ("'7'", "7"),
        ("!!str 7", "7"),
        ("2026-01-02", "2026-01-02"),
        ("True", True),
    ],
)
def test_values_are_read_as_typed(load, typed, value):
    found = constants(load, f"  c: {typed}")["c"]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("name", ["no", "on", "y", "lambda", "null", "1", "größe"])
def test_any_word_names_a_parameter(load, name):
    assert constants(load, f"  {name}: 2")[name] == 2


def test_counts_take_exponents(load):
    assert load(STUDY.replace("100", "1e4")).iterator.num_samples == 10_000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(load, encoding, caplog):
    text = STUDY.replace("name: toy", "name: Träger").replace("\n", "\r\n")
    assert load(text, encoding=encoding).name == "Träger"
    assert ("Save it as UTF-8" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("lower: 0, upper: 10", "lower: 10, upper: 0", r"line 3: parameters.x1.lower: .*Swap"),
        ("std: 1", "std: -1", r"line 4: parameters.x2.std: must be greater than 0"),
        ("std: 1", "std: .nan", r"line 4: parameters.x2.std: must be"),
        ("std: 1", "std: true", r"line 4: parameters.x2.std: must be"),
        ("std: 1", "std: 1,5", r"line 4: .*decimal"),
        ("std: 1", "sdt: 1", r"line 4: parameters.x2.sdt: unknown key. Did you mean 'std'"),
        ("type: normal", "type: nromal", r"line 4: .*Did you mean 'normal'"),
        ("  x2:", "  x1:", r"line 4: parameters.x1: duplicate key; it is on line 3"),
        ("  x2:", "\tx2:", r"line 4: .*tab"),
        ("  x2:", "  sample:", r"line 4: .*cannot be named"),
        ("high_fidelity: fine", "high_fidelity: fien", r"line 13: .*Did you mean 'fine'"),
        ("num_train: 10", "num_train: 101", r"line 15: iterator.num_train: 101 .* 100 samples"),
        ("num_samples: 100", "num_samples: 100.5", r"line 14: iterator.num_samples"),
        ("num_samples: 100", "num_samples: 1e12", r"line 14: .*past the limit"),
        ("problem: toy}", "problem: toy", r"line \d+: .*begins on line 9"),
        ("problem: toy}", "problem: tyo}", r"line 9: .*Did you mean 'toy'"),
        ("name: toy", "name:\u00a0toy", r"line 1: it holds a no-break space"),
        ("name: toy", "name: ../up", r"line 1: name: .*slash"),
        ("name: toy", "name: !!python/name:os.system x", r"line 1: name: tags"),
        ("iterator:", "iterater:", r"line 10: iterater: unknown key. Did you mean 'iterator'"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, before, after, message):
    with pytest.raises(InputError, match=r"study\.yaml, " + message):
        load(STUDY.replace(before, after))


def test_all_mistakes_are_reported_at_once(load):
    text = STUDY.replace("std: 1", "std: -1").replace("fidelity: low", "fidelty: low")
    text = text.replace("high_fidelity: fine", "high_fidelity: x").replace(
        "num_train: 10", "num_train: 101"
    )
    with pytest.raises(InputError) as error:
        load(text + "name: again\n")
    assert re.findall(r", line (\d+):", str(error.value)) == ["4", "7", "13", "15", "16"]


@pytest.mark.parametrize("text", ["", "just words", "- a\n- list", "\0\1\2"])
def test_a_file_that_is_no_study(load, text):
    with pytest.raises(InputError, match=r"study\.yaml"):
        load(text)


def test_anchors_and_merges(load):
    text = STUDY.replace(
        "driver: {type: analytic, problem: toy, f", "driver: &d {type: analytic, problem: toy, f"
    )
    study = load(text.replace("{type: analytic, problem: toy}", "{fidelity: high, <<: *d}"))
    assert [model.driver.fidelity for model in study.models.values()] == ["low", "high"]


def test_a_mistake_in_a_copied_block_is_reported_once(load):
    text = STUDY.replace("{type: analytic, problem: toy, f", "&d {type: analytic, problem: tyo, f")
    with pytest.raises(InputError) as error:
        load(text.replace("{type: analytic, problem: toy}", "{<<: *d}"))
    assert str(error.value).count("Did you mean 'toy'") == 1


def test_overrides(load):
    study = load(
        STUDY, "iterator.num_train=15", "statistics.exceedance=[1e-3]", "scheduler.workers=3"
    )
    assert study.iterator.num_train == 15
    assert study.statistics.exceedance == [0.001]
    assert study.scheduler.workers == 3
    with pytest.raises(InputError, match=r"--set iterator\.num_trian=5: .*'num_train'"):
        load(STUDY, "iterator.num_trian=5")
    with pytest.raises(InputError, match="KEY=VALUE"):
        load(STUDY, "seed")


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))
HUGE_FIELD = (
    "{type: gaussian_field, std: 1, length_scale: 1, coordinates: {start: 0, stop: 1, num: 1e9}}"
)


@pytest.mark.parametrize(
    "text",
    [
        BOMB,
        "a: &a [*a]",
        "a: " + "[" * 5000,
        "#" * 6_000_000,
        STUDY.replace("{type: normal, mean: 5, std: 1}", HUGE_FIELD),
    ],
    ids=["aliases", "cycle", "depth", "size", "field"],
)
def test_limits(load, text):
    with pytest.raises(InputError, match="past the limit"):
        load(text)


def test_too_many_values_are_refused_before_they_are_drawn(project):
    field = {"type": "gaussian_field", "std": 1, "length_scale": 1}
    project.study["parameters"]["f"] = field | {"coordinates": {"start": 0, "stop": 1, "num": 5000}}
    project.use(10_000_000)
    with pytest.raises(InputError, match=r"num_samples: .*past the limit"):
        project.run()


@pytest.mark.parametrize(
    ("typed", "walltime"), [("12:00:00", "12:00:00"), ("90", "01:30:00"), ("2-12", "60:00:00")]
)
def test_walltimes(load, typed, walltime):
    study = load(STUDY + f"scheduler:\n  type: slurm\n  walltime: {typed}\n")
    assert study.scheduler.walltime == walltime


@pytest.mark.parametrize(
    "option", ["walltime: 12:00", "memory: 2", "partition: a b", 'directives: ["-x\\nrm y"]']
)
def test_doubtful_job_options_are_refused(load, option):
    with pytest.raises(InputError, match="line 18"):
        load(STUDY + f"scheduler:\n  type: slurm\n  {option}\n")
