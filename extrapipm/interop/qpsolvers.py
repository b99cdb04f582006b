"""extrapipm as a solver of the qpsolvers package: `register()`, then ``solver="extrapipm"``."""

from typing import Any

import numpy as np
import qpsolvers
from qpsolvers.solvers import solve_function

from extrapipm.quadratic import quadprog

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
    P, q, G, h, A, b, lb, ub = problem.unpack()
    result = quadprog(P, q, G, h, A, b, lb, ub, initvals, {"disp": verbose, **options})
    solution = qpsolvers.Solution(problem, extras={"result": result}, found=result.success)
    if result.success:
        lagrange = result.lagrange
        solution.x, solution.obj = result.x, result.fun
        solution.y, solution.z = lagrange.eqlin, lagrange.ineqlin
        has_box = lb is not None or ub is not None
        solution.z_box = lagrange.upper - lagrange.lower if has_box else np.empty(0)
    return solution
