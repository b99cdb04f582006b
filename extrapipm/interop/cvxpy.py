"""extrapipm as a CVXPY solver: ``problem.solve(solver=Extrapipm())``."""

import time
from typing import Any

from cvxpy import settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy.optimize import OptimizeResult

from extrapipm import status
from extrapipm.quadratic import QuadraticProgram

__all__ = ["Extrapipm"]

STATUS = {
    status.SOLVED: settings.OPTIMAL,
    status.LIMIT: settings.USER_LIMIT,
    status.INFEASIBLE: settings.INFEASIBLE,
    status.UNBOUNDED: settings.UNBOUNDED,
}
CITATION = """@misc{extrapipm,
  title = {extrapipm: a higher-order extrapolation interior-point solver},
  note = {Implements the method of Heeman and Forsgren, arXiv:2507.01866}
}"""


class Extrapipm(QpSolver):
    """A solver for CVXPY's linear and quadratic programs.

    Further keywords of ``problem.solve`` are options of `quadprog`. A problem that is solved again
    with new parameters starts warm. ``problem.solver_stats.extra_stats`` is the full result.
    """

    BOUNDED_VARIABLES = True

    def name(self) -> str:
        return "EXTRAPIPM"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return CITATION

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
        statistics = {
            settings.SOLVE_TIME: solution.execution_time,
            settings.NUM_ITERS: solution.nit,
            settings.EXTRA_STATS: solution,
        }
        if outcome not in settings.SOLUTION_PRESENT:
            return failure_solution(outcome, statistics)
        lagrange = solution.lagrange
        duals = get_dual_values(lagrange.eqlin, extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(
            lagrange.ineqlin, extract_dual_value, inverse_data[self.NEQ_CONSTR]
        )
        value = solution.fun + inverse_data[settings.OFFSET]
        return Solution(outcome, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)
