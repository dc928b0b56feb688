"""The umbridge driver against UM-Bridge's own server."""

import socket
import subprocess
import sys

import numpy as np
import pytest
from support import UNIT, wait_until

from queens_lite import StudyFailed

SERVER = """
import functools, sys, time, umbridge
from aiohttp import web

web.run_app = functools.partial(web.run_app, host="127.0.0.1")

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [3, 1]
    def get_output_sizes(self, config): return [2, 1]
    def supports_evaluate(self): return True
    def __call__(self, vectors, config):
        time.sleep(config.get("sleep", 0))
        return [[float(config["level"]) * sum(vectors[0]), vectors[1][0]], [7.0]]

umbridge.serve_models([Model("forward")], int(sys.argv[1]))
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def url():
    port = free_port()

    def is_listening():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([sys.executable, "-c", SERVER, str(port)]) as server:
        try:
            wait_until(is_listening)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@pytest.fixture
def served(project, url):
    project.study["parameters"] |= {"pair": [1, 2], "w": UNIT}
    project.driver = project.model["driver"] = {
        "type": "umbridge",
        "url": url,
        "inputs": [["x", "pair"], ["w"]],
        "outputs": ["total", "echo", "seven"],
        "config": {"level": 2},
    }
    return project


def test_a_name_for_each_number(served):
    table = served.run().samples
    assert list(table["m.total"]) == pytest.approx(list(2 * (table["x"] + 3)))
    assert table["m.echo"].equals(table["w"])
    served.driver["timeout"] = 100
    assert served.run().runs["m"].launched == 0


def test_a_vector_as_a_field(served):
    served.driver |= {"outputs": ["profile", "seven"], "coordinates": {"profile": [0.5, 4]}}
    results = served.run()
    table, field = (
        results.samples,
        np.genfromtxt(served.output / "fields.csv", delimiter=",", names=True, dtype=None),
    )
    assert list(field["x"]) == [0.5, 4] and (table["m.seven"] == 7).all()
    assert field["mean"] == pytest.approx([2 * (table.x.mean() + 3), table.w.mean()])


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"config": {}}, "the model raised an exception"),
        ({"config": {"level": "nan"}}, "total.* nan"),
        ({"model": "backward"}, "says: ModelNotFound"),
        ({"inputs": [["x"], ["w"]]}, "says: InvalidInput"),
        ({"outputs": ["y"]}, "3 numbers in 2 vectors for y"),
        ({"config": {"level": 1, "sleep": 0.4}, "timeout": 0.05}, "timed out after 0.05 s"),
    ],
)
def test_failures_name_their_cause(served, options, reason):
    served.driver |= options
    served.use(2)
    with pytest.raises(StudyFailed, match=reason):
        served.run()


def test_a_server_that_is_not_there(served):
    served.driver["url"] = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(StudyFailed, match="no UM-Bridge server answers"):
        served.run()
