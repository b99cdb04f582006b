"""A user's function as operations and data, with the derivatives that JAX can take of it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from extrapipm.interop.jax._jaxprs import DOUBLE, fingerprint, primitives

SINGLE = {double: single for single, double in DOUBLE.items()}
OPAQUE = {"while", "pure_callback", "io_callback", "ffi_call"}
RANDOM = {"random_bits", "random_gamma", "threefry2x32", "rng_bit_generator"}


class Operations:
    """A traced function of its data and x. Two are equal if they and their derivatives are."""

    def __init__(self, jaxpr: Any, data: Any) -> None:
        self.jaxpr, self.is_x64 = jaxpr, jnp.result_type(float) == np.float64
        (self.n,), (self.m,) = jaxpr.invars[0].aval.shape, jaxpr.outvars[0].aval.shape
        self.names = primitives(jaxpr)
        # Otherwise the user's code or a loop's stopping rule takes part in the derivatives.
        self.is_plain = not any(name.startswith("custom_") or name in OPAQUE for name in self.names)
        self.has_forward = self.has_reverse = self.has_second = True
        # A custom rule is Python code that may read anything, so only its trace identifies it.
        self.traced = [jaxpr]
        if not self.is_plain:
            x, v = np.zeros(self.n), np.zeros(self.m)
            self.has_forward = self.admits(self.slopes, data, x, x)
            self.has_reverse = self.admits(self.gradient, data, x, v)
            self.has_second = self.admits(self.curvature, data, x, v, x)
        self.digest = fingerprint(self.traced)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operations) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def rows(self, data: Any, x: Any) -> Any:
        return jax.core.eval_jaxpr(self.jaxpr, data[0], x, *data[1])[0]

    def slopes(self, data: Any, x: Any, p: Any) -> Any:
        return jax.jvp(lambda y: self.rows(data, y), (x,), (p,))[1]

    def gradient(self, data: Any, x: Any, v: Any) -> Any:
        derivative = jax.grad if self.has_reverse else jax.jacfwd
        return derivative(lambda y: v @ self.rows(data, y))(x)

    def curvature(self, data: Any, x: Any, v: Any, p: Any) -> Any:
        return jax.jvp(lambda y: self.gradient(data, y, v), (x,), (p,))[1]

    def trace(self, function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
        """In the precision of the operations themselves. Also the structure of the output."""

        def shape(value: Any) -> jax.ShapeDtypeStruct:
            aval = jax.typeof(value)
            dtype = aval.dtype if self.is_x64 else SINGLE.get(aval.dtype, aval.dtype)
            return jax.ShapeDtypeStruct(aval.shape, dtype, weak_type=aval.weak_type)

        with jax.enable_x64(self.is_x64):
            closed, output = jax.make_jaxpr(function, return_shape=True)(*jax.tree.map(shape, args))
        return closed, jax.tree.structure(output)

    def admits(self, derivative: Callable[..., Any], *args: Any) -> bool:
        """`while_loop` has no reverse mode, and `custom_vjp`, as in `odeint`, no forward mode."""
        try:
            closed = self.trace(derivative, *args)[0]
        except (ValueError, TypeError, NotImplementedError):
            return False
        self.traced.append(closed)
        return "custom_lin" not in primitives(closed)


def trace(fun: Callable[..., Any], args: tuple[Any, ...], n: int) -> tuple[Operations, Any]:
    """The operations and their data: the arrays that `fun` reads, and its float arguments.

    Tracing at every solve is what keeps a changed global or closure from going unnoticed.
    """

    def traced(places: list[int]) -> tuple[Operations, Any]:
        def rows(x: Any, *numbers: Any) -> Any:
            given = dict(enumerate(args)) | dict(zip(places, numbers, strict=True))
            return jnp.ravel(jnp.asarray(fun(x, *given.values()), float))

        numbers = [args[k] for k in places]
        closed = jax.make_jaxpr(rows)(jax.ShapeDtypeStruct((n,), jnp.result_type(float)), *numbers)
        data = closed.consts, numbers
        return Operations(closed.jaxpr, data), data

    if floats := [k for k, arg in enumerate(args) if isinstance(arg, float)]:
        try:
            return traced(floats)
        except (TypeError, ValueError, jax.errors.UnexpectedTracerError):
            pass  # it needs their values; a fault of its own is raised again
    return traced([])


def trace_accurately(
    fun: Callable[..., Any], args: tuple[Any, ...], n: int
) -> tuple[Operations, Any]:
    """With 64 bits, which keep the digits of NumPy's data, unless that changes the function.

    It does so where JAX would draw other random numbers, or a loop's carry would change its type.
    """
    try:
        with jax.enable_x64(True):
            operations, data = trace(fun, args, n)
        if not operations.names & RANDOM:
            return operations, data
    except TypeError:
        pass
    return trace(fun, args, n)
