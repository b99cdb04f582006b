"""Nonlinear least squares with constraints."""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from extrapipm import status
from extrapipm.api.linear_least_squares import lsqlin
from extrapipm.api.programs import solve_functions
from extrapipm.control.driver import solve
from extrapipm.control.run import Shortcut
from extrapipm.control.units import OFF_THE_BOUND
from extrapipm.fit.loop import TrustRegion
from extrapipm.inputs.callbacks import read_callback
from extrapipm.inputs.calls import Stopped
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.losses import SumOfSquares
from extrapipm.inputs.operators import OperatorEntries
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.variables import read_variables
from extrapipm.nlp.problem import Multipliers, Watcher
from extrapipm.options import parse_options, tolerance
from extrapipm.results.fit import describe_fit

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
    ftol, xtol, gtol : float or None, optional
        The smallest is the relative error in the cost that the run aims to be well within.
    method, x_scale, tr_solver, tr_options
        Accepted, with no effect.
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

    Raises
    ------
    ValueError
        If the residuals at `x0` are not finite, or an argument is malformed.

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
    tolerances = {"ftol": ftol, "xtol": xtol, "gtol": gtol}
    aims = [tolerance(name, value) for name, value in tolerances.items() if value is not None]
    # Higher terms would spend Jacobians on a Hessian that is only an estimate.
    own = {"order": 1, "gtol": min(aims, default=0.0), "verbose": verbose, "workers": workers}
    checked = parse_options(own | dict(options or {}))
    setting = Setting(read_variables(x0, read_pair(bounds), checked), checked)
    if kwargs:
        fun, jac = (partial(each, **kwargs) if callable(each) else each for each in (fun, jac))
    notify = read_callback(callback)

    def read_residuals(setting: Setting) -> Function:
        given = OperatorEntries(jac, setting) if callable(jac) else jac
        residuals = Function("", setting, fun, tuple(args), given)
        if not residuals.size:
            raise ValueError("fun returned no residuals")
        residuals.sparsity, residuals.relative_step = jac_sparsity, diff_step
        return residuals

    def solve_program(program: NonlinearProgram, _: Shortcut | None) -> OptimizeResult:
        cost = SumOfSquares(program.objective, loss, float(f_scale), max_nfev or math.inf)
        program.loss = cost
        check_start(program, cost)
        return solve(program, notify, describe_fit, trust_region)

    try:
        with np.errstate(all="ignore"):
            result = solve_functions(setting, read_residuals, constraints, solve_program)
    except Stopped as carrier:
        raise carrier.args[0] from None
    result.status = STATUSES.get(result.status, -1)
    return result


def trust_region(
    program: NonlinearProgram, watch: Watcher | None, warm: Multipliers | None
) -> TrustRegion | None:
    """Rows that must hold even at the points of differences need the general loop."""
    assert isinstance(program.loss, SumOfSquares)
    if program.keep_feasible.any():
        return None
    return TrustRegion(program, program.loss, lsqlin, watch)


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


def check_start(program: NonlinearProgram, loss: SumOfSquares) -> None:
    """Residuals may be undefined on a bound, so a start there is tried just inside too."""
    x, region = program.x0, program.setting.region
    if np.isfinite(loss.residual(x)).all():
        return
    is_on_bound = (x == region.lb) | (x == region.ub)
    program.x0 = region.moved(x, region.inward(x, OFF_THE_BOUND * region.size(x) * is_on_bound, 2))
    if not np.isfinite(loss.residual(program.x0)).all():
        raise ValueError("Residuals are not finite in the initial point: fun(x0) has NaN or inf")
