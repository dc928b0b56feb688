"""Result files as they were when the results were made. A later study may replace them."""

import io
from pathlib import Path

from queens_lite.common.errors import InputError

_MOST_BYTES = 16_000_000


class HeldFile:
    """A small file is kept in memory. A large one is read when needed, if it is still the same."""

    def __init__(self, path: Path) -> None:
        self._path, self._version = path, _version(path)
        is_small = self._version and self._version[0] <= _MOST_BYTES
        self._content = path.read_bytes() if is_small else None

    def source(self, remedy: str) -> Path | io.BytesIO:
        """`remedy` is for a file that the study did not write."""
        if self._content is not None:
            return io.BytesIO(self._content)
        if self._version is None:
            raise InputError(f"There is no {self._path}. {remedy}")
        if _version(self._path) != self._version:
            raise InputError(
                f"{self._path} has been written again since these results were made. Load the "
                "results again, or give each study its own output folder."
            )
        return self._path


def _version(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_size, status.st_mtime_ns
