import pytest
from support import cli

from queens_lite import load_results
from queens_lite.engine.running import execute
from queens_lite.models import progress as module
from queens_lite.models.progress import ModelProgress, Progress
from queens_lite.study import load_study

PLUGIN = """
from dataclasses import dataclass
from queens_lite.plugins import Findings, Iterator, ModelName
from queens_lite.statistics import summarise

@dataclass
class Rounds:
    count: int

class Stepwise(Iterator):
    model: ModelName

    def run(self, study):
        for count in (3, 8):
            inputs = study.sample(count)
            runs = study.model(self.model).evaluate(inputs)
        chosen = study.add_samples({"x": [2 * inputs.values.max(), 3]})
        assert study.model(self.model).evaluate(chosen).outputs["y"][1] == 9
        return Findings({"y": summarise(runs.outputs["y"])}, {"y": Rounds(2)})
"""


def test_an_iterator_may_ask_for_inputs_at_any_time(project):
    project.write("own.py", PLUGIN)
    project.study["iterator"] = {"type": "own.py:Stepwise", "model": "m"}
    results = project.run()
    assert project.launches == [*range(8), 10_000_000, 10_000_001] and len(results.samples) == 8
    assert (project.output / "added_samples.csv").read_text().endswith("10000001,3.0,9.0\n")
    assert cli("run", project.file, "--set", "report=true").returncode == 0
    loaded = load_results(project.output)
    assert loaded.runs["m"].launched == 0 and loaded.diagnostics == {"y": {"count": 2}}


def test_time_left_ignores_the_start_and_waits_until_it_is_sound(monkeypatch):
    progress, estimates = Progress("study"), []
    # A minute in the queue, and then waves of four runs of ten seconds.
    for settled, now in [(0, 0), *((n + 1, 70 + 10 * (n // 4) + 0.01 * n) for n in range(60))]:
        monkeypatch.setattr(module.time, "time", lambda now=now: now)
        progress.advance("m", ModelProgress(100, settled, 0), 10)
        estimates.append(progress.status.models["m"].ends_at)
    given = [end for end in estimates if end]
    assert estimates[:9] == [None] * 9 and len(given) > 40
    assert given == pytest.approx([310] * len(given), rel=0.35)


def test_each_long_step_is_named(project, monkeypatch):
    lines = []
    monkeypatch.setattr(Progress, "show", lambda _, line: lines.append(line))
    project.bmfmc()
    study = load_study(project.file)
    execute(study, study.output_folder())
    for step in ("Reading the stored runs of m", "Fitting y", "Writing the results"):
        assert any(step in line for line in lines)
