"""A problem without the linear rows, and the variables, that presolve can remove.

Any variable may enter a nonlinear function, so none is substituted. Rows with one variable become
bounds, parallel and redundant rows go, and variables that the rows leave no choice are fixed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from extrapipm.arrays import Array, Indices
from extrapipm.control.rescaled import Rescaled
from extrapipm.core.precision import ROUNDING
from extrapipm.derivatives.pattern import sum_of_rows, with_entries
from extrapipm.inputs.conversion import empty
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.linalg.matrix import Matrix
from extrapipm.nlp.problem import AnyMatrix, Multipliers, State, Taylor
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program

LEAST_ROWS = 200  # linear ones: with fewer, a run costs less than setting this up
LEAST_GAIN = 0.02  # of the rows and variables, which pays for mapping each evaluation


def linear_part(program: NonlinearProgram, unit: Array) -> Program:
    """The bounds and the linear rows, in these units and with no objective."""
    x, n, slopes, values = program.x0, program.x0.size, [], []
    for block in program.blocks:
        if (rows := np.flatnonzero(program.linear[block.rows])).size:
            values.append(block.function.value(x)[rows])
            A = csr_array(block.function.jacobian(x))[rows]
            slopes.append(A if A.shape[1] == n else A[:, program.variables.free])
    A = csr_array(vstack(slopes))
    A.sort_indices()
    offset = np.concatenate(values) - A @ x
    offset[np.abs(offset) <= ROUNDING * (abs(A) @ np.abs(x))] = 0
    lower = np.concatenate((program.lb / unit, program.low[program.linear] - offset))
    upper = np.concatenate((program.ub / unit, program.high[program.linear] - offset))
    columns, starts = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    matrix = Matrix(offset.size, n, A.data * unit[columns], columns, starts)
    return Program(empty(n, n), np.zeros(n), matrix, lower, upper)


def presolved(problem: NonlinearProgram | Rescaled) -> "Presolved | None":
    """None unless presolve removes enough. Differences would step out of the narrower bounds."""
    program = problem.problem if isinstance(problem, Rescaled) else problem
    count, n = np.count_nonzero(program.linear), program.x0.size
    if count < LEAST_ROWS or program.derivative_error or program.keep_feasible.any():
        return None
    unit = problem.unit if isinstance(problem, Rescaled) else np.ones(n)
    presolve = Presolve(linear_part(program, unit), np.ones(n, bool))
    removed = n + count - presolve.n - presolve.m
    if presolve.conflict or not presolve.n or removed < LEAST_GAIN * (n + program.low.size):
        return None
    return Presolved(problem, presolve)


class Submatrix:
    """Some rows and columns of each matrix of a series, below the constant rows `top`."""

    indices: Any = None  # of the sparse matrix that `places` belongs to

    def __init__(self, rows: Indices, columns: Indices, top: AnyMatrix) -> None:
        self.rows, self.columns, self.top = rows, columns, csr_array(top)

    def __call__(self, matrix: AnyMatrix) -> AnyMatrix:
        if isinstance(matrix, np.ndarray):
            return np.concatenate((self.top.toarray(), matrix[np.ix_(self.rows, self.columns)]))
        if matrix.indices is not self.indices:
            numbers = np.arange(1.0, 1 + self.top.nnz + matrix.nnz)
            top, rest = np.split(numbers, [self.top.nnz])
            rest = with_entries(matrix, rest)[self.rows][:, self.columns]
            self.pattern = csr_array(vstack((with_entries(self.top, top), rest)))
            self.pattern.sort_indices()
            self.indices, self.places = matrix.indices, self.pattern.data.astype(np.intp) - 1
        return with_entries(self.pattern, np.concatenate((self.top.data, matrix.data))[self.places])


class Presolved:
    """Implements `Problem`. Its rows are the linear ones that are left, and then the others."""

    derivative_error = 0.0

    def __init__(self, program: NonlinearProgram | Rescaled, presolve: Presolve) -> None:
        reduced, n, m = presolve.reduced, presolve.n, presolve.m
        self.program, self.presolve, self.A = program, presolve, reduced.A
        kept = self.kept = presolve.variables
        curved = self.curved = np.flatnonzero(~program.linear).astype(np.int32)
        self.lb, self.ub = reduced.lower[:n], reduced.upper[:n]
        self.low = np.concatenate((reduced.lower[n:], program.low[curved]))
        self.high = np.concatenate((reduced.upper[n:], program.high[curved]))
        self.x0, self.origin = self.reduced_point(program.x0), program.origin[kept]
        self.other_x0 = None if program.other_x0 is None else self.reduced_point(program.other_x0)
        self.whole = presolve.expanded(self.x0, np.zeros(n + m))[0]  # has the fixed values
        self.linear = np.arange(self.low.size) < m
        self.keep_feasible = np.zeros(self.low.size, bool)
        self.has_row_hessian = np.concatenate((self.linear[:m], program.has_row_hessian[curved]))
        self.has_objective_hessian = program.has_objective_hessian
        self.limited_memory, self.taylor_cost = program.limited_memory, program.taylor_cost
        self.taylor: Taylor | None = self.higher_terms if program.taylor else None
        self.reduce_jacobian = Submatrix(curved, kept, reduced.A.unwrap())
        self.reduce_hessian = Submatrix(kept, kept, np.zeros((0, n)))

    def refine_differences(self) -> bool:
        return False

    def tune_differences(self) -> bool:
        return False

    def noise(self) -> None:
        return None

    def gradient_error(self, weight: float, v: Array) -> Array:
        return np.zeros(self.x0.size)

    def reduced_point(self, x: Array) -> Array:
        return np.clip(x[self.kept], self.lb, self.ub)

    def reduced_multipliers(self, warm: Multipliers) -> Multipliers:
        (v, z), program = warm, self.program
        kept = -self.presolve.restricted(program.x0, -np.concatenate((z, v[program.linear])))[1]
        return np.concatenate((kept[self.x0.size :], v[self.curved])), kept[: self.x0.size]

    def user_point(self, x: Array) -> Array:
        whole = self.whole.copy()
        whole[self.kept] = x
        return whole

    def user_direction(self, direction: Array) -> Array:
        whole = np.zeros(self.whole.size)
        whole[self.kept] = direction
        return whole

    def curved_weights(self, v: Array) -> Array:
        weights = np.zeros(self.program.low.size)
        weights[self.curved] = v[self.A.rows :]
        return weights

    def values(self, x: Array) -> tuple[float, Array]:
        f, c = self.program.values(self.user_point(x))
        return f, np.concatenate((self.A.dot(np.ascontiguousarray(x)), c[self.curved]))

    def derivatives(self, x: Array) -> tuple[Array, AnyMatrix]:
        gradient, jacobian = self.program.derivatives(self.user_point(x))
        return gradient[self.kept], self.reduce_jacobian(jacobian)

    def plain_derivatives(self, x: Array, steps: Array) -> tuple[Array, AnyMatrix]:
        return self.derivatives(x)

    def hessian(self, x: Array, weight: float, v: Array) -> AnyMatrix:
        whole = self.program.hessian(self.user_point(x), weight, self.curved_weights(v))
        return self.reduce_hessian(whole)

    def higher_terms(
        self, xs: Sequence[Array], weight: float, vs: Sequence[Array]
    ) -> tuple[Array, Array]:
        assert self.program.taylor is not None
        later = [self.user_direction(term) for term in xs[1:]]
        weights = [self.curved_weights(v) for v in vs]
        gradient, rows = self.program.taylor([self.user_point(xs[0]), *later], weight, weights)
        return gradient[self.kept], np.concatenate((np.zeros(self.A.rows), rows[self.curved]))

    def user_state(self, state: State) -> State:
        """Postsolve. The multipliers of a fixed variable need its derivatives."""
        program, x, v = self.program, self.user_point(state.x), self.curved_weights(state.v)
        fun, constr = program.values(x)
        gradient, jacobian = program.derivatives(x)
        kept = -np.concatenate((state.z, state.v[: self.A.rows]))
        whole = -self.presolve.expanded(state.x, kept, gradient + sum_of_rows(v, jacobian))[1]
        z, v[program.linear] = whole[: x.size], whole[x.size :]
        violation = float(np.maximum(program.low - constr, constr - program.high).max(initial=0.0))
        optimality = float(np.abs(gradient + sum_of_rows(v, jacobian) + z).max())
        return State(x, fun, constr, gradient, jacobian, v, z, violation, optimality)
