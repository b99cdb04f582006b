"""cyipopt's `minimize_ipopt`."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import (
    Bounds,
    HessianUpdateStrategy,
    NonlinearConstraint,
    OptimizeResult,
    minimize,
)

from extrapipm.api.method import extrapipm
from extrapipm.arrays import Array
from extrapipm.inputs.reading import real_array
from extrapipm.interop._callbacks import is_evaluation_error
from extrapipm.interop._ipopt import signed, text, translate, widen
from extrapipm.interop._statuses import Ending, ending_of
from extrapipm.interop.cyipopt._problem import describe, read_limits, refuse_crossed

Function = Callable[..., Any]


def minimize_ipopt(
    fun: Function,
    x0: Any,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize a function, with the arguments and the result of cyipopt's `minimize_ipopt`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, tol, callback
        As in `scipy.optimize.minimize`. Only the lower triangle of a Hessian is read.
    kwargs : dict, optional
        Keywords for `fun` and its derivatives.
    method : str, optional
        One of SciPy's methods, to be used instead of extrapipm.
    constraints : optional
        As in SciPy. A dict may also hold ``kwargs``, ``hess(x, v)`` and ``jac=True``.
    options : dict, optional
        Ipopt's or extrapipm's.

    Returns
    -------
    OptimizeResult
        ``x``, ``fun``, ``success``, ``status`` (Ipopt's code), ``message`` (bytes), ``nfev``,
        ``njev``, ``nit``, and ``info`` as from `Problem.solve`.
    """
    for name, given in (("kwargs", kwargs), ("options", options)):
        if not isinstance(given, Mapping | None):
            raise ValueError(f"{name} must be a dict, not {type(given).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    fun, jac, hess, hessp = bind({"fun": fun, "jac": jac, "hess": hess}, args, kwargs, hessp)
    many = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping)
    listed = list(constraints) if many else [] if constraints is None else [constraints]
    x0, limits = read_start_and_bounds(x0, bounds)
    if method is not None:
        dicts = [plain_dict(given) if isinstance(given, Mapping) else given for given in listed]
        limits = None if bounds is None else limits
        return minimize(
            fun, x0, (), method, jac, hess, hessp, limits, dicts, tol, callback, options
        )

    given_options = {text(name): value for name, value in (options or {}).items()}
    if not isinstance(given_options.get("disp"), bool | None):  # a number is a print_level
        given_options.setdefault("print_level", given_options.pop("disp"))
    settings = translate({"tol": tol} | given_options)
    if (refusal := refuse_crossed(x0, limits.lb, limits.ub)) is not None:
        return summarize(refusal, nfev=0, njev=0, nit=0)
    rows = [read_constraint(k, given, settings.exact_hessian) for k, given in enumerate(listed)]
    hess, hessp = (hess, hessp) if settings.exact_hessian else (None, None)
    fun, jac, hess, hessp = (
        signed(undefined_as_nan(f), settings.sign) for f in (fun, jac, hess, hessp)
    )
    result = minimize(
        fun, x0, (), extrapipm, jac, hess, hessp, limits, rows, None, callback, settings.options
    )
    sides = [
        np.broadcast_arrays(widen(block.lb), widen(block.ub), values)[:2]
        for block, values in zip([*rows, limits], result.constr, strict=True)
    ]
    ending = ending_of(result, settings, *np.hstack(sides))
    info = describe(result, settings.sign, ending)
    info["g"], multipliers = one_sided(sides[:-1], result)
    info["mult_g"] = settings.sign * multipliers
    return summarize(info, nfev=result.nfev, njev=result.njev, nit=result.nit)


def summarize(info: dict[str, Any], **counts: int) -> OptimizeResult:
    return OptimizeResult(
        x=info["x"],
        fun=info["obj_val"],
        success=info["status"] == Ending.SOLVED,
        status=info["status"],
        message=info["status_msg"],
        info=info,
        **counts,
    )


