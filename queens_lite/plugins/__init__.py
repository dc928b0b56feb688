"""What plugin authors build on. docs/plugins.md explains it."""

from queens_lite.common.errors import RunFailed
from queens_lite.common.outputs import FieldOutput
from queens_lite.plugins.driver import Driver, Parser, Run
from queens_lite.plugins.iterator import Findings, Iterator, StudyContext
from queens_lite.plugins.options import ModelName, StudyFile
from queens_lite.plugins.scheduler import Scheduler, Workload
from queens_lite.system.processes import run_command

__all__ = [
    "Driver",
    "FieldOutput",
    "Findings",
    "Iterator",
    "ModelName",
    "Parser",
    "Run",
    "RunFailed",
    "Scheduler",
    "StudyContext",
    "StudyFile",
    "Workload",
    "run_command",
]
