"""`minimize` for functions written in JAX, which supplies derivatives of every order."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from extrapipm.api.method import run
from extrapipm.arrays import Array
from extrapipm.inputs.constraints import dict_arguments, dict_limits, list_constraints
from extrapipm.interop._jax_functions import JaxFunction
from extrapipm.nlp.problem import Taylor

__all__ = ["minimize"]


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
    n = np.size(x0)
    objective = JaxFunction(fun, args if isinstance(args, tuple) else (args,), n)
    given, blocks, top = [], [], 0
    for index, each in enumerate(list_constraints(constraints)):
        if isinstance(each, LinearConstraint):
            top += each.A.shape[0]
        else:
            each, function = differentiated(index, each, n)
            blocks.append((function, slice(top, top + function.size)))
            top += function.size
        given.append(each)
    return run(
        objective.value,
        x0,
        (),
        objective.jacobian,
        objective.hessian,
        None,
        bounds,
        given,
        callback,
        {"tol": tol, **(options or {})},
        taylor_terms(objective, blocks),
    )


def differentiated(index: int, given: Any, n: int) -> tuple[NonlinearConstraint, JaxFunction]:
    """The constraint with its derivatives, and its rows."""
    if isinstance(given, NonlinearConstraint):
        fun, args, limits, kept = given.fun, (), (given.lb, given.ub), given.keep_feasible
    elif isinstance(given, dict) and callable(given.get("fun")):
        fun, args, kept = given["fun"], dict_arguments(given), False
        limits = dict_limits(f"constraints[{index}]", given)
    else:
        raise ValueError(f"constraints[{index}] must be a constraint, or a dict with a 'fun'")
    rows = JaxFunction(fun, args, n)
    return NonlinearConstraint(rows.value, *limits, rows.jacobian, rows.hessian, kept), rows


def taylor_terms(objective: JaxFunction, blocks: list[tuple[JaxFunction, slice]]) -> Taylor | None:
    """`blocks` has the nonlinear rows with their places. Linear ones add nothing to a next term."""
    if not all(each.has_taylor_rules() for each in (objective, *(rows for rows, _ in blocks))):
        return None

    def taylor(xs: Sequence[Array], weight: float, vs: Sequence[Array]) -> tuple[Array, Array]:
        weights = [np.array([weight * (i == 0)]) for i in range(len(xs))]
        gradient, rows = objective.term(xs, weights)[0].copy(), np.zeros(vs[0].size)
        for function, place in blocks:
            pull, rows[place] = function.term(xs, [v[place] for v in vs])
            gradient += pull
        return gradient, rows

    return taylor
