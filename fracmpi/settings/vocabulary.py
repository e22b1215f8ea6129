"""The constants, operators and functions that a formula may use."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from fracmpi.arrays import Array


class Operation(NamedTuple):
    """Replaces the last `arity` values with `function` of them."""

    function: Callable[..., Array]
    arity: int


def _erf(x: Array) -> Array:
    from scipy.special import erf

    return erf(x)


def _erfc(x: Array) -> Array:
    from scipy.special import erfc

    return erfc(x)


CONSTANTS = {"pi": math.pi, "e": math.e}

_OF_ONE_ARGUMENT = """
    abs absolute fabs sign floor ceil round rint trunc sqrt cbrt square exp exp2 expm1
    log log2 log10 log1p sin cos tan sinc sinh cosh tanh deg2rad rad2deg logical_not
    arcsin arccos arctan arcsinh arccosh arctanh asin acos atan asinh acosh atanh
"""
_OF_TWO_ARGUMENTS = """
    arctan2 atan2 hypot power pow mod fmod heaviside minimum maximum logaddexp
    logical_and logical_or logical_xor
"""
FUNCTIONS = {
    **{name: Operation(getattr(np, name), 1) for name in _OF_ONE_ARGUMENT.split()},
    **{name: Operation(getattr(np, name), 2) for name in _OF_TWO_ARGUMENTS.split()},
    "ln": Operation(np.log, 1),
    "erf": Operation(_erf, 1),
    "erfc": Operation(_erfc, 1),
    "min": Operation(np.minimum, 2),
    "max": Operation(np.maximum, 2),
    "clip": Operation(np.clip, 3),
    "where": Operation(np.where, 3),
}
ARITHMETIC = np.add, np.subtract, np.multiply, np.negative, np.positive, np.square
OF_ANY_NUMBER = {"min", "max", "hypot"}  # of arguments, from two up

COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

# Precedences are Python's, except that & and | bind as loosely as `and` and `or`, so that
# `x > 0.2 & x < 0.5` means what it seems to.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER = range(1, 9)
INFIX: dict[str, tuple[int, Callable[..., Array]]] = {
    "or": (OR, np.logical_or),
    "|": (OR, np.logical_or),
    "and": (AND, np.logical_and),
    "&": (AND, np.logical_and),
    "+": (SUM, np.add),
    "-": (SUM, np.subtract),
    "*": (PRODUCT, np.multiply),
    "/": (PRODUCT, np.divide),
    "//": (PRODUCT, np.floor_divide),
    "%": (PRODUCT, np.mod),
    "**": (POWER, np.power),
}
PREFIX: dict[str, tuple[int, Callable[..., Array]]] = {
    "not": (NOT, np.logical_not),
    "~": (SIGN, np.logical_not),
    "+": (SIGN, np.positive),
    "-": (SIGN, np.negative),
}


def chained(comparisons: list[str]) -> Operation:
    """`a < b <= c ...`, which holds where each of its links does."""

    def holds(*values: Array) -> Array:
        links = zip(comparisons, values[:-1], values[1:], strict=True)
        return reduce(np.logical_and, (COMPARISONS[sign](a, b) for sign, a, b in links))

    return Operation(holds, len(comparisons) + 1)
