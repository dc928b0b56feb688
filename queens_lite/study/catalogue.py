"""What is installed, for `queens-lite plugins` and the JSON Schema."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from queens_lite.common.codec import encode
from queens_lite.plugins.discovery import installed, load_plugin
from queens_lite.plugins.options import Options

GROUPS = ("drivers", "parsers", "schedulers", "iterators", "regressors")


def catalogue(group: str) -> dict[str, Any]:
    """Each plugin by name, or the ValueError that says why it cannot be used."""
    found = {}
    for name in installed(group):
        try:
            found[name] = plugin = load_plugin(group, name, Path.cwd())
            if isinstance(plugin, type) and issubclass(plugin, Options):
                plugin.model_json_schema()
        except Exception as error:
            found[name] = ValueError(str(error))
    return found


def describe_plugins() -> Iterator[str]:
    for group in GROUPS:
        yield f"{group}:"
        for name, plugin in catalogue(group).items():
            if isinstance(plugin, ValueError):
                yield f"  {name}: UNUSABLE: {plugin}"
                continue
            yield f"  {name}: {(inspect.getdoc(plugin) or '').partition(chr(10))[0]}"
            if isinstance(plugin, type) and issubclass(plugin, Options):
                yield from _options(plugin)
        yield ""


def _options(plugin: type[Options]) -> Iterator[str]:
    for key, field in sorted(
        plugin.model_fields.items(), key=lambda item: not item[1].is_required()
    ):
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        note = "" if default in (None, [], {}, "") else f" = {json.dumps(encode(default))}"
        label = f"{field.alias or key}{' (required)' if field.is_required() else note}"
        yield f"      {label:<28} {' '.join((field.description or '').split())}".rstrip()
