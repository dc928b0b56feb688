import ast
import operator
import re

import numpy as np
import pytest
from queens_lite.drivers.baci_functions import had_overflowing_integer, symbolic_function
from scipy.interpolate import CubicSpline

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def evaluate(expression, **variables):
    """Reads the text back with Python's grammar, independently of the example's parser."""

    def value(node):
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return variables[node.id]
            case ast.UnaryOp(op=ast.USub()):
                return -value(node.operand)
            case ast.Call(func=ast.Name(id="exp")):
                return np.exp(value(node.args[0]))
        return OPERATORS[type(node.op)](value(node.left), value(node.right))

    return value(ast.parse(expression.replace("^", "**"), mode="eval").body)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
def test_samples_of_the_papers_field_stay_within_the_bound_between_their_points(tolerance):
    # Random cosines with the kernel's spectrum give a field that is known everywhere.
    rng = np.random.default_rng(0)
    fine = np.linspace(-0.25, 0.25, 199 * 13 + 1)
    for _ in range(25):
        frequencies, phases = rng.normal(0, 1 / 0.04, 200), rng.uniform(0, 2 * np.pi, 200)
        field = 0.1 * np.cos(np.outer(fine, frequencies) + phases).sum(axis=1)
        text = symbolic_function(field[::13], "y", fine[::13], tolerance=tolerance)
        assert abs(evaluate(text, y=fine) - field).max() <= tolerance * abs(field[::13]).max()
        assert " " not in text
        assert len(text) < 9000


def test_uneven_unsorted_points_do_not_let_the_sum_swing_in_their_gaps():
    points = np.array([7.0, 1, 1.2, 1.5, 4, 4.1, 9])
    values = 1e6 * np.sin(points)
    fine = np.linspace(1, 9, 5000)
    spline = CubicSpline(np.sort(points), values[np.argsort(points)])
    text = symbolic_function(values, "z", coordinates=points)
    assert abs(evaluate(text, z=fine) - spline(fine)).max() <= 1e-3 * abs(values).max()


@pytest.mark.parametrize("scale", [1, 2.1e11])
def test_no_number_is_an_integer_to_4c(scale):
    points = np.arange(4.0)
    text = symbolic_function(scale * (2 + np.sin(points)), "x", points)
    assert all(re.search("[.e]", number) for number in re.findall(r"\d[\d.]*(?:e[+-]\d+)?", text))
    assert evaluate(text, x=points) == pytest.approx(scale * (2 + np.sin(points)), rel=3e-3)
    assert had_overflowing_integer(text) == (scale > 1)


def test_a_field_of_zeros_is_zero():
    assert evaluate(symbolic_function(np.zeros(5), "x", range(5)), x=0.3) == 0


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        ([1, 2], {"axis": "t", "coordinates": [0, 1]}, "axis must be"),
        (3.0, {"axis": "x", "coordinates": [0, 1]}, "at least two finite"),
        ([1, np.nan], {"axis": "x", "coordinates": [0, 1]}, "at least two finite"),
        ([1, 2], {"axis": "x"}, "needs `coordinates`"),
        ([1, 2], {"axis": "x", "coordinates": [1, 1]}, "2 distinct points"),
        ([1, 2], {"axis": "x", "coordinates": [[0, 1], [2, 3]]}, "on a line"),
        ([1, 2], {"axis": "x", "coordinates": [0, 1], "tolerance": 0}, "must be positive"),
        ([0, 1] * 300, {"axis": "x", "coordinates": range(600)}, "too rough"),
    ],
)
def test_bad_arguments_are_named(values, arguments, message):
    with pytest.raises(ValueError, match=message):
        symbolic_function(values, **arguments)
