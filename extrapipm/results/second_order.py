"""What `hess_inv` and `sensitivity` need of a solution: its active limits and its Hessian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.core.precision import ROUNDING
from extrapipm.derivatives.dense_hessian import (
    curvature_steps,
    hessian_of_gradients,
    hessian_of_values,
)
from extrapipm.derivatives.pattern import Integers
from extrapipm.inputs.assembly import dense
from extrapipm.inputs.functions import Function
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State

ON_LIMIT = 1e-13  # of a variable's size, or a row's
NEAR_LIMIT = 1e-4  # beyond which a limit is not active, whatever its multiplier
STRETCH = 100  # of a limit's distance, so that the curvature over it is clear of noise

Parts = list[tuple[Function, Array]]  # functions, with the weights of their rows


class Limits:
    """The nearer limit of each row, then of each variable, at a solution."""

    def __init__(self, program: NonlinearProgram, state: State, size: Array) -> None:
        """`size` is a guess at the variables' units. It had better be too large than too small."""
        self.program, self.state, self.size = program, state, size
        (low, high), variables = program.row_limits, program.variables
        values = np.append(state.constr, state.x)
        low, high = np.append(low, variables.lb), np.append(high, variables.ub)
        self.is_equality = low == high
        self.side = np.where(high - values < values - low, 1.0, -1.0)
        self.distance = np.minimum(high - values, values - low)
        self.multiplier = self.side * np.append(state.v, state.z)  # at least 0, but for errors
        self.J = csr_array(state.jacobian)
        self.terms = np.abs(state.gradient) + np.abs(state.v) @ abs(self.J)

    def reach(self, lengths: Array) -> Array:
        """The change in each row and variable over these lengths."""
        return np.append(abs(self.J) @ lengths, lengths)

    def strength(self, terms: Array) -> Array:
        """The largest part that each multiplier has in the `terms` of a variable's equation."""
        inverse = 1 / np.where(terms > 0, terms, np.inf)
        rows = abs(self.J).multiply(inverse).max(axis=1).toarray() if self.J.shape[0] else []
        return self.multiplier * np.append(rows, inverse)

    def active_sides(self) -> Array:
        """1 or -1 where the upper or lower limit is active, and 0 elsewhere."""
        distance, own = self.distance, self.reach(self.size)
        whole = self.reach(np.maximum(self.size, np.abs(self.state.x)))
        is_near = (distance <= NEAR_LIMIT * whole) & (distance <= self.strength(self.terms) * own)
        is_active = self.is_equality | (distance <= ROUNDING * whole)
        is_active |= is_near & (distance <= ON_LIMIT * own)
        is_active[self.confirmed(np.flatnonzero(is_near & ~is_active))] = True
        return self.side * is_active

    def confirmed(self, limits: Integers) -> Integers:
        """Those whose multipliers would move x by more than their distances, were they released.

        That compares the multiplier with the curvature over the distance, and needs no unit. One
        evaluation tests many limits at once, and the set is halved if it fails.
        """
        if not limits.size:
            return limits
        program, state, m = self.program, self.state, self.state.v.size
        moves = np.zeros(self.side.size)
        moves[limits] = -STRETCH * (self.side * self.distance)[limits]
        squares = (self.J * self.J) @ self.size**2
        step = moves[m:] + self.size**2 * ((moves[:m] / np.where(squares > 0, squares, 1)) @ self.J)
        f, c = program.values(x := program.setting.region.moved(state.x, step))
        change = f - state.fun + state.v @ (c - state.constr) + state.z @ (x - state.x)
        gap = self.multiplier[limits] @ self.distance[limits]
        if abs(change) <= STRETCH**2 * gap + STRETCH * ROUNDING * abs(state.fun):
            return limits
        if limits.size == 1:
            return limits[:0]
        return np.concatenate([self.confirmed(half) for half in np.array_split(limits, 2)])


def weighted_parts(program: NonlinearProgram, v: Array) -> Parts:
    """The terms of the Lagrangian, but for a sum of squares, that may be curved."""
    parts = [(f, v[rows]) for f, rows in program.nonlinear if v[rows].any()]
    is_fit = isinstance(program.loss, SumOfSquares)
    return parts if is_fit else [(program.objective, np.ones(1)), *parts]


def total_value(parts: Parts) -> Callable[[Array], float]:
    return lambda x: sum(weights @ function.probe(x) for function, weights in parts)


def precision(parts: Parts) -> float:
    return max(function.digits.precision for function, _ in parts)


def has_hessian(function: Function) -> bool:
    """Whether it is the user's own or a graph's, and no estimate that is good enough for a step."""
    return function.second is not None and function.second.kind in ("exact", "products")


def dense_hessian(
    program: NonlinearProgram, parts: Parts, x: Array, size: Array, columns: Integers
) -> Array:
    """Of their sum in `columns`, each from the highest derivatives that were given for it."""
    region, variables = program.setting.region, program.variables
    H = np.zeros((columns.size, columns.size))
    for function, weights in parts:
        if function.second is not None and has_hessian(function):
            term = function.second(x, weights)
            places = columns if term.shape[0] == x.size else variables.free[columns]
            H += dense(term)[np.ix_(places, places)]
    parts = [(f, v) for f, v in parts if not has_hessian(f)]
    if sloped := [(f, v) for f, v in parts if f.jac is not None]:

        def gradient(point: Array) -> Array:
            return variables.free_part(np.sum([v @ f.probe_jacobian(point) for f, v in sloped], 0))

        H += hessian_of_gradients(gradient, region, x, size, columns, precision(sloped))
    if plain := [(f, v) for f, v in parts if f.jac is None]:
        value = total_value(plain)
        steps = curvature_steps(value, region, x, size, columns, precision(plain))
        H += hessian_of_values(value, region, x, steps, columns)
    return H


def curvature_units(diagonal: Array, size: Array) -> Array:
    """Those in which a Hessian's diagonal is 1. A variable with no curvature keeps its size."""
    units = 1 / np.sqrt(np.abs(diagonal))
    is_curved = units < np.inf
    common: Any = np.median((units / size)[is_curved]) if is_curved.any() else 1.0
    return np.where(is_curved, units, common * size)
