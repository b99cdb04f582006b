"""SciPy's three kinds of constraint, each read as a block of rows with limits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, identity

from extrapipm.arrays import Array, Mask
from extrapipm.inputs.bounds import read_row_limits
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.labels import Labels
from extrapipm.inputs.reading import read_matrix, wrong_shape
from extrapipm.inputs.variables import Variables
from extrapipm.linalg.matrix import Matrix
from extrapipm.nlp.problem import AnyMatrix

KINDS = "a dict, a LinearConstraint or a NonlinearConstraint"
SMALL = 10_000  # entries


class Linear:
    """The rows A x, with the same two methods as a Function."""

    nfev = njev = nhev = 0

    def __init__(self, A: AnyMatrix | Matrix, variables: Variables) -> None:
        self.A: AnyMatrix = A.unwrap() if isinstance(A, Matrix) else A
        self.variables, self.size = variables, self.A.shape[0]
        self.multiplier = A if isinstance(A, Matrix) and not A.dense else self.A  # quicker to call

    def value(self, x: Array) -> Array:
        x = self.variables.expand(x) if self.variables.fixed.size else np.ascontiguousarray(x)
        return self.multiplier.dot(x)

    def jacobian(self, x: Array) -> AnyMatrix:
        return self.A


@dataclass
class Block:
    """One of the user's constraints: low <= function(x) <= high."""

    name: str
    function: Function | Linear
    low: Array
    high: Array
    rows: slice  # its place among the rows of all the blocks
    kept: Mask | None = None  # the inequality rows that have keep_feasible, if there are any

    def holds(self, x: Array) -> Mask:
        """For each row, whether `keep_feasible` has no objection."""
        assert self.kept is not None
        values = self.function.value(x)
        return ~self.kept | ((self.low <= values) & (values <= self.high))


def list_constraints(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    if type(constraints) in (list, tuple):
        return list(constraints)
    many = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
    return list(constraints) if many else [constraints]


def read_constraints(constraints: Any, setting: Setting) -> list[Block]:
    blocks: list[Block] = []
    for i, given in enumerate(list_constraints(constraints)):
        name, start = f"constraints[{i}]", blocks[-1].rows.stop if blocks else 0
        function, lb, ub = read_constraint(name, given, setting)
        low, high = read_row_limits(name, lb, ub, function.size, largest=np.inf)
        blocks.append(Block(name, function, low, high, slice(start, start + function.size)))
        if np.count_nonzero(kept := getattr(given, "keep_feasible", False)):
            keep_feasible(blocks[-1], np.ravel(kept).astype(bool), setting.variables.x0)
    return blocks


def read_constraint(name: str, given: Any, setting: Setting) -> tuple[Function | Linear, Any, Any]:
    """The rows, with their limits as the user wrote them."""
    variables = setting.variables
    if isinstance(given, NonlinearConstraint):
        labels = Labels()
        labels.note(f"{name}.lb", given.lb)
        labels.note(f"{name}.ub", given.ub)
        function = Function(f"{name}.", setting, given.fun, (), given.jac, given.hess, labels)
        function.sparsity = given.finite_diff_jac_sparsity
        function.relative_step = given.finite_diff_rel_step
        return function, given.lb, given.ub
    if isinstance(given, LinearConstraint):
        return Linear(read_rows(f"{name}.A", given.A, variables), variables), given.lb, given.ub
    if isinstance(given, Bounds):  # differential_evolution hands these to its polish
        return Linear(csr_array(identity(variables.whole.size)), variables), given.lb, given.ub
    if not isinstance(given, Mapping):
        raise ValueError(f"{name} must be {KINDS}, not {type(given).__name__}")
    lb, ub = dict_limits(name, given)
    fun, args = given.get("fun"), dict_arguments(given)
    return Function(f"{name}.", setting, fun, args, given.get("jac")), lb, ub


def read_rows(name: str, given: Any, variables: Variables) -> AnyMatrix | Matrix:
    n = variables.whole.size
    if (A := read_matrix(name, given, n)) is None:
        return np.zeros((0, n))
    if A.columns != n:
        raise wrong_shape(name, (A.rows, A.columns), f"({A.rows}, {n})")
    # SciPy's sparse matrices cost more to make and to call than a small dense one does to use.
    if isinstance(given, np.ndarray) and given.size <= SMALL:
        return np.array(given, float, order="C").reshape(A.rows, n)
    return A


def keep_feasible(block: Block, kept: Mask, x0: Array) -> None:
    name, low, high = block.name, block.low, block.high
    if kept.size not in (1, low.size):
        raise wrong_shape(f"{name}.keep_feasible", kept.shape, f"({low.size},) or a scalar")
    if (kept := kept & (low < high) & (np.isfinite(low) | np.isfinite(high))).any():
        block.kept = kept
        if not (holds := block.holds(x0)).all():
            raise ValueError(
                f"x0 is infeasible for row {np.argmin(holds)} of {name}, which has keep_feasible"
            )


def dict_limits(name: str, given: Mapping[str, Any]) -> tuple[float, float]:
    kind = given.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {kind!r}")
    return 0.0, 0.0 if kind.lower() == "eq" else np.inf


def dict_arguments(given: Mapping[str, Any]) -> tuple[Any, ...]:
    args = given.get("args")
    return () if args is None else tuple(args) if np.iterable(args) else (args,)
