"""SLURM's dialect."""

import getpass
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from queens_lite.common.errors import StudyFailed
from queens_lite.queues.base import Ending, Entry, Queue, Request, Share, Wishes

# sbatch lets these variables override a script's directives, and sites set some of them.
_OVERRIDING_VARIABLES = {
    "SBATCH_ACCOUNT": "--account|-A",
    "SBATCH_GRES": "--gres",
    "SBATCH_JOB_NAME": "--job-name|-J",
    "SBATCH_MEM_PER_CPU": "--mem",
    "SBATCH_MEM_PER_NODE": "--mem",
    "SBATCH_OUTPUT": "--output",
    "SBATCH_PARTITION": "--partition|-p",
    "SBATCH_QOS": "--qos|-q",
    "SBATCH_REQUEUE": "--no-requeue",
    "SBATCH_TIMELIMIT": "--time|-t",
}
_FINAL_STATES = {
    "BOOT_FAIL": Ending.NODE,
    "CANCELLED": Ending.CANCELLED,
    "COMPLETED": None,
    "DEADLINE": Ending.TIME,
    "FAILED": None,
    "NODE_FAIL": Ending.NODE,
    "OUT_OF_MEMORY": Ending.MEMORY,
    "PREEMPTED": Ending.PREEMPTED,
    "TIMEOUT": Ending.TIME,
}
# In this order, since SLURM calls each of the others CANCELLED too.
_LOGGED_ENDINGS = {
    Ending.MEMORY: r"exceeded (job |step |virtual )?memory limit|oom.kill|: Out Of Memory",
    Ending.TIME: "DUE TO TIME LIMIT",
    Ending.PREEMPTED: "DUE TO PREEMPTION",
    Ending.REQUEUED: "DUE TO JOB REQUEUE",
    Ending.NODE: "DUE TO NODE FAILURE",
    Ending.CANCELLED: r"\*\*\* (JOB|STEP) \S+ ON \S+ CANCELLED",
}
_HOPELESS_REASONS = (
    r"Partition(TimeLimit|Config)|BadConstraints|DependencyNeverSatisfied"
    r"|(QOS|Assoc)(Max\w+Per(Job|Node)(Limit)?|Min\w+)"
)
_AWAY = (
    "Unable to contact slurm controller|Socket timed out|Zero Bytes were transmitted"
    "|Connection (refused|reset|timed out)|Transport endpoint|in standby mode"
    "|Communication connection failure|temporarily (unable|unavailable)|Unexpected message received"
    "|Problem talking to (the )?database"
)
_SUBMIT_LIMITS = r"(Max|Grp)Submit|Reached jobs limit"


