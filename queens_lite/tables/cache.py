"""Remembering what a file held, so that it is parsed once for all who ask."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

_T = TypeVar("_T")
# A small file can be written twice within one tick of the file system's clock.
_COMPARED_BYTES = 100_000


class FileCache:
    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: dict[Hashable, Any] = {}
        self._scope: Hashable = None

    def get(self, path: Path, how: Hashable, load: Callable[[], _T], scope: Hashable = None) -> _T:
        """The result of `load`, which reads `path` in a way that `how` identifies.

        A new `scope` drops all that was read in the last.
        """
        if scope != self._scope:
            self._entries, self._scope = {}, scope
        status = path.stat()
        content = path.read_bytes() if status.st_size <= _COMPARED_BYTES else status.st_ctime_ns
        key = (path, how, status.st_size, content)
        entry: _T = self._entries.pop(key) if key in self._entries else load()
        self._entries = dict([*self._entries.items(), (key, entry)][-self._size :])
        return entry

    def clear(self) -> None:
        self._entries = {}
