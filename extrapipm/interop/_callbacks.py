"""A program given by Ipopt's callbacks, whose matrices are lists of entries, for `minimize`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from extrapipm.api.method import run
from extrapipm.arrays import Array
from extrapipm.derivatives.pattern import Pattern, keys_of
from extrapipm.interop._ipopt import Settings, signed

MOST_ENTRIES = 2**31 - 1
SMALL = 10_000  # entries of a matrix that is quicker to handle dense


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this in a callback at a point where it is undefined. The solver then steps back."""


def is_evaluation_error(error: ArithmeticError) -> bool:
    """Ours, or cyipopt's own, or a subclass of either."""
    return any(kind.__name__ == CyIpoptEvaluationError.__name__ for kind in type(error).__mro__)


def is_quicker_dense(shape: tuple[int, int], entries: int) -> bool:
    return shape[0] * shape[1] <= max(SMALL, 2 * entries)


class Triplets:
    """Turns a list of entries into a matrix. Entries at the same place add up."""

    def __init__(self, rows: Any, columns: Any, shape: tuple[int, int], mirror: bool) -> None:
        self.size, self.shape = rows.size, shape
        self.sources = np.arange(rows.size)
        if mirror:
            off = np.flatnonzero(rows != columns)
            self.sources = np.r_[self.sources, off]
            rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        self.keys, self.places = np.unique(keys_of(rows, columns, shape[1]), return_inverse=True)
        self.pattern = Pattern(shape, self.keys)
        self.is_dense = is_quicker_dense(shape, self.keys.size)

    def matrix(self, entries: Array) -> Any:
        data: Any = np.bincount(self.places, entries[self.sources], self.keys.size)
        if self.is_dense:
            table = np.zeros(self.shape)
            table.ravel()[self.keys] = data
            return table
        return self.pattern.matrix(data)


def read_pattern(source: Any, name: str, shape: tuple[int, int]) -> Triplets:
    is_hessian = name == "hessian"
    if (structure := getattr(source, f"{name}structure", None)) is None:
        if shape[0] * shape[1] > MOST_ENTRIES:
            raise ValueError(f"the {name} is too large to be dense: define {name}structure")
        given = np.tril_indices(shape[0]) if is_hessian else np.indices(shape)
    else:
        given = structure()
    rows, columns = (np.ravel(given[k]).astype(np.int64) for k in (0, 1))
    if rows.size != columns.size:
        raise ValueError(f"{name}structure gives {rows.size} rows but {columns.size} columns")
    if np.any((rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])):
        raise ValueError(f"{name}structure has an index outside the shape {shape}")
    if is_hessian and np.any(rows < columns):
        raise ValueError("hessianstructure must list the lower triangle alone")
    return Triplets(rows, columns, shape, is_hessian)


def call(function: Callable[..., Any], name: str, size: int, *args: Any) -> Array:
    try:
        values = np.array(function(*args), dtype=float).ravel()
    except ArithmeticError as error:
        if not is_evaluation_error(error):
            raise
        return np.full(size, np.nan)
    if values.size != size:
        raise ValueError(f"{name} returned {values.size} values, but {size} are expected")
    return values


class Callbacks:
    """`source` has objective, gradient, constraints, jacobian and perhaps hessian."""

    def __init__(self, source: Any, n: int, m: int, exact_hessian: bool) -> None:
        self.source, self.n, self.m = source, n, m
        self.jacobian_pattern = read_pattern(source, "jacobian", (m, n)) if m else None
        self.has_hessians = exact_hessian and getattr(source, "hessian", None) is not None
        self.hessian_pattern = (
            read_pattern(source, "hessian", (n, n)) if self.has_hessians else None
        )
        self.last: tuple[bytes, Array] | None = None  # a point, and the objective's Hessian there

    def objective(self, x: Array) -> float:
        return call(self.source.objective, "objective", 1, x)[0]

    def gradient(self, x: Array) -> Array:
        return call(self.source.gradient, "gradient", self.n, x)

    def constraints(self, x: Array) -> Array:
        return call(self.source.constraints, "constraints", self.m, x) if self.m else np.zeros(0)

    def jacobian(self, x: Array) -> Any:
        pattern = self.jacobian_pattern
        assert pattern is not None
        return pattern.matrix(call(self.source.jacobian, "jacobian", pattern.size, x))

    def lagrangian_entries(self, x: Array, v: Array) -> Array:
        assert self.hessian_pattern is not None
        return call(self.source.hessian, "hessian", self.hessian_pattern.size, x.copy(), v, 1.0)

    def objective_entries(self, x: Array) -> Array:
        if self.last is None or self.last[0] != x.tobytes():
            self.last = x.tobytes(), self.lagrangian_entries(x, np.zeros(self.m))
        return self.last[1]

    def objective_hessian(self, x: Array) -> Any:
        assert self.hessian_pattern is not None
        return self.hessian_pattern.matrix(self.objective_entries(x))

    def constraint_hessian(self, x: Array, v: Array) -> Any:
        # A difference, since some callbacks ignore the factor, which Ipopt mostly leaves at 1.
        assert self.hessian_pattern is not None
        entries = self.lagrangian_entries(x, v) - self.objective_entries(x)
        return self.hessian_pattern.matrix(entries)


def solve_program(
    functions: Any,
    x0: Array,
    low: Array,
    high: Array,
    settings: Settings,
    callback: Callable[..., Any] | None = None,
    is_exact: bool = False,
) -> OptimizeResult:
    """`functions` is like `Callbacks`. The limits are the rows', and then the variables'."""
    m, exact, sign, rows = functions.m, functions.has_hessians, settings.sign, []
    if m:
        second = {"hess": functions.constraint_hessian} if exact else {}
        limits = low[:m], high[:m]
        rows = [NonlinearConstraint(functions.constraints, *limits, functions.jacobian, **second)]
    return run(
        signed(functions.objective, sign),
        x0,
        (),
        signed(functions.gradient, sign),
        signed(functions.objective_hessian if exact else None, sign),
        None,
        Bounds(low[m:], high[m:]),
        rows,
        callback,
        settings.solver_options(exact),
        is_exact=is_exact,
    )
