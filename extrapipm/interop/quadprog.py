"""A stand-in for `solve_qp` of the quadprog package, which need not be installed."""

from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from extrapipm.api.quadratic import quadprog
from extrapipm.arrays import Array, Indices
from extrapipm.inputs.reading import real_array, wrong_shape
from extrapipm.status import INFEASIBLE

__all__ = ["solve_qp"]


def solve_qp(
    G: Any, a: Any, C: Any = None, b: Any = None, meq: int = 0, factorized: bool = False
) -> tuple[Array, float, Array, Indices, Array, Indices]:
    """Minimize ``x'Gx / 2 - a'x`` with ``C'x >= b``, the first `meq` of them as equalities.

    Parameters
    ----------
    G : array_like, shape (n, n)
        Positive definite. Only its upper triangle is read.
    a : array_like, shape (n,)
    C, b : array_like, shapes (n, m) and (m,), optional
        Each constraint is a column.
    meq : int, optional
    factorized : bool, optional
        If True, `G` is the inverse of the upper triangular R, where the Hessian is ``R'R``.

    Returns
    -------
    x : ndarray
    value : float
    unconstrained : ndarray
        The minimizer without the constraints.
    iterations : ndarray
        The number of iterations, and a zero: no constraints are dropped on the way.
    multipliers : ndarray
        With ``G x - a = C multipliers``, and zero where a constraint is inactive.
    active : ndarray
        The active constraints, counted from 1.

    Raises
    ------
    ValueError
        With the package's own texts, if `G` is not positive definite or there is no feasible x.
    RuntimeError
        If the solver fails in another way.
    """
    G, a = real_array("G", G), real_array("a", a)
    n = a.size
    if (C is None) != (b is None):
        raise ValueError("C and b must be given together")
    C, b = (
        (np.zeros((n, 0)), np.zeros(0)) if C is None else (real_array("C", C), real_array("b", b))
    )
    m = b.size
    for name, array, shape in (("a", a, (n,)), ("G", G, (n, n)), ("b", b, (m,)), ("C", C, (n, m))):
        if array.shape != shape:
            raise wrong_shape(name, array.shape, str(shape))
        if not np.isfinite(array[array != -np.inf] if name == "b" else array).all():
            raise ValueError(f"{name} contains NaN or inf")
    if meq not in range(m + 1):
        raise ValueError(f"meq must be a whole number from 0 to {m}, not {meq!r}")
    try:
        R = solve_triangular(G, np.eye(n)) if factorized else cholesky(np.triu(G))
    except LinAlgError as error:
        raise ValueError("matrix G is not positive definite") from error
    H = R.T @ R if factorized else np.triu(G) + np.triu(G, 1).T

    result = quadprog(H, -a, -C.T[meq:], -b[meq:], -C.T[:meq], -b[:meq])
    if result.status == INFEASIBLE:
        raise ValueError("constraints are inconsistent, no solution")
    if not result.success:
        raise RuntimeError(result.message)
    multipliers = np.concatenate((result.lagrange.eqlin, result.lagrange.ineqlin))
    # Where no polish was kept, a row is active if its force outweighs its distance.
    norms = np.linalg.norm(C, axis=0)
    is_active = multipliers * norms**2 > np.abs(result.x @ C - b) * H.diagonal().max()
    is_active[:meq] = True
    return (
        result.x,
        float(result.fun),
        cho_solve((R, False), a),
        np.array([result.nit, 0], dtype=np.int32),
        np.where(is_active, multipliers, 0.0) if m else np.zeros(1),
        np.flatnonzero(is_active).astype(np.int32) + 1,
    )
