"""Rules for the NumPy functions that make, rearrange, reduce and search arrays."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from extrapipm.graph.expressions import Op
from extrapipm.tracing.elementwise import BINARY, binary
from extrapipm.tracing.recording import Traced, Untraceable, find_traced
from extrapipm.tracing.values import (
    RULES,
    as_traced,
    call_converted,
    codes_of,
    pinned,
    plain,
    rule,
    state,
    through_objects,
    value_of,
    wrap,
    writable,
)

# These only move entries, so they can run on the codes.
REARRANGING = """append array_split atleast_1d atleast_2d atleast_3d block broadcast_arrays
    broadcast_to column_stack concatenate copy copyto delete diag diagflat diagonal dstack
    expand_dims fill_diagonal flip fliplr flipud full hsplit hstack insert meshgrid moveaxis put
    ravel repeat reshape resize roll rollaxis rot90 split squeeze stack swapaxes take
    take_along_axis tile transpose tril triu vsplit vstack"""
# These never read the entries of their first argument.
SHAPE_ONLY = """shape ndim size zeros_like ones_like result_type iscomplexobj isrealobj isscalar
    triu_indices_from tril_indices_from diag_indices_from"""
CONVERTING = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asarray_chkfinite)


def rearrange(function: Any, *args: Any, **kwargs: Any) -> Any:
    result = call_converted(function, state.recording.encode, args, kwargs)
    if isinstance(result, list | tuple):
        return type(result)(map(wrap, result))
    if result is not None and np.asarray(result).dtype != float:
        raise Untraceable(f"{function.__name__} puts a traced value in an array of {result.dtype}")
    is_bool = bool(args) and isinstance(args[0], Traced) and args[0].is_bool
    return None if result is None else state.recording.wrap(result, is_bool)


def read_shape(function: Any, *args: Any, **kwargs: Any) -> Any:
    return writable(call_converted(function, plain, args, kwargs))


def convert(function: Any, a: Any, dtype: Any = None, **kwargs: Any) -> Any:
    is_bool = isinstance(a, Traced) and a.is_bool
    result = state.recording.wrap(function(codes_of(a), **kwargs), is_bool)
    return result if dtype is None or result.dtype == dtype else result.astype(dtype)


for function in (
    *(getattr(np, name) for name in REARRANGING.split()),
    np.lib.stride_tricks.sliding_window_view,
    linalg.block_diag,
    linalg.toeplitz,
):
    RULES[function] = partial(rearrange, function)
RULES.update({getattr(np, n): partial(read_shape, getattr(np, n)) for n in SHAPE_ONLY.split()})
RULES.update({function: partial(convert, function) for function in CONVERTING})
RULES[np.empty_like] = RULES[np.zeros_like]


@rule(np.full_like)
def full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    return wrap(np.full(np.shape(a), codes_of(fill_value)))


@rule(np.pad)
def pad(array: Any, pad_width: Any, mode: str = "constant", **kwargs: Any) -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric") or "reflect_type" in kwargs:
        return through_objects(np.pad, array, pad_width, mode, **kwargs)
    return rearrange(np.pad, array, pad_width, mode, **kwargs)


@rule(np.linspace)
def linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start = as_traced(start)
    return start + np.multiply.outer(np.linspace(0, 1, num, endpoint), as_traced(stop) - start)


def fold(op: int, a: Any, axis: Any = None, **kwargs: Any) -> Any:
    codes, keepdims = codes_of(a), kwargs.pop("keepdims", False)
    initial = kwargs.pop("initial", None)
    if op == Op.ADD and "where" in kwargs:
        codes = codes_of(state.recording.select(kwargs.pop("where"), a, 0.0))
    if unknown := [k for k, v in kwargs.items() if v is not None and k != "dtype"]:
        raise Untraceable(f"the argument {unknown[0]} of a reduction cannot be traced")
    if axis is None:
        axes, rows = list(range(codes.ndim)), codes.reshape(1, -1)
    else:
        axes = [range(codes.ndim)[k] for k in np.atleast_1d(axis)]
        rows = np.moveaxis(codes, axes, range(-len(axes), 0))
        rows = rows.reshape(-1, math.prod(codes.shape[k] for k in axes))
    if op == Op.ADD:
        found = state.recording.inner_products(rows[None], np.ones((1, 1, rows.shape[1])))
    else:
        found = state.recording.accumulate(op, rows)[:, -1]
    sizes = [1 if k in axes else n for k, n in enumerate(codes.shape) if keepdims or k not in axes]
    result = state.recording.wrap(found.reshape(sizes), op in (Op.AND, Op.OR))
    return result if initial is None else binary(op, result, initial)


def accumulate(op: int, a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    codes, axis = (codes_of(a).ravel(), 0) if axis is None else (codes_of(a), axis)
    return wrap(state.recording.accumulate(op, codes.swapaxes(axis, -1)).swapaxes(axis, -1))


def outer(op: int, a: Any, b: Any) -> Any:
    a, b = codes_of(a), codes_of(b)
    return binary(op, wrap(a.reshape(a.shape + (1,) * b.ndim)), wrap(b))


def apply_at(op: int, a: Any, indices: Any, b: Any) -> None:
    if not isinstance(a, Traced):
        raise Untraceable("a traced value is written into a plain array")
    places = np.arange(a.codes.size).reshape(a.codes.shape)[indices]
    for place, code in zip(
        np.ravel(places), np.broadcast_to(codes_of(b), places.shape).flat, strict=True
    ):
        result = binary(op, wrap(a.codes.flat[place]), wrap(code))
        a.codes.flat[place] = state.recording.encode(result)


def along_first_axis(implementation: Any, a: Any, axis: Any = 0, **kwargs: Any) -> Any:
    return implementation(a, axis, **kwargs)


total = rule(np.sum)(partial(fold, Op.ADD))
for op, functions in {
    Op.MUL: (np.prod,),
    Op.MAX: (np.max, np.amax, np.nanmax),
    Op.MIN: (np.min, np.amin, np.nanmin),
}.items():
    rule(*functions)(partial(fold, op))
RULES[np.all] = lambda a, *args, **kwargs: fold(Op.AND, as_traced(a) != 0, *args, **kwargs)
RULES[np.any] = lambda a, *args, **kwargs: fold(Op.OR, as_traced(a) != 0, *args, **kwargs)
RULES[np.cumsum], RULES[np.cumprod] = partial(accumulate, Op.ADD), partial(accumulate, Op.MUL)
for op, (ufunc, *_) in BINARY.items():
    RULES[ufunc.reduce] = partial(along_first_axis, partial(fold, op))
    RULES[ufunc.accumulate] = partial(along_first_axis, partial(accumulate, op))
    RULES[ufunc.outer], RULES[ufunc.at] = partial(outer, op), partial(apply_at, op)
RULES[np.outer] = lambda a, b: outer(Op.MUL, np.ravel(as_traced(a)), np.ravel(as_traced(b)))
RULES[np.trace] = lambda a, *args, **kwargs: total(as_traced(a).diagonal(*args, **kwargs), -1)
RULES[np.ptp] = lambda a, axis=None: fold(Op.MAX, a, axis) - fold(Op.MIN, a, axis)
RULES[np.nansum] = lambda a, *args, **kw: total(np.where(np.isnan(a), 0.0, a), *args, **kw)
RULES[np.nanmean] = lambda a, axis=None: np.nansum(a, axis) / total(pinned(~np.isnan(a)), axis)
RULES[np.count_nonzero] = lambda a, axis=None: total(as_traced(a) != 0, axis)
RULES[np.allclose] = lambda *args, **kwargs: np.all(RULES[np.isclose](*args, **kwargs))
RULES[np.array_equal] = lambda a, b: np.shape(a) == np.shape(b) and np.all(as_traced(a) == b)
RULES[math.fsum] = total


@rule(np.mean)
def mean(a: Any, axis: Any = None, **kwargs: Any) -> Any:
    a = as_traced(a)
    sums = total(a, axis, **kwargs)
    return sums / (a.size / sums.size)


@rule(np.average)
def average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return mean(a, axis)
    a, weights = as_traced(a), as_traced(weights)
    if weights.shape != a.shape:
        a, axis = a.swapaxes(axis, -1), -1
    return total(a * weights, axis) / total(weights, axis)


@rule(np.var)
def variance(a: Any, axis: Any = None, *, ddof: int = 0, **kwargs: Any) -> Any:
    a = as_traced(a)
    sums = total((a - mean(a, axis, keepdims=True)) ** 2, axis, **kwargs)
    return sums / (a.size / sums.size - ddof)


RULES[np.std] = lambda *args, **kwargs: np.sqrt(variance(*args, **kwargs))


@rule(special.logsumexp)
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    a = as_traced(a)
    peak = fold(Op.FROZEN_MAX, a, axis, keepdims=True)
    terms = np.exp(a - peak)
    sums = total(terms if b is None else b * terms, axis, keepdims=keepdims)
    return np.log(sums) + peak.reshape(sums.shape)


@rule(special.log_softmax)
def log_softmax(x: Any, axis: Any = None) -> Any:
    return as_traced(x) - logsumexp(x, axis, keepdims=True)


RULES[special.softmax] = lambda x, axis=None: np.exp(log_softmax(x, axis))


@rule(np.diff)
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    codes = codes_of(a).swapaxes(axis, -1)
    if prepend is not None or append is not None:
        first, last = (
            np.zeros((*codes.shape[:-1], 0))
            if end is None
            else codes_of(end).swapaxes(axis, -1)
            if np.ndim(end)
            else np.full((*codes.shape[:-1], 1), codes_of(end))
            for end in (prepend, append)
        )
        codes = np.concatenate((first, codes, last), -1)
    a = wrap(codes)
    for _ in range(n):
        a = a[..., 1:] - a[..., :-1]
    return a.swapaxes(axis, -1)


@rule(np.gradient)
def gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    """Each entry depends on three neighbours, so three combs give NumPy's own weights."""
    f, slopes = as_traced(f), []
    for k, along in enumerate(range(f.ndim) if axis is None else np.atleast_1d(axis)):
        spacing = spacings[k % len(spacings)] if spacings else 1.0
        spacing, divisor = (spacing, 1.0) if np.ndim(spacing) else (1.0, spacing)
        if find_traced(spacing) > 1:
            raise Untraceable("the coordinates of np.gradient cannot be traced")
        index = np.arange(n := f.shape[along])
        start, g, slope = np.clip(index - 1, 0, max(n - 3, 0)), f.swapaxes(along, -1), 0.0
        for colour in range(min(n, 3)):
            weights = np.gradient(1.0 * (index % 3 == colour), spacing, edge_order=edge_order)
            slope = slope + weights * g[..., start + (colour - start) % 3]
        slopes.append(np.swapaxes(slope / divisor, along, -1))
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def trapezoids(y: Any, x: Any, dx: Any, axis: int) -> Any:
    """The areas, along the last axis."""
    y = as_traced(y).swapaxes(axis, -1)
    if x is not None:
        dx = diff(x) if np.ndim(x) == 1 else diff(x, axis=axis).swapaxes(axis, -1)
    return (y[..., 1:] + y[..., :-1]) * (dx / 2)


