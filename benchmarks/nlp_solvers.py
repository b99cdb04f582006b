"""extrapipm and its peers behind one signature."""

import ctypes
import importlib.util
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from nlp_generated import NLP
from nlp_verdict import activity, jacobian, sides
from scipy.optimize import NonlinearConstraint, minimize

from extrapipm import extrapipm

MAXITER = 3000
Answer = tuple[np.ndarray, bool, int]  # x, whether success is claimed, iterations


def hessian(nlp: NLP, x: np.ndarray, weight: float, v: np.ndarray) -> Any:
    H, start = weight * nlp.hess(x), 0
    for c in nlp.constraints:
        if isinstance(c, NonlinearConstraint):
            H = H + c.hess(x, v[start : start + len(c.lb)])
        start += len(c.lb)
    return H


def with_patterns(nlp: NLP) -> NLP:
    """Read the sparsity patterns at a random point, unless the problem states them."""
    if nlp.patterns:
        return nlp
    rng = np.random.default_rng(0)
    x, v = nlp.x0 + 0.01 * rng.random(nlp.x0.size), 1 + rng.random(sides(nlp)[0].size)
    return nlp._replace(patterns=(jacobian(nlp, x), hessian(nlp, x, 1.0, v)))


def through_scipy(method: Any, nlp: NLP, tol: float, **options: Any) -> Answer:
    bounded = np.isfinite([nlp.bounds.lb, nlp.bounds.ub]).any()
    r = minimize(
        nlp.fun,
        nlp.x0,
        method=method,
        jac=nlp.jac,
        hess=None if method == "SLSQP" else nlp.hess,
        bounds=nlp.bounds if bounded else None,
        constraints=nlp.constraints,
        tol=tol,
        options={"maxiter": MAXITER, **options},
    )
    return r.x, bool(r.success), r.get("nit", 0)


@cache
def ipopt_library() -> ctypes.CDLL | None:
    spec = importlib.util.find_spec("casadi")
    found = list(Path(spec.origin).parent.glob("libipopt*[!a]")) if spec and spec.origin else []
    return ctypes.CDLL(str(min(found))) if found else None


def ipopt(nlp: NLP, tol: float) -> Answer:
    """Call the Ipopt that casadi ships through its C interface, which adds almost no time."""
    lib, (low, high), x = ipopt_library(), sides(nlp), nlp.x0.copy()
    n, m, iterations = x.size, low.size, [0]
    J, H = nlp.patterns[0].nonzero(), sp.tril(sp.csr_array(nlp.patterns[1])).nonzero()
    Int, Real, Any_ = ctypes.c_int, ctypes.c_double, ctypes.c_void_p
    Ints, Reals = ctypes.POINTER(Int), ctypes.POINTER(Real)

    def view(pointer: Any, size: int) -> np.ndarray:
        return np.ctypeslib.as_array(pointer, (size,)) if size else np.zeros(0)

    def put(pointer: Any, values: Any) -> bool:
        view(pointer, np.size(values))[:] = values
        return bool(np.isfinite(values).all())

    def put_matrix(pattern: Any, rows: Any, columns: Any, out: Any, matrix: Any) -> bool:
        if not pattern[0].size:
            return True
        if out:
            return put(out, matrix()[pattern])
        return put(rows, pattern[0]) and put(columns, pattern[1])

    def callback(function: Callable[..., bool], *types: Any) -> Any:
        def guarded(_: int, point: Any, __: bool, *args: Any) -> bool:
            try:
                return function(view(point, n).copy() if point else None, *args[:-1])
            except (ArithmeticError, ValueError):
                return False

        return ctypes.CFUNCTYPE(ctypes.c_bool, Int, Reals, ctypes.c_bool, *types, Any_)(guarded)

    @ctypes.CFUNCTYPE(ctypes.c_bool, Int, Int, *[Real] * 8, Int, Any_)
    def progress(_: int, iteration: int, *rest: Any) -> bool:
        iterations[0] = iteration
        return True

    callbacks = [
        callback(lambda x, out: put(out, nlp.fun(x)), Reals),
        callback(lambda x, _, out: put(out, activity(nlp, x)), Int, Reals),
        callback(lambda x, out: put(out, nlp.jac(x)), Reals),
        callback(
            lambda x, _, __, *out: put_matrix(J, *out, lambda: jacobian(nlp, x)),
            Int,
            Int,
            Ints,
            Ints,
            Reals,
        ),
        callback(
            lambda x, weight, _, v, __, ___, *out: put_matrix(
                H, *out, lambda: hessian(nlp, x, weight, view(v, m).copy())
            ),
            Real,
            Int,
            Reals,
            ctypes.c_bool,
            Int,
            Ints,
            Ints,
            Reals,
        ),
    ]
    lb, ub, gl, gu = (
        np.array(v, dtype=float).ctypes.data_as(Reals)
        for v in (nlp.bounds.lb, nlp.bounds.ub, low, high)
    )
    lib.CreateIpoptProblem.restype = Any_
    problem = Any_(
        lib.CreateIpoptProblem(n, lb, ub, m, gl, gu, J[0].size, H[0].size, 0, *callbacks)
    )
    lib.SetIntermediateCallback(problem, progress)
    lib.AddIpoptNumOption(problem, b"tol", Real(tol))
    lib.AddIpoptIntOption(problem, b"max_iter", MAXITER)
    lib.AddIpoptIntOption(problem, b"print_level", 0)
    lib.AddIpoptStrOption(problem, b"sb", b"yes")
    if nlp.hess is None:
        lib.AddIpoptStrOption(problem, b"hessian_approximation", b"limited-memory")
    if nlp.jac is None:
        for option in (b"gradient_approximation", b"jacobian_approximation"):
            lib.AddIpoptStrOption(problem, option, b"finite-difference-values")
    status = lib.IpoptSolve(problem, x.ctypes.data_as(Reals), *[None] * 6)
    lib.FreeIpoptProblem(problem)
    return x, status in (0, 1, 6), iterations[0]  # optimal, acceptable, a square system's root


SOLVERS: dict[str, Callable[[NLP, float], Answer]] = {
    "extrapipm": partial(through_scipy, extrapipm),
    "newton": partial(through_scipy, extrapipm, order=1),
    "ipopt": ipopt,
    "slsqp": partial(through_scipy, "SLSQP"),
    "trust-constr": partial(through_scipy, "trust-constr"),
}
