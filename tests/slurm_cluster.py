"""A real SLURM of one node, which listens on loopback alone."""

import getpass
import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager

from support import wait_until

CORES = 8


def _free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def jobs(*selection):
    return ask("squeue", "--noheader", "--format=%i", *selection).split()


def cancel_all():
    if queued := jobs():
        ask("scancel", *queued)
    wait_until(lambda: not jobs())


def _configuration(folder):
    controller_port, node_port = _free_ports(2)
    settings = {
        "ClusterName": "tests",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "SlurmctldPort": controller_port,
        "SlurmdPort": node_port,
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        "SlurmUser": getpass.getuser(),
        "SlurmdUser": getpass.getuser(),
        "AuthInfo": f"socket={folder}/munge.socket",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",  # The node claims more cores than it has.
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "KillWait": 3,
        "ReturnToService": 2,
        "NodeName": f"localhost NodeAddr=127.0.0.1 CPUs={CORES} RealMemory=16000",
    }
    lines = [f"{key}={value}" for key, value in settings.items()]
    lines += ["PartitionName=main Nodes=ALL Default=YES", "PartitionName=shut Nodes=ALL State=DOWN"]
    return "\n".join(lines) + "\n"


@contextmanager
def _daemon(folder, *command):
    with (folder / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        process.wait(60)


@contextmanager
def running_slurm(folder, monkeypatch):
    (folder / "spool").mkdir()
    (folder / "slurm.conf").write_text(_configuration(folder))
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    munge = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    with _daemon(folder, "munged", "-F", "--force", f"--socket={folder}/munge.socket", *munge):
        wait_until((folder / "munge.socket").exists)
        with _daemon(folder, "slurmctld", "-D"), _daemon(folder, "slurmd", "-D", "-N", "localhost"):
            wait_until(lambda: ask("sinfo", "-h", "-p", "main", "-o", "%t") == "idle")
            yield
            cancel_all()
