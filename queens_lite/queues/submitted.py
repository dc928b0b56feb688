"""Finding the jobs of a study from its output folder."""

import json
import os

from queens_lite.common.errors import StudyFailed
from queens_lite.queues.base import Queue, Role
from queens_lite.queues.dialects import DIALECTS
from queens_lite.queues.slurm import Slurm
from queens_lite.store.paths import OutputFolder


def queue_of(output: OutputFolder, role: Role = "main") -> Queue:
    """Where the study's jobs of that role were submitted."""
    content = json.loads(output.submission.read_text()) if output.submission.exists() else {}
    default = [Slurm.kind, *filter(None, os.environ.get("SLURM_CLUSTERS", "").split(","))]
    kind, *servers = content.get("queues", {}).get(role, default)
    return DIALECTS[kind](servers)


def coordinator_is_running(output: OutputFolder, job: str) -> bool | None:
    """Whether this submitted job still runs, or None if the queue cannot say."""
    queue = queue_of(output)
    try:
        queued = queue.queued(queue.job_name(output.root, "main"))
    except StudyFailed:
        return None
    return any(
        queue.number(each) == queue.number(job) and entry.state == "running"
        for each, entry in queued.items()
    )
