"""The method to give to `scipy.optimize.minimize`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from extrapipm.api.programs import solve_functions
from extrapipm.arrays import Array
from extrapipm.control.driver import solve
from extrapipm.control.run import Shortcut
from extrapipm.inputs.callbacks import read_callback
from extrapipm.inputs.calls import Call, Stopped
from extrapipm.inputs.functions import Function, Setting
from extrapipm.inputs.outputs import MatrixReader
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.variables import Variables, read_variables
from extrapipm.nlp.problem import Taylor
from extrapipm.options import parse_options
from extrapipm.results.nlp import describe


def extrapipm(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Find a local minimum of a smooth function, within bounds and constraints.

    Pass this as ``method`` to `scipy.optimize.minimize`. It takes what SLSQP and trust-constr
    take, and never evaluates a function outside the bounds.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args) -> float``.
    x0 : array_like, shape (n,)
        The start. It need not be feasible.
    args : tuple, optional
        Extra arguments for `fun`, `jac`, `hess` and `hessp`.
    jac : callable or bool, optional
        The gradient, or True if `fun` returns it with the value. By default, differences.
    hess : callable, str or HessianUpdateStrategy, optional
        The Hessian, dense, sparse or a ``LinearOperator``, or a scheme of differences for it.
        Otherwise the solver uses its own quasi-Newton updates.
    hessp : callable, optional
        The Hessian's product with a vector, ``hessp(x, p, *args)``. Used only without `hess`.
    bounds : Bounds or sequence of (min, max), optional
        A variable with equal bounds never moves.
    constraints : dict, LinearConstraint, NonlinearConstraint or a sequence of them, optional
    callback : callable, optional
        ``callback(x)``, ``callback(x, state)`` or ``callback(intermediate_result)``, called after
        each iteration. It can end the run by raising ``StopIteration``.
    **options
        ``autodiff``, ``tol``, ``maxiter``, ``time_limit``, ``disp``, ``warm_start`` and the
        others in ``docs/reference.md``. Those of SLSQP and trust-constr are accepted.

    Returns
    -------
    OptimizeResult
        ``success`` is True only if ``x`` passed the optimality test. ``status`` is 0 (solved),
        1 (at a limit), 2 (infeasible), 3 (unbounded), 4 (numerical trouble) or 99 (stopped by the
        callback), and ``message`` says what to do next. ``multipliers`` is as in SLSQP, ``v`` as
        in trust-constr, and ``extrapolation`` records the steps.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from extrapipm import extrapipm
    >>> disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    >>> result = minimize(lambda x: 3 * x[0] - 4 * x[1], [0, 0], method=extrapipm, constraints=disc)
    >>> result.x.round(6)
    array([-0.6,  0.8])
    """
    return run(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options)


# shgo looks up `method.lower()` to learn which arguments to pass on. This key passes them all.
extrapipm.lower = lambda: "_custom"  # type: ignore[attr-defined]


def run(
    fun: Callable[..., Any],
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Callable[..., Any] | None,
    bounds: Any,
    constraints: Any,
    callback: Callable[..., Any] | None,
    given_options: dict[str, Any] | None,
    taylor: Taylor | None = None,
    is_exact: bool = False,
) -> OptimizeResult:
    """`extrapipm`, with higher derivatives in all of the user's variables if they are known.

    `is_exact` vouches that the functions keep no state, and that their derivatives are right.
    """
    options, notify = parse_options(given_options), read_callback(callback)
    setting = Setting(read_variables(x0, bounds, options), options, is_exact)

    def solve_program(program: NonlinearProgram, shortcut: Shortcut | None) -> OptimizeResult:
        if taylor is not None:
            program.taylor = partial(free_taylor, taylor, setting.variables)
        fields = partial(describe, has_bounds=bounds is not None)
        return solve(program, notify, fields, shortcut)

    try:
        with np.errstate(all="ignore"):
            read = partial(read_objective, fun, args, jac, hess, hessp)
            return solve_functions(setting, read, constraints, solve_program)
    except Stopped as carrier:
        (stop,) = carrier.args
    raise stop


def read_objective(
    fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, setting: Setting
) -> Function:
    args = args if isinstance(args, tuple) else (args,)
    if jac is True and callable(fun):  # only in a direct call: `minimize` splits the pair itself
        fun, jac = split_pair(fun)
    if hess is None and hessp is not None:
        if not callable(hessp):
            raise ValueError(f"hessp must be callable, not {type(hessp).__name__}")
        hess = partial(product_operator, Call(hessp, args, setting.errors))
    return Function("", setting, fun, args, jac, hess, size=1)


def split_pair(both: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    last: dict[bytes, Any] = {}

    def part(index: int, x: Array, *args: Any) -> Any:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = both(x, *args)
        return last[key][index]

    return partial(part, 0), partial(part, 1)


def product_operator(hessp: Call, x: Array, *_: Any) -> LinearOperator:
    reader = MatrixReader("hessp", 1, x.size)

    def product(p: Array) -> Any:
        return reader.read(hessp(x.copy(), p))

    return LinearOperator((x.size, x.size), product, dtype=float)


def free_taylor(
    taylor: Taylor, variables: Variables, xs: Sequence[Array], weight: float, vs: Sequence[Array]
) -> tuple[Array, Array]:
    whole = [variables.expand(xs[0]), *(variables.pad(term, 0.0) for term in xs[1:])]
    gradient, rows = taylor(whole, weight, vs)
    return gradient[variables.free], rows
