"""Nonlinear least squares with constraints."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.control.driver import Driver, Multipliers, preferred
from extrapipm.derivatives.pattern import Integers
from extrapipm.inputs.assembly import dense
from extrapipm.inputs.callbacks import read_callback
from extrapipm.inputs.calls import Stopped
from extrapipm.inputs.constraints import read_constraints
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.keep_feasible import make_program
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.variables import read_variables
from extrapipm.nlp.problem import Outcome, State
from extrapipm.options import parse_options
from extrapipm.results.covariance import active_set, tangents

STATUSES = {status.SOLVED: 1, status.LIMIT: 0, status.STOPPED: -2}  # SciPy's; any other is -1
REFINEMENTS = 4
FULL_STEPS = 3  # in a row, since the first may leave a curved valley
RESOLUTION = 1e-10  # a smaller relative step is not worth taking
WORTHWHILE = 1e-4  # a relative fall in the cost
MOST_DENSE = 4 * 10**6  # entries of a Jacobian that may be factored as a dense matrix


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize a sum of squares, or of a robust loss of them, within bounds and constraints.

    It takes the arguments of `scipy.optimize.least_squares`, and returns the same fields.

    Parameters
    ----------
    fun : callable
        The residuals, ``fun(x, *args, **kwargs)``.
    x0, jac, bounds, loss, f_scale, diff_step, jac_sparsity, max_nfev, verbose, args, kwargs
        As in SciPy, and so are `callback` and `workers`. `x0` may lie outside the bounds.
    gtol : float or None, optional
        What the optimality test aims for.
    method, ftol, xtol, x_scale, tr_solver, tr_options
        Accepted, with no effect: only the optimality test ends a run, and units are found.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
        As in `scipy.optimize.minimize`. They are not given `args`.
    options : dict, optional
        Those in ``docs/reference.md``.

    Returns
    -------
    OptimizeResult
        ``fun`` holds the residuals and ``cost`` the objective. ``status`` is 1 (solved), 0 (at a
        limit), -2 (stopped by the callback) or -1 (any other end, which ``message`` explains).
        ``hess_inv`` is the inverse of ``jac.T @ jac`` along the active constraints.

    Examples
    --------
    >>> from extrapipm import least_squares
    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 1}
    >>> least_squares(lambda x: x - [3, 4], [1, 0], constraints=circle).x.round(6)
    array([0.6, 0.8])
    """
    if not (isinstance(f_scale, numbers.Real) and 0 < f_scale < math.inf):
        raise ValueError(f"f_scale must be a positive number, not {f_scale!r}")
    if not (max_nfev is None or (isinstance(max_nfev, numbers.Real) and max_nfev >= 1)):
        raise ValueError(f"max_nfev must be None or at least 1, not {max_nfev!r}")
    # Higher terms would spend Jacobians on a Hessian that is only an estimate.
    own = {"order": 1, "gtol": gtol or 0.0, "verbose": verbose, "workers": workers}
    checked = parse_options(own | dict(options or {}))
    setting = Setting(read_variables(x0, read_pair(bounds), checked), checked)
    if kwargs:
        fun, jac = (partial(each, **kwargs) if callable(each) else each for each in (fun, jac))
    try:
        with np.errstate(all="ignore"):
            given = partial(as_matrix, jac) if callable(jac) else jac
            residuals = Function("", setting, fun, tuple(args), given)
            if not residuals.size:
                raise ValueError("fun returned no residuals")
            residuals.sparsity, residuals.relative_step = jac_sparsity, diff_step
            program = make_program(setting, residuals, read_constraints(constraints, setting))
            program.loss = SumOfSquares(residuals, loss, float(f_scale), max_nfev or math.inf)
            result = FitDriver(program, read_callback(callback), True).solve()
    except Stopped as carrier:
        raise carrier.args[0] from None
    result.status = STATUSES.get(result.status, -1)
    return result


