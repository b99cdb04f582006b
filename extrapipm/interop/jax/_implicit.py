"""Solutions that JAX can differentiate, compile and map, by Fiacco's theorem.

A solve runs outside JAX. With its active limits held, the optimality conditions F(point, data) = 0
give K d(point) = -dF. JAX takes dF, and `sensitivity` finds the active limits and solves with K.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from scipy.optimize import OptimizeResult

from extrapipm.api.parametric import Conditions
from extrapipm.arrays import Array
from extrapipm.interop.jax._jaxprs import is_key
from extrapipm.options import parse_options


class Data(NamedTuple):
    """All that may be traced. Limits, sides and points have the rows first, then the variables."""

    model: Any
    low: Any
    high: Any
    x0: Any


class Program(Protocol):
    options: dict[str, Any]
    has_forward: bool  # whether forward mode can differentiate the gradients
    has_reverse: bool

    def values(self, model: Any, x: Any) -> Any:
        """The objective and then the rows, in JAX. The other methods get NumPy's arrays."""

    def solve(self, data: Data) -> tuple[OptimizeResult, Array]:
        """The result, and the multipliers of the rows."""

    def arguments(self, data: Data) -> dict[str, Any]:
        """The program for `minimize`."""

    def split(self, v: Array) -> list[Array]:
        """The multipliers of each constraint among those arguments."""


def solve(program: Program, data: Data) -> jax.Array:
    parse_options(program.options)  # inside a compiled function, an error would lose its class
    size, fixed = data.low.size, jax.tree.map(jax.lax.stop_gradient, data)
    # The solution also travels as bits, since JAX's floats may be too short to find it again.
    shapes = like(data.low), jax.ShapeDtypeStruct((2 * (size + 1),), np.uint32)
    point, bits = outside(partial(find_solution, program), shapes, fixed)
    return as_solution(program, point, bits, data)[size - data.x0.size :]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_solution(program: Program, point: Any, bits: Any, data: Data) -> Any:
    return point


@partial(as_solution.defjvp, symbolic_zeros=True)
def solution_tangent(program: Program, primals: Any, tangents: Any) -> tuple[Any, Any]:
    point, (_, bits, data) = as_solution(program, *primals), primals
    fixed, (leaves, structure) = jax.tree.map(jax.lax.stop_gradient, data), jax.tree.flatten(data)
    side = outside(partial(find_sides, program), like(point), fixed, bits)
    one = jnp.where(jnp.isnan(point[-1]), np.nan, 1)  # a failure must reach every parameter
    given = enumerate(jax.tree.leaves(tangents[2]))
    moving = {k: d * one.astype(d.dtype) for k, d in given if type(d) is not SymbolicZero}

    def conditions(at: Any, moved: dict[int, Any]) -> tuple[Any, Any]:
        whole = jax.tree.unflatten(structure, [moved.get(k, leaf) for k, leaf in enumerate(leaves)])
        return residual(program, side, at, whole)

    present = {k: leaves[k] for k in moving}
    change, limits_change = derivative(program, partial(conditions, point), present, moving)
    step = jax.lax.custom_linear_solve(
        lambda d: derivative(program, lambda at: conditions(at, {})[0], point, d),
        -change,
        lambda _, rhs: outside(partial(solve_conditions, program), like(point), fixed, bits, rhs),
        symmetric=True,
    )
    is_held = (side != 0) & (np.arange(point.size) >= point.size - data.x0.size)
    return point, jnp.where(is_held, limits_change, step)


def residual(program: Program, side: Any, point: Any, data: Data) -> tuple[Any, Any]:
    """F, and the active limits. In K, an inactive row or a held variable has a unit row."""
    m, is_active = point.size - data.x0.size, side != 0
    limit = jnp.where(side > 0, data.high, jnp.where(side < 0, data.low, 0))
    x = jnp.where(is_active[m:], limit[m:], point[m:])
    weights = jnp.append(1, jnp.where(is_active[:m], point[:m], 0))
    first = jax.grad if program.has_reverse else jax.jacfwd
    gradient = first(lambda y: weights @ program.values(data.model, y))(x)
    misses = program.values(data.model, x)[1:] - limit[:m]
    parts = (
        jnp.where(is_active[:m], misses, point[:m]),
        jnp.where(is_active[m:], point[m:], gradient),
    )
    return jnp.concatenate(parts), limit


def derivative(program: Program, function: Callable[[Any], Any], at: Any, direction: Any) -> Any:
    """A directional derivative that JAX can transpose, which with one mode needs the Jacobian."""
    if program.has_forward and program.has_reverse:
        return jax.jvp(function, (at,), (direction,))[1]
    jacobian = (jax.jacfwd if program.has_forward else jax.jacrev)(function)(at)

    def product(blocks: Any) -> Any:
        pairs = zip(jax.tree.leaves(blocks), jax.tree.leaves(direction), strict=True)
        return sum(jnp.tensordot(block, d, d.ndim) for block, d in pairs)

    return tuple(map(product, jacobian)) if isinstance(jacobian, tuple) else product(jacobian)


def like(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype)


def outside(function: Callable[..., Any], shapes: Any, *args: Any) -> Any:
    """Call a function of NumPy arrays: at once if the values are known, or else when they are."""
    leaves, structure = jax.tree.flatten(args)
    key_kinds = [jax.random.key_impl(leaf) if is_key(leaf) else None for leaf in leaves]
    leaves = [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in leaves]

    def call(*values: Any) -> Any:
        with jax.core.eval_context():
            arrays = [
                np.asarray(value) if kind is None else jax.random.wrap_key_data(value, impl=kind)
                for value, kind in zip(values, key_kinds, strict=True)
            ]
            found = function(*jax.tree.unflatten(structure, arrays))
        return jax.tree.map(lambda shape, value: value.astype(shape.dtype), shapes, found)

    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return jax.pure_callback(call, shapes, *leaves, vmap_method="sequential")
    return jax.tree.map(jnp.asarray, call(*leaves))


def find_solution(program: Program, data: Data) -> tuple[Array, Any]:
    result, v = program.solve(data)
    found = np.r_[result.fun, v, result.x] * (1.0 if result.success else np.nan)
    return found[1:], found.view(np.uint32)


def conditions_at(program: Program, data: Data, bits: Any) -> Conditions | None:
    found, n = np.array(bits).view(float), data.x0.size
    if np.isnan(found[0]):
        return None
    result = OptimizeResult(fun=found[0], v=program.split(found[1:-n]), x=found[-n:])
    return Conditions(program.arguments(data), result)


def find_sides(program: Program, data: Data, bits: Any) -> Array:
    conditions = conditions_at(program, data, bits)
    return (
        np.zeros(data.low.size)
        if conditions is None
        else np.r_[conditions.row_side, conditions.side]
    )


def solve_conditions(program: Program, data: Data, bits: Any, rhs: Array) -> Array:
    if (conditions := conditions_at(program, data, bits)) is None:
        return np.full(rhs.size, np.nan)
    m, is_active, is_free = conditions.row_side.size, conditions.row_side != 0, conditions.side == 0
    slopes = np.r_[-rhs[m:][is_free], -rhs[:m][is_active], np.zeros(1 + np.count_nonzero(~is_free))]
    dx, dv, _ = conditions.rates(slopes[:, None])
    return np.where(np.r_[is_active, is_free], np.r_[dv, dx][:, 0], rhs)
