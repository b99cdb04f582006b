"""CasADi's scalar instructions as our graph, which has exact derivatives of every order."""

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
