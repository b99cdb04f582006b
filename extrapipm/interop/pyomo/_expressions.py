"""Pyomo's expression trees, as affine forms over the nodes of a graph."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo
from pyomo.core import value
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from extrapipm.interop.pyomo import _operations as operations
from extrapipm.interop.pyomo._graph import Form, Node
from extrapipm.interop.pyomo._operations import Operation


class Variables:
    """The variables that are not fixed, numbered as they are met."""

    def __init__(self) -> None:
        self.found: list[Any] = []
        self.numbers: dict[int, int] = {}

    def form(self, variable: Any) -> Form:
        if variable.fixed:
            return constant(variable)
        if (number := self.numbers.get(id(variable))) is None:
            number = self.numbers[id(variable)] = len(self.found)
            self.found.append(variable)
        return 0.0, {number: 1.0}


def constant(expression: Any) -> Any:
    """NaN if it has no value, which is an error only if a branch does not leave it out."""
    try:
        found = expression if type(expression) in native_types else value(expression, False)
        return (found if isinstance(found, str) else float(found)), {}
    except (ArithmeticError, TypeError, ValueError):
        return math.nan, {}


def scaled(factor: float, form: Form) -> Form:
    offset, terms = form
    return factor * offset, {key: factor * c for key, c in terms.items()} if factor else {}


def summed(forms: Sequence[Form]) -> Form:
    total = 0.0
    terms: dict[int, float] = {}
    for offset, more in forms:
        total += offset
        for key, c in more.items():
            terms[key] = terms.get(key, 0.0) + c
    return total, terms


class Reader(StreamBasedExpressionVisitor):
    """Collects the nodes of one graph. A form never changes, so it can be shared."""

    def __init__(self, model: Any, variables: Variables) -> None:
        super().__init__()
        self.model, self.variables = model, variables
        self.nodes: list[Node] = []
        self.degrees: list[float] = []  # of each node as a polynomial, or inf
        self.seen: dict[int, tuple[Any, Form]] = {}  # holding the expression keeps its id unique
        self.externals: dict[tuple[Any, ...], Operation] = {}

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        descend, form = self.beforeChild(None, expression, 0)
        return descend, expression if descend else form

    def beforeChild(self, parent: Any, child: Any, index: int) -> tuple[bool, Any]:
        if type(child) in native_types or not child.is_potentially_variable():
            return False, constant(child)
        if child.is_variable_type():
            return False, self.variables.form(child)
        if type(child) is pyomo.MonomialTermExpression:
            factor, variable = child.args
            return False, scaled(constant(factor)[0], self.variables.form(variable))
        if (known := self.seen.get(id(child))) is not None:
            return False, known[1]
        return True, None

    def exitNode(self, node: Any, forms: list[Form]) -> Form:
        count = len(self.nodes)
        form = self.translate(node, forms)
        if len(self.nodes) > count or node.is_named_expression_type():
            self.seen[id(node)] = node, form
        return form

    def translate(self, node: Any, forms: list[Form]) -> Form:
        if isinstance(node, pyomo.SumExpression):
            return summed(forms)
        if isinstance(node, pyomo.ProductExpression):
            return self.product(*forms)
        if isinstance(node, pyomo.NegationExpression):
            return scaled(-1.0, forms[0])
        if isinstance(node, pyomo.PowExpression):
            return self.power(*forms)
        if isinstance(node, pyomo.DivisionExpression):
            top, (divisor, terms) = forms
            if terms:
                return self.apply(operations.QUOTIENT, forms)
            return scaled(1 / divisor if divisor else math.nan, top)
        if (
            isinstance(node, pyomo.UnaryFunctionExpression)
            and node.getname() in operations.FUNCTIONS
        ):
            return self.apply(operations.FUNCTIONS[node.getname()], forms)
        if node.is_named_expression_type():
            # A node of its own keeps a recurrence from being written out at each of its uses.
            is_long = len(forms[0][1]) > 1 and min(forms[0][1]) < 0
            return (
                self.apply(operations.IDENTITY, forms, self.degree(forms[0]))
                if is_long
                else forms[0]
            )
        if isinstance(node, pyomo.Expr_ifExpression):
            (test, terms), then, otherwise = forms
            if terms or math.isnan(test):
                return self.apply(operations.BRANCH, forms)
            return then if test else otherwise
        if isinstance(node, pyomo.EqualityExpression):
            return self.apply(operations.EQUAL, forms)
        if isinstance(node, pyomo.InequalityExpression):
            return self.compare(node.strict, forms)
        if isinstance(node, pyomo.RangedExpression):
            sides = (self.compare(strict, forms[k : k + 2]) for k, strict in enumerate(node.strict))
            return self.product(*sides)
        if isinstance(node, pyomo.ExternalFunctionExpression):
            return self.external(node, forms)
        raise ValueError(f"extrapipm cannot differentiate a {type(node).__name__}")

    def apply(self, operation: Operation, forms: Sequence[Form], degree: float = math.inf) -> Form:
        keys = [key for _, terms in forms for key in terms]
        if not keys:
            with np.errstate(all="ignore"):
                return float(operation.value(*(np.float64(offset) for offset, _ in forms))), {}
        if any(math.isnan(offset) for offset, _ in forms) and operation is not operations.BRANCH:
            return math.nan, {}
        depth = max([self.nodes[~key].depth for key in keys if key < 0], default=0) + 1
        self.nodes.append(Node(operation, forms, depth))
        self.degrees.append(degree)
        return 0.0, {-len(self.nodes): 1.0}

    def degree(self, form: Form) -> float:
        return max([1 if key >= 0 else self.degrees[~key] for key in form[1]], default=0)

    def product(self, a: Form, b: Form) -> Form:
        if not a[1]:
            return scaled(a[0], b)
        if not b[1]:
            return scaled(b[0], a)
        return self.apply(operations.PRODUCT, (a, b), self.degree(a) + self.degree(b))

    def power(self, base: Form, exponent: Form) -> Form:
        if exponent[1]:
            return self.apply(operations.POWER, (base, exponent))
        if exponent[0] in (0, 1):
            return base if exponent[0] else (1.0, {})
        if exponent[0] == 2:
            return self.apply(operations.SQUARE, (base,), 2 * self.degree(base))
        return self.apply(operations.CONSTANT_POWER, (base, exponent))

    def compare(self, strict: bool, forms: Sequence[Form]) -> Form:
        return self.apply(operations.LESS if strict else operations.AT_MOST, forms)

    def external(self, node: Any, forms: Sequence[Form]) -> Form:
        if not (free := [form for form in forms if form[1]]):
            return constant(node)
        name = node.getname(fully_qualified=True)
        template = tuple(None if terms else offset for offset, terms in forms)
        if (key := (name, *template)) not in self.externals:
            root = self.model
            while root.parent_block() is not None:
                root = root.parent_block()
            if (function := root.find_component(name)) is None:
                raise ValueError(f"the ExternalFunction {name} must be a component of the model")
            self.externals[key] = operations.external(function, template)
        return self.apply(self.externals[key], free)
