import os

import pytest
from support import cli

from queens_lite import InputError
from queens_lite.plugins.conformance import DriverConformance


class TestAnalytic(DriverConformance):
    driver = {"type": "analytic", "problem": "toy"}
    inputs = {"x1": 1.0, "x2": 1.0}
    other_inputs = {"x1": 2.0, "x2": 1.0}
    expected = {"y": 0.2 + 0.23 + 0.5 * 0.8414709848}


OWN = """
from queens_lite.plugins import Driver, Parser, StudyFile

class Scaled(Driver):
    factor: StudyFile
    def run(self, run):
        return float(self.factor.read_text()) * run.inputs["x"]

class Size(Parser):
    def parse(self, folder):
        return (folder / "input.txt").stat().st_size

class Unfinished(Driver):
    pass
"""


def test_a_driver_from_a_file_runs_on_workers_and_follows_its_files(project):
    project.write("own.py", OWN)
    project.model["driver"] = {"type": "own.py:Scaled", "factor": "factor.txt"}
    project.use(type="local", workers=1)
    for factor in (2, 3):
        project.write("factor.txt", str(factor))
        assert project.run().samples.eval(f"`m.y` == {factor} * x").all()


def test_a_parser_from_a_file(project):
    project.write("own.py", OWN)
    project.driver["outputs"] = {"y": {"type": "own.py:Size"}}
    table = project.run().samples
    assert list(table["m.y"]) == [len(repr(x)) + 1 for x in table["x"]]


@pytest.mark.parametrize(
    ("name", "message"),
    [("Size", "subclass of"), ("Unfinished", "method run"), ("Scaeld", "'Scaled'")],
)
def test_a_class_that_is_no_driver(project, name, message):
    project.write("own.py", OWN)
    project.model["driver"] = {"type": f"own.py:{name}"}
    with pytest.raises(InputError, match=message):
        project.run()


def test_broken_and_clashing_plugins_break_only_their_own_studies(project, tmp_path):
    (info := tmp_path / "stranger-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[queens_lite.drivers]\nbroken = gone:A\ntable = gone:B\n"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert cli("run", project.file, env=environment).returncode == 0
    listing = cli("plugins", env=environment).stdout
    assert "broken: UNUSABLE" in listing and "success_pattern" in listing
    for name, message in [("broken", "No module named 'gone'"), ("table", "more than one package")]:
        project.model["driver"] = {"type": name}
        done = cli("run", project.file, env=environment)
        assert done.returncode == 2 and message in done.stderr
