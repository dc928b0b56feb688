"""What a long computation is doing, for whoever shows progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_steps: ContextVar[tuple[str, ...]] = ContextVar("steps", default=())


@contextmanager
def watched(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def step(name: str) -> Iterator[None]:
    """Names the work inside, as in "Fitting drag". Steps nest."""
    token = _steps.set((*_steps.get(), name))
    show(", ".join(_steps.get()))
    try:
        yield
    finally:
        _steps.reset(token)
        show(", ".join(_steps.get()))


def advance(done: int, total: int) -> None:
    """Says how far the innermost step has come."""
    if steps := _steps.get():
        show(f"{', '.join(steps)}: {done:,} of {total:,}")


def show(line: str) -> None:
    if listener := _listener.get():
        listener(line)
