"""What the `slurm` scheduler and `queens-lite submit` share: options and SLURM's commands."""

import getpass
import math
import os
import re
import subprocess
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, PositiveInt

from queens_lite.common.digests import digest
from queens_lite.common.errors import StudyFailed
from queens_lite.plugins.options import Options, Text, TextList, as_list

_COMMAND_TIMEOUT_SECONDS = 120
# sbatch lets these variables override a script's directives, and sites set some of them.
_OVERRIDING_VARIABLES = {
    "SBATCH_ACCOUNT": "--account|-A",
    "SBATCH_JOB_NAME": "--job-name|-J",
    "SBATCH_MEM_PER_CPU": "--mem",
    "SBATCH_MEM_PER_NODE": "--mem",
    "SBATCH_OUTPUT": "--output",
    "SBATCH_PARTITION": "--partition|-p",
    "SBATCH_QOS": "--qos|-q",
    "SBATCH_REQUEUE": "--no-requeue",
    "SBATCH_TIMELIMIT": "--time|-t",
}


def walltime_seconds(text: str) -> int:
    """Reads SLURM's forms: M, M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text.strip())):
        raise ValueError(f"'{text}' is no walltime. Write hours:minutes:seconds, as in 12:00:00.")
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    seconds = int(match[1] or 0) * 86400 + sum(p * u for p, u in zip(parts, units, strict=False))
    if not seconds:
        raise ValueError("the walltime must be above zero.")
    return seconds


def _walltime(text: str) -> str:
    if re.fullmatch(r"\d+:\d+", text.strip()):
        raise ValueError(f"SLURM reads '{text}' as minutes:seconds. Write hours:minutes:seconds.")
    minutes, seconds = divmod(walltime_seconds(text), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def memory_mebibytes(text: str) -> int:
    """Reads sizes as batch systems do, where 2GB is 2 x 1024 MB."""
    match = re.fullmatch(r"(\d+\.?\d*) *([MGT])(?:I?B)?", text.strip().upper())
    if not match or not float(match[1]):
        raise ValueError(f"'{text}' is no amount of memory. Write it with a unit, as in 2GB.")
    return math.ceil(float(match[1]) * {"M": 1, "G": 1024, "T": 1024**2}[match[2]])


def _memory(text: str) -> str:
    return f"{memory_mebibytes(text)}M"


def _directive(text: str) -> str:
    directive = re.sub(r"^#(SBATCH|PBS)\s+", "", text.strip())
    if not directive.startswith("-") or not directive.isprintable():
        raise ValueError(f"{text!r} must be one option on one line, such as --qos=long.")
    return directive


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.,@+:/-]+", text):
        raise ValueError(f"{text!r} may hold only letters, digits and . , @ + : / - _.")
    return text


Walltime = Annotated[Text, AfterValidator(_walltime)]
Memory = Annotated[Text, AfterValidator(_memory)]
Word = Annotated[Text, AfterValidator(_word)]


class JobOptions(Options):
    """What to ask of the batch system for one job."""

    partition: Word | None = None
    """The partition, or the queue in PBS."""
    account: Word | None = None
    cores: PositiveInt = 1
    """Per job."""
    memory: Memory = Field("2GB", validate_default=True)
    """Per job."""
    walltime: Walltime = "01:00:00"
    directives: Annotated[
        list[Annotated[Text, AfterValidator(_directive)]], BeforeValidator(as_list)
    ] = []
    """Further options for the job's header, such as --qos=long."""
    setup: TextList = []
    """Shell lines that run first in the job, such as `module load gcc`."""


class SubmitOptions(JobOptions):
    """The job of `queens-lite submit`. Partition, account and setup default to the workers'."""

    memory: Memory = Field("4GB", validate_default=True)
    walltime: Walltime = "24:00:00"
    max_continuations: NonNegativeInt = 10
    """How many further jobs it may start when one runs out of walltime."""


def job_name(output: Path, role: str) -> str:
    """The same for a study's folder from every process, so that its jobs can be found by it."""
    return f"ql-{role}-{digest(str(output.resolve()))[:10]}"


def call(*command: str, without: Collection[str] = (), **arguments: Any) -> str:
    """Runs a command of the batch system. A refusal is raised in its own words."""
    # Inside a job, these describe that job and would leak into the ones it submits.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not re.match("SLURM_(?!CONF)|SRUN_|SQUEUE_|SCANCEL_", name) and name not in without
    }
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=_COMMAND_TIMEOUT_SECONDS,
            check=False,
            **arguments,
        )
    except FileNotFoundError:
        raise StudyFailed(
            f"There is no `{command[0]}` here. Run this on the cluster, or use `type: local`."
        ) from None
    except subprocess.TimeoutExpired:
        raise StudyFailed(f"`{command[0]}` gave no answer in two minutes.") from None
    if done.returncode:
        raise StudyFailed(f"{command[0]} refused:\n{(done.stderr or done.stdout).strip()}")
    return str(done.stdout)


def sbatch(script: str, folder: Path, *options: str) -> str:
    """Submits a script that starts in `folder`, and returns the job's id."""
    if re.search(r"[%\\]", str(folder.resolve())):
        # SLURM would take the log's whole path for a pattern. The script opens the log itself.
        options = (*options, f"--output={os.devnull}")
    overruled = [
        variable
        for variable, flags in _OVERRIDING_VARIABLES.items()
        if re.search(f"^#SBATCH ({flags})", script, re.MULTILINE)
    ]
    printed = call("sbatch", "--parsable", *options, without=overruled, input=script, cwd=folder)
    return printed.strip().splitlines()[-1].partition(";")[0]


def queue(name: str) -> dict[str, tuple[str, str]]:
    """The state of each of this user's jobs with that name, and the reason why it waits."""
    listing = call("squeue", "-h", "-u", getpass.getuser(), "-n", name, "-o", "%i|%T|%r")
    rows = (line.split("|", 2) for line in listing.splitlines() if line.count("|") >= 2)
    return {job: (state, reason) for job, state, reason in rows}


def scancel(name: str) -> None:
    call("scancel", "--user", getpass.getuser(), "--name", name)


def script_opening(setup: list[str]) -> list[str]:
    """The first commands of every job. Set-up lines are the user's own shell code."""
    return [
        "export QUEENS_LITE_JOB_STARTED=$(date +%s)",
        "export QUEENS_LITE_SIGNAL_DELAY=2",
        *(
            f'{{ {line.rstrip()}\n}} || {{ echo "A setup line failed with code $?."; exit 1; }}'
            for line in setup
            if line.strip() and not line.lstrip().startswith("#")
        ),
    ]


def replaced_directives(directives: list[str]) -> list[str]:
    """SLURM refuses `--mem` beside a user's `--mem-per-cpu`."""
    return ["#SBATCH --mem="] if any(text.startswith("--mem-per") for text in directives) else []
