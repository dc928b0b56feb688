"""Fingerprints of files, and writing that a crash cannot leave half done."""

import functools
import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from queens_lite.common.digests import digest


def content_digest(path: Path) -> str:
    """A fingerprint of a file's or a folder's content, the same wherever it is moved."""
    if path.is_dir():
        files = (file for file in path.rglob("*") if "__pycache__" not in file.parts)
        return digest({str(f.relative_to(path)): content_digest(f) for f in files if f.is_file()})
    status = path.stat()
    return _file_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def files_fingerprint(paths: Iterable[Path]) -> dict[str, str]:
    """The content of each path under its name, numbered where names repeat."""
    parts: dict[str, str] = {}
    for path in dict.fromkeys(paths):
        label = f"file {path.name}"
        label += f" ({len(parts) + 1})" if label in parts else ""
        parts[label] = content_digest(path) if path.exists() else "missing"
    return parts


@functools.lru_cache(maxsize=4096)
def _file_digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch path that takes the place of `path` once it is written whole."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: Path, content: object, indent: int | None = 1) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=indent, allow_nan=False) + "\n")
