"""extrapipm as a CVXPY solver: ``problem.solve(solver=Extrapipm())``."""

import time
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, PowCone3D
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array

from extrapipm.api.quadratic import QuadraticProgram
from extrapipm.interop._ipopt import translate
from extrapipm.interop._statuses import BY_STATUS, CVXPY
from extrapipm.interop.cvxpy._cones import solve_cones
from extrapipm.interop.cvxpy._identity import NAME, Identity, enlist, statistics
from extrapipm.status import INFEASIBLE

__all__ = ["Extrapipm", "register"]


def register() -> None:
    """Make ``solver="EXTRAPIPM"`` known to CVXPY, behind the solvers that it has."""
    defines.SOLVER_MAP_CONIC[NAME] = Extrapipm()
    enlist(defines.CONIC_SOLVERS, defines.INSTALLED_CONIC_SOLVERS, defines.INSTALLED_SOLVERS)


class Extrapipm(Identity, ConicSolver):
    """A solver for CVXPY's convex programs, short of semidefinite ones, and for ``nlp=True``.

    Further keywords of ``problem.solve`` are extrapipm's options. A quadratic program that is
    solved again with new parameters starts warm. ``problem.solver_stats.extra_stats`` is the full
    result.
    """

    SUPPORTED_CONSTRAINTS: ClassVar = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, ExpCone, PowCone3D]
    EXP_CONE_ORDER: ClassVar = [0, 1, 2]
    # CVXPY 1.9 would infer bounds for its own variables too, and some of those are wrong. As rows,
    # the bounds cost nothing: presolve finds them again.
    BOUNDED_VARIABLES = False

    def supports_quad_obj(self) -> bool:
        return True

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> OptimizeResult:
        started = time.perf_counter()
        chosen = translate(solver_opts | {"use_quad_obj": None})  # that one is CVXPY's own
        chosen.options.setdefault("disp", verbose)
        P, c, b, cones = data.get(settings.P), data[settings.C], data[settings.B], data[self.DIMS]
        A = csr_array(data[settings.A])
        if cones.zero + cones.nonneg < b.size:
            result = solve_cones(P, c, A, b, cones, chosen)
        else:
            k, cache = cones.zero, {} if solver_cache is None else solver_cache
            arguments = {"H": P, "f": c, "A": A[k:], "b": b[k:], "Aeq": A[:k], "beq": b[:k]}
            if warm_start and NAME in cache:
                cache[NAME].update(**arguments, options=chosen.options)
            else:
                cache[NAME] = QuadraticProgram(**arguments, options=chosen.options)
            result = cache[NAME].solve()
            weights = result.certificate if result.status == INFEASIBLE else result.lagrange
            result["duals"] = None if weights is None else np.r_[weights.eqlin, weights.ineqlin]
            result["ending"] = BY_STATUS[result.status]
        result["execution_time"] = time.perf_counter() - started
        return result

    def invert(self, solution: OptimizeResult, inverse_data: Any) -> Solution:
        outcome, duals = CVXPY[solution.ending], {}
        if solution.duals is not None and outcome != settings.UNBOUNDED:
            rows = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = get_dual_values(solution.duals, extract_dual_value, rows)
        if outcome not in settings.SOLUTION_PRESENT:
            failure = failure_solution(outcome, statistics(solution))
            failure.dual_vars = duals
            return failure
        value = solution.fun + inverse_data[settings.OFFSET]
        x = {inverse_data[self.VAR_ID]: solution.x}
        return Solution(outcome, value, x, duals, statistics(solution))


if find_spec("cvxpy.reductions.solvers.nlp_solving_chain") is not None:  # from CVXPY 1.9
    from extrapipm.interop.cvxpy._nonlinear import register_nonlinear

    register_nonlinear()
