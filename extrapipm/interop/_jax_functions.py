"""A JAX function with its derivatives, compiled once for all solves that share its operations."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.jet import jet
from scipy.sparse.linalg import LinearOperator

from extrapipm.arrays import Array
from extrapipm.derivatives.operators import FEW_COLUMNS, ProductJacobian
from extrapipm.derivatives.pattern import Pattern

FEW_ROWS = 8  # are cheapest by reverse mode, as a dense matrix
KEPT = 64  # compiled functions


@dataclass(frozen=True)
class Operations:
    """A traced function without its data. Two are equal if they compute the same."""

    digest: bytes
    jaxpr: Any = field(compare=False)


def inner_constants(jaxpr: Any) -> Iterator[Any]:
    """The numbers that are built into the operations, which their printed form may leave out."""
    yield from getattr(jaxpr, "consts", ())
    for equation in jaxpr.eqns:
        yield from (each.val for each in equation.invars if hasattr(each, "val"))
        for value in equation.params.values():
            for each in value if isinstance(value, tuple) else (value,):
                if hasattr(each, "eqns"):
                    yield from inner_constants(each)


def trace(fun: Callable[..., Any], args: tuple[Any, ...], n: int) -> tuple[Operations, Any]:
    """The operations and their data: the arrays that `fun` reads, and its float arguments.

    Tracing at every solve is what keeps a changed global or closure from going unnoticed.
    """

    def traced(places: list[int]) -> tuple[Any, list[Any]]:
        def rows(x: Any, *numbers: Any) -> Any:
            given = dict(enumerate(args)) | dict(zip(places, numbers, strict=True))
            return jnp.ravel(jnp.asarray(fun(x, *given.values()), float))

        numbers = [args[k] for k in places]
        return jax.make_jaxpr(rows)(jax.ShapeDtypeStruct((n,), float), *numbers), numbers

    try:
        closed, numbers = traced([k for k, arg in enumerate(args) if isinstance(arg, float)])
    except (TypeError, ValueError):  # it needs their values; a fault of its own is raised again
        closed, numbers = traced([])
    digest = hashlib.sha256(str(closed.jaxpr).encode())
    for constant in inner_constants(closed.jaxpr):
        digest.update(np.asarray(constant).tobytes())
    return Operations(digest.digest(), closed.jaxpr), (jax.device_put(closed.consts), numbers)


class Compiled:
    """Each function takes the data and x, and is compiled when it is first called."""

    def __init__(self, jaxpr: Any) -> None:
        def rows(data: Any, x: Any) -> Any:
            return jax.core.eval_jaxpr(jaxpr, data[0], x, *data[1])[0]

        def gradient(data: Any, x: Any, v: Any) -> Any:
            return jax.grad(lambda y: v @ rows(data, y))(x)

        def term(data: Any, xs: Any, vs: Any) -> Any:
            # jet takes and gives derivatives, which are the coefficients times factorials.
            q = len(xs)
            series = [
                [*(math.factorial(i) * terms[i] for i in range(1, q)), jnp.zeros_like(terms[0])]
                for terms in (xs, vs)
            ]
            both = jet(lambda x, v: (gradient(data, x, v), rows(data, x)), (xs[0], vs[0]), series)
            return [part[-1] / math.factorial(q) for part in both[1]]

        (self.n,), (self.m,) = jaxpr.invars[0].aval.shape, jaxpr.outvars[0].aval.shape
        self.rows, self.gradient, self.term = jax.jit(rows), jax.jit(gradient), jax.jit(term)
        self.jacobian = jax.jit((jax.jacfwd if self.m > self.n else jax.jacrev)(rows, 1))
        self.hessian = jax.jit(jax.jacfwd(gradient, 1))
        self.slopes = jax.jit(lambda data, x, p: jax.jvp(lambda y: rows(data, y), (x,), (p,))[1])
        self.bends = jax.jit(
            lambda data, x, v, p: jax.jvp(lambda y: gradient(data, y, v), (x,), (p,))[1]
        )
        self.is_sparse = self.n > FEW_COLUMNS and self.m > FEW_ROWS
        self.pattern: Pattern | None = None  # of the Jacobian, as far as solves have seen it
        self.has_taylor_rules: bool | None = None


@lru_cache(KEPT)
def compiled(operations: Operations) -> Compiled:
    return Compiled(operations.jaxpr)


class JaxFunction:
    """The user's function and its derivatives, on NumPy arrays in double precision."""

    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...], n: int) -> None:
        with jax.enable_x64(True):
            operations, self.data = trace(fun, args, n)
        self.compiled = compiled(operations)
        self.size, self.n = self.compiled.m, n
        self.sparse = ProductJacobian(self.size, n)
        if self.compiled.pattern is not None:
            self.sparse.adopt(self.compiled.pattern)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Array:
        with jax.enable_x64(True):
            return np.asarray(function(self.data, *arguments))

    def value(self, x: Array) -> Array:
        return self.call(self.compiled.rows, x)

    def jacobian(self, x: Array) -> Any:
        compiled = self.compiled
        if compiled.is_sparse:
            J = self.sparse.form(
                lambda p: self.call(compiled.slopes, x, p),
                lambda v: self.call(compiled.gradient, x, v),
            )
            compiled.is_sparse, compiled.pattern = J is not None, self.sparse.pattern
            if J is not None:
                return J
        return self.call(compiled.jacobian, x)

    def hessian(self, x: Array, v: Array | None = None) -> Any:
        """Of the sum of the rows with the weights v: a matrix if it is small, else an operator."""
        weights, n = np.ones(1) if v is None else v, self.n
        if n <= FEW_COLUMNS:
            return self.call(self.compiled.hessian, x, weights)
        return LinearOperator(
            (n, n), lambda p: self.call(self.compiled.bends, x, weights, p.ravel()), dtype=float
        )

    def has_taylor_rules(self) -> bool:
        compiled, xs, vs = self.compiled, [np.zeros(self.n)] * 2, [np.zeros(self.size)] * 2
        if compiled.has_taylor_rules is None:
            try:
                with jax.enable_x64(True):
                    jax.eval_shape(compiled.term, self.data, xs, vs)
                compiled.has_taylor_rules = True
            except Exception:  # JAX has no one class for a missing rule
                compiled.has_taylor_rules = False
        return compiled.has_taylor_rules

    def term(self, xs: Sequence[Array], vs: Sequence[Array]) -> tuple[Array, Array]:
        """The next coefficients of J'v and of the rows, along two series."""
        with jax.enable_x64(True):
            gradient, rows = self.compiled.term(self.data, list(xs), list(vs))
        return np.asarray(gradient), np.asarray(rows)
