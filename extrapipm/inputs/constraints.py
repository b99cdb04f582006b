"""SciPy's three kinds of constraint, each read as a block of rows with limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, identity

from extrapipm.arrays import Array, Mask
from extrapipm.inputs.bounds import read_row_limits
from extrapipm.inputs.calls import Call, Errors, Variables
from extrapipm.inputs.functions import Function
from extrapipm.inputs.reading import read_matrix, wrong_shape
from extrapipm.nlp.problem import AnyMatrix
from extrapipm.options import Options

KINDS = "a dict, a LinearConstraint or a NonlinearConstraint"


class Linear:
    """The rows A x, with the same two methods as a Function."""

    def __init__(self, A: AnyMatrix, variables: Variables) -> None:
        self.A, self.variables, self.size = A, variables, A.shape[0]

    def value(self, x: Array) -> Array:
        return self.A @ (self.variables.expand(x) if self.variables.fixed.size else x)

    def jacobian(self, x: Array) -> AnyMatrix:
        return self.A


@dataclass
class Block:
    """One of the user's constraints: low <= function(x) <= high."""

    name: str
    function: Function | Linear
    low: Array
    high: Array
    kept: Mask  # the inequality rows that have keep_feasible
    rows: slice  # its place among the rows of all the blocks

    def holds(self, values: Array) -> Mask:
        """For each row, whether `keep_feasible` has no objection."""
        return ~self.kept | ((self.low <= values) & (values <= self.high))


def list_constraints(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    many = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
    return list(constraints) if many else [constraints]


def read_constraints(
    constraints: Any, variables: Variables, options: Options, errors: Errors
) -> list[Block]:
    blocks: list[Block] = []
    for i, given in enumerate(list_constraints(constraints)):
        name, start = f"constraints[{i}]", blocks[-1].rows.stop if blocks else 0
        function: Function | Linear
        if isinstance(given, Mapping):
            lb, ub = dict_limits(name, given)
            bind = partial(Call, args=dict_arguments(given), errors=errors)
            fun, jac = given.get("fun"), given.get("jac")
            function = Function(f"{name}.", variables, options, bind, fun, jac)
        else:
            function, lb, ub = (
                read_object(name, given, variables, options, errors),
                given.lb,
                given.ub,
            )
        size = function.size
        low, high = read_row_limits(name, lb, ub, size)
        kept = np.ravel(getattr(given, "keep_feasible", False)).astype(bool)
        if kept.size not in (1, size):
            raise wrong_shape(f"{name}.keep_feasible", kept.shape, f"({size},) or a scalar")
        kept = kept & (low < high) & (np.isfinite(low) | np.isfinite(high))
        block = Block(name, function, low, high, kept, slice(start, start + size))
        if kept.any() and not (holds := block.holds(function.value(variables.x0))).all():
            raise ValueError(
                f"x0 is infeasible for row {np.argmin(holds)} of {name}, which has keep_feasible"
            )
        blocks.append(block)
    return blocks


def dict_limits(name: str, given: Mapping[str, Any]) -> tuple[float, float]:
    kind = given.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {kind!r}")
    return 0.0, 0.0 if kind.lower() == "eq" else np.inf


def dict_arguments(given: Mapping[str, Any]) -> tuple[Any, ...]:
    args = given.get("args")
    return () if args is None else tuple(args) if np.iterable(args) else (args,)


def read_object(
    name: str, given: Any, variables: Variables, options: Options, errors: Errors
) -> Function | Linear:
    n = variables.whole.size
    if isinstance(given, NonlinearConstraint):
        return Function(
            f"{name}.",
            variables,
            options,
            partial(Call, args=(), errors=errors),
            given.fun,
            given.jac,
            given.hess,
            given.finite_diff_jac_sparsity,
            given.finite_diff_rel_step,
        )
    if isinstance(given, Bounds):  # differential_evolution hands these to its polish
        return Linear(csr_array(identity(n)), variables)
    if not isinstance(given, LinearConstraint):
        raise ValueError(f"{name} must be {KINDS}, not {type(given).__name__}")
    if (A := read_matrix(f"{name}.A", given.A, n)) is None:
        return Linear(np.zeros((0, n)), variables)
    if A.columns != n:
        raise wrong_shape(f"{name}.A", (A.rows, A.columns), f"({A.rows}, {n})")
    return Linear(A.unwrap(), variables)
