"""What is installed, for `queens-lite plugins` and the JSON Schema."""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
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


def key_descriptions(kind: type[Options]) -> dict[str, str]:
    """From the docstrings below its fields. Pydantic would read them at every start."""
    texts = {key: text for base in kind.__mro__[::-1] for key, text in _docstrings(base).items()}
    return {
        field.alias or name: text
        for name, field in kind.model_fields.items()
        if (text := field.description or texts.get(name))
    }


@cache
def _docstrings(kind: type) -> dict[str, str]:
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
    except (OSError, SyntaxError, TypeError):
        return {}
    found = {}
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                found[name] = inspect.cleandoc(text)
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
    texts = key_descriptions(plugin)
    for key, field in sorted(
        plugin.model_fields.items(), key=lambda item: not item[1].is_required()
    ):
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        note = "" if default in (None, [], {}, "") else f" = {json.dumps(encode(default))}"
        label = f"{field.alias or key}{' (required)' if field.is_required() else note}"
        yield f"      {label:<28} {' '.join(texts.get(field.alias or key, '').split())}".rstrip()
