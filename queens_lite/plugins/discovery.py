"""Finding plugins by entry point or by file. Only the one asked for is imported."""

import functools
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import ValidationInfo

from queens_lite.common.text import listed, suggestion
from queens_lite.plugins.options import Options, Surroundings, refuse
from queens_lite.plugins.source import SourceFile


@functools.cache
def installed(group: str) -> dict[str, list[EntryPoint]]:
    """The entry points of `queens_lite.<group>` by name. More than one under a name is a clash."""
    found: dict[str, dict[str, EntryPoint]] = {}
    for entry in entry_points(group=f"queens_lite.{group}"):
        found.setdefault(entry.name, {})[entry.value] = entry
    return {name: list(entries.values()) for name, entries in sorted(found.items())}


def load_plugin(group: str, name: str, study_dir: Path) -> Any:
    """What `name` stands for: an installed plugin, or `file.py:Name` beside the study."""
    file, _, attribute = name.rpartition(":")
    if file.endswith(".py"):
        return SourceFile.read(study_dir / file).attribute(attribute)
    entries = installed(group).get(name)
    if not entries:
        raise ValueError(f"unknown type '{name}'. {suggestion(name, installed(group))}")
    if len(entries) > 1:
        owners = listed(f"{e.dist.name if e.dist else 'a package'} ({e.value})" for e in entries)
        raise ValueError(f"more than one package registers '{name}': {owners}. Uninstall one.")
    try:
        return entries[0].load()
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"the plugin '{name}' ({entries[0].value}) is broken: {type(error).__name__}: {error}"
        ) from error


class Plugin(Options):
    """Options with behaviour, chosen by the `type` key of their block."""

    group: ClassVar[str]

    @classmethod
    def find(cls, name: str, study_dir: Path) -> type[Self]:
        found = load_plugin(cls.group, name, study_dir)
        if not (isinstance(found, type) and issubclass(found, cls)):
            raise ValueError(f"'{name}' must be a subclass of queens_lite.plugins.{cls.__name__}.")
        if found.__abstractmethods__:
            raise ValueError(
                f"'{name}' must define the method {listed(found.__abstractmethods__)}."
            )
        return found

    @classmethod
    def from_block(cls, block: object, info: ValidationInfo) -> Self:
        """Validates a block such as `{type: local, workers: 2}`; a bare name has no options."""
        if isinstance(block, cls):
            return block
        name, options = split_type(block, list(installed(cls.group)))
        try:
            kind = cls.find(name, Surroundings.of(info).study_dir)
        except ValueError as error:
            raise refuse("type", str(error)) from error
        return kind.model_validate(options, context=info.context)


def split_type(block: object, known: list[str]) -> tuple[str, dict[str, Any]]:
    if isinstance(block, str):
        return block, {}
    if not isinstance(block, Mapping):
        raise ValueError(f"expected a block with a `type`, one of: {listed(known, 25)}.")
    if "type" not in block:
        raise refuse("type", f"this key is missing. Choose from: {listed(known, 25)}.")
    return str(block["type"]), {key: value for key, value in block.items() if key != "type"}
