import os

import pytest
from slurm_cluster import cancel_all, running_slurm


@pytest.fixture(scope="module")
def slurm():
    with running_slurm() as cluster:
        yield cluster


@pytest.fixture
def clustered(slurm, project):
    project.use(type="slurm", jobs=2, memory="1GB", walltime="00:10:00", interface="lo")
    yield project
    cancel_all()


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script first on the path. It keeps its files in $STATE, which is returned."""
    folder = tmp_path / "stand-ins"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def install(name, script):
        (folder / name).write_text(f"#!/bin/bash\nSTATE={folder}\n{script}\n")
        (folder / name).chmod(0o755)
        return folder

    yield install
    for file in folder.iterdir():  # The real commands clean up.
        if os.access(file, os.X_OK):
            file.unlink()
