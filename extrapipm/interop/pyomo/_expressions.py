"""Pyomo's expression trees, as nodes of a graph."""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo
from pyomo.core import value
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from extrapipm.graph.expressions import Builder, Op
from extrapipm.interop.pyomo._external import Callback, find_function


def evaluated(leaf: Any) -> Any:
    """None if it has no value, which is an error only if no branch leaves it out."""
    try:
        return leaf if type(leaf) in native_types else value(leaf, False)
    except (ArithmeticError, TypeError, ValueError):
        return None


def is_compound(expression: Any) -> bool:
    """Whether it has parts that can vary. Any other is a leaf of the graph."""
    return expression.is_expression_type() and expression.is_potentially_variable()


def as_number(found: Any) -> float:
    try:
        return float(found)
    except (TypeError, ValueError):
        return math.nan


class Reader:
    """Builds one graph, and notes what in the model it rests on.

    If `is_kept`, mutable parameters and fixed variables become the graph's parameters. But a value
    that shapes the graph is folded in: a zero, an exponent or an external function's argument.
    """

    def __init__(self, block: Any, factor: Callable[[Any], float], is_kept: bool) -> None:
        self.block, self.factor, self.is_kept = block, factor, is_kept
        self.builder = Builder(0)
        self.variables: list[Any] = []
        self.fixed: list[Any] = []
        self.parameters: dict[int, Any] = {}  # by node
        self.folded: list[tuple[Any, Any]] = []  # each with its value
        self.named: list[tuple[Any, Any]] = []  # each with its expression
        self.has_undefined = False  # whether any constant lacks a finite value
        self.nodes: dict[int, int] = {}  # by id
        self.rules: dict[type, Rule] = {}  # for the classes met so far
        self.roots: list[Any] = []  # which keep those ids in use

    def is_current(self) -> bool:
        return (
            all(variable.fixed for variable in self.fixed)
            and not any(variable.fixed for variable in self.variables)
            and all(owner.expr is expression for owner, expression in self.named)
            and all(evaluated(leaf) == found for leaf, found in self.folded)
        )

    def parameter_values(self) -> list[float]:
        return [as_number(evaluated(leaf)) for leaf in self.parameters.values()]

    def read(self, root: Any) -> int:
        """With a stack of its own, since a recurrence may nest deeper than Python allows."""
        self.roots.append(root)
        known, rules = self.nodes, self.rules
        waiting: list[tuple[Any, Iterator[Any], list[int]]] = []
        parent, children, nodes = None, iter([root]), list[int]()
        while True:
            for child in children:
                if (kind := type(child)) in native_types:
                    nodes.append(self.constant(child))
                elif (node := known.get(id(child))) is not None:
                    nodes.append(node)
                elif kind in rules or is_compound(child):
                    waiting.append((parent, children, nodes))
                    parent, children, nodes = child, iter(child.args), []
                    break
                else:
                    nodes.append(known.setdefault(id(child), self.leaf(child)))
            else:
                if parent is None:
                    return nodes[0]
                rule = rules.get(type(parent)) or rules.setdefault(type(parent), rule_for(parent))
                node = known[id(parent)] = rule(self, parent, nodes)
                parent, children, nodes = waiting.pop()
                nodes.append(node)

    def constant(self, found: Any) -> int:
        if not math.isfinite(number := as_number(found)) and not isinstance(found, str):
            self.has_undefined = True
        return self.builder.constant(number)

    def leaf(self, leaf: Any) -> int:
        if leaf.is_variable_type():
            if not leaf.fixed:
                self.variables.append(leaf)
                return self.builder.affine(1 / self.factor(leaf), self.builder.variable(), 0)
            self.fixed.append(leaf)
        found = evaluated(leaf)
        if not self.is_kept or leaf.is_constant():
            return self.constant(found)
        if not is_parameter_value(as_number(found)):
            return self.constant(self.fold(leaf))
        node = self.builder.parameter(found)
        self.parameters[node] = leaf
        return node

    def fold(self, leaf: Any) -> Any:
        self.folded.append((leaf, found := evaluated(leaf)))
        return found

    def name(self, expression: Any, nodes: list[int]) -> int:
        self.named.append((expression, expression.expr))
        return nodes[0]

    def total(self, nodes: list[int]) -> int:
        return (
            self.builder.binary(Op.ADD, *nodes) if len(nodes) == 2 else self.builder.linear(nodes)
        )

    def power(self, expression: Any, nodes: list[int]) -> int:
        base, exponent = nodes
        if exponent in self.parameters:
            exponent = self.constant(self.fold(self.parameters[exponent]))
        return self.builder.binary(Op.POW, base, exponent)

    def function(self, expression: Any, nodes: list[int]) -> int:
        if (name := expression.getname()) not in FUNCTIONS:
            raise ValueError(f"extrapipm cannot differentiate {name}")
        return self.builder.unary(FUNCTIONS[name], nodes[0])

    def compare(self, is_strict: bool, nodes: list[int]) -> int:
        return self.builder.binary(Op.LT if is_strict else Op.LE, *nodes)

    def between(self, expression: Any, nodes: list[int]) -> int:
        sides = (
            self.compare(strict, nodes[k : k + 2]) for k, strict in enumerate(expression.strict)
        )
        return self.builder.binary(Op.AND, *sides)

    def external(self, expression: Any, nodes: list[int]) -> int:
        """An argument that cannot vary is passed as it is, so an integer stays one."""
        given = {}
        for k, (argument, node) in enumerate(zip(expression.args, nodes, strict=True)):
            if not (self.builder.is_constant(node) or node in self.parameters):
                continue
            while type(argument) not in native_types and argument.is_named_expression_type():
                argument = argument.expr
            if type(argument) in native_types or not is_compound(argument):
                given[k] = self.fold(argument)
            elif node not in self.parameters:  # `value` would visit shared parts again and again
                number = self.builder.value(node)
                given[k] = int(number) if number.is_integer() else number
        callback = Callback(find_function(self.block, expression), len(nodes), given)
        if not callback.free:
            return self.constant(*callback([], 0))
        return self.builder.external(callback, [nodes[k] for k in callback.free])


