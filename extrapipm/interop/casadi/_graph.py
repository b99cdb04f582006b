"""CasADi's scalar instructions as our graph, which has exact derivatives of every order."""

import math
from collections.abc import Callable
from functools import partial

import casadi

from extrapipm.graph.expressions import Builder, Graph, Op

UNARY = {"SQ": "SQUARE", "FABS": "ABS"} | {
    name: name
    for name in (
        *("NEG", "SQRT", "EXP", "EXPM1", "LOG", "LOG1P", "ERF", "SIGN", "FLOOR", "CEIL", "NOT"),
        *("SIN", "COS", "TAN", "ASIN", "ACOS", "ATAN"),
        *("SINH", "COSH", "TANH", "ASINH", "ACOSH", "ATANH"),
    )
}
BINARY = {"CONSTPOW": "POW", "FMIN": "MIN", "FMAX": "MAX"} | {
    name: name
    for name in (
        *("ADD", "SUB", "MUL", "DIV", "POW", "ATAN2", "HYPOT", "FMOD"),
        *("LT", "LE", "EQ", "NE", "AND", "OR"),
    )
}

# Instructions of a matrix program that only move entries, and those that compute once for each.
MOVES = (
    *("INPUT", "OUTPUT", "CONST", "RESHAPE", "TRANSPOSE", "PROJECT", "SPARSITY_CAST", "HORZREPMAT"),
    *("GETNONZEROS", "SETNONZEROS", "HORZCAT", "VERTCAT", "DIAGCAT"),
    *("HORZSPLIT", "VERTSPLIT", "DIAGSPLIT"),
)
ENTRYWISE = (
    *(*UNARY, *BINARY, "TWICE", "INV", "IF_ELSE_ZERO", "ADDNONZEROS", "HORZREPSUM", "DOT", "BILIN"),
    *("NORM1", "NORMF", "NORMINF", "MMIN", "MMAX", "LOGSUMEXP"),
)
MOVE_CODES, ENTRYWISE_CODES = (
    {getattr(casadi, f"OP_{n}") for n in names} for names in (MOVES, ENTRYWISE)
)
MOST_EXPANDED = 50_000  # scalar operations, whose translation takes a third of a second


def scalar_operations(function: casadi.Function) -> float:
    """About how many `expand` would make. Infinite if that is too many, or would lose something."""
    if function.is_a("SXFunction"):
        return function.n_instructions()
    if function.is_a("Map"):
        return function.info()["n"] * scalar_operations(function.info()["f"])
    if not function.is_a("MXFunction"):
        return math.inf
    total = 0.0
    for k in range(function.n_instructions()):
        if (code := function.instruction_id(k)) in MOVE_CODES:
            continue
        node = function.instruction_MX(k)
        if code in ENTRYWISE_CODES:
            total += max(node.nnz(), *(node.dep(i).nnz() for i in range(node.n_dep())))
        elif code == casadi.OP_MTIMES:  # z + x y
            x, y = node.dep(1), node.dep(2)
            total += 2 * min(x.nnz() * y.size2(), x.size1() * y.nnz())
        else:
            total += scalar_operations(node.which_function()) if node.is_call() else math.inf
        if total > MOST_EXPANDED:
            return math.inf
    return total


def operations(builder: Builder) -> dict[int, Callable[..., int]]:
    """By CasADi's codes. Each makes a node from those of its operands."""
    table: dict[int, Callable[..., int]] = {
        casadi.OP_TWICE: lambda a: builder.affine(2, a, 0),
        casadi.OP_INV: lambda a: builder.binary(Op.DIV, builder.constant(1), a),
        casadi.OP_IF_ELSE_ZERO: lambda test, a: builder.select(test, a, builder.constant(0)),
    }
    for names, make in ((UNARY, builder.unary), (BINARY, builder.binary)):
        for theirs, ours in names.items():
            table[getattr(casadi, f"OP_{theirs}")] = partial(make, Op[ours])
    return table


def as_graph(function: casadi.Function) -> Graph | None:
    """Of an `SXFunction` from x and p to one dense column. None if we lack an operation."""
    builder = Builder(n := function.nnz_in(0))
    inputs = range(n), [builder.parameter(0) for _ in range(function.nnz_in(1))]
    table, registers, outputs = operations(builder), dict[int, int](), [0] * function.nnz_out(0)
    for k in range(function.n_instructions()):
        code, operands = function.instruction_id(k), function.instruction_input(k)
        target = function.instruction_output(k)
        if code in table:
            registers[target[0]] = table[code](*[registers[each] for each in operands])
        elif code == casadi.OP_CONST:
            registers[target[0]] = builder.constant(function.instruction_constant(k))
        elif code == casadi.OP_INPUT:
            registers[target[0]] = inputs[operands[0]][operands[1]]
        elif code == casadi.OP_OUTPUT:
            outputs[target[1]] = registers[operands[0]]
        else:
            return None
    return Graph(builder, outputs)
