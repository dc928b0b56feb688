"""Arithmetic on coordinates, as typed in a study file. It is never handed to `eval`."""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.common.text import suggestion

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_UNARY = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _UNARY}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum}


def evaluate(expression: str, variables: Mapping[str, FloatArray]) -> FloatArray:
    """Raises ValueError for anything but numbers, names, + - * / ** ^ and a few functions."""
    names = {**variables, "pi": np.array(np.pi)}

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                if name not in names:
                    raise ValueError(f"unknown name '{name}'. {suggestion(name, names)}")
                return names[name]
            case ast.UnaryOp(op=operator) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(node.operand))
            case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(node.left), value(node.right))
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in _FUNCTIONS:
                    raise ValueError(f"unknown function '{name}'. {suggestion(name, _FUNCTIONS)}")
                if len(node.args) == _FUNCTIONS[name].nin:
                    return _FUNCTIONS[name](*map(value, node.args))
        raise ValueError(f"'{ast.unparse(node)}' is not allowed. Use + - * / ** and functions.")

    try:
        with np.errstate(all="ignore"):
            tree = ast.parse(expression.replace("^", "**").strip(), mode="eval")
            return np.asarray(value(tree.body), dtype=float)
    except (SyntaxError, RecursionError, OverflowError, MemoryError):
        raise ValueError(f"cannot read the expression {expression[:80]!r}.") from None
