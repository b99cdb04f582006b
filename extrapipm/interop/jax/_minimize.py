"""`minimize` for functions written in JAX, which supplies derivatives of every order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from extrapipm.api.method import run
from extrapipm.arrays import Array
from extrapipm.inputs.constraints import dict_arguments, dict_limits, list_constraints
from extrapipm.interop.jax._functions import JaxFunction
from extrapipm.interop.jax._tracing import trace_accurately
from extrapipm.nlp.problem import Taylor


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize a JAX function with exact derivatives, in double precision.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args)``. It and the constraints must work under ``jax.jit``.
    x0, args, bounds, constraints, tol, callback, options
        As in `scipy.optimize.minimize`. A constraint's own ``jac`` and ``hess`` are not used.

    Returns
    -------
    OptimizeResult
        As from ``method=extrapipm``.

    Notes
    -----
    Above 100 variables, Jacobians and Hessians are sparse, and their patterns are found. The higher
    terms of each step's series come from Taylor-mode differentiation, or, if JAX has no such rule
    for some operation, from samples as usual. A later solve compiles nothing again if it differs
    only in the arrays that the functions read and in the floats among `args`.
    """
    n, rows = np.size(x0), []
    objective = JaxFunction(*trace_accurately(fun, args if isinstance(args, tuple) else (args,), n))
    for index, given in enumerate(list_constraints(constraints)):
        if not isinstance(given, LinearConstraint):
            given, own = read_constraint(index, given)
            given.fun = JaxFunction(*trace_accurately(given.fun, own, n))
        rows.append(given)
    return solve_traced(objective, rows, bounds, x0, callback, {"tol": tol, **(options or {})})


def read_constraint(index: int, given: Any) -> tuple[NonlinearConstraint, tuple[Any, ...]]:
    """A new constraint without derivatives, and the arguments of its function."""
    if isinstance(given, NonlinearConstraint):
        kept = given.keep_feasible
        return NonlinearConstraint(given.fun, given.lb, given.ub, keep_feasible=kept), ()
    if isinstance(given, dict) and callable(given.get("fun")):
        limits = dict_limits(f"constraints[{index}]", given)
        return NonlinearConstraint(given["fun"], *limits), dict_arguments(given)
    raise ValueError(f"constraints[{index}] must be a constraint, or a dict with a 'fun'")


def arguments_of(objective: JaxFunction, rows: list[Any], bounds: Any) -> dict[str, Any]:
    """For SciPy's `minimize`. Each nonlinear one of `rows` has a `JaxFunction` as its `fun`."""

    def differentiated(given: Any) -> Any:
        if isinstance(given, LinearConstraint):
            return given
        known = {name: f for name in ("jac", "hess") if (f := getattr(given.fun, name))}
        limits, kept = (given.lb, given.ub), given.keep_feasible
        return NonlinearConstraint(given.fun.value, *limits, **known, keep_feasible=kept)

    functions = {"fun": objective.value, "jac": objective.jac, "hess": objective.hess}
    return functions | {"bounds": bounds, "constraints": [differentiated(each) for each in rows]}


def solve_traced(
    objective: JaxFunction,
    rows: list[Any],
    bounds: Any,
    x0: Any,
    callback: Callable[..., Any] | None,
    options: dict[str, Any],
) -> OptimizeResult:
    blocks, top = [], 0
    for each in rows:
        size = each.A.shape[0] if isinstance(each, LinearConstraint) else each.fun.size
        if not isinstance(each, LinearConstraint):
            blocks.append((each.fun, slice(top, top + size)))
        top += size
    return run(
        **arguments_of(objective, rows, bounds),
        x0=x0,
        args=(),
        hessp=None,
        callback=callback,
        given_options=options,
        taylor=taylor_terms(objective, blocks),
        is_exact=all(each.is_exact for each in (objective, *(rows for rows, _ in blocks))),
    )


def taylor_terms(objective: JaxFunction, blocks: list[tuple[JaxFunction, slice]]) -> Taylor | None:
    """`blocks` has the nonlinear rows with their places. Linear ones add nothing to a next term."""
    if not all(each.has_taylor_rules() for each in (objective, *(rows for rows, _ in blocks))):
        return None

    def taylor(xs: Sequence[Array], weight: float, vs: Sequence[Array]) -> tuple[Array, Array]:
        weights = [np.array([weight * (i == 0)]) for i in range(len(xs))]
        gradient, rows = objective.term(xs, weights)[0].copy(), np.zeros(vs[0].size)
        for function, place in blocks:
            own, rows[place] = function.term(xs, [v[place] for v in vs])
            gradient += own
        return gradient, rows

    return taylor
