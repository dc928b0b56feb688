import pytest
from slurm_cluster import cancel_all, running_slurm


@pytest.fixture(scope="module")
def slurm():
    with running_slurm() as cluster:
        yield cluster


@pytest.fixture
def clustered(slurm, project):
    project.use(type="slurm", jobs=2, memory="500MB", walltime="00:10:00", interface="lo")
    yield project
    cancel_all()