@rule(*(vars(np)[name] for name in ("trapezoid", "trapz") if name in vars(np)))
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return total(trapezoids(y, x, dx, axis), -1)


@rule(np.polyval)
def polyval(p: Any, x: Any) -> Any:
    x = as_traced(x)
    return reduce(lambda y, c: y * x + c, as_traced(p), 0 * x)


RULES[np.polynomial.polynomial.polyval] = lambda x, c: polyval(as_traced(c)[::-1], x)


@rule(optimize.rosen)
def rosenbrock(x: Any) -> Any:
    x = as_traced(x)
    return total(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, 0)


@rule(np.bincount)
def bincount(x: Any, weights: Any, minlength: int = 0) -> Any:
    limits = np.append(0, np.cumsum(np.bincount(x, minlength=minlength)))
    codes = codes_of(weights)[np.argsort(x, kind="stable")]
    return wrap(state.recording.segment_products(limits, np.ones(codes.size), codes))


# What follows decides by the values at the recording's point, and guards the decision.


@rule(np.argsort)
def argsort(a: Any, axis: int = -1, kind: Any = None) -> Any:
    order = np.argsort(value_of(a), axis, kind="stable")
    ordered = wrap(np.take_along_axis(codes_of(a), order, axis)).swapaxes(axis, -1)
    pinned(ordered[..., :-1] <= ordered[..., 1:])
    return order


