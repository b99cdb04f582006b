"""`minimize` for functions written in JAX, which supplies derivatives of every order."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.jet import jet
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse import coo_array

from extrapipm.arrays import Array
from extrapipm.inputs.constraints import dict_arguments, dict_limits, list_constraints
from extrapipm.method import run
from extrapipm.nlp.problem import Taylor

__all__ = ["minimize"]

Rows = Callable[[Any], Any]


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
    Jacobians and Hessians are dense. The higher terms of each step's series come from Taylor-mode
    differentiation, or, if JAX has no such rule for some operation, from samples as usual.
    """
    extra = args if isinstance(args, tuple) else (args,)

    def objective(x: Any) -> Any:
        return jnp.squeeze(jnp.asarray(fun(x, *extra), float))

    with jax.enable_x64(True):
        pairs = [differentiated(i, given) for i, given in enumerate(list_constraints(constraints))]
        return run(
            jax.jit(objective),
            x0,
            (),
            jax.jit(jax.grad(objective)),
            jax.jit(jax.hessian(objective)),
            None,
            bounds,
            [constraint for constraint, _ in pairs],
            callback,
            {"tol": tol, **(options or {})},
            taylor_terms(objective, [rows for _, rows in pairs], np.size(x0)),
        )


def differentiated(index: int, given: Any) -> tuple[Any, Rows]:
    """The constraint with its derivatives, and its rows as a JAX function."""
    if isinstance(given, LinearConstraint):
        A = coo_array(given.A)
        return given, lambda x: jnp.zeros(A.shape[0]).at[A.row].add(A.data * x[A.col])
    if isinstance(given, NonlinearConstraint):
        fun, args, limits, kept = given.fun, (), (given.lb, given.ub), given.keep_feasible
    elif isinstance(given, dict) and callable(given.get("fun")):
        fun, args, kept = given["fun"], dict_arguments(given), False
        limits = dict_limits(f"constraints[{index}]", given)
    else:
        raise ValueError(f"constraints[{index}] must be a constraint, or a dict with a 'fun'")

    def rows(x: Any) -> Any:
        return jnp.ravel(jnp.asarray(fun(x, *args), float))

    jac, hess = jax.jit(jax.jacobian(rows)), jax.jit(jax.hessian(lambda x, v: v @ rows(x)))
    return NonlinearConstraint(jax.jit(rows), *limits, jac, hess, kept), rows


def taylor_terms(objective: Rows, blocks: list[Rows], n: int) -> Taylor | None:
    def constraints(x: Any) -> Any:
        return jnp.concatenate([jnp.zeros(0), *(rows(x) for rows in blocks)])

    def residual(x: Any, v: Any, weight: Any) -> tuple[Any, Any]:
        lagrangian = jax.grad(lambda y: weight * objective(y) + v @ constraints(y))
        return lagrangian(x), constraints(x)

    @jax.jit
    def coefficient(xs: Sequence[Any], weight: Any, vs: Sequence[Any]) -> list[Any]:
        # jet takes and gives derivatives, which are the coefficients times factorials.
        q = len(xs)
        series = [
            [*(math.factorial(i) * terms[i] for i in range(1, q)), jnp.zeros_like(terms[0])]
            for terms in (xs, vs)
        ]
        _, derivatives = jet(lambda x, v: residual(x, v, weight), (xs[0], vs[0]), series)
        return [part[-1] / math.factorial(q) for part in derivatives]

    try:
        x = jnp.zeros(n)
        v = jnp.zeros(jax.eval_shape(constraints, x).shape)
        jax.eval_shape(coefficient, [x, x], 1.0, [v, v])
    except Exception:  # a missing rule; a fault in the user's function will show at the next call
        return None

    def taylor(xs: Sequence[Array], weight: float, vs: Sequence[Array]) -> tuple[Array, Array]:
        gradient, rows = coefficient(list(xs), float(weight), list(vs))
        return np.array(gradient), np.array(rows)

    return taylor
