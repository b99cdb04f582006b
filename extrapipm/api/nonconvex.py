"""A QP whose H is indefinite, given to the nonlinear method for a local minimum."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from extrapipm.api.method import extrapipm
from extrapipm.arrays import Array
from extrapipm.inputs.qp import Inputs
from extrapipm.options import DEFAULTS, Options
from extrapipm.qp.auxiliary import without_objective
from extrapipm.qp.certificates import Certificate, cleaned, meets_no_limit, within
from extrapipm.qp.program import Program
from extrapipm.qp.solution import Solution
from extrapipm.qp.solver import Outcome, Solver
from extrapipm.results.qp import describe
from extrapipm.status import INFEASIBLE, SOLVED, STOPPED, UNBOUNDED

SHARED_OPTIONS = ("atol", "rtol", "maxiter", "strategy", "order", "kappa", "disp")
LOCAL = " H is not positive semidefinite, so x is a local minimum: another x0 may find a lower one."
NONCONVEX = " H is not positive semidefinite, so the program is not convex."


def solve_nonconvex(
    inputs: Inputs,
    x0: Array | None,
    options: Options,
    callback: Callable[..., Any] | None,
    deadline: float,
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
        time_limit=max(0.0, deadline - perf_counter()),
        gtol=options.target,
        linear_solver=options.linear_solver,
        **{name: getattr(options, name) for name in SHARED_OPTIONS},
    )
    multipliers = -np.concatenate(local.v[::-1])
    solution = Solution.at(program, local.x, multipliers, options)
    proof = None
    if local.status == UNBOUNDED:
        proof = runaway_ray(program, local.x)
    elif local.status == INFEASIBLE:  # the limits are linear, so this much can be proved
        feasibility = Solver().solve(without_objective(program), DEFAULTS, deadline)
        proof = feasibility.certificate if feasibility else None
    outcome = Outcome().decide(local.status, solution, proof)
    outcome.nfactor, outcome.nsolve = local.nfactor + 1, local.nsolve
    result = describe(inputs, outcome, {SOLVED: LOCAL, STOPPED: ""}.get(outcome.status, NONCONVEX))
    result.update(nit=local.nit, extrapolation=local.extrapolation)
    return result


def runaway_ray(program: Program, x: Array) -> Certificate | None:
    """The direction of a huge x, if it meets no limit and the objective falls along it."""
    n = program.n
    for ray in cleaned(within(x, program.upper[:n] == np.inf, program.lower[:n] == -np.inf)):
        bend = program.H.dot(ray)
        falls = ray @ bend < 0 or (not bend.any() and program.f @ ray < 0)
        if falls and meets_no_limit(program, ray, np.ones(n)):
            return Certificate(ray, np.abs(ray))
    return None