@rule(np.sort)
def sort(a: Any, axis: int = -1, kind: Any = None) -> Any:
    return wrap(np.take_along_axis(codes_of(a), argsort(a, axis), axis))


def arg_extreme(function: Any, op: int, a: Any, axis: int | None = None) -> Any:
    place = function(value_of(a), axis, keepdims=True)
    codes = codes_of(a)
    best = codes.ravel()[place] if axis is None else np.take_along_axis(codes, place, axis)
    pinned(binary(op, wrap(best), a))
    return place.squeeze(axis)[()]


RULES[np.argmax] = partial(arg_extreme, np.argmax, Op.GE)
RULES[np.argmin] = partial(arg_extreme, np.argmin, Op.LE)
RULES[np.nonzero] = RULES[np.where]
RULES[np.flatnonzero] = lambda a: np.flatnonzero(pinned(as_traced(a) != 0))


@rule(np.quantile)
def quantile(a: Any, q: Any, axis: int | None = None) -> Any:
    ordered = sort(as_traced(a).ravel() if axis is None else np.moveaxis(as_traced(a), axis, 0), 0)
    place = np.multiply(q, len(ordered) - 1)
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    fraction = np.reshape(place - below, np.shape(q) + (1,) * (ordered.ndim - 1))
    return (1 - fraction) * ordered[below] + fraction * ordered[above]


RULES[np.median] = lambda a, axis=None: quantile(a, 0.5, axis)
RULES[np.percentile] = lambda a, q, axis=None: quantile(a, np.divide(q, 100), axis)


@rule(np.searchsorted)
def searchsorted(a: Any, v: Any, side: Any = "left") -> Any:
    place = np.searchsorted(value_of(a), value_of(v), side)
    ends, op = wrap(np.r_[-np.inf, codes_of(a), np.inf]), Op.LT if side == "left" else Op.LE
    pinned(binary(op, ends[place], v))
    pinned(binary(op, ends[place + 1], v))
    return place


@rule(np.interp)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = as_traced(x), as_traced(xp), as_traced(fp)
    place = searchsorted(xp, x, "right")
    k = np.clip(place - 1, 0, len(xp) - 2)
    inside = fp[k] + (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k]) * (x - xp[k])
    beyond = fp[-1] if right is None else np.where(x > xp[-1], right, fp[-1])
    inside = np.where(place == len(xp), beyond, inside)
    return np.where(place == 0, fp[0] if left is None else left, inside)
