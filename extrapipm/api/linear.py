"""Linear programs, with the arguments and the result of SciPy's `linprog`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array, issparse, vstack

from extrapipm import status
from extrapipm.api.job import Job, quadprog_job
from extrapipm.arrays import Array
from extrapipm.core.precision import ROUNDING
from extrapipm.inputs.reading import read_vector, real_array, wrong_shape
from extrapipm.options import DEFAULTS, Options, parse_options, tolerance, warn
from extrapipm.qp.auxiliary import least_violation
from extrapipm.qp.program import Program
from extrapipm.qp.solution import Solution
from extrapipm.qp.solver import Solver
from extrapipm.results.qp import describe

METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
# Options of SciPy's methods that steer nothing here.
ACCEPTED = (
    *("presolve", "simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes"),
    *("autoscale", "rr", "rr_method", "sparse", "lstsq", "sym_pos", "cholesky", "pc", "ip"),
    *("permc_spec", "alpha0", "beta", "bland", "maxupdate", "mast", "pivot"),
)
INFINITY = 1e20
MET = 50 * ROUNDING  # of a row's terms


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Callable[[OptimizeResult], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> OptimizeResult:
    """Minimize ``c @ x`` with ``A_ub @ x <= b_ub``, ``A_eq @ x == b_eq`` and bounds.

    Where many points are optimal, `x` is usually in the midst of them and not a vertex.

    Parameters
    ----------
    c : array_like, shape (n,)
    A_ub, b_ub, A_eq, b_eq : array_like or sparse matrix, optional
    bounds : sequence, optional
        One pair ``(min, max)`` for all the variables, or a pair for each. None is no bound. By
        default ``x >= 0``.
    method : str, optional
        Any of SciPy's names. They all mean extrapipm.
    callback : callable, optional
        Called after each iteration with ``x``, ``fun``, ``slack``, ``con`` and ``nit``.
    options : dict, optional
        Those of `quadprog`. Those of SciPy's methods are accepted.
    x0 : array_like, optional
        Not used. To start warm, pass ``options={"warm_start": earlier_result}``.
    integrality : array_like, optional
        Integer variables are refused, unless `method` names one that ignores them in SciPy too.

    Returns
    -------
    OptimizeResult
        SciPy's fields. ``ineqlin``, ``eqlin``, ``lower`` and ``upper`` each hold a ``residual`` and
        ``marginals``, the rates at which ``fun`` changes with those limits. They, ``x`` and ``fun``
        are None if the program is infeasible or unbounded. The other fields of `quadprog` are here
        too.

    Examples
    --------
    >>> from extrapipm import linprog
    >>> result = linprog([-3, -2], A_ub=[[2, 1], [1, 1]], b_ub=[10, 8])
    >>> result.x.round(9), result.ineqlin.marginals.round(9)
    (array([2., 6.]), array([-1., -1.]))
    """
    if not isinstance(method, str) or method.lower() not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if np.any(integrality):
        if method.lower() == "highs":
            raise ValueError("integrality must be 0, since extrapipm solves continuous programs")
        warn(f"The method {method!r} ignores `integrality`.")
    if not (callback is None or callable(callback)):
        raise ValueError(f"callback must be callable, not {type(callback).__name__}")
    c = read_vector("c", numbers("c", c))
    if c is None or not np.isfinite(c).all():
        raise ValueError("c must have at least one entry, and no NaN or inf")
    A_ub, b_ub = read_rows("ub", A_ub, b_ub, c.size)
    A_eq, b_eq = read_rows("eq", A_eq, b_eq, c.size)
    lb, ub = read_bounds(bounds, c.size)

    def residuals(x: Array) -> dict[str, Array]:
        return {"slack": b_ub - A_ub @ x, "con": b_eq - A_eq @ x}

    def watch(intermediate_result: OptimizeResult) -> None:
        state = OptimizeResult(intermediate_result, **residuals(intermediate_result.x))
        state.update(phase=1, complete=False, status=0, success=False, message="")
        assert callback is not None
        callback(state)

    # No number meets a lower bound of +inf, which `quadprog` would read as absent or refuse.
    is_empty = (lb == np.inf) | (ub == -np.inf)
    limits = A_ub, b_ub, A_eq, b_eq, np.where(is_empty, 1.0, lb), np.where(is_empty, 0.0, ub)
    own, feasibility = translate(options)
    job = quadprog_job(None, None, c, *limits, options=own, callback=callback and watch)
    result = job.run()
    if feasibility and result.status in (status.INFEASIBLE, status.NUMERICAL):
        result = with_moved_limits(job, parse_options(own), feasibility) or result
    if result.success:
        A = vstack([csr_array(A_ub), csr_array(A_eq)], format="csr")
        multipliers = np.r_[result.lagrange.ineqlin, result.lagrange.eqlin]
        result.fun = steady_value(c, A, np.r_[b_ub, b_eq], result.x, multipliers)
    found, x, lagrange = residuals(result.x), result.x, result.lagrange
    sides = {
        "ineqlin": (found["slack"], 0.0 - lagrange.ineqlin),
        "eqlin": (found["con"], 0.0 - lagrange.eqlin),
        "lower": (x - lb, lagrange.lower),
        "upper": (ub - x, 0.0 - lagrange.upper),
    }
    result.update(found, crossover_nit=0)
    if result.status in (status.INFEASIBLE, status.UNBOUNDED):
        result.update(x=None, fun=None, slack=None, con=None)
    for name, (residual, marginals) in sides.items():
        pair = {"residual": residual, "marginals": marginals}
        result[name] = OptimizeResult(dict.fromkeys(pair) if result.x is None else pair)
    return result


def with_moved_limits(job: Job, options: Options, feasibility: float) -> OptimizeResult | None:
    """Solve with the rows' limits moved as little as makes them consistent, if that is allowed."""
    program, deadline, outcome = job.inputs.program, options.deadline(), job.outcome
    nearest = Solver().solve(least_violation(program), DEFAULTS, deadline)
    if nearest is None or nearest.status != status.SOLVED:
        return None
    x = nearest.solution.x[: program.n]
    values = np.r_[x, program.A.dot(x)]
    move = values - np.clip(values, program.lower, program.upper)
    if np.abs(move).max() > feasibility:
        return None
    moved = Program(program.H, program.f, program.A, program.lower + move, program.upper + move)
    if (found := Solver().solve(moved, options, deadline)) is None:
        return None
    point = Solution.at(program, found.solution.x, found.solution.multipliers, options, feasibility)
    found.nfactor += outcome.nfactor + nearest.nfactor
    found.nsolve += outcome.nsolve + nearest.nsolve
    return describe(job.inputs, found.decide(found.status, point, found.certificate))


