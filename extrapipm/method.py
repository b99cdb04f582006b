"""The method to give to `scipy.optimize.minimize`."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.derivatives.check import check_derivatives
from extrapipm.diagnostics import Extrapolation, LiveTable, Step
from extrapipm.inputs.bounds import read_bounds, refuse_crossed
from extrapipm.inputs.callbacks import STOP_MESSAGE, Notify, read_callback
from extrapipm.inputs.calls import Call, Errors, Stopped, Variables, chosen_errors
from extrapipm.inputs.constraints import read_constraints
from extrapipm.inputs.functions import Function
from extrapipm.inputs.matrices import read_derivative
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.reading import read_vector
from extrapipm.inputs.units import Rescaled, choose_units
from extrapipm.nlp.problem import Outcome, State, Taylor, Watcher
from extrapipm.nlp.solver import solve_nlp
from extrapipm.options import Options, parse_options, warn
from extrapipm.results.nlp import advise, describe, read_multipliers, read_start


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
        ``tol``, ``maxiter``, ``time_limit``, ``disp``, ``check_derivatives``, ``warm_start`` and
        the others in ``docs/reference.md``. Those of SLSQP and trust-constr are accepted.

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
) -> OptimizeResult:
    """`extrapipm`, with higher derivatives in all of the user's variables if they are known."""
    options, notify = parse_options(given_options), read_callback(callback)
    variables = read_variables(x0, bounds, options)
    errors = chosen_errors()
    try:
        with np.errstate(all="ignore"):
            objective = read_objective(fun, args, jac, hess, hessp, variables, options, errors)
            blocks = read_constraints(constraints, variables, options, errors)
            program = NonlinearProgram(variables, objective, blocks)
            if taylor is not None:
                program.taylor = partial(free_taylor, taylor, variables)
            with program.spread_over(options.workers):
                return solve(program, options, notify, bounds is not None)
    except Stopped as carrier:
        (stop,) = carrier.args
    raise stop


def read_variables(x0: Any, bounds: Any, options: Options) -> Variables:
    start = read_vector("x0", x0)
    if start is None or not np.isfinite(start).all():
        raise ValueError("x0 must have at least one entry, and no NaN or inf")
    lb, ub = read_bounds(bounds, start.size)
    refuse_crossed("bounds", lb, ub)
    if options.warm_start is not None:
        start = read_start(options.warm_start, start.size)
    return Variables(start, lb, ub)


def read_objective(
    fun: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    variables: Variables,
    options: Options,
    errors: Errors,
) -> Function:
    bind = partial(Call, args=args if isinstance(args, tuple) else (args,), errors=errors)
    if jac is True and callable(fun):  # only in a direct call: `minimize` splits the pair itself
        fun, jac = split_pair(fun)
    if hess is None and hessp is not None:
        if not callable(hessp):
            raise ValueError(f"hessp must be callable, not {type(hessp).__name__}")
        hess = partial(product_operator, bind(hessp))
    return Function("", variables, options, bind, fun, jac, hess)


def split_pair(both: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    last: dict[bytes, Any] = {}

    def part(index: int, x: Array, *args: Any) -> Any:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = both(x, *args)
        return last[key][index]

    return partial(part, 0), partial(part, 1)


def product_operator(hessp: Call, x: Array, *_: Any) -> LinearOperator:
    def product(p: Array) -> Any:
        return read_derivative("hessp", hessp(x.copy(), p), 1, x.size)

    return LinearOperator((x.size, x.size), product, dtype=float)


def free_taylor(
    taylor: Taylor, variables: Variables, xs: Sequence[Array], weight: float, vs: Sequence[Array]
) -> tuple[Array, Array]:
    whole = [variables.expand(xs[0]), *(variables.pad(term, 0.0) for term in xs[1:])]
    gradient, rows = taylor(whole, weight, vs)
    return gradient[variables.free], rows


def solve(
    program: NonlinearProgram, options: Options, notify: Notify | None, has_bounds: bool
) -> OptimizeResult:
    started, nit = time.perf_counter(), 0
    warm = None if options.warm_start is None else read_multipliers(options.warm_start, program)
    mismatch = check_derivatives(program) if options.check_derivatives and program.x0.size else ""
    if mismatch:
        warn(mismatch)
    table = LiveTable() if options.disp else None

    def report(state: State, **fields: Any) -> OptimizeResult:
        result = describe(program, state, has_bounds)
        result.update(fields, nit=nit, niter=nit, execution_time=time.perf_counter() - started)
        return result

    def watch(state: State, step: Step) -> bool:
        nonlocal nit
        nit += 1
        if table is not None:
            table.row(step, state.fun, state.violation, state.optimality)
        return notify is not None and notify(
            program.variables.expand(state.x), partial(report, state, barrier_parameter=step[0])
        )

    if program.x0.size:
        outcome = solve_in_units(program, options, watch if notify or table else None, warm)
    else:
        outcome = judge_fixed(program, options)
    code, nit = outcome.status, len(outcome.steps)
    advice = advise(program, outcome.state, code, options.check_derivatives)
    message = " ".join(filter(None, (outcome.message, advice, mismatch)))
    result = report(
        outcome.state,
        success=code == status.SOLVED,
        status=code,
        message=STOP_MESSAGE if code == status.STOPPED else message,
        nfactor=outcome.nfactor,
        nsolve=outcome.nsolve,
        extrapolation=Extrapolation(outcome.steps),
    )
    if table is not None:
        table.close(result)
    return result


def solve_in_units(
    program: NonlinearProgram,
    options: Options,
    watch: Watcher | None,
    warm: tuple[Array, Array] | None,
) -> Outcome:
    # A tolerance that the user set refers to the user's own units.
    if options.atol is not None or (unit := choose_units(program)) is None:
        return solve_nlp(program, options, watch, warm)
    rescaled = Rescaled(program, unit)
    outcome = solve_nlp(
        rescaled,
        options,
        watch and (lambda state, step: watch(rescaled.user_state(state), step)),
        warm and (warm[0], warm[1] * unit),
    )
    return replace(outcome, state=rescaled.user_state(outcome.state))


def judge_fixed(program: NonlinearProgram, options: Options) -> Outcome:
    """The outcome when the bounds leave only one point."""
    x = program.x0
    f, c = program.values(x)
    excess = np.maximum(np.maximum(program.low - c, c - program.high), 0)
    atol, rtol = options.tolerances()
    if not (np.isfinite(f) and np.isfinite(c).all()):
        code, optimality = status.NUMERICAL, np.nan
    else:
        holds = np.all(excess <= atol + rtol * np.abs(c))
        code, optimality = status.SOLVED if holds else status.INFEASIBLE, 0.0
    violation = float(excess.max(initial=0.0))
    state = State(x, f, c, x, np.zeros((c.size, 0)), np.zeros(c.size), x, violation, optimality)
    return Outcome(state, code, "All variables are fixed by their bounds.", [], 0, 0)
