"""Lower and upper limits, from every form in which SciPy takes them."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from extrapipm.arrays import Array

ABSENT = 1e20  # a limit of this size or more is no limit


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """New arrays lb and ub of length n, infinite where a bound is absent.

    `bounds` is None, a `Bounds`, or an iterable of pairs. Whether lb <= ub is the caller's to
    judge: `minimize` refuses crossed bounds, where `quadprog` reports them as infeasible.
    """
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
    lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else split_pairs(bounds, n)
    return read_limits(lower, n, -np.inf, "bounds.lb"), read_limits(upper, n, np.inf, "bounds.ub")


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


def read_limits(values: Any, size: int, absent: float, name: str) -> Array:
    """One side of `size` limits as a new array, with `absent` for None, NaN and huge values."""
    try:
        given = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers") from error
    if given.size != 1 and (given.size != size or size not in given.shape):
        raise ValueError(f"{name} has shape {given.shape}, but ({size},) or a scalar is expected")
    limits = np.empty(size)
    limits[:] = given.ravel()
    limits[~(limits < ABSENT if absent > 0 else limits > -ABSENT)] = absent
    return limits


def read_row_limits(name: str, lb: Any, ub: Any, size: int) -> tuple[Array, Array]:
    """The limits of a constraint's rows. Unlike bounds, they may not be NaN, nor cross."""
    low = read_limits(lb, size, -np.inf, f"{name}.lb")
    high = read_limits(ub, size, np.inf, f"{name}.ub")
    for side, given in (("lb", np.asarray(lb)), ("ub", np.asarray(ub))):
        if (given != given).any():
            raise ValueError(f"{name}.{side} contains NaN")
    refuse_crossed(name, low, high)
    return low, high


def refuse_crossed(name: str, low: Array, high: Array) -> None:
    if (crossed := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        i = np.argmax(crossed)
        raise ValueError(f"{name} leaves no room in entry {i}: lb is {low[i]:g}, ub is {high[i]:g}")
