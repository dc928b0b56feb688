"""From samples or posterior draws to estimates with intervals."""

from typing import Any


def __getattr__(name: str) -> Any:
    """Iterator plugins take `summarise` from here. It loads SciPy, so only when asked for."""
    if name == "summarise":
        from queens_lite.statistics.samples import summarise

        return summarise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
