"""A problem whose variables are measured in other units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.pattern import sum_of_rows, with_entries
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix, State, Taylor


def scale(matrix: AnyMatrix, columns: Array, is_hessian: bool = False) -> AnyMatrix:
    if isinstance(matrix, np.ndarray):
        return matrix * columns * (columns[:, None] if is_hessian else 1)
    data = matrix.data * columns[matrix.indices]
    if is_hessian:
        data *= np.repeat(columns, np.diff(matrix.indptr))
    return with_entries(matrix, data)


class Rescaled:
    """Implements `Problem` in the variables y = x / unit."""

    def __init__(self, problem: NonlinearProgram, unit: Array) -> None:
        self.problem, self.unit = problem, unit
        self.x0, self.lb, self.ub = problem.x0 / unit, problem.lb / unit, problem.ub / unit
        self.low, self.high, self.linear = problem.low, problem.high, problem.linear
        self.keep_feasible, self.has_row_hessian = problem.keep_feasible, problem.has_row_hessian
        self.has_objective_hessian = problem.has_objective_hessian
        self.origin = problem.origin / unit
        self.other_x0 = None if problem.other_x0 is None else problem.other_x0 / unit
        self.limited_memory = problem.limited_memory
        self.taylor: Taylor | None = self.higher_terms if problem.taylor else None
        self.taylor_cost = problem.taylor_cost

    @property
    def derivative_error(self) -> float:
        return self.problem.derivative_error

    def refine_differences(self) -> bool:
        return self.problem.refine_differences()

    def tune_differences(self) -> bool:
        return self.problem.tune_differences()

    def noise(self) -> tuple[float, Array] | None:
        return self.problem.noise()

    def gradient_error(self, weight: float, v: Array) -> Array:
        return self.problem.gradient_error(weight, v) * self.unit

    def user_point(self, y: Array) -> Array:
        # A bound that underflowed when it was scaled must still hold.
        return np.clip(y * self.unit, self.problem.lb, self.problem.ub)

    def values(self, x: Array) -> tuple[float, Array]:
        return self.problem.values(self.user_point(x))

    def derivatives(self, x: Array) -> tuple[Array, AnyMatrix]:
        gradient, jacobian = self.problem.derivatives(self.user_point(x))
        return gradient * self.unit, scale(jacobian, self.unit)

    def plain_derivatives(self, x: Array, steps: Array) -> tuple[Array, AnyMatrix]:
        gradient, jacobian = self.problem.plain_derivatives(self.user_point(x), steps * self.unit)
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
        optimality = float(np.abs(gradient + sum_of_rows(state.v, jacobian) + z).max())
        x = self.user_point(state.x)
        return replace(state, x=x, gradient=gradient, jacobian=jacobian, z=z, optimality=optimality)
