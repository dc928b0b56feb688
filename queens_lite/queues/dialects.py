"""The batch systems by name."""

from queens_lite.queues.base import Queue
from queens_lite.queues.pbs import Pbs
from queens_lite.queues.slurm import Slurm

DIALECTS: dict[str, type[Queue]] = {Slurm.kind: Slurm, Pbs.kind: Pbs}
