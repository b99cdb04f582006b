"""CVXPY's nonlinear route, ``problem.solve(nlp=True)``, with CVXPY's own exact derivatives."""

from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.constraints import Zero
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver, Oracles
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.interop._callbacks import Callbacks
from extrapipm.interop._ipopt import translate
from extrapipm.interop._statuses import Ending, ending_of
from extrapipm.interop.cvxpy._identity import NAME, STATUS, Identity, statistics


def register() -> None:
    """This route takes no solver object, so join CVXPY's table, behind the solvers that it has."""
    defines.SOLVER_MAP_NLP[NAME] = Nonlinear()
    if NAME not in defines.INSTALLED_SOLVERS:
        defines.INSTALLED_SOLVERS.append(NAME)


class InAnyOrder:
    """CVXPY's oracles, whose derivatives ignore x and use what the last evaluation left behind."""

    def __init__(self, oracles: Oracles) -> None:
        self.oracles = oracles
        self.jacobianstructure = oracles.jacobianstructure
        self.hessianstructure = oracles.hessianstructure
        self.point: bytes | None = None
        self.values: tuple[float, Array] = np.nan, np.zeros(0)
        self.slopes: tuple[Array, Array] | None = None

    def evaluate(self, x: Array) -> tuple[float, Array]:
        if self.point != x.tobytes():
            self.values = self.oracles.objective(x), self.oracles.constraints(x)
            self.point, self.slopes = x.tobytes(), None
        return self.values

    def differentiate(self, x: Array) -> tuple[Array, Array]:
        self.evaluate(x)
        if self.slopes is None:
            self.slopes = self.oracles.gradient(x), self.oracles.jacobian(x)
        return self.slopes

    def objective(self, x: Array) -> float:
        return self.evaluate(x)[0]

    def constraints(self, x: Array) -> Array:
        return self.evaluate(x)[1]

    def gradient(self, x: Array) -> Array:
        return self.differentiate(x)[0]

    def jacobian(self, x: Array) -> Array:
        return self.differentiate(x)[1]

    def hessian(self, x: Array, v: Array, weight: float) -> Array:
        self.differentiate(x)
        return self.oracles.hessian(x, v, weight)


class Nonlinear(Identity, NLPsolver):
    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        data, inverse_data = super().apply(problem)
        inverse_data.constraints = data["problem"].constraints
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[Any, Any] | None = None,
    ) -> OptimizeResult:
        chosen = translate(solver_opts)
        chosen.options.setdefault("disp", verbose)
        problem, exact = data["problem"], chosen.exact_hessian
        cache = {} if solver_cache is None else solver_cache
        if (key := (NAME, exact)) not in cache:
            cache[key] = Oracles(problem, verbose=False, use_hessian=exact)
        elif problem.parameters():
            cache[key].update_params(problem)
        low, high = np.r_[data["cl"], data["lb"]], np.r_[data["cu"], data["ub"]]
        callbacks = Callbacks(InAnyOrder(cache[key]), data["x0"].size, data["cl"].size, exact)
        result = callbacks.solve(data["x0"], low, high, chosen)
        result["is_acceptable"] = ending_of(result, chosen, low, high) == Ending.ACCEPTABLE
        return result

    def invert(self, solution: OptimizeResult, inverse_data: Any) -> Solution:
        outcome = STATUS.get(solution.status, settings.SOLVER_ERROR)
        if solution.is_acceptable:
            outcome = settings.OPTIMAL_INACCURATE
        if outcome not in settings.SOLUTION_PRESENT:
            return failure_solution(outcome, statistics(solution))
        values, duals, start = {}, {}, 0
        for key, offset in inverse_data.var_offsets.items():
            shape = inverse_data.var_shapes[key]
            entries = solution.x[offset : offset + np.prod(shape, dtype=int)]
            values[key] = entries.reshape(shape, order="F")
        for row in inverse_data.constraints:
            v, start = solution.v[0][start : start + row.size], start + row.size
            duals[row.id] = (v if isinstance(row, Zero) else -v).reshape(row.shape, order="F")
        return Solution(outcome, solution.fun, values, duals, statistics(solution))
