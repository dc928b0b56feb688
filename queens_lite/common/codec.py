"""Dataclasses to JSON and back, guided by their annotations."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from queens_lite.common.arrays import FloatArray


def encode(value: Any, *, exact: bool = True) -> Any:
    """JSON has no infinity or NaN: they become text if `exact`, and else null."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key_text(key): encode(entry, exact=exact) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [encode(entry, exact=exact) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if exact else None
    plain = next((kind for kind in (bool, int, float) if isinstance(value, kind)), str)
    return None if value is None else plain(value)


def key_text(key: object) -> str:
    """A number as it would be typed: 0.95, and 4 rather than 4.0."""
    return repr(float(key)).removesuffix(".0") if isinstance(key, float) else str(key)


def decode(kind: Any, content: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if content is None or kind is Any:
        return content
    if kind == FloatArray:
        return np.array(content, dtype=float)
    if origin in (types.UnionType, typing.Union):
        return decode(arguments[0], content)
    if origin is dict:
        return {decode(arguments[0], k): decode(arguments[1], v) for k, v in content.items()}
    if origin in (list, tuple):
        return origin(decode(arguments[0], entry) for entry in content)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(
            **{name: decode(hints[name], content[name]) for name in hints if name in content}
        )
    return kind(content)
