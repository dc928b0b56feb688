"""Two uniform inputs, and an expensive and a cheap model of them."""

from support import UNIT

PAIR = {"a": UNIT, "b": UNIT}


def high(a, b):
    return a + b + 0.5 * a * b


def low(a, b):
    return a + 0.8 * b
