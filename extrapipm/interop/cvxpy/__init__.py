"""extrapipm as a CVXPY solver: ``problem.solve(solver=Extrapipm())``."""

import time
from importlib.util import find_spec
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy.optimize import OptimizeResult

from extrapipm.api.quadratic import QuadraticProgram
from extrapipm.interop.cvxpy._identity import STATUS, Identity, statistics

__all__ = ["Extrapipm"]


class Extrapipm(Identity, QpSolver):
    """A solver for CVXPY's linear and quadratic programs, and with ``nlp=True`` nonlinear ones.

    Further keywords of ``problem.solve`` are extrapipm's options. A problem that is solved again
    with new parameters starts warm. ``problem.solver_stats.extra_stats`` is the full result.
    """

    BOUNDED_VARIABLES = True

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> OptimizeResult:
        started = time.perf_counter()
        options = {"disp": verbose, **solver_opts}
        options.pop("use_quad_obj", None)  # CVXPY's own
        arguments = {
            "H": data[settings.P],
            "f": data[settings.Q],
            "A": data[settings.F],
            "b": data[settings.G],
            "Aeq": data[settings.A],
            "beq": data[settings.B],
            "lb": data.get(settings.LOWER_BOUNDS),
            "ub": data.get(settings.UPPER_BOUNDS),
            "options": options,
        }
        cache = {} if solver_cache is None else solver_cache
        if warm_start and self.name() in cache:
            cache[self.name()].update(**arguments)
        else:
            cache[self.name()] = QuadraticProgram(**arguments)
        result = cache[self.name()].solve()
        result.execution_time = time.perf_counter() - started
        return result

    def invert(self, solution: OptimizeResult, inverse_data: Any) -> Solution:
        outcome = STATUS.get(solution.status, settings.SOLVER_ERROR)
        if outcome not in settings.SOLUTION_PRESENT:
            return failure_solution(outcome, statistics(solution))
        equal, unequal = solution.lagrange.eqlin, solution.lagrange.ineqlin
        if self.EQ_CONSTR in inverse_data:
            duals = get_dual_values(equal, extract_dual_value, inverse_data[self.EQ_CONSTR])
            duals |= get_dual_values(unequal, extract_dual_value, inverse_data[self.NEQ_CONSTR])
        else:  # before 1.8, CVXPY splits one long vector itself
            duals = {self.DUAL_VAR_ID: np.r_[equal, unequal]}
        value, x = solution.fun + inverse_data[settings.OFFSET], solution.x
        return Solution(outcome, value, {inverse_data[self.VAR_ID]: x}, duals, statistics(solution))


if find_spec("cvxpy.reductions.solvers.nlp_solving_chain") is not None:  # from CVXPY 1.9
    from extrapipm.interop.cvxpy._nonlinear import register

    register()
