"""The dialect of PBS Professional and OpenPBS."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from queens_lite.common.errors import StudyFailed
from queens_lite.queues.base import Ending, Entry, Queue, Request, Role, Share, Wishes

_WAITING = {"Q": "queued", "H": "held", "W": "waiting", "T": "in transit", "M": "moved"}


class Pbs(Queue):
    """A job's id is its number, since `qstat` cuts the server's name short."""

    kind = "pbs"
    job_variable = "PBS_JOBID"
    job_in_log_name = ""
    _passing_refusals = (
        "cannot connect to (server|host)|Connection (refused|reset|timed out)|End of File"
        "|Communication failure|temporarily unavailable|server is busy|Premature end of message"
        "|would exceed|Maximum number of jobs"
    )
    _variables_of_this_job = "PBS_(JOB|NODE|O_|TASKNUM|MOMPORT|QUEUE|ENVIRONMENT)"

    @classmethod
    def addressed_by(cls, wishes: Wishes) -> Self:
        return cls(filter(None, [(wishes.partition or "").partition("@")[2]]))

    def job_name(self, output: Path, role: Role) -> str:
        return super().job_name(output, role).replace(role, role[0])  # qstat shows 15 letters.

    def header(self, request: Request) -> list[str]:
        wishes, given = request.wishes, "\n".join(request.wishes.directives)
        chunk = f"ncpus={wishes.cores}:mpiprocs={request.tasks_per_node}:mem={wishes.memory[:-1]}mb"
        chunk += f":ngpus={wishes.gpus}" if wishes.gpus else ""

        def unless_given(pattern: str, option: str) -> str | None:
            return None if re.search(pattern, given, re.MULTILINE) else option

        options = [
            f"-N {request.name}",
            wishes.partition and f"-q {wishes.partition}",
            wishes.account and f"-A {wishes.account}",
            unless_given(
                r"^-l *(\S*,)?(select|nodes|ncpus)=", f"-l select={request.nodes}:{chunk}"
            ),
            request.nodes > 1 and unless_given(r"\b(place|nodes|ncpus)=", "-l place=scatter"),
            f"-l walltime={wishes.walltime}",
            unless_given("^-[vV]", "-V"),
            not request.may_rerun and "-r n",
            "-j oe",
            "-o /dev/null",  # PBS would deliver it only at the end. The script opens its own log.
            *wishes.directives,
        ]
        return [f"#PBS {option}" for option in options if option]

    def submit(self, script: str, folder: Path, after: str | None = None) -> str:
        options = ["-W", f"depend=afterany:{after}"] if after else []
        printed = self.call("qsub", *options, input=script, cwd=folder)
        if not (numbers := re.findall(r"^(\d+)(?:\.\S+)?\s*$", printed, re.MULTILINE)):
            raise StudyFailed(f"qsub printed no job id:\n{printed}")
        return str(numbers[-1])

    def jobs(self, name: str) -> dict[str, Entry]:
        """Reads rows of id, name, user, time, state and queue."""
        listing = self.call("qstat", *(f"@{server}" for server in self.servers))
        rows = [line.split() for line in listing.splitlines()]
        return {
            self.number(row[0]): _entry(row[-2])
            for row in rows
            if len(row) >= 6 and row[1].rstrip("*") == name
        }

    def _cancel(self, ids: Sequence[str]) -> None:
        server = "".join(f".{name}@{name}" for name in self.servers[:1])
        self.call("qdel", *(job + server for job in ids))

    def ending_in(self, log: str) -> Ending | None:
        if found := re.search(r"PBS: job killed: (\w+)", log):
            return Ending.MEMORY if "mem" in found[1] else Ending.TIME
        return None

    def _host_of_each_rank(self) -> list[str]:
        return Path(os.environ["PBS_NODEFILE"]).read_text().split()

    def hosts(self) -> list[str]:
        return list(dict.fromkeys(self._host_of_each_rank()))

    def on_host(self, host: str, cores: int) -> list[str]:
        # pbsdsh passes on no environment, and Python may need these to start.
        needed = ("PATH", "LD_LIBRARY_PATH", "PYTHONPATH")
        variables = [f"{name}={os.environ[name]}" for name in needed if name in os.environ]
        index = self._host_of_each_rank().index(host)
        return ["pbsdsh", "-n", str(index), "--", "/usr/bin/env", *variables]

    def cores_granted(self) -> int:
        return int(os.environ.get("NCPUS", 0))

    def confine(self, share: Share, environment: dict[str, str]) -> None:
        environment["PBS_NODEFILE"] = str(share.host_file)


def _entry(state: str) -> Entry:
    if state in _WAITING:
        return Entry("pending", _WAITING[state])
    return Entry("ended" if state in "CFX" else "ending" if state == "E" else "running")
