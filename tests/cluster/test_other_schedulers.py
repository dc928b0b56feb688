"""PBS job scripts, a Dask cluster that is already running, and who may connect to ours."""

import json
import socket
import stat
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster, Security
from queens_lite.schedulers import existing
from queens_lite.schedulers.batch import PbsScheduler, SlurmScheduler, parse_qstat
from queens_lite.schedulers.hub import security_from
from support import SQUARE, background, wait_until

from queens_lite import StudyFailed


def test_the_pbs_job_script(project):
    options = {"partition": "long", "account": "lab", "cores": 8, "memory": "4GB"}
    scheduler = PbsScheduler(**options, walltime="12:00:00", directives=["-l place=excl"])
    script = scheduler.preview(project.output, 2, 2)
    for line in ["-q long", "-A lab", "-l walltime=12:00:00", "-l place=excl"]:
        assert f"\n#PBS {line}\n" in script
    assert "#PBS -l select=1:ncpus=8:mpiprocs=4:mem=4096mb" in script
    assert "$(seq 2)" in script and "OMP_NUM_THREADS=2" in script

    # Run as the batch system would, its workers find the odd path as it is written.
    (project.output / "logs").mkdir(parents=True)
    subprocess.run(["bash"], input=script, text=True, check=True, cwd=project.folder)
    log = (project.output / "logs/job-LABEL.log").read_text()
    assert log.count(f"There is no {project.output}/.tls-XXXXXXXX") == 2


def test_qstat_is_read():
    listing = """Job id            Name     User  Time Use S Queue
----------------  -------- ----  -------- - -----
11.server-with-a* ql-w-1   me    00:00:01 R long
12.server-with-a* ql-w-1   me           0 Q long
13.server-with-a* ql-w-1   me    00:00:09 C long
"""
    ids = [f"{number}.server-with-a-long-name" for number in (11, 12, 13, 14)]
    assert parse_qstat(listing, ids) == {ids[0]: (None,), ids[1]: ("queued",)}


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


def test_only_a_client_with_the_studys_credentials_gets_in(project):
    project.solver(f'while ! test -e "$HERE/go"; do sleep 0.1; done\n{SQUARE}')
    project.use(2, type="local", workers=1)
    with background("run", project.file) as engine:
        wait_until(lambda: project.launches)
        family = [psutil.Process(engine.pid), *psutil.Process(engine.pid).children(recursive=True)]
        (folder,) = {Path(w) for p in family for w in _command(p) if "/.tls-" in w}
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert {stat.S_IMODE(p.stat().st_mode) for p in folder.glob("*.pem")} == {0o600}

        # The scheduler's port and the worker's, and so no dashboard.
        listening = [address for process in family for address in _listening(process)]
        assert [address.ip for address in listening] == ["127.0.0.1"] * 2

        address = json.loads((folder / "connection.json").read_text())["address"]
        options = {"timeout": 2, "set_as_default": False}
        trusting = Security.temporary()
        trusting.tls_ca_file = str(folder / "certificate.pem")
        for target, security in [(address.replace("tls:", "tcp:"), None), (address, trusting)]:
            with pytest.raises(OSError):
                Client(target, security=security, **options)
        with Client(address, security=security_from(folder), **options | {"timeout": 30}) as own:
            assert len(own.nthreads()) == 1
        project.write("go", "")
        assert engine.wait(60) == 0
    assert not folder.exists()


def _command(process):
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


def _listening(process):
    try:
        return [c.laddr for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
    except psutil.NoSuchProcess:
        return []
