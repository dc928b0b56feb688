"""Time and memory of a process."""

import os
import subprocess
import sys
import tempfile
import time


def measure(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak gigabytes and output of a Python command."""
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | threads)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        log.seek(0)
        if status:
            raise SystemExit(log.read())
        return seconds, usage.ru_maxrss * 1024 / 1e9, log.read()
