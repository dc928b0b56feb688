"""The `json` and `numpy` parsers."""

import json
import re
import zipfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from queens_lite.common.errors import RunFailed
from queens_lite.common.text import decode, suggestion
from queens_lite.plugins.options import Text, as_list

from .base import FileParser
from .table import REDUCTIONS, Reduction


def _path_of_keys(given: Any) -> Any:
    return re.findall(r"[^.\[\]]+", given) if isinstance(given, str) else as_list(given)


class ArrayParser(FileParser):
    reduce: Reduction | None = None
    """How to make one number of several."""

    def reduced(self, values: Any) -> float:
        values = np.ravel(values)
        if not len(values) or (len(values) > 1 and self.reduce is None):
            raise RunFailed(f"{self.file} gives {len(values)} numbers there. Pick one, or `reduce`")
        if not np.isfinite(values).all():
            raise RunFailed(f"{self.file} holds {values[~np.isfinite(values)][0]} there")
        return float(REDUCTIONS[self.reduce or "last"](values))


class JsonParser(ArrayParser):
    """Reads a number from a JSON file."""

    key: Annotated[list[Text], BeforeValidator(_path_of_keys)] = []
    """The way to it, as in results.tip[0], or as a list where keys hold dots."""

    def parse(self, folder: Path) -> float:
        try:
            text = decode(self.locate(folder).read_bytes())
            found = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
        except ValueError as error:
            raise RunFailed(f"{self.file} is cut off or is no JSON: {error}") from None
        for key in self.key:
            if isinstance(found, dict) and key in found:
                found = found[key]
            elif isinstance(found, list) and re.fullmatch(r"-?\d+", key):
                if not -len(found) <= int(key) < len(found):
                    raise RunFailed(f"{self.file} has {len(found)} entries there, so no [{key}]")
                found = found[int(key)]
            else:
                known = found if isinstance(found, dict) else []
                raise RunFailed(f"{self.file} has no key '{key}'. {suggestion(key, known)}")
        return self.reduced([self.number(str(entry)) for entry in as_list(found)])


class NumpyParser(ArrayParser):
    """Reads a number from a .npy or .npz file."""

    array: Text | None = None
    """Its name, in a .npz file of several."""
    index: Annotated[list[int], BeforeValidator(as_list)] = []
    """As in NumPy: from 0, one entry per axis."""

    def parse(self, folder: Path) -> float:
        try:
            with self.locate(folder).open("rb") as file:
                loaded = np.load(file, allow_pickle=False)
                if not isinstance(loaded, np.ndarray):
                    name = self.array or (loaded.files[0] if len(loaded.files) == 1 else "")
                    if name not in loaded.files:
                        remedy = suggestion(name, loaded.files)
                        raise RunFailed(f"{self.file} has no array '{name}'. {remedy}")
                    loaded = loaded[name]
            values = loaded[tuple(self.index)]
        except (ValueError, IndexError, EOFError, zipfile.BadZipFile) as error:
            raise RunFailed(f"{self.file} cannot be read: {error}") from None
        if values.dtype.kind not in "fiu":
            raise RunFailed(f"{self.file} holds {values.dtype}, not real numbers")
        return self.reduced(values)
