"""The `serial` scheduler."""

from collections.abc import Generator

from threadpoolctl import threadpool_limits

from queens_lite.plugins.scheduler import Scheduler, Workload


class SerialScheduler(Scheduler):
    """Runs one task after another in this process, where a debugger can reach them."""

    def execute(self, workload: Workload) -> Generator[object, None, None]:
        # As on workers: threads can change how sums are rounded.
        with threadpool_limits(workload.threads_per_process):
            for task in workload.tasks:
                yield task()
