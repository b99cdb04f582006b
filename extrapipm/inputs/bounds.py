"""Lower and upper limits, from every form in which SciPy takes them."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from extrapipm.arrays import Array
from extrapipm.inputs.limit_checks import first_crossed, spread_limits

ABSENT = 1e20  # people write a limit of this size or more for no limit


def read_bounds(bounds: Any, n: int, largest: float = ABSENT) -> tuple[Array, Array]:
    """New arrays lb and ub of length n, infinite where a bound is absent, or `largest` or more.

    `bounds` is None, a `Bounds`, or an iterable of pairs. Whether lb <= ub is the caller's to
    judge: `minimize` refuses crossed bounds, where `quadprog` reports them as infeasible.
    """
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else split_pairs(bounds, n)
    return (
        read_limits(lower, n, -np.inf, "bounds.lb", largest),
        read_limits(upper, n, np.inf, "bounds.ub", largest),
    )


def split_pairs(bounds: Any, n: int) -> tuple[Any, Any]:
    expected = f"bounds must be a Bounds or {n} pairs (min, max), one for each variable"
    try:
        pairs = bounds if hasattr(bounds, "__array__") else list(bounds)
        try:
            table = np.array(pairs, dtype=float)  # None becomes NaN
        except ValueError:  # numbers beside one-element arrays
            table = np.array([[np.asarray(v, float).item() for v in pair] for pair in pairs])
    except (TypeError, ValueError) as error:
        raise ValueError(expected) from error
    if table.size == 0:
        return None, None
    if table.ndim == 3 and table.shape[2] == 1:
        table = table[:, :, 0]
    if table.shape not in ((n, 2), (1, 2), (2,)):
        raise ValueError(f"{expected}: its shape is {table.shape}, not ({n}, 2)")
    return table[..., 0], table[..., 1]


def read_limits(values: Any, size: int, absent: float, name: str, largest: float = ABSENT) -> Array:
    """One side of `size` limits as a new array, with `absent` for None, NaN and huge values."""
    return spread_limits(read_side(values, size, name), size, absent, largest)[0]


def read_side(values: Any, size: int, name: str) -> Array:
    try:
        given = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers") from error
    if given.size != 1 and (given.size != size or size not in given.shape):
        raise ValueError(f"{name} has shape {given.shape}, but ({size},) or a scalar is expected")
    return given.ravel()


def read_row_limits(
    name: str, lb: Any, ub: Any, size: int, largest: float = ABSENT
) -> tuple[Array, Array]:
    """The limits of a constraint's rows. Unlike bounds, they may not be NaN, nor cross."""
    sides = []
    for side, given, absent in ((f"{name}.lb", lb, -np.inf), (f"{name}.ub", ub, np.inf)):
        limits, has_nan = spread_limits(read_side(given, size, side), size, absent, largest)
        if has_nan and np.any(np.asarray(given) != np.asarray(given)):  # and not just None
            raise ValueError(f"{side} contains NaN")
        sides.append(limits)
    low, high = sides
    refuse_crossed(name, low, high)
    return low, high


def refuse_crossed(name: str, low: Array, high: Array) -> None:
    if (i := first_crossed(low, high)) >= 0:
        raise ValueError(f"{name} leaves no room in entry {i}: lb is {low[i]:g}, ub is {high[i]:g}")
