"""Dataclasses in npz files, as JSON beside their large arrays. Nothing is pickled."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from queens_lite.common.codec import Arrays, decode, encode
from queens_lite.system.files import replacing


def save_arrays(path: Path, arrays: Arrays) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def save(path: Path, value: Any) -> None:
    large: Arrays = {}
    content = json.dumps(encode(value, large=large)).encode()
    save_arrays(path, large | {"content": np.frombuffer(content, np.uint8)})


def load(path: Path, kind: Any) -> Any:
    with np.load(path, allow_pickle=False) as arrays:
        return decode(kind, json.loads(arrays["content"].tobytes()), arrays)
