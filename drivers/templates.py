"""Sandboxed, strict Jinja2 templates for solver inputs and command lines."""

import functools
import json
import math
import re
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from jinja2 import meta
from jinja2.sandbox import ImmutableSandboxedEnvironment

from queens_lite import input_templates
from queens_lite.common.errors import RunFailed
from queens_lite.common.text import decode, suggestion
from queens_lite.plugins.driver import Run

from .formats import Numbers, as_text, fixed, fortran

Filters = tuple[tuple[str, Callable[..., Any]], ...]
BUILT_IN_FOLDER = Path(input_templates.__file__).parent
_MATHEMATICS = ("sqrt", "exp", "log", "sin", "cos", "tan", "pi")


@dataclass(frozen=True)
class Template:
    """A template as it was when the study began, with those that it includes or extends."""

    name: str
    sources: tuple[tuple[str, str], ...]
    is_executable: bool = False

    @staticmethod
    def inline(text: str) -> "Template":
        return Template(text, ((text, text),))

    @staticmethod
    def read(name: str, study_dir: Path) -> "Template":
        """Looks beside the study first, and then among the built-in templates."""
        path = _find(name, [study_dir])
        sources: dict[str, str] = {}
        _collect(path.name, path, [path.parent, study_dir], sources)
        return Template(path.name, tuple(sources.items()), bool(path.stat().st_mode & 0o100))

    def render(self, values: Mapping[str, Any], filters: Filters = ()) -> str:
        try:
            return _compiled(self, filters).render(values)
        except Exception as error:
            raise RunFailed(self._explain(error, values)) from error

    def _explain(self, error: Exception, values: Mapping[str, Any]) -> str:
        sources, message = dict(self.sources), str(error)
        frames = traceback.extract_tb(error.__traceback__)
        place = next((f for f in reversed(frames) if f.filename in sources), None)
        where = f"template {place.filename}, line {place.lineno}" if place else self.name
        if sources[self.name] == self.name:
            where = f"in {self.name!r}"
        if unknown := re.fullmatch(r"'(.*)' is undefined", message):
            message += f". {suggestion(unknown[1], values)}"
        return f"{where}: {message}"


def _find(name: str, folders: list[Path]) -> Path:
    for folder in (*folders, BUILT_IN_FOLDER):
        if (folder / name).is_file():
            return folder / name
    raise ValueError(f"there is no {folders[0] / name}. Paths are relative to the study file.")


def _collect(name: str, path: Path, folders: list[Path], sources: dict[str, str]) -> None:
    sources[name] = decode(path.read_bytes())
    try:
        tree = jinja2.Environment().parse(sources[name])
    except jinja2.TemplateSyntaxError as error:
        raise ValueError(f"template {name}, line {error.lineno}: {error.message}") from None
    for included in meta.find_referenced_templates(tree):
        if included is None:
            raise ValueError(f"template {name} must name what it includes in plain quotes.")
        if included not in sources:
            _collect(included, _find(included, folders), folders, sources)


@functools.lru_cache(maxsize=256)
def _compiled(template: Template, filters: Filters) -> jinja2.Template:
    sources = dict(template.sources)
    environment = ImmutableSandboxedEnvironment(
        loader=jinja2.FunctionLoader(lambda name: (sources[name], name, lambda: True)),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        finalize=as_text,
    )
    environment.globals |= {name: getattr(math, name) for name in _MATHEMATICS} | {"zip": zip}
    environment.filters |= {"fixed": fixed, "fortran": fortran, "tojson": _to_json, **dict(filters)}
    # A random choice would make a run differ from what the store knows of it.
    del environment.filters["random"], environment.globals["lipsum"]
    return environment.get_template(template.name)


def _to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(value, indent=indent, default=list, allow_nan=False)


def input_values(run: Run) -> dict[str, Any]:
    """The run's inputs as templates see them."""
    values: dict[str, Any] = dict(run.inputs)
    for name, value in run.inputs.items():
        if isinstance(value, np.ndarray):
            points = run.coordinates.get(name)
            values[name] = Numbers(value, None if points is None else Numbers(points))
    return values