@np.errstate(all="ignore")
def steady_value(c: Array, A: Any, b: Array, x: Array, multipliers: Array) -> float:
    """c @ x, without the effect of rounding in the rows that x meets.

    A simplex method's value depends only on its basis, and scripts take differences of it. Ours
    would vary in its last bits with the path. The Lagrangian is stationary, so it does not.
    """
    held = np.flatnonzero(multipliers)
    head, tail, size = split_product(vstack([csr_array(c[None]), A[held]], format="csr"), x)
    misses = (head[1:] - b[held]) + tail[1:]
    is_met = np.abs(misses) <= MET * size[1:]
    value = head[0] + (tail[0] + multipliers[held][is_met] @ misses[is_met])
    return float(value if np.isfinite(value) else c @ x)


def split_product(A: Any, x: Array) -> tuple[Any, Any, Any]:
    """A @ x as a leading part that is summed exactly and a small rest, and |A| |x|."""
    m = A.shape[0]
    rows, a, x = np.repeat(np.arange(m), np.diff(A.indptr)), A.data, x[A.indices]
    a_high, x_high = ((t := v * (2.0**27 + 1)) - (t - v) for v in (a, x))
    exact = a_high * x_high
    size = np.bincount(rows, np.abs(exact), m)
    grid = np.ldexp(4.0, np.frexp(size)[1])[rows]
    head = (exact + grid) - grid
    tail = (exact - head) + (a_high * (x - x_high) + (a - a_high) * x)
    return np.bincount(rows, head, m), np.bincount(rows, tail, m), size


def numbers(name: str, value: Any) -> Array:
    try:
        return real_array(name, value)
    except ValueError as error:
        raise TypeError(*error.args) from error  # as in SciPy


def read_rows(kind: str, A: Any, b: Any, n: int) -> tuple[Any, Array]:
    if not issparse(A):
        A = np.zeros((0, n)) if A is None else numbers(f"A_{kind}", A)
        A = np.zeros((0, n)) if A.shape == (0,) else A
    if A.ndim != 2 or A.shape[1] != n:
        raise wrong_shape(f"A_{kind}", A.shape, f"a matrix with {n} columns")
    if issparse(A):
        A = csr_array(A)
    if not np.isfinite(A.data if issparse(A) else A).all():
        raise ValueError(f"A_{kind} contains NaN or inf")
    b = np.zeros(0) if b is None else np.atleast_1d(numbers(f"b_{kind}", b).squeeze())
    if b.shape != (A.shape[0],):
        raise wrong_shape(f"b_{kind}", b.shape, f"({A.shape[0]},)")
    if not np.isfinite(b[b != np.inf] if kind == "ub" else b).all():
        raise ValueError(f"b_{kind} contains NaN or inf")
    return A, b


def read_bounds(bounds: Any, n: int) -> Array:
    pairs = np.zeros(0) if bounds is None else np.atleast_2d(real_array("bounds", bounds))
    if not pairs.size:
        pairs = np.array([0, np.inf])
    elif pairs.shape == (2, 1):
        pairs = pairs.T
    elif pairs.shape not in ((1, 2), (n, 2)):
        raise wrong_shape("bounds", pairs.shape, f"one pair (min, max) or ({n}, 2)")
    is_absent = np.isnan(pairs) | (pairs * [-1, 1] >= INFINITY)
    return np.broadcast_to(np.where(is_absent, [-np.inf, np.inf], pairs), (n, 2)).T


def translate(options: Any) -> tuple[Any, float]:
    """Our own options, and the violation that the user allows. SciPy's three tolerances can
    tighten what a run aims for, but not loosen it.
    """
    if not isinstance(options, Mapping):
        return options, 0.0
    own = {name: value for name, value in options.items() if name not in ACCEPTED + TOLERANCES}
    given = {
        name: tolerance(name, options[name]) for name in TOLERANCES if options.get(name) is not None
    }
    own = {"gtol": min(DEFAULTS.target, *given.values()), **own} if given else own
    return own, given.get(TOLERANCES[0], 0.0)