def read_pair(bounds: Any) -> Bounds | None:
    if bounds is None or isinstance(bounds, Bounds):
        return bounds
    try:
        lb, ub = bounds
    except (TypeError, ValueError) as error:
        raise ValueError("bounds must be a Bounds or a pair (lb, ub)") from error
    pair = Bounds()
    pair.lb, pair.ub = lb, ub  # as they are, since the constructor drops pandas labels
    return pair


def as_matrix(jac: Callable[..., Any], *arguments: Any) -> Any:
    J = jac(*arguments)
    return J @ np.eye(J.shape[1]) if isinstance(J, LinearOperator) else J


class FitDriver(Driver):
    @property
    def loss(self) -> SumOfSquares:
        assert isinstance(self.program.loss, SumOfSquares)
        return self.program.loss

    def search(self, warm: Multipliers | None) -> Outcome:
        """A small gradient says little where J'J is ill-conditioned, so J itself is asked too."""
        outcome = super().search(warm)
        for _ in range(REFINEMENTS):
            if outcome.status != status.SOLVED or not self.finds_lower(state := outcome.state):
                break
            later = self.run(self.unit, (state.v, state.z), may_grow=False)
            outcome = preferred(self.program, outcome, later)
        if outcome.status == status.LIMIT and self.loss.count >= self.loss.most_values:
            return replace(outcome, message="max_nfev was reached.")
        return outcome

    def finds_lower(self, state: State) -> bool:
        """Take Gauss-Newton steps on the active limits, and start from their end if it is lower."""
        program, x = self.program, state.x
        if x.size * max(x.size, program.objective.size, state.v.size) > MOST_DENSE:
            return False
        columns, A = active_set(program, state)
        allowed = max(state.violation, self.options.tolerances()[0])
        for _ in range(FULL_STEPS):
            if (step := self.full_step(x, columns, A, WORTHWHILE * state.fun)) is None:
                break
            x = program.setting.region.moved(x, step)
            cost, c = program.values(x)
            if not (cost < np.inf and (program.violations(c) <= allowed).all()):
                break
            if cost < (1 - WORTHWHILE) * state.fun:
                program.x0 = x
                return True
            program.derivatives(x)
        return False

    def full_step(self, x: Array, columns: Integers, A: Array, least_gain: float) -> Array | None:
        """The step in `columns` and in the null space of A, if it promises enough."""
        _, slopes, bends = self.loss.terms(self.loss.residual(x))
        if self.program.is_late or not (columns.size and bends.all()):
            return None
        J = self.program.variables.free_part(dense(self.loss.weighted_jacobian(x)))[:, columns]
        if not np.isfinite(norms := np.linalg.norm(J, axis=0)).all():
            return None
        Z, step = tangents(A, 1 / np.where(norms > 0, norms, 1)), np.zeros(x.size)
        step[columns] = Z @ np.linalg.lstsq(J @ Z, -slopes / np.sqrt(bends), rcond=None)[0]
        is_resolved = (np.abs(step) > RESOLUTION * np.abs(x)).any()
        return step if is_resolved and np.sum((J @ step[columns]) ** 2) / 2 > least_gain else None

    def describe(self, state: State) -> dict[str, Any]:
        fields, variables, x = super().describe(state), self.program.variables, state.x
        is_defined = state.optimality < np.inf and not self.program.is_late
        shape = self.program.objective.reader.shape
        J: Any = self.loss.weighted_jacobian(x) if is_defined else np.full(shape, np.nan)
        if J.shape != shape and isinstance(J, np.ndarray):
            J, free = np.full(shape, np.nan), J
            J[:, variables.free] = free
        elif J.shape != shape:
            J = csr_array((J.data, variables.free[J.indices], J.indptr), shape)
        sides = np.zeros(x.size)
        if is_defined:
            sides = np.where(x - variables.lb < variables.ub - x, -1.0, 1.0)
            sides[active_set(self.program, state)[0]] = 0
        return fields | {
            "cost": state.fun,
            "fun": self.loss.residual(x).copy(),
            "jac": J.copy(),
            "active_mask": variables.pad(sides, -1).astype(int),
            "nfev": self.loss.count,
        }
