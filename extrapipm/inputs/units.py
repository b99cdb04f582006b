"""Variables in very large or very small units, brought near 1 for the loop."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.nlp.problem import AnyMatrix, Problem, State, Taylor

ORDINARY = 64.0  # units within this factor of 1 are left to the loop
OFF_THE_BOUND = 1e-6  # where the gradient is looked at, since it may be infinite on a bound


def choose_units(problem: Problem) -> Array | None:
    """A power of two for each variable, or None if all are ordinary.

    Tiny bounds prove a small unit. A large start or a wide box only suggests a large one, since it
    may be a poor guess or stand for no bound: the gradient must be correspondingly small.
    """
    x0, lb, ub = problem.x0, problem.lb, problem.ub
    extent = np.maximum(np.abs(lb), np.abs(ub))
    size = np.where(x0 != 0, np.abs(x0), np.where(extent < np.inf, extent, 1))
    unit = np.ones(x0.size)
    if size.max() > ORDINARY:
        margin = OFF_THE_BOUND * np.minimum(ub - lb, 1)
        x = np.clip(x0, lb + margin, ub - margin)
        if np.isfinite(f := problem.values(x)[0]):
            slope = np.abs(problem.derivatives(x)[0])
            change = max(min(1.0, abs(f)), np.max(slope * np.minimum(size, 1)))
            if (known := slope > 0).any() and np.isfinite(change):
                unit[known] = np.minimum(change / slope, size)[known]
                unit[~known] = np.minimum(size, unit.max())[~known]
    unit = np.where(extent < 1 / ORDINARY, extent, np.maximum(unit, 1))
    is_ordinary = max(unit.max(), 1 / unit.min()) <= ORDINARY
    return None if is_ordinary else np.exp2(np.round(np.log2(unit)))


def scale(matrix: AnyMatrix, columns: Array, is_hessian: bool = False) -> AnyMatrix:
    if isinstance(matrix, np.ndarray):
        return matrix * columns * (columns[:, None] if is_hessian else 1)
    data = matrix.data * columns[matrix.indices]
    if is_hessian:
        data *= np.repeat(columns, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


class Rescaled:
    """Implements `Problem` in the variables y = x / unit."""

    def __init__(self, problem: Problem, unit: Array) -> None:
        self.problem, self.unit = problem, unit
        self.x0, self.lb, self.ub = problem.x0 / unit, problem.lb / unit, problem.ub / unit
        self.low, self.high, self.linear = problem.low, problem.high, problem.linear
        self.keep_feasible, self.has_row_hessian = problem.keep_feasible, problem.has_row_hessian
        self.has_objective_hessian = problem.has_objective_hessian
        self.taylor: Taylor | None = self.higher_terms if problem.taylor else None

    @property
    def derivative_error(self) -> float:
        return self.problem.derivative_error

    def sharpen(self) -> bool:
        return self.problem.sharpen()

    def user_point(self, y: Array) -> Array:
        # A bound that underflowed when it was scaled must still hold.
        return np.clip(y * self.unit, self.problem.lb, self.problem.ub)

    def values(self, x: Array) -> tuple[float, Array]:
        return self.problem.values(self.user_point(x))

    def derivatives(self, x: Array) -> tuple[Array, AnyMatrix]:
        gradient, jacobian = self.problem.derivatives(self.user_point(x))
        return gradient * self.unit, scale(jacobian, self.unit)

    def hessian(self, x: Array, weight: float, v: Array) -> AnyMatrix:
        return scale(self.problem.hessian(self.user_point(x), weight, v), self.unit, True)

    def higher_terms(
        self, xs: Sequence[Array], weight: float, vs: Sequence[Array]
    ) -> tuple[Array, Array]:
        assert self.problem.taylor is not None
        gradient, rows = self.problem.taylor([term * self.unit for term in xs], weight, vs)
        return gradient * self.unit, rows

    def user_state(self, state: State) -> State:
        gradient, z = state.gradient / self.unit, state.z / self.unit
        jacobian = scale(state.jacobian, 1 / self.unit)
        optimality = float(np.abs(gradient + jacobian.T @ state.v + z).max())
        x = self.user_point(state.x)
        return replace(state, x=x, gradient=gradient, jacobian=jacobian, z=z, optimality=optimality)
