"""The elementary operations of an expression, with two derivatives each, on whole arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from extrapipm.arrays import Array

Pairs = Mapping[tuple[int, int], Any]


@dataclass(frozen=True, eq=False)
class Operation:
    """`first` and `second` take the value and then the arguments.

    `first` gives a partial derivative for each argument. `second` gives those that can be nonzero,
    by pairs of arguments, and each pair once.
    """

    value: Callable[..., Any]
    first: Callable[..., Sequence[Any]]
    second: Callable[..., Pairs] = lambda *_: {}


def unary(value: Any, first: Any, second: Any) -> Operation:
    return Operation(value, lambda y, a: (first(y, a),), lambda y, a: {(0, 0): second(y, a)})


def stepwise(value: Any) -> Operation:
    return Operation(value, lambda y, *args: [0.0] * len(args))


def base_logarithm(a: Array) -> Array:
    """For the derivatives of a**b in b, where a**b * log(a) tends to 0 with a."""
    return np.log(np.where(a == 0, 1.0, a))


IDENTITY = Operation(lambda a: a, lambda y, a: (1.0,))
SQUARE = unary(np.square, lambda y, a: 2 * a, lambda y, a: 2.0)
PRODUCT = Operation(np.multiply, lambda y, a, b: (b, a), lambda y, a, b: {(1, 0): 1.0})
QUOTIENT = Operation(
    np.divide,
    lambda y, a, b: (1 / b, -y / b),
    lambda y, a, b: {(1, 0): -1 / b**2, (1, 1): 2 * y / b**2},
)
CONSTANT_POWER = Operation(
    np.power,
    lambda y, a, b: (b * a ** (b - 1), 0.0),
    lambda y, a, b: {(0, 0): b * (b - 1) * a ** (b - 2)},
)
POWER = Operation(
    np.power,
    lambda y, a, b: (b * a ** (b - 1), y * base_logarithm(a)),
    lambda y, a, b: {
        (0, 0): b * (b - 1) * a ** (b - 2),
        (1, 0): a ** (b - 1) * (1 + b * base_logarithm(a)),
        (1, 1): y * base_logarithm(a) ** 2,
    },
)
BRANCH = Operation(
    lambda test, a, b: np.where(test != 0, a, b), lambda y, test, a, b: (0.0, test != 0, test == 0)
)
LESS, AT_MOST, EQUAL = stepwise(np.less), stepwise(np.less_equal), stepwise(np.equal)

LN10 = np.log(10)
FUNCTIONS = {
    "exp": unary(np.exp, lambda y, a: y, lambda y, a: y),
    "log": unary(np.log, lambda y, a: 1 / a, lambda y, a: -1 / a**2),
    "log10": unary(np.log10, lambda y, a: 1 / (LN10 * a), lambda y, a: -1 / (LN10 * a**2)),
    "sqrt": unary(np.sqrt, lambda y, a: 0.5 / y, lambda y, a: -0.25 / (y * a)),
    "sin": unary(np.sin, lambda y, a: np.cos(a), lambda y, a: -y),
    "cos": unary(np.cos, lambda y, a: -np.sin(a), lambda y, a: -y),
    "tan": unary(np.tan, lambda y, a: 1 + y**2, lambda y, a: 2 * y * (1 + y**2)),
    "sinh": unary(np.sinh, lambda y, a: np.cosh(a), lambda y, a: y),
    "cosh": unary(np.cosh, lambda y, a: np.sinh(a), lambda y, a: y),
    "tanh": unary(np.tanh, lambda y, a: np.cosh(a) ** -2, lambda y, a: -2 * y * np.cosh(a) ** -2),
    "asin": unary(np.arcsin, lambda y, a: (1 - a**2) ** -0.5, lambda y, a: a * (1 - a**2) ** -1.5),
    "acos": unary(
        np.arccos, lambda y, a: -((1 - a**2) ** -0.5), lambda y, a: -a * (1 - a**2) ** -1.5
    ),
    "atan": unary(np.arctan, lambda y, a: 1 / (1 + a**2), lambda y, a: -2 * a / (1 + a**2) ** 2),
    "asinh": unary(
        np.arcsinh, lambda y, a: (1 + a**2) ** -0.5, lambda y, a: -a * (1 + a**2) ** -1.5
    ),
    "acosh": unary(
        np.arccosh, lambda y, a: (a**2 - 1) ** -0.5, lambda y, a: -a * (a**2 - 1) ** -1.5
    ),
    "atanh": unary(np.arctanh, lambda y, a: 1 / (1 - a**2), lambda y, a: 2 * a / (1 - a**2) ** 2),
    "abs": Operation(np.abs, lambda y, a: (np.sign(a),)),
    "ceil": stepwise(np.ceil),
    "floor": stepwise(np.floor),
}


def external(function: Any, template: Sequence[Any]) -> Operation:
    """A Pyomo `ExternalFunction`. `template` has None for each argument that varies."""
    fixed = [entry is not None for entry in template]
    free = [k for k, entry in enumerate(template) if entry is None]
    pairs = [(i, j) for i in range(len(free)) for j in range(i + 1)]
    places = [0], free, [free[j] + free[i] * (free[i] + 1) // 2 for i, j in pairs]

    def table(order: int, args: Sequence[Array]) -> Array:
        entries = np.empty((len(places[order]), args[0].size))
        for column, point in enumerate(np.transpose(args).tolist()):
            whole = [point.pop(0) if entry is None else entry for entry in template]
            try:
                found = function.evaluate_fgh(whole, fixed, order)[order]
                entries[:, column] = np.ravel(found)[places[order]]
            except (ArithmeticError, ValueError):  # outside its domain
                entries[:, column] = np.nan
        return entries

    return Operation(
        lambda *args: table(0, args)[0],
        lambda y, *args: list(table(1, args)),
        lambda y, *args: dict(zip(pairs, table(2, args), strict=True)),
    )
