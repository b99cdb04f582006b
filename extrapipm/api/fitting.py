"""Nonlinear least squares with constraints."""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from extrapipm import status
from extrapipm.control.driver import solve
from extrapipm.inputs.callbacks import read_callback
from extrapipm.inputs.calls import Stopped
from extrapipm.inputs.constraints import read_constraints
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.keep_feasible import make_program
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.variables import read_variables
from extrapipm.nlp.problem import State
from extrapipm.options import parse_options
from extrapipm.results.covariance import active_set
from extrapipm.results.nlp import describe

STATUSES = {status.SOLVED: 1, status.LIMIT: 0, status.STOPPED: -2}  # SciPy's; any other is -1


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
            result = solve(program, read_callback(callback), describe_fit)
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


def describe_fit(program: NonlinearProgram, state: State) -> dict[str, Any]:
    loss, variables, x = program.loss, program.variables, state.x
    assert isinstance(loss, SumOfSquares)
    fields, is_defined = describe(program, state, True), state.optimality < np.inf
    shape = program.objective.reader.shape
    J: Any = loss.weighted_jacobian(x) if is_defined else np.full(shape, np.nan)
    if J.shape != shape and isinstance(J, np.ndarray):
        J, free = np.full(shape, np.nan), J
        J[:, variables.free] = free
    elif J.shape != shape:
        J = csr_array((J.data, variables.free[J.indices], J.indptr), shape)
    sides = np.zeros(x.size)
    if is_defined:
        sides = np.where(x - variables.lb < variables.ub - x, -1.0, 1.0)
        sides[active_set(program, state)[0]] = 0
    return fields | {
        "cost": state.fun,
        "fun": loss.residual(x).copy(),
        "jac": J.copy(),
        "active_mask": variables.pad(sides, -1).astype(int),
        "nfev": loss.count,
    }
