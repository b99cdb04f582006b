"""Reading JAX's traced programs, and running those of single precision in double."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

DOUBLE = {np.dtype(np.float32): np.dtype(float), np.dtype(np.complex64): np.dtype(complex)}
# Primitives that only call a program, with the parameter that holds it.
CALLS = dict.fromkeys(("jit", "checkpoint", "remat2"), "jaxpr") | dict.fromkeys(
    ("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"
)
FIXED_TYPES = ("bitcast_convert_type", "random_gamma", "pure_callback", "io_callback", "ffi_call")


def programs(program: Jaxpr | ClosedJaxpr) -> Iterator[Any]:
    """The program and all those within it."""
    yield program
    for equation in program.eqns:
        for value in jax.tree.leaves(equation.params):
            if isinstance(value, Jaxpr | ClosedJaxpr):
                yield from programs(value)


def equations(program: Jaxpr | ClosedJaxpr) -> Iterator[Any]:
    return (equation for each in programs(program) for equation in each.eqns)


def primitives(program: Jaxpr | ClosedJaxpr) -> set[str]:
    return {equation.primitive.name for equation in equations(program)}


def fingerprint(traced: Iterable[Jaxpr | ClosedJaxpr]) -> bytes:
    """Of the printed programs and of what printing leaves out: constants and Python callbacks."""
    digest = hashlib.sha256()
    for program in traced:
        digest.update(str(program).encode())
        constants = [value for each in programs(program) for value in getattr(each, "consts", ())]
        for equation in equations(program):
            constants += [each.val for each in equation.invars if isinstance(each, Literal)]
            constants += [id(equation.params["callback"])] if "callback" in equation.params else []
        for value in constants:
            digest.update(
                np.asarray(jax.random.key_data(value) if is_key(value) else value).tobytes()
            )
    return digest.digest()


def is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def is_floating(variable: Any) -> bool:
    return jnp.issubdtype(getattr(variable.aval, "dtype", int), np.inexact)


def run_in_double(closed: ClosedJaxpr, *args: Any) -> list[Any]:
    """Evaluate with 64 bits for each number of 32. It needs `jax.enable_x64`."""
    variables = (v for equation in equations(closed) for v in (*equation.invars, *equation.outvars))
    if any(is_floating(variable) and variable.aval.dtype in DOUBLE for variable in variables):
        return interpret(closed, args)
    return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *args)


def interpret(program: Jaxpr | ClosedJaxpr, args: Sequence[Any]) -> list[Any]:
    jaxpr, consts = (
        (program.jaxpr, program.consts) if isinstance(program, ClosedJaxpr) else (program, ())
    )
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*consts, *args), strict=True))

    def read(variable: Any) -> Any:
        value = variable.val if isinstance(variable, Literal) else values[variable]
        return jnp.asarray(value, doubled(variable.aval.dtype)) if is_floating(variable) else value

    for equation in jaxpr.eqns:
        outputs = apply(equation, [read(variable) for variable in equation.invars])
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def apply(equation: Any, inputs: list[Any]) -> Sequence[Any]:
    name, parameters = equation.primitive.name, equation.params
    # What is made from no float, such as a random sample, is data: it keeps the user's own digits.
    if name in FIXED_TYPES or not any(map(is_floating, equation.invars)):
        pairs = zip(equation.invars, inputs, strict=True)
        inputs = [value.astype(v.aval.dtype) if is_floating(v) else value for v, value in pairs]
    elif name in CALLS:
        return interpret(parameters[CALLS[name]], inputs)
    else:
        parameters = {key: doubled(value) for key, value in parameters.items()}
    if name.startswith("custom_") and name in CALLS:  # its rule has been applied by now
        return jaxpr_as_fun(parameters[CALLS[name]])(*inputs)
    outputs = equation.primitive.bind(*inputs, **parameters)
    return outputs if equation.primitive.multiple_results else [outputs]


def doubled(value: Any) -> Any:
    """A parameter of a primitive, with 64 bits in its types and in its programs."""
    if isinstance(value, np.dtype):
        return DOUBLE.get(value, value)
    if isinstance(value, Jaxpr | ClosedJaxpr):
        inputs: Any = (value.jaxpr if isinstance(value, ClosedJaxpr) else value).invars
        shapes = [jax.ShapeDtypeStruct(v.aval.shape, doubled(v.aval.dtype)) for v in inputs]
        closed = jax.make_jaxpr(lambda *args: interpret(value, args))(*shapes)
        return closed if isinstance(value, ClosedJaxpr) else closed.jaxpr
    if isinstance(value, tuple) and any(isinstance(each, ClosedJaxpr) for each in value):
        return getattr(value, "_make", tuple)(map(doubled, value))
    return value
