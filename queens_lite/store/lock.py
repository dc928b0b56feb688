"""One process per output folder. The system drops the lock when its holder dies."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from queens_lite.common.errors import InputError

_PATIENCE_SECONDS = 1.0


def _try(file: IO[str], mode: int) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        raise InputError(
            f"The file system of {Path(file.name).parent} has no locks ({error.strerror}), which "
            "the store needs. Choose another --output."
        ) from None
    return True


@contextmanager
def locked(path: Path) -> Iterator[None]:
    with path.open("a+") as file:
        # `status` holds it for an instant to see whether a study runs.
        give_up_at = time.monotonic() + _PATIENCE_SECONDS
        while not _try(file, fcntl.LOCK_EX):
            if time.monotonic() > give_up_at:
                raise in_use(path)
            time.sleep(0.05)
        file.truncate(0)
        file.write(f"process {os.getpid()} on {socket.gethostname()}")
        file.flush()
        yield


def in_use(path: Path) -> InputError:
    return InputError(
        f"{path.parent} is in use: another study is running there ({path.read_text()}). "
        "Wait for it, end it, or choose another --output."
    )


def is_locked(path: Path) -> bool:
    try:
        with path.open() as file:
            return not _try(file, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False
