"""A state of a fit, in the fields of SciPy's `least_squares`."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from extrapipm.derivatives.gauss_newton import column_norms
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State
from extrapipm.results.nlp import describe

MOST_UNDEFINED = 10**6  # entries of an unknown Jacobian that are listed as NaN


def describe_fit(program: NonlinearProgram, state: State) -> dict[str, Any]:
    loss, variables, x = program.loss, program.variables, state.x
    assert isinstance(loss, SumOfSquares)
    fields, shape = describe(program, state, True), program.objective.reader.shape
    sides = (x == variables.ub) * 1 - (x == variables.lb)
    J: Any
    if state.optimality < np.inf:
        J = loss.weighted(program.objective.jacobian(x), x)
        if np.count_nonzero(state.z):  # a bound is active if x would cross it, were it released
            released = state.z / variables.free_part(column_norms(J)) ** 2
            crosses = (x + released < variables.lb) | (x + released > variables.ub)
            sides = np.where(crosses & np.isfinite(released), np.sign(state.z), sides)
    else:
        J = np.full(shape, np.nan) if shape[0] * shape[1] <= MOST_UNDEFINED else csr_array(shape)
    if not isinstance(J, np.ndarray):
        columns = J.indices if J.shape == shape else variables.free[J.indices]
        J = csr_array((J.data, columns, J.indptr), shape, copy=True)
    elif J.shape != shape:
        J, free = np.full(shape, np.nan), J
        J[:, variables.free] = free
    return fields | {
        "cost": state.fun,
        "fun": loss.residual(x).copy(),
        "jac": J,
        "active_mask": variables.pad(sides, -1).astype(int),
        "nfev": loss.count,
    }