def is_parameter_value(number: float) -> bool:
    """A zero is not, since it can cancel a term whose derivative is infinite."""
    return number != 0 and math.isfinite(number)


Rule = Callable[[Reader, Any, list[int]], int]


def binary(op: int) -> Rule:
    return lambda reader, _, nodes: reader.builder.binary(op, *nodes)


def folded(op: int) -> Rule:
    return lambda reader, _, nodes: reduce(partial(reader.builder.binary, op), nodes)


FUNCTIONS = {
    name: Op[name.upper()]
    for name in (
        *("exp", "log", "log10", "sqrt", "abs", "ceil", "floor"),
        *(f"{a}{stem}{h}" for a in ("", "a") for stem in ("sin", "cos", "tan") for h in ("", "h")),
    )
}
RULES: dict[type, Rule] = {
    pyomo.SumExpression: lambda reader, _, nodes: reader.total(nodes),
    pyomo.NegationExpression: lambda reader, _, nodes: reader.builder.unary(Op.NEG, *nodes),
    pyomo.ProductExpression: binary(Op.MUL),
    pyomo.DivisionExpression: binary(Op.DIV),
    pyomo.PowExpression: Reader.power,
    pyomo.UnaryFunctionExpression: Reader.function,
    pyomo.Expr_ifExpression: lambda reader, _, nodes: reader.builder.select(*nodes),
    pyomo.EqualityExpression: binary(Op.EQ),
    pyomo.NotEqualExpression: binary(Op.NE),
    pyomo.InequalityExpression: lambda reader, test, nodes: reader.compare(test.strict, nodes),
    pyomo.RangedExpression: Reader.between,
    pyomo.ExternalFunctionExpression: Reader.external,
    MaxExpression: folded(Op.MAX),
    MinExpression: folded(Op.MIN),
}


def rule_for(expression: Any) -> Rule:
    if expression.is_named_expression_type():
        return Reader.name
    for base in type(expression).__mro__:
        if base in RULES:
            return RULES[base]
    raise ValueError(f"extrapipm cannot differentiate a {type(expression).__name__}")
