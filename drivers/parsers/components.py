"""Choosing a vector's or a tensor's component."""

from typing import Literal

from pydantic import PositiveInt

from queens_lite.common.errors import RunFailed

Component = Literal["x", "y", "z", "magnitude"] | PositiveInt


def component_of(component: str | int | None, count: int, what: str) -> int:
    """Its place among `count`, from 0."""
    if component is None and count > 1:
        raise RunFailed(f"{what} has {count} components. Give `component`")
    place = "xyz".index(component) if isinstance(component, str) else (component or 1) - 1
    if place >= count:
        raise RunFailed(f"{what} has {count} components, so no {component}")
    return place
