import tempfile
from pathlib import Path

import pytest
from slurm_cluster import cancel_all, running_slurm


@pytest.fixture(scope="module")
def slurm():
    # A short path, since a socket's is limited to about 100 characters.
    with (
        tempfile.TemporaryDirectory() as folder,
        pytest.MonkeyPatch.context() as monkeypatch,
        running_slurm(Path(folder), monkeypatch),
    ):
        yield


@pytest.fixture
def clustered(slurm, project):
    project.use(type="slurm", jobs=2, memory="500MB", walltime="00:10:00", interface="lo")
    yield project
    cancel_all()
