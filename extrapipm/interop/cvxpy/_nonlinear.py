"""CVXPY's nonlinear route, ``problem.solve(nlp=True)``, with CVXPY's own exact derivatives."""

from typing import Any

import numpy as np
from cvxpy import Constant, Expression, Problem, settings
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.nlp_solvers.nlp_solver import NLPsolver, Oracles
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.interop._callbacks import Callbacks, solve_program
from extrapipm.interop._ipopt import translate
from extrapipm.interop._statuses import CVXPY, ending_of
from extrapipm.interop.cvxpy._identity import NAME, Identity, enlist, statistics


def register_nonlinear() -> None:
    """This route takes no solver object, so join CVXPY's table, behind the solvers that it has."""
    defines.SOLVER_MAP_NLP[NAME] = Nonlinear()
    defines.NLP_SOLVER_VARIANTS[NAME.lower()] = NAME, {}
    enlist(defines.INSTALLED_SOLVERS)


def as_comparison(row: Any) -> Any:
    """The constraint as `expression == 0` or `0 <= expression`.

    CVXPY's nonlinear route passes over the other classes. It also turns `x <= y` round after it has
    listed the variables, and would then give each the bounds and the start of the other.
    """
    if isinstance(row, Equality | Zero):
        return Equality(row.expr, Constant(0.0), row.id)
    if isinstance(row, Inequality | NonPos | NonNeg):
        return Inequality(Constant(0.0), row.expr if isinstance(row, NonNeg) else -row.expr, row.id)
    raise SolverError(f"With nlp=True, {NAME} takes no {type(row).__name__} constraint.")


def parametric_bounds(problem: Any) -> list[Any]:
    """As constraints, since this route reads only the bounds that are numbers."""
    rows = []
    for variable in problem.variables():
        lower, upper = variable.attributes["bounds"] or (None, None)
        rows += [variable >= lower] if isinstance(lower, Expression) else []
        rows += [variable <= upper] if isinstance(upper, Expression) else []
    return rows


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
        if problem.is_mixed_integer():
            raise SolverError(f"{NAME} takes no integer or boolean variable.")
        if any(variable.is_complex() for variable in problem.variables()):
            raise SolverError(f"With nlp=True, {NAME} takes no complex variable.")
        rows = [as_comparison(row) for row in problem.constraints + parametric_bounds(problem)]
        data, inverse_data = super().apply(Problem(problem.objective, rows))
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
        # Never kept for the next solve: the values of some parameters are built into them.
        oracles = Oracles(problem, verbose=False, use_hessian=exact)
        low, high = np.r_[data["cl"], data["lb"]], np.r_[data["cu"], data["ub"]]
        callbacks = Callbacks(InAnyOrder(oracles), data["x0"].size, data["cl"].size, exact)
        result = solve_program(callbacks, data["x0"], low, high, chosen, is_exact=True)
        result["ending"] = ending_of(result, chosen, low, high)
        return result

    def invert(self, solution: OptimizeResult, inverse_data: Any) -> Solution:
        outcome = CVXPY[solution.ending]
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
