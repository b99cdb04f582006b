"""A QP whose H is indefinite, given to the nonlinear method for a local minimum."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from extrapipm.arrays import Array
from extrapipm.method import extrapipm
from extrapipm.model.qp_input import Inputs
from extrapipm.model.qp_result import describe
from extrapipm.options import Options
from extrapipm.qp.optimality import Solution, tolerances
from extrapipm.qp.solver import Outcome
from extrapipm.status import SOLVED, STOPPED

SHARED_OPTIONS = ("atol", "rtol", "maxiter", "time_limit", "strategy", "order", "kappa", "disp")
LOCAL = " H is not positive semidefinite, so x is a local minimum: another x0 may find a lower one."
NONCONVEX = " H is not positive semidefinite, so the program is not convex."


def solve_nonconvex(
    inputs: Inputs, x0: Array | None, options: Options, callback: Callable[..., Any] | None
) -> OptimizeResult:
    program = inputs.program
    n, H, hessian = program.n, program.H, program.H.unwrap()
    # Bounds that cross by no more than the tolerance get this far.
    lower, upper = np.minimum(program.lower, program.upper), program.upper
    rows = [LinearConstraint(program.A.unwrap(), lower[n:], upper[n:])] if program.m else []
    local = extrapipm(
        lambda x: (x * (H.dot(x) / 2 + program.f)).sum(),
        np.zeros(n) if x0 is None else x0,
        jac=lambda x: H.dot(x) + program.f,
        hess=lambda x: hessian,
        bounds=Bounds(lower[:n], upper[:n]),
        constraints=rows,
        callback=callback,
        gtol=options.target,
        linear_solver=options.linear_solver,
        **{name: getattr(options, name) for name in SHARED_OPTIONS},
    )
    multipliers = -np.concatenate(local.v[::-1])
    errors = program.check(local.x, multipliers, *tolerances(options))[0]
    solution = Solution(local.x, multipliers, errors, 0.0, 0.0)  # the method has tested it already
    outcome = Outcome(local.status, solution, [], local.nfactor + 1, local.nsolve)
    note = {SOLVED: LOCAL, STOPPED: ""}.get(local.status, NONCONVEX)
    result = describe(inputs, outcome, local.message + note)
    result.update(nit=local.nit, extrapolation=local.extrapolation)
    return result
