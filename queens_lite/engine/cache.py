"""The last invocation's analyses, by all that went into them. It is safe to delete."""

import contextlib
import functools
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from queens_lite.common.codec import fingerprint
from queens_lite.system import archive
from queens_lite.system.files import content_digest

Result = TypeVar("Result")


@functools.cache
def _code() -> list[str]:
    package = Path(__file__).parents[1]
    parts = ("bmfmc", "statistics", "iterators", "parameters")
    return [np.__version__, *(content_digest(package / part) for part in parts)]


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[Path] = set()

    def get(self, given: object, kind: Any, compute: Callable[[], Result]) -> Result:
        path = self._folder / f"analysis-{fingerprint([_code(), given])}.npz"
        self._used.add(path)
        with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            found: Result = archive.load(path, kind)
            return found
        result = compute()
        self._folder.mkdir(exist_ok=True)
        archive.save(path, result)
        return result

    def drop_unused(self) -> None:
        for path in set(self._folder.glob("analysis-*.npz")) - self._used:
            path.unlink(missing_ok=True)
