"""PBS job scripts, a Dask cluster that is already running, and who may connect to ours."""

import socket
import subprocess
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from queens_lite.schedulers import existing
from queens_lite.schedulers.batch import PbsScheduler, SlurmScheduler

from queens_lite import StudyFailed


def test_the_pbs_job_script(project):
    options = {"partition": "long", "account": "lab", "cores": 8, "memory": "4GB"}
    scheduler = PbsScheduler(**options, walltime="12:00:00", directives=["-l place=excl"])
    script = scheduler.preview(project.output, 2, 2)
    for line in ["-q long", "-A lab", "-l walltime=12:00:00", "-l place=excl"]:
        assert f"\n#PBS {line}\n" in script
    assert "#PBS -l select=1:ncpus=8:mpiprocs=4:mem=4096mb" in script
    assert "OMP_NUM_THREADS=2" in script

    # Run as the batch system would, its workers find the odd path as it is written.
    (project.output / "logs").mkdir(parents=True)
    subprocess.run(["bash"], input=script, text=True, check=True, cwd=project.folder)
    log = (project.output / "logs/job-LABEL.log").read_text()
    assert log.count(f"There is no {project.output}/.tls-XXXXXXXX") == 1


def test_memory_per_cpu_replaces_memory_per_job():
    script = SlurmScheduler(directives=["--mem-per-cpu=1G"]).preview(Path("out"), 1, 1)
    assert "--mem-per-cpu=1G" in script and "--mem=" not in script


def test_a_running_dask_cluster_is_used_and_left_running(project):
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        project.use(type="dask", address=cluster.scheduler_address)
        assert project.run().samples.eval("`m.y` == x * x").all()
        assert client.submit(abs, -1).result() == 1


def test_an_address_without_a_scheduler_is_named(project, monkeypatch):
    monkeypatch.setattr(existing, "_CONNECT_SECONDS", 1)
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unserved.getsockname()[1]}"
        project.use(type="dask", address=address)
        with pytest.raises(StudyFailed, match=f"Cannot reach a Dask scheduler at {address}"):
            project.run()
