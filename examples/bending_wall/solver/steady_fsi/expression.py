"""Symbolic functions of x, y, z and t, parsed by recursive descent and never executed as code."""

import math
import re
from collections.abc import Mapping

import ngsolve as ng

from .errors import InputError

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\S")
_FUNCTIONS = {
    "acos": ng.acos,
    "asin": ng.asin,
    "atan": ng.atan,
    "cos": ng.cos,
    "cosh": ng.cosh,
    "exp": ng.exp,
    "fabs": lambda value: ng.IfPos(value, value, -value),
    "log": ng.log,
    "sin": ng.sin,
    "sinh": ng.sinh,
    "sqrt": ng.sqrt,
    "tan": ng.tan,
}


def parse_expression(text: str, time: ng.Parameter) -> ng.CoefficientFunction:
    """Turn `text` into a function on the mesh whose `t` follows the parameter `time`."""
    variables = {"x": ng.x, "y": ng.y, "z": ng.z, "t": time, "pi": ng.CF(math.pi)}
    parser = _Parser(text, variables)
    try:
        function = parser.sum()
    except RecursionError:
        raise InputError("the function is nested too deeply") from None
    parser.expect("")
    return function


class _Parser:
    """One method per level of precedence, loosest first."""

    def __init__(self, text: str, variables: Mapping[str, ng.CoefficientFunction]) -> None:
        # Reversed, so that the next token is the last; the empty token marks the end.
        self._tokens: list[str] = ["", *reversed(_TOKEN.findall(text))]
        self._variables = variables

    def sum(self) -> ng.CoefficientFunction:
        value = self.product()
        while self._tokens[-1] in ("+", "-"):
            value = value + self.product() if self._tokens.pop() == "+" else value - self.product()
        return value

    def product(self) -> ng.CoefficientFunction:
        value = self.signed()
        while self._tokens[-1] in ("*", "/"):
            value = value * self.signed() if self._tokens.pop() == "*" else value / self.signed()
        return value

    def signed(self) -> ng.CoefficientFunction:
        if self._tokens[-1] in ("+", "-"):
            return self.signed() if self._tokens.pop() == "+" else -self.signed()
        return self.power()

    def power(self) -> ng.CoefficientFunction:
        base = self.atom()
        if self._tokens[-1] != "^":
            return base
        self._tokens.pop()
        first = self._tokens[-1]
        if _NUMBER.fullmatch(first) and float(first).is_integer() and self._tokens[-2] != "^":
            # NGSolve's general power goes through a logarithm, which a negative base lacks.
            return base ** int(float(self._tokens.pop()))
        return base ** self.signed()

    def atom(self) -> ng.CoefficientFunction:
        token = self._tokens[-1]
        if token == "(":
            return self.bracket()
        if _NUMBER.fullmatch(token):
            return ng.CF(float(self._tokens.pop()))
        if token in self._variables:
            return self._variables[self._tokens.pop()]
        if token in _FUNCTIONS:
            return _FUNCTIONS[self._tokens.pop()](self.bracket())
        names = ", ".join([*self._variables, *_FUNCTIONS])
        raise InputError(f"the function has {_show(token)} in place of a number or one of {names}")

    def bracket(self) -> ng.CoefficientFunction:
        self.expect("(")
        value = self.sum()
        self.expect(")")
        return value

    def expect(self, wanted: str) -> None:
        token = self._tokens.pop()
        if token != wanted:
            raise InputError(f"the function has {_show(token)} in place of {_show(wanted)}")


def _show(token: str) -> str:
    return repr(token) if token else "its end"
