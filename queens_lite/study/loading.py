"""From a file or a mapping, with overrides, to a validated study."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from queens_lite.common.errors import InputError
from queens_lite.common.limits import MAX_STUDY_BYTES
from queens_lite.common.text import decode
from queens_lite.plugins.options import Surroundings, problems_in
from queens_lite.study.definition import Study
from queens_lite.study.document import Document, parse

StudySource = str | os.PathLike[str] | Mapping[str, Any]
_log = logging.getLogger(__name__)


def load_study(source: StudySource, overrides: Sequence[str] = ()) -> Study:
    """Raises one InputError that lists every problem found."""
    if isinstance(source, Mapping):
        document, folder, name = Document("study", _copied(source)), Path.cwd(), "study"
    else:
        path = Path(os.path.abspath(Path(source).expanduser()))  # noqa: PTH100  (keeps links)
        document, folder, name = _read(path, str(source)), path.parent, path.stem
    if not isinstance(document.content, dict):
        raise InputError(
            f"{document.name} holds no study. It needs the keys parameters, models and iterator; "
            "`queens-lite init toy` writes one to start from."
        )
    for override in overrides:
        _apply(override, document)
    if document.content.pop("events", None) is not None:
        document.problems.append((("events",), "this belongs under `statistics`. Move it there."))
    models = document.content.get("models")
    surroundings = Surroundings(folder, list(models) if isinstance(models, dict) else None)
    try:
        study = Study.model_validate({"name": name, **document.content}, context=surroundings)
    except ValidationError as error:
        found = [
            (tuple(k for k in path if k != "[key]"), text) for path, text in problems_in(error)
        ]
        raise document.error(document.problems + found) from error
    if document.problems:
        raise document.error(document.problems)
    study.locate(document, folder, surroundings.used_models)
    return study


def _read(path: Path, name: str) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_STUDY_BYTES + 1)
    except OSError as error:
        raise InputError(f"The study file {name} cannot be read: {error.strerror}.") from None
    if len(data) > MAX_STUDY_BYTES:
        raise InputError(
            f"{name} is past the limit of {MAX_STUDY_BYTES:,} bytes. Keep long lists in tables."
        )
    if b"\0" not in data and data.decode(errors="ignore").encode() != data:
        _log.warning("%s is not UTF-8, so it is read as Windows-1252. Save it as UTF-8.", name)
    return parse(decode(data), name)


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_copied(entry) for entry in value] if isinstance(value, list | tuple) else value


def _apply(override: str, document: Document) -> None:
    place = f"--set {override}"
    dotted, equals, text = override.partition("=")
    keys = dotted.strip().split(".")
    if not equals or not all(keys):
        raise InputError(f"{place}: write KEY=VALUE, such as --set iterator.num_train=150.")
    block = document.content
    path: list[str | int] = []
    while keys:
        # A key can hold dots itself, as a template's name does.
        joined = (".".join(keys[:count]) for count in range(len(keys), 0, -1))
        key: Any = next((k for k in joined if isinstance(block, dict) and k in block), keys[0])
        keys = keys[key.count(".") + 1 :]
        if isinstance(block, list) and key.isdigit() and int(key) < len(block):
            key = int(key)
        elif not isinstance(block, dict):
            raise InputError(f"{place}: '{path[-1]}' has no key '{key}'. Set it as a whole.")
        path.append(key)
        if not keys:
            block[key] = parse(text, place).content
        elif isinstance(block, dict) and block.get(key) is None:
            block[key] = {"type": "local"} if key == "scheduler" else {}
        block = block[key]
    kept = {p: line for p, line in document.places.items() if list(p[: len(path)]) != path}
    made = {tuple(path[:length]): place for length in range(1, len(path))}  # unless written
    document.places = made | kept | {tuple(path): place}
