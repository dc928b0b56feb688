import fcntl
import subprocess
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "cylinder"


@pytest.fixture(scope="session")
def example():
    return EXAMPLE


@pytest.fixture(scope="session")
def solver():
    program = EXAMPLE / "build" / "cylinder"
    # Parallel test processes must not build into one folder at once.
    with (EXAMPLE / "Makefile").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not program.exists():
            subprocess.run(["make", "-C", EXAMPLE], check=True)
    return program
