"""`lsqlin`: linear least squares with linear constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.linalg.lapack import dgecon
from scipy.optimize import OptimizeResult

from extrapipm.api.job import Job
from extrapipm.arrays import Array
from extrapipm.core.precision import ROUNDING
from extrapipm.inputs import qp_forms, reading
from extrapipm.inputs.qp import Inputs
from extrapipm.linalg.matrix import Matrix
from extrapipm.options import Options, parse_options
from extrapipm.qp.fit import refine_fit
from extrapipm.results.qp import describe
from extrapipm.status import NUMERICAL, SOLVED

# A sparse C with no more columns and entries than these is faster, and more accurate, as dense.
DENSE_COLUMNS, DENSE_ENTRIES = 500, 2e7
WELL_CONDITIONED = 1e-3  # a reciprocal condition number whose square still leaves ten digits
RIDGE = 1e-13  # of the diagonal, so that rounding cannot make R'R indefinite


def lsqlin(
    C: Any,
    d: Any,
    A: Any = None,
    b: Any = None,
    Aeq: Any = None,
    beq: Any = None,
    lb: Any = None,
    ub: Any = None,
    x0: Any = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize ``|C x - d|^2 / 2`` with ``A x <= b``, ``Aeq x = beq`` and ``lb <= x <= ub``.

    The fit is as accurate as `C` allows. ``quadprog(C.T @ C, ...)`` loses twice as many digits.

    Parameters
    ----------
    C : array_like or sparse matrix, shape (m, n)
        It may have fewer rows than columns, or dependent columns.
    d : array_like, shape (m,)
    A, b, Aeq, beq, lb, ub, x0, options
        As for `quadprog`. No start is needed, so `x0` is only checked.

    Returns
    -------
    OptimizeResult
        As from `quadprog`, with ``residual``, which is ``C x - d``, and ``resnorm``, the sum of its
        squares. ``fun`` is half of that.

    Examples
    --------
    >>> from extrapipm import lsqlin
    >>> result = lsqlin([[1, 0], [1, 1], [1, 2]], [3, 2, 1], lb=0)
    >>> result.x.round(9), round(result.resnorm, 9)
    (array([2., 0.]), 2.0)
    """
    checked = parse_options(options)
    limits = {"A": A, "b": b, "Aeq": Aeq, "beq": beq, "lb": lb, "ub": ub}
    labelled: dict[str, Any] = {}
    for name, value in ({"C": C, "d": d, "x0": x0} | limits).items():
        if hasattr(value, "axes"):
            labelled = qp_forms.with_labels(labelled, name, value)
    if (matrix := qp_forms.read_matrix("C", C, 1, True)) is None:
        raise ValueError("C must have at least one row and one column")
    m, n = matrix.rows, matrix.columns
    if (values := qp_forms.read_start(d, m, "d")) is None:
        raise reading.wrong_shape("d", (0,), f"({m},)")
    qp_forms.read_start(x0, n)
    inputs = Inputs(None, np.zeros(n), A, b, Aeq, beq, lb, ub, None, ())
    is_dense = matrix.dense or (n <= DENSE_COLUMNS and m * n <= DENSE_ENTRIES)
    is_wide = n > max(DENSE_COLUMNS, 3 * m)
    fit = fit_dense if is_dense and not is_wide else fit_sparse
    result = fit(matrix, values, inputs, checked)
    residual = matrix.dot(result.x) - values
    resnorm = float(residual @ residual)
    result.update(fun=resnorm / 2, resnorm=resnorm, residual=residual)
    result.fun_error += ROUNDING * float(np.abs(residual) @ (np.abs(residual) + np.abs(values)))
    return result


def fit_dense(matrix: Matrix, d: Array, limits: Inputs, options: Options) -> OptimizeResult:
    """Reduce C to a triangle R. The QP in R'R finds the active limits, or nearly, and orthogonal
    factorizations of R take it from there.
    """
    deadline, n = options.deadline(), matrix.columns
    C = matrix.unwrap() if matrix.dense else matrix.unwrap().toarray()
    triangle = qr(np.column_stack((C, d)), overwrite_a=True, mode="raw", check_finite=False)[1]
    R, target = triangle[:n, :n], triangle[:n, n]
    norms = np.linalg.norm(R, axis=0)
    if not norms.max() < 1e150:
        raise ValueError("C has entries whose squares overflow")
    is_easy = R.shape[0] == n and norms.all() and dgecon(R / norms, n**0.5)[0] > WELL_CONDITIONED
    H = R.T @ R
    if not is_easy:
        H[np.diag_indices(n)] *= 1 + RIDGE
    inputs = limits.replace({"H": H, "f": -R.T @ target})
    job = Job(inputs, options, None, None)
    result = job.run()
    misfit = np.sum((triangle @ np.r_[result.x, -1]) ** 2) / 2
    atol, rtol = options.tolerances()
    is_accurate = result.fun_error <= min(atol, rtol * target @ target) + rtol * misfit
    if result.status not in (SOLVED, NUMERICAL) or (result.success and is_easy and is_accurate):
        return result
    # R'R has lost the digits that matter, so the point is judged on R itself.
    inputs, outcome = with_residuals(R, target, limits), job.outcome
    outcome.decide(*refine_fit(R, target, outcome.solution, inputs.program, options, deadline))
    return without_residuals(describe(inputs, outcome), *R.shape)


def fit_sparse(matrix: Matrix, d: Array, limits: Inputs, options: Options) -> OptimizeResult:
    result = Job(with_residuals(matrix.unwrap(), d, limits), options, None, None).run()
    return without_residuals(result, matrix.rows, matrix.columns)


def with_residuals(C: Any, d: Array, limits: Inputs) -> Inputs:
    """Minimize |r|^2 / 2 over (x, r) with C x - r = d, which keeps C as sparse as it is."""
    (m, n), program, k = C.shape, limits.program, limits.inequalities
    rows = sp.csr_array(program.A.unwrap())
    rows = sp.bmat([[rows, None], [sp.csr_array(C), -sp.eye(m)]], format="csr")
    H, free = sp.diags(np.r_[np.zeros(n), np.ones(m)], format="csr"), np.full(m, np.inf)
    b, beq = program.upper[n : n + k], np.r_[program.upper[n + k :], d]
    lb, ub = np.r_[program.lower[:n], -free], np.r_[program.upper[:n], free]
    return Inputs(H, None, rows[:k], b, rows[k:], beq, lb, ub, None, ())


def without_residuals(result: OptimizeResult, m: int, n: int) -> OptimizeResult:
    result.x = result.x[:n].copy()
    for parts in filter(None, (result.lagrange, result.certificate)):
        parts.update(lower=parts.lower[:n], upper=parts.upper[:n], eqlin=parts.eqlin[:-m])
    return result
