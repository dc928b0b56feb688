"""The report, as a real browser reads it."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from support import SQUARE, cli

import queens_lite

MARKUP = "<img src=x onerror=document.title=1><b>$\\x$"
FIELD = {
    "type": "gaussian_field",
    "coordinates": {"start": 0, "stop": 1, "num": 20},
    "std": 1,
    "length_scale": 0.3,
}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def in_chromium(report, profile):
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
    --disable-background-networking --disable-component-update""".split()  # noqa: SIM905
    flags += [f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    done = subprocess.run([browser, *flags, report.as_uri()], capture_output=True, timeout=200)
    return Page(done.stdout.decode())


@pytest.mark.needs("chromium")
def test_it_opens_with_the_answer_keeps_text_as_text_and_fetches_nothing(project, tmp_path):
    project.solver(f"test $(wc -l < \"$HERE/launches\") = 3 && echo '{MARKUP}' && exit 1\n{SQUARE}")
    project.bmfmc(300, 15, method="paper", outputs={MARKUP: "y"})
    project.write("low.py", "def f(x, **others):\n    return x + 0.1 * x**3\n")
    project.driver["outputs"] = {MARKUP: project.driver["outputs"]["y"]}
    project.model["max_failed_fraction"] = 0.5
    project.study["parameters"][f"f{MARKUP}"] = FIELD
    project.study["report"] = True
    results = project.run()

    page = in_chromium(project.output / "report.html", tmp_path / "profile")
    assert not {"script", "b", "link", "iframe"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert all(source.startswith("data:image/png") for source in sources)
    kinds = "density cdf relation features leave_one_out convergence paths failures"
    saved = sorted(project.output.glob("figures/*.pdf"))
    assert {file.stem.rpartition("-")[2] for file in saved} == set(kinds.split())
    assert len(sources) == len(saved)

    opening, _, rest = page.text.partition("Output " + MARKUP)
    shown = float(re.search(r"mean(\d\.\d+)", opening)[1])
    assert shown == pytest.approx(results.outputs[MARKUP].mean.estimate, abs=0.001)
    assert MARKUP in opening and "can bias" in opening
    assert MARKUP in rest.partition("Failed runs")[2].partition("Provenance")[0]


def test_it_can_be_turned_off_and_written_later(project):
    project.function("def f(x):\n    return x * x\n", vectorized=True)
    project.use(2000)
    report = project.output / "report.html"
    project.run()
    assert not report.exists()
    assert cli("report", project.output).returncode == 0
    assert 10_000 < report.stat().st_size < 5_000_000
    assert set(queens_lite.load_results(project.output).figures()) == {
        "y-density",
        "y-cdf",
        "y-convergence",
    }
    project.use(10)
    project.run()
    assert not report.exists()  # It would pass for that of the new results.
