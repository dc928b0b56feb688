"""Inputs that are computed from other inputs."""

import graphlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from queens_lite.parameters.expressions import Expression, words_in
from queens_lite.plugins.options import Options, Text, refuse


class Computed(Options):
    """An input that follows from others."""

    value: Text
    """An expression, such as sqrt(L / C)."""

    def model_post_init(self, _context: Any) -> None:
        try:
            _ = self.expression
        except ValueError as error:
            raise refuse("value", str(error)) from None

    @cached_property
    def expression(self) -> Expression:
        return Expression(self.value)


def in_order(texts: Mapping[str, str]) -> list[str]:
    """The names of expressions, each after those that it uses. Raises ValueError for a circle."""
    uses = {name: [n for n in words_in(text) if n in texts] for name, text in texts.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise ValueError(f"{' needs '.join(error.args[1][::-1])}. Break the circle.") from None
