"""`argmin` and `argmin_qp`: programs whose data JAX may trace."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from extrapipm.api.quadratic import quadprog
from extrapipm.arrays import Array
from extrapipm.inputs.bounds import read_bounds
from extrapipm.inputs.constraints import list_constraints
from extrapipm.inputs.reading import wrong_shape
from extrapipm.interop.jax._functions import JaxFunction
from extrapipm.interop.jax._implicit import Data, solve
from extrapipm.interop.jax._minimize import arguments_of, read_constraint, solve_traced
from extrapipm.interop.jax._tracing import trace


def argmin(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> jax.Array:
    """The minimizer of a nonlinear program, under ``jax.grad``, ``jax.jit`` and ``jax.vmap``.

    Parameters
    ----------
    fun, x0, args, bounds, constraints, tol, options
        As in `minimize`. Traced values may stand in `args`, in the functions' closures, in the
        pairs of `bounds` and in the limits of a ``NonlinearConstraint``.

    Returns
    -------
    jax.Array
        x. It and its derivatives are NaN if the solve fails.
    """
    x0 = jnp.atleast_1d(jnp.asarray(x0, float))
    if x0.ndim > 1:
        raise wrong_shape("x0", x0.shape, "(n,)")
    traced, limits, kept = (
        [trace(fun, args if isinstance(args, tuple) else (args,), x0.size)],
        [],
        [],
    )
    for index, given in enumerate(list_constraints(constraints)):
        rows, own = read_constraint(index, as_nonlinear(given))
        traced.append(trace(rows.fun, own, x0.size))
        limits.append(spread(f"constraints[{index}]", rows.lb, rows.ub, traced[-1][0].m))
        kept.append(rows.keep_feasible)
    if traced[0][0].m != 1:
        raise wrong_shape("the value of fun", (traced[0][0].m,), "a scalar")
    limits.append(spread("bounds", *split_bounds(bounds, x0.size), x0.size))
    operations, model = zip(*traced, strict=True)
    program = Nonlinear(operations, kept, {"tol": tol, **(options or {})})
    low, high = jnp.concatenate(limits, axis=1)
    return solve(program, Data(model, low, high, jax.lax.stop_gradient(x0)))


def argmin_qp(
    H: Any,
    f: Any,
    A: Any = None,
    b: Any = None,
    Aeq: Any = None,
    beq: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    options: Mapping[str, Any] | None = None,
) -> jax.Array:
    """The minimizer of a quadratic program, under ``jax.grad``, ``jax.jit`` and ``jax.vmap``.

    Parameters
    ----------
    H, f, A, b, Aeq, beq, lb, ub, options
        As in `quadprog`, with dense matrices. Any of the arrays may be traced.

    Returns
    -------
    jax.Array
        x. It and its derivatives are NaN if the solve fails.
    """
    f = jnp.ravel(jnp.asarray(f, float))
    n = f.size
    H = jnp.zeros((n, n)) if H is None else jnp.asarray(H, float)
    if H.shape != (n, n):
        raise wrong_shape("H", H.shape, str((n, n)))
    (A, b), (Aeq, beq) = read_rows("A", A, "b", b, n), read_rows("Aeq", Aeq, "beq", beq, n)
    limits = spread("b", None, b, b.size), jnp.stack([beq, beq]), spread("bounds", lb, ub, n)
    model = (H + H.T) / 2, f, jnp.concatenate([A, Aeq])
    low, high = jnp.concatenate(limits, axis=1)
    data = Data(model, low, high, jnp.zeros(n))
    return solve(Quadratic(b.size, dict(options or {})), data)


class Nonlinear:
    def __init__(self, operations: Sequence[Any], kept: list[Any], options: dict[str, Any]) -> None:
        self.operations, self.kept, self.options = operations, kept, options
        self.tops = np.cumsum([0, *(each.m for each in operations[1:])])
        self.has_forward = all(each.has_second for each in operations)
        self.has_reverse = all(each.has_reverse for each in operations)

    def values(self, model: Any, x: Any) -> Any:
        pairs = zip(self.operations, model, strict=True)
        return jnp.concatenate([each.rows(own, x) for each, own in pairs])

    def pose(self, data: Data) -> tuple[JaxFunction, list[Any], Bounds]:
        objective, *blocks = map(JaxFunction, self.operations, data.model)
        low, high = (np.split(side, self.tops[1:]) for side in (data.low, data.high))
        rows = list(map(NonlinearConstraint, blocks, low, high))
        for each, kept in zip(rows, self.kept, strict=True):
            each.keep_feasible = kept
        return objective, rows, Bounds(low[-1], high[-1])

    def arguments(self, data: Data) -> dict[str, Any]:
        return arguments_of(*self.pose(data))

    def solve(self, data: Data) -> tuple[OptimizeResult, Array]:
        result = solve_traced(*self.pose(data), data.x0, None, self.options)
        return result, np.concatenate(result.v)[: self.tops[-1]]

    def split(self, v: Array) -> list[Array]:
        return np.split(v, self.tops[1:-1])


class Quadratic:
    has_forward = has_reverse = True

    def __init__(self, inequalities: int, options: dict[str, Any]) -> None:
        self.inequalities, self.options = inequalities, options

    def values(self, model: Any, x: Any) -> Any:
        H, f, A = model
        return jnp.append(x @ (H @ x / 2 + f), A @ x)

    def arguments(self, data: Data) -> dict[str, Any]:
        H, f, A = (np.asarray(part, float) for part in data.model)
        m = len(A)
        return {
            "fun": lambda x: x @ (H @ x / 2 + f),
            "jac": lambda x: H @ x + f,
            "hess": lambda x: H,
            "bounds": Bounds(data.low[m:], data.high[m:]),
            "constraints": [LinearConstraint(A, data.low[:m], data.high[:m])] if m else [],
        }

    def solve(self, data: Data) -> tuple[OptimizeResult, Array]:
        (H, f, A), low, high, k = data.model, data.low, data.high, self.inequalities
        m = len(A)
        rows = A[:k], high[:k], A[k:], high[k:m]
        result = quadprog(H, f, *rows, low[m:], high[m:], options=self.options)
        return result, np.r_[result.lagrange.ineqlin, result.lagrange.eqlin]

    def split(self, v: Array) -> list[Array]:
        return [v]


def as_nonlinear(given: Any) -> Any:
    if not isinstance(given, LinearConstraint):
        return given
    A = sparse.coo_array(given.A)

    def rows(x: Any) -> Any:
        if x.size != A.shape[1]:
            raise wrong_shape("the A of a LinearConstraint", A.shape, f"(m, {x.size})")
        return jax.ops.segment_sum(A.data * x[A.col], A.row, A.shape[0])

    return NonlinearConstraint(rows, given.lb, given.ub, keep_feasible=given.keep_feasible)


def split_bounds(bounds: Any, n: int) -> tuple[Any, Any]:
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(bounds)):
        return read_bounds(bounds, n)
    if not isinstance(bounds, jax.Array):
        bounds = [(-np.inf if a is None else a, np.inf if b is None else b) for a, b in bounds]
    if (pairs := jnp.asarray(bounds, float)).shape not in ((n, 2), (1, 2)):
        raise wrong_shape("bounds", pairs.shape, str((n, 2)))
    return pairs[:, 0], pairs[:, 1]


def spread(name: str, low: Any, high: Any, size: int) -> Any:
    """The lower limits above the upper ones."""
    pairs = (low, -np.inf), (high, np.inf)
    sides = [jnp.ravel(jnp.asarray(absent if v is None else v, float)) for v, absent in pairs]
    for side in sides:
        if side.size not in (1, size):
            raise wrong_shape(f"a limit of {name}", side.shape, f"({size},) or a scalar")
    return jnp.stack([jnp.broadcast_to(side, size) for side in sides])


def read_rows(name: str, A: Any, side_name: str, side: Any, n: int) -> tuple[Any, Any]:
    side = jnp.ravel(jnp.asarray([] if side is None else side, float))
    A = jnp.asarray([] if A is None else A, float)
    A = jnp.atleast_2d(A) if A.size else jnp.zeros((0, n))
    if A.shape != (side.size, n):
        raise wrong_shape(name, A.shape, f"{(side.size, n)}, as {side_name} and f imply,")
    return A, side
