"""Sending a driver to workers, with the users' files that define it."""

import functools
import io
import operator
import pickle
import types
from typing import Any

import cloudpickle

from queens_lite.common.errors import StudyFailed
from queens_lite.plugins.driver import Driver
from queens_lite.plugins.source import SourceFile, source_of


def _defined_in(source: SourceFile, name: str) -> Any:
    return operator.attrgetter(name)(source.load())


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        is_definition = isinstance(value, type | types.FunctionType)
        if is_definition and (source := source_of(value)) and "<" not in value.__qualname__:
            return _defined_in, (source, value.__qualname__)
        return super().reducer_override(value)


@functools.lru_cache(maxsize=8)
def _unpickled(data: bytes) -> Driver:
    try:
        driver: Driver = pickle.loads(data)
    except Exception as error:
        raise StudyFailed(f"A worker cannot load the driver: {error}") from error
    return driver


class ShippedDriver:
    """Pickled once, and loaded once per worker, when a task first needs it."""

    def __init__(self, driver: Driver | bytes) -> None:
        self._content = driver

    def get(self) -> Driver:
        return _unpickled(self._content) if isinstance(self._content, bytes) else self._content

    @functools.cached_property
    def _pickled(self) -> bytes:
        buffer = io.BytesIO()
        _Pickler(buffer).dump(self.get())
        return buffer.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return ShippedDriver, (self._pickled,)
