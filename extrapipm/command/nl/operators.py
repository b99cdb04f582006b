"""AMPL's operators, by their numbers in an .nl file, in terms of the graph's."""

from collections.abc import Callable
from functools import partial, reduce

from extrapipm.graph.expressions import Builder, Op

SUM, PIECEWISE_LINEAR = 54, 64
LISTED = -1  # the number of operands, if the file gives it

UNARY = {
    13: Op.FLOOR,
    14: Op.CEIL,
    15: Op.ABS,
    16: Op.NEG,
    34: Op.NOT,
    37: Op.TANH,
    38: Op.TAN,
    39: Op.SQRT,
    40: Op.SINH,
    41: Op.SIN,
    42: Op.LOG10,
    43: Op.LOG,
    44: Op.EXP,
    45: Op.COSH,
    46: Op.COS,
    47: Op.ATANH,
    49: Op.ATAN,
    50: Op.ASINH,
    51: Op.ASIN,
    52: Op.ACOSH,
    53: Op.ACOS,
    79: Op.EXPIT,
}
BINARY = {
    0: Op.ADD,
    1: Op.SUB,
    2: Op.MUL,
    3: Op.DIV,
    4: Op.FMOD,
    5: Op.POW,
    20: Op.OR,
    21: Op.AND,
    22: Op.LT,
    23: Op.LE,
    24: Op.EQ,
    28: Op.GE,
    29: Op.GT,
    30: Op.NE,
    48: Op.ATAN2,
}
REFUSED = {
    56: "precision",
    60: "numberof",
    61: "numberof",
    65: "if-then-else with strings",
    74: "alldiff",
    75: "!alldiff",
}


def folded(op: Op, b: Builder, *nodes: int) -> int:
    return reduce(partial(b.binary, op), nodes)


def excess(b: Builder, x: int, y: int) -> int:
    return b.binary(Op.MAX, b.binary(Op.SUB, x, y), b.constant(0))


def to_places(op: Op, b: Builder, x: int, places: int) -> int:
    unit = b.binary(Op.POW, b.constant(10), places)
    return b.binary(Op.DIV, b.unary(op, b.binary(Op.MUL, x, unit)), unit)


def count(b: Builder, *tests: int) -> int:
    return b.linear([b.binary(Op.NE, test, b.constant(0)) for test in tests])


def signed_power(b: Builder, x: int, p: int) -> int:
    below = b.unary(Op.NEG, b.binary(Op.POW, b.unary(Op.NEG, x), p))
    return b.select(b.binary(Op.LT, x, b.constant(0)), below, b.binary(Op.POW, x, p))


def piecewise_linear(b: Builder, *nodes: int) -> int:
    """Slopes and breakpoints by turns, and then the argument. The function is 0 at 0."""
    slopes, breakpoints, x = nodes[:-1:2], nodes[1:-1:2], nodes[-1]
    terms = [b.binary(Op.MUL, slopes[0], x)]
    for before, point, after in zip(slopes, breakpoints, slopes[1:], strict=False):
        past = b.binary(Op.SUB, b.binary(Op.MAX, x, point), b.binary(Op.MAX, b.constant(0), point))
        terms.append(b.binary(Op.MUL, b.binary(Op.SUB, after, before), past))
    return b.linear(terms)


# The others, each with its number of operands.
COMPOSED: dict[int, tuple[int, Callable[..., int]]] = {
    6: (2, excess),
    11: (LISTED, partial(folded, Op.MIN)),
    12: (LISTED, partial(folded, Op.MAX)),
    35: (3, Builder.select),
    55: (2, lambda b, x, y: b.unary(Op.TRUNC, b.binary(Op.DIV, x, y))),
    57: (2, partial(to_places, Op.RINT)),
    58: (2, partial(to_places, Op.TRUNC)),
    59: (LISTED, count),
    62: (2, partial(folded, Op.LE)),  # atleast, and then its kin, with a count on the right
    63: (2, partial(folded, Op.GE)),
    66: (2, partial(folded, Op.EQ)),
    67: (2, partial(folded, Op.GT)),
    68: (2, partial(folded, Op.LT)),
    69: (2, partial(folded, Op.NE)),
    PIECEWISE_LINEAR: (LISTED, piecewise_linear),
    70: (LISTED, partial(folded, Op.AND)),
    71: (LISTED, partial(folded, Op.OR)),
    72: (3, Builder.select),
    73: (2, lambda b, x, y: b.binary(Op.EQ, b.unary(Op.NOT, x), b.unary(Op.NOT, y))),
    80: (2, signed_power),
}
