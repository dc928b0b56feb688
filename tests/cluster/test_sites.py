"""Sites' ways, on a real SLURM: hidden partitions, several clusters, limits and firewalls."""

import json
import shlex
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, Security
from queens_lite.schedulers import dask_link, roster
from queens_lite.schedulers.hub import security_from
from slurm_cluster import WAIT_FOR_GO, free_ports, jobs, submitted
from support import SQUARE, background, cli, lines, wait_until

from queens_lite import StudyFailed

pytestmark = [pytest.mark.slow, pytest.mark.needs("slurm")]

REAL = 'PATH=${PATH#*:} exec "${0##*/}" "$@"'


@pytest.fixture
def one_job(clustered):
    clustered.study["scheduler"]["jobs"] = 1
    return clustered


@pytest.fixture
def unserved():
    """A loopback port on which nothing answers."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_a_job_in_a_hidden_partition_is_seen_from_any_thread(one_job, stand_in, monkeypatch):
    # SLURM shows root every partition, so this hides it as it would from a user.
    stand_in("squeue", f'[[ $* = *--all* ]] || set -- -p main "$@"\n{REAL}')
    monkeypatch.setattr(roster, "MISSING_SECONDS", 0)
    one_job.study["scheduler"] |= {"partition": "hidden", "setup": "sleep 4"}
    with ThreadPoolExecutor() as pool:
        assert pool.submit(one_job.run).result().runs["m"].succeeded == 10
    assert len(submitted(one_job.output)) == 1


def test_a_job_that_stays_missing_is_cancelled_before_it_is_replaced(
    one_job, stand_in, monkeypatch
):
    state = stand_in("squeue", f"test -e $STATE/cancelled || exit 0\n{REAL}")
    stand_in("scancel", f"touch $STATE/cancelled\n{REAL}")
    monkeypatch.setattr(roster, "MISSING_SECONDS", 2)
    one_job.study["scheduler"]["setup"] = f"test -e {state}/cancelled || sleep 600"
    assert one_job.run().runs["m"].succeeded == 10
    assert submitted(one_job.output) == ["CANCELLED"] * 2


@pytest.mark.parametrize("named_in", ["directives", "environment"])
def test_every_command_goes_to_the_named_cluster(one_job, stand_in, monkeypatch, named_in):
    # A second cluster needs an accounting database, so the real one plays that part.
    opening = """[[ $1 = -M && $2 = other ]] || { echo "${0##*/} $*" >> $STATE/astray; exit 0; }
shift 2; unset SLURM_CLUSTERS; PATH=${PATH#*:}
"""
    stand_in("squeue", opening + 'echo "CLUSTER: other"; squeue "$@"')
    stand_in("scancel", opening + 'scancel "$@"')
    state = stand_in(
        "sbatch",
        opening
        + """real=$(command -v sbatch)
job=$(sed '/--clusters/d' | PATH=$STATE:$PATH $real "$@") && echo "$job;other" """,
    )
    if named_in == "directives":
        one_job.study["scheduler"]["directives"] = "--clusters=other"
    else:
        monkeypatch.setenv("SLURM_CLUSTERS", "other")
        one_job.study["submit"] = {"setup": "export SLURM_CLUSTERS=other"}  # As sbatch would.
    one_job.solver("sleep 600")
    done = cli("submit", one_job.file)
    assert done.returncode == 0, done.stderr
    monkeypatch.delenv("SLURM_CLUSTERS", raising=False)
    wait_until(lambda: one_job.launches)
    assert "Workers' jobs: 1 running" in cli("status", one_job.output).stdout
    assert "Cancelled 2 jobs" in cli("cancel", one_job.output).stdout
    assert lines(state / "astray") == []


def test_a_submit_limit_is_waited_out(one_job, stand_in):
    refusal = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
    state = stand_in(
        "sbatch",
        "echo >> $STATE/calls\n"
        f'(( $(wc -l < $STATE/calls) > 2 )) || {{ echo "{refusal}" >&2; exit 1; }}\n{REAL}',
    )
    assert one_job.run().runs["m"].succeeded == 10
    assert len(lines(state / "calls")) == 3


def test_a_job_that_can_never_start_stops_the_study(one_job):
    one_job.study["scheduler"] |= {"partition": "short", "walltime": "13:00:00"}
    with pytest.raises(StudyFailed, match=r"never start.*short is 12:00:00.*scheduler\.walltime"):
        one_job.run()
    assert jobs() == []


def test_a_worker_that_cannot_reach_the_coordinator_says_so(one_job, unserved):
    redirect = f"sed -i 's/127.0.0.1:[0-9]*/127.0.0.1:{unserved}/' .tls-*/connection.json"
    one_job.study["scheduler"]["setup"] = redirect
    with pytest.raises(StudyFailed, match=r"node cannot connect to the coordinator.*`ports`"):
        one_job.run()


def test_a_coordinator_that_cannot_connect_back_says_so(one_job, unserved, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import functools, sys\n"
        "if 'dask_worker' in ' '.join(sys.orig_argv):\n"
        "    import distributed\n"
        "    distributed.Worker = functools.partial(\n"
        f"        distributed.Worker, contact_address='tls://127.0.0.1:{unserved}'\n"
        "    )\n"
    )
    monkeypatch.setattr(dask_link, "CALL_BACK_SECONDS", 2)
    one_job.study["scheduler"]["setup"] = f"export PYTHONPATH={shlex.quote(str(tmp_path))}"
    with pytest.raises(StudyFailed, match=rf"cannot connect back.*:{unserved}.*`worker_ports`"):
        one_job.run()
    assert (one_job.launches, jobs()) == ([], [])


def test_only_the_given_ports_are_open_and_only_to_the_studys_credentials(one_job, unserved):
    one_job.solver(WAIT_FOR_GO + SQUARE)
    (theirs,) = free_ports(1)
    ranges = {"ports": f"{unserved}-{unserved + 20}", "worker_ports": f"{theirs}-{theirs + 20}"}
    one_job.study["scheduler"] |= ranges
    with background("run", one_job.file) as engine:
        wait_until(lambda: one_job.launches)
        (folder,) = one_job.output.glob(".tls-*")
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert {stat.S_IMODE(p.stat().st_mode) for p in folder.glob("*.pem")} == {0o600}

        processes = psutil.process_iter(["cmdline"])
        (worker,) = (
            p for p in processes if f"dask_worker {folder}" in " ".join(p.info["cmdline"] or ())
        )
        (own,), (workers,) = _listening(psutil.Process(engine.pid)), _listening(worker)
        assert own.ip == workers.ip == "127.0.0.1"
        assert unserved < own.port <= unserved + 20 and theirs <= workers.port <= theirs + 20

        address = json.loads((folder / "connection.json").read_text())["address"]
        options = {"timeout": 2, "set_as_default": False}
        trusting = Security.temporary()
        trusting.tls_ca_file = str(folder / "certificate.pem")
        for target, security in [(address.replace("tls:", "tcp:"), None), (address, trusting)]:
            with pytest.raises(OSError):
                Client(target, security=security, **options)
        with Client(address, security=security_from(folder), **options | {"timeout": 30}) as client:
            assert len(client.nthreads()) == 1
        one_job.write("go", "")
        assert engine.wait(60) == 0
    assert not folder.exists()


def _listening(process):
    return [c.laddr for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
