"""extrapipm as a solver of the qpsolvers package: `register()`, then ``solver="extrapipm"``."""

import time
from typing import Any

import numpy as np
import qpsolvers
from qpsolvers.solve_problem import solve_function  # older releases read a copy of the table

from extrapipm.api.quadratic import quadprog

__all__ = ["register"]

NAME = "extrapipm"


def register() -> None:
    """Make ``solver="extrapipm"`` known to qpsolvers. Calling it again changes nothing.

    Further keywords of ``solve_qp`` and ``solve_problem`` are then options of `quadprog`, and
    ``solution.extras["result"]`` is its full result.
    """
    solve_function[NAME] = solve_problem
    for names in (qpsolvers.available_solvers, qpsolvers.dense_solvers, qpsolvers.sparse_solvers):
        if NAME not in names:
            names.append(NAME)


def solve_problem(
    problem: qpsolvers.Problem, initvals: Any = None, verbose: bool = False, **options: Any
) -> qpsolvers.Solution:
    started = time.perf_counter()
    P, q, G, h, A, b, lb, ub = problem.unpack()
    if initvals is not None and (added := np.size(q) - np.size(initvals)) > 0:
        # solve_ls appends a variable for each residual of a sparse R, but not to initvals.
        initvals = np.r_[np.ravel(initvals), np.zeros(added)]
    result = quadprog(P, q, G, h, A, b, lb, ub, initvals, {"disp": verbose, **options})
    solution = qpsolvers.Solution(problem, extras={"result": result}, found=result.success)
    solution.build_time, solution.solve_time = 0.0, time.perf_counter() - started
    if result.success:
        lagrange = result.lagrange
        solution.x, solution.obj = result.x, result.fun
        solution.y, solution.z = lagrange.eqlin, lagrange.ineqlin
        has_box = lb is not None or ub is not None
        solution.z_box = lagrange.upper - lagrange.lower if has_box else np.empty(0)
    return solution
