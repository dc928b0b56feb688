"""Tests for plugin authors. Subclass one in a pytest file and set its attributes."""

import json
import math
import subprocess
import sys
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any, ClassVar

from queens_lite import Results, run
from queens_lite.common.errors import InputError, StudyFailed


class DriverConformance:
    study_dir: ClassVar[Path | None] = None
    """What the driver's paths are relative to. Default: the working folder."""
    driver: ClassVar[Mapping[str, Any]]
    """The `driver` block, as in a study file."""
    inputs: ClassVar[Mapping[str, Any]]
    other_inputs: ClassVar[Mapping[str, Any]]
    """Inputs that give other outputs than `inputs` do."""
    expected: ClassVar[Mapping[str, float]]
    """The outputs at `inputs`."""
    relative_tolerance: ClassVar[float] = 1e-6

    def _study(self, inputs: Mapping[str, Any], scheduler: str = "serial") -> dict[str, Any]:
        return {
            "parameters": inputs,
            "scheduler": {"type": scheduler},
            "models": {"model": {"driver": self.driver}},
            "iterator": {"type": "points", "model": "model"},
            "report": False,
        }

    def _run(self, inputs: Mapping[str, Any], output: Path, scheduler: str = "serial") -> Results:
        with chdir(self.study_dir or Path.cwd()):
            return run(self._study(inputs, scheduler), output)

    def _check_expected(self, results: Results) -> None:
        found = _values(results)
        assert set(found) == set(self.expected), f"the outputs are {found}"
        for name, value in self.expected.items():
            close = math.isclose(found[name], value, rel_tol=self.relative_tolerance)
            assert close, f"{name} is {found[name]}, not {value}"

    def test_gives_the_expected_outputs(self, tmp_path: Path) -> None:
        self._check_expected(self._run(self.inputs, tmp_path))

    def test_runs_on_a_worker_process(self, tmp_path: Path) -> None:
        self._check_expected(self._run(self.inputs, tmp_path, "local"))

    def test_runs_in_a_folder_with_spaces_and_quotes(self, tmp_path: Path) -> None:
        self._check_expected(self._run(self.inputs, tmp_path / 'it\'s a "folder" $HOME'))

    def test_outputs_follow_the_inputs(self, tmp_path: Path) -> None:
        other = _values(self._run(self.other_inputs, tmp_path))
        results = self._run(self.inputs, tmp_path)
        self._check_expected(results)
        assert other != _values(results), "other inputs gave the same outputs"

    def test_another_process_reuses_its_runs(self, tmp_path: Path) -> None:
        self._run(self.inputs, tmp_path)
        program = (
            "import json, sys, queens_lite; "
            "print(queens_lite.run(json.load(sys.stdin), sys.argv[1]).runs['model'].launched)"
        )
        again = subprocess.run(
            [sys.executable, "-c", program, str(tmp_path)],
            input=json.dumps(self._study(self.inputs), default=str),
            cwd=self.study_dir,
            capture_output=True,
            text=True,
            check=False,
        )
        assert again.stdout.split()[-1:] == ["0"], f"its fingerprint varies. {again.stderr}"

    def test_refuses_an_unknown_option(self, tmp_path: Path) -> None:
        study = self._study(self.inputs)
        study["models"]["model"]["driver"] = {**self.driver, "no_such_option": 1}
        with chdir(self.study_dir or Path.cwd()):
            assert "no_such_option" in str(_raised(InputError, run, study, tmp_path))


class SchedulerConformance:
    scheduler: ClassVar[Mapping[str, Any]]
    """The `scheduler` block, as in a study file."""

    def _run(
        self, output: Path, scheduler: Mapping[str, Any], function: str = "_square"
    ) -> Results:
        study = {
            "parameters": {"x": {"type": "uniform", "lower": 0, "upper": 1}},
            "scheduler": scheduler,
            "models": {
                "model": {"driver": {"type": "function", "function": f"{__name__}:{function}"}}
            },
            "iterator": {"type": "monte_carlo", "model": "model", "num_samples": 200},
            "report": False,
        }
        return run(study, output)

    def test_gives_each_sample_its_own_result(self, tmp_path: Path) -> None:
        results = self._run(tmp_path, self.scheduler)
        assert results.runs["model"].launched == 200
        assert list(results.samples["model.y"]) == [_square(x) for x in results.samples["x"]]

    def test_stops_early_and_works_again(self, tmp_path: Path) -> None:
        error = _raised(StudyFailed, self._run, tmp_path, self.scheduler, "_failing")
        assert "no result at" in str(error)
        assert self._run(tmp_path, self.scheduler).runs["model"].succeeded == 200


def _square(x: float) -> float:
    return x * x


def _failing(x: float) -> float:
    raise ArithmeticError(f"no result at {x}")


def _values(results: Results) -> dict[str, float]:
    return {name: output.mean.estimate for name, output in results.outputs.items()}


def _raised(kind: type[Exception], function: Any, *arguments: Any) -> Exception:
    try:
        function(*arguments)
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__} was raised")