def bind(given: Mapping[str, Any], args: Any, kwargs: Any, hessp: Any = None) -> list[Any]:
    """fun, jac, hess and hessp, with the extra arguments filled in."""

    def filled(f: Any) -> Any:
        return (lambda *first: f(*first, *args, **(kwargs or {}))) if callable(f) else f

    fun, jac, hess = (filled(given.get(name)) for name in ("fun", "jac", "hess"))
    if not callable(fun):
        raise ValueError(f"fun must be callable, not {type(fun).__name__}")
    if jac is True:
        fun, jac = split(fun)
    return [fun, jac or None, from_lower(hess) if callable(hess) else hess, filled(hessp)]


def split(both: Function) -> tuple[Function, Function]:
    at = lru_cache(1)(lambda point: both(np.frombuffer(point).copy()))
    return lambda x: at(x.tobytes())[0], lambda x: at(x.tobytes())[1]


def from_lower(hess: Function) -> Function:
    def symmetric(*args: Any) -> Any:
        H = hess(*args)
        tril, H = (sparse.tril, H) if sparse.issparse(H) else (np.tril, np.atleast_2d(H))
        return tril(H) + tril(H, -1).T

    return symmetric


def undefined_as_nan(fun: Any) -> Any:
    if not callable(fun) or isinstance(fun, HessianUpdateStrategy):
        return fun
    last: Any = 0.0

    def guarded(*args: Array) -> Any:
        nonlocal last
        try:
            last = fun(*args)
        except ArithmeticError as error:
            if not is_evaluation_error(error):
                raise
            if isinstance(last, list | tuple):
                return [np.full(np.shape(part), np.nan) for part in last]
            return last * np.nan
        return last

    return guarded


def read_start_and_bounds(x0: Any, bounds: Any) -> tuple[Array, Any]:
    """Each is broadcast against the other."""
    x0 = np.atleast_1d(real_array("x0", x0))
    n = x0.size
    try:
        if isinstance(bounds, Bounds):
            pairs = np.array([bounds.lb, bounds.ub], dtype=float).T
        else:
            pairs = np.array([None, None] if bounds is None else list(bounds), dtype=float)
        if pairs.shape[-1:] != (2,):
            raise ValueError
        x0, lb, ub = (np.array(each) for each in np.broadcast_arrays(x0, *pairs.T))
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be a pair (min, max) of numbers, or {n} of them") from error
    return x0, Bounds(read_limits(lb, -np.inf), read_limits(ub, np.inf))


def plain_dict(given: Mapping[str, Any]) -> dict[str, Any]:
    fun, jac, _, _ = bind(given, given.get("args", ()), given.get("kwargs"))
    return {"type": given.get("type"), "fun": fun, "jac": jac}


def read_constraint(index: int, given: Any, exact_hessian: bool) -> Any:
    if isinstance(given, NonlinearConstraint):
        rows = copy.copy(given)
        rows.fun, rows.jac, rows.hess = map(undefined_as_nan, (rows.fun, rows.jac, rows.hess))
        return rows
    if not isinstance(given, Mapping):
        return given
    if (kind := given.get("type")) not in ("eq", "ineq"):
        raise ValueError(f"constraints[{index}]['type'] must be 'eq' or 'ineq', not {kind!r}")
    fun, jac, hess, _ = bind(given, given.get("args", ()), given.get("kwargs"))
    derivatives = {"jac": jac, "hess": hess if exact_hessian else None}
    known = {name: undefined_as_nan(f) for name, f in derivatives.items() if f is not None}
    return NonlinearConstraint(undefined_as_nan(fun), 0, 0 if kind == "eq" else np.inf, **known)


def one_sided(sides: list[Any], result: OptimizeResult) -> Array:
    """The values and multipliers of the rows, written as `g = 0` or `g >= 0` in cyipopt's order.

    A constraint's equalities stand in its place, and then its inequalities go to the end.
    """
    placed = [np.zeros((2, 0))]
    moved: list[Array] = []
    for (low, high), values, v in zip(sides, result.constr, result.v, strict=False):
        equal = low == high
        above = np.array([values - low, np.minimum(v, 0)])[:, ~equal & np.isfinite(low)]
        below = np.array([high - values, np.minimum(-v, 0)])[:, ~equal & np.isfinite(high)]
        placed.append(np.array([values - low, v])[:, equal])
        (moved if equal.any() else placed).extend((above, below))
    return np.hstack(placed + moved)
