"""A JAX function with its derivatives, compiled once for all solves that share its operations."""

import math
from collections.abc import Callable, Sequence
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
from extrapipm.interop.jax._jaxprs import run_in_double
from extrapipm.interop.jax._tracing import Operations

FEW_ROWS = 8  # are cheapest by reverse mode, as a dense matrix
KEPT = 64  # compiled functions


class Compiled:
    """Each function takes the data and x, and is compiled when it is first called."""

    def __init__(self, operations: Operations) -> None:
        self.operations, m, n = operations, operations.m, operations.n
        is_forward = operations.has_forward and (m > n or not operations.has_reverse)
        jacobian = jax.jacfwd if is_forward else jax.jacrev
        self.rows = self.in_double(Operations.rows)
        self.slopes = self.in_double(Operations.slopes)
        self.gradient = self.in_double(Operations.gradient)
        self.curvature = self.in_double(Operations.curvature)
        self.jacobian = self.in_double(jacobian(Operations.rows, 2))
        self.hessian = self.in_double(jax.jacfwd(Operations.gradient, 2))
        self.term = self.in_double(next_term)
        self.is_sparse = operations.has_forward and n > FEW_COLUMNS and m > FEW_ROWS
        self.pattern: Pattern | None = None  # of the Jacobian, as far as solves have seen it
        self.has_taylor_rules: bool | None = None

    def in_double(self, method: Callable[..., Any]) -> Any:
        def function(*args: Any) -> Any:
            operations = self.operations
            closed, structure = operations.trace(lambda *given: method(operations, *given), *args)
            return structure.unflatten(run_in_double(closed, *jax.tree.leaves(args)))

        return jax.jit(function)


def next_term(operations: Operations, data: Any, xs: Any, vs: Any) -> Any:
    # jet takes and gives derivatives, which are the coefficients times factorials.
    q = len(xs)
    series = [
        [*(float(math.factorial(i)) * terms[i] for i in range(1, q)), jnp.zeros_like(terms[0])]
        for terms in (xs, vs)
    ]

    def both(x: Any, v: Any) -> Any:
        return operations.gradient(data, x, v), operations.rows(data, x)

    return [part[-1] / float(math.factorial(q)) for part in jet(both, (xs[0], vs[0]), series)[1]]


@lru_cache(KEPT)
def compiled(operations: Operations) -> Compiled:
    return Compiled(operations)


class JaxFunction:
    """The user's function and its derivatives, on NumPy arrays in double precision.

    `jac` and `hess` are None where JAX cannot take them.
    """

    def __init__(self, operations: Operations, data: Any) -> None:
        with jax.enable_x64(True):
            self.data = jax.device_put(data)
        self.compiled = compiled(operations)
        self.compiled.operations = operations  # the rules of an earlier one may read other data now
        self.size, self.n = operations.m, operations.n
        self.jac = self.jacobian if operations.has_forward or operations.has_reverse else None
        self.hess = self.hessian if operations.has_second else None
        self.is_exact = operations.is_plain
        self.sparse = ProductJacobian(self.size, self.n)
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
            (n, n), lambda p: self.call(self.compiled.curvature, x, weights, p.ravel()), dtype=float
        )

    def has_taylor_rules(self) -> bool:
        compiled, xs, vs = self.compiled, [np.zeros(self.n)] * 2, [np.zeros(self.size)] * 2
        if self.hess is None:
            return False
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