class Slurm(Queue):
    """On a named cluster, a job's id is NUMBER;CLUSTER, as `sbatch --parsable` prints it."""

    kind = "slurm"
    job_variable = "SLURM_JOB_ID"
    job_in_log_name = "%j"
    _passing_refusals = f"{_AWAY}|{_SUBMIT_LIMITS}"
    _variables_of_this_job = "SLURM_(?!CONF|CLUSTERS$|JWT$)|SRUN_|SQUEUE_|SCANCEL_|SINFO_"

    @classmethod
    def addressed_by(cls, wishes: Wishes) -> Self:
        named = re.findall(r"(?:^|\s)(?:--clusters?[= ]|-M) *(\S+)", " ".join(wishes.directives))
        named += filter(None, map(os.environ.get, ["SLURM_CLUSTERS", "SBATCH_CLUSTERS"]))
        names = named[0].strip("\"'").split(",") if named else []
        return cls(filter(None, names))

    def _call_on(self, cluster: str, program: str, *arguments: str, **options: Any) -> str:
        return self.call(program, *(["-M", cluster] if cluster else []), *arguments, **options)

    def header(self, request: Request) -> list[str]:
        wishes = request.wishes
        # SLURM refuses `--mem` beside a user's `--mem-per-cpu`.
        has_own_memory = any(text.startswith("--mem-per") for text in wishes.directives)
        values = {
            "job-name": request.name,
            "output": request.log,
            "open-mode": "append",
            "partition": wishes.partition,
            "account": wishes.account,
            "nodes": request.nodes,
            "ntasks": request.nodes * request.tasks_per_node,
            "ntasks-per-node": request.nodes > 1 and request.tasks_per_node,
            "cpus-per-task": request.threads,
            "gres": wishes.gpus and f"gpu:{wishes.gpus}",
            "mem": not has_own_memory and wishes.memory,
            "time": wishes.walltime,
        }
        options = [f"--{key}={value}" for key, value in values.items() if value]
        options += [] if request.may_rerun else ["--no-requeue"]
        return [f"#SBATCH {option}" for option in [*options, *wishes.directives]]

    def submit(self, script: str, folder: Path, after: str | None = None) -> str:
        options = [f"--dependency=afterany:{after}"] if after else []
        clusters = ",".join(self.servers)
        if after and clusters:  # A dependency holds within one cluster.
            clusters = os.environ.get("SLURM_CLUSTER_NAME", clusters)
        # SLURM takes the log's whole path for a pattern, in which a backslash cannot be written.
        if "\\" in (root := str(folder.resolve())):
            options.append(f"--output={os.devnull}")
        elif "%" in root and (log := re.search("^#SBATCH --output=(.*)", script, re.MULTILINE)):
            options.append(f"--output={root.replace('%', '%%')}/{log[1]}")
        overruled = [
            variable
            for variable, flags in _OVERRIDING_VARIABLES.items()
            if re.search(f"^#SBATCH ({flags})", script, re.MULTILINE)
        ]
        printed = self._call_on(
            clusters, "sbatch", "--parsable", *options, without=overruled, input=script, cwd=folder
        )
        # A site's wrapper may print more than the id.
        ids = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;(\S+))?", printed, re.MULTILINE)
        if not ids:
            raise StudyFailed(f"sbatch printed no job id:\n{printed}")
        number, cluster = ids[-1]
        cluster = cluster or (clusters if len(self.servers) == 1 else "")
        if cluster and not {cluster, "all"} & set(self.servers):
            self.servers.append(cluster)
        return f"{number};{cluster}" if cluster else str(number)

    def jobs(self, name: str) -> dict[str, Entry]:
        selection = ["--all", "--states=all", "-u", getpass.getuser(), "-n", name]
        found = {}
        for cluster in self.servers or [""]:
            listing = self._call_on(cluster, "squeue", *selection, "-o", "%i|%T|%P|%r")
            suffix = cluster and f";{cluster}"
            for line in listing.splitlines():
                if cluster and line.startswith("CLUSTER: "):
                    suffix = f";{line.split()[1]}"
                elif line[:1].isdigit() and line.count("|") >= 3:
                    number, *rest = line.split("|", 3)
                    found[number + suffix] = _entry(*rest)
        return found

    def _cancel(self, ids: Sequence[str]) -> None:
        by_cluster = defaultdict(list)
        for job in ids:
            number, _, cluster = job.partition(";")
            by_cluster[cluster].append(number)
        for cluster, numbers in by_cluster.items():
            self._call_on(cluster, "scancel", "--quiet", *numbers)

    def limits(self, partition: str | None) -> str:
        listing = self._call_on(",".join(self.servers), "sinfo", "-h", "--all", "-o", "%P|%l")
        for name, _, limit in (line.partition("|") for line in listing.splitlines()):
            if name.rstrip("*") == partition or (not partition and name.endswith("*")):
                return f"The time limit of partition {name.rstrip('*')} is {limit}. "
        return ""

    def ending_in(self, log: str) -> Ending | None:
        own = "\n".join(
            line for line in log.splitlines() if re.search("slurmstepd|srun|\\*{3}", line)
        )
        found = (e for e, pattern in _LOGGED_ENDINGS.items() if re.search(pattern, own, re.I))
        return next(found, None)

    def lacked_controller(self, log: str) -> bool:
        """Whether the log shows an `srun` that failed for want of an answer."""
        return bool(re.search(f"^srun: error: .*({_AWAY})", log, re.MULTILINE))

    def own_ending(self) -> Ending | None:
        """Inside a job: why it is about to end, if it is."""
        selection = ["-h", "--all", "--states=all", "-j", os.environ[self.job_variable]]
        fields = "State:40,PreemptTime:40"
        words = self.call("squeue", *selection, "-O", fields, without=["SLURM_CLUSTERS"]).split()
        state, preempted_at = words[-2:] if len(words) > 1 else ("RUNNING", "")
        if preempted_at[:1].isdigit():
            return Ending.PREEMPTED
        return None if state == "RUNNING" else _FINAL_STATES.get(state) or Ending.CANCELLED

    def hosts(self) -> list[str]:
        listed = os.environ["SLURM_JOB_NODELIST"]
        names = self.call("scontrol", "show", "hostnames", listed, without=["SLURM_CLUSTERS"])
        return sorted(names.split(), key=lambda name: name != os.environ.get("SLURMD_NODENAME"))

    def on_host(self, host: str, cores: int) -> list[str]:
        shape = ["--nodes=1", "--ntasks=1", f"--nodelist={host}", f"--cpus-per-task={cores}"]
        return ["srun", "--overlap", "--mem=0", "--mpi=none", "--export=ALL", *shape]

    def cores_granted(self) -> int:
        return int(os.environ.get("SLURM_CPUS_ON_NODE", 0))

    def confine(self, share: Share, environment: dict[str, str]) -> None:
        per_host, hosts = list(share.ranks.values()), ",".join(share.ranks)
        for name in ("NTASKS_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU"):
            environment.pop(f"SLURM_{name}", None)
        values = {
            # Else the first step takes all of the job's cores and memory, and the second waits.
            "EXACT": 1,
            "MEM_PER_NODE": 0,
            "HOSTFILE": share.host_file,
            **dict.fromkeys(["NNODES", "JOB_NUM_NODES"], len(per_host)),
            **dict.fromkeys(["NTASKS", "NPROCS"], sum(per_host)),
            # These are for mpirun.
            **dict.fromkeys(["NODELIST", "JOB_NODELIST"], hosts),
            "TASKS_PER_NODE": ",".join(map(str, per_host)),
            "JOB_CPUS_PER_NODE": ",".join(str(ranks * share.threads) for ranks in per_host),
        }
        environment |= {f"SLURM_{name}": str(value) for name, value in values.items()}
        if share.gpus:
            environment["SLURM_GRES"] = f"gpu:{share.gpus}"

    def launcher_variables(self, cores_per_node: int, threads: int) -> dict[str, str]:
        # Open MPI starts one task on each node, and all the node's ranks within that task's cores.
        daemon = f"--cpus-per-task={cores_per_node}"
        return {
            "SRUN_CPUS_PER_TASK": str(threads),  # From 22.05 to 23.02, srun does not inherit it.
            "OMPI_MCA_plm_slurm_args": os.environ.get("OMPI_MCA_plm_slurm_args", daemon),  # noqa: SIM112
            "PRTE_MCA_plm_slurm_args": os.environ.get("PRTE_MCA_plm_slurm_args", daemon),  # noqa: SIM112
        }


def _entry(state: str, partitions: str, reason: str) -> Entry:
    if state in _FINAL_STATES:
        return Entry("ended", ending=_FINAL_STATES[state])
    if state == "COMPLETING":
        return Entry("ending")
    if state != "PENDING":
        return Entry("running")
    # With several partitions, the reason may be that of one alone.
    is_hopeless = "," not in partitions and re.fullmatch(_HOPELESS_REASONS, reason)
    return Entry("pending", reason, can_start=not is_hopeless)
