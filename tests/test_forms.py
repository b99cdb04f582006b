"""One problem, written in different forms and units, has one answer."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from extrapipm import extrapipm, quadprog

N = 5
seeds, forms = st.integers(0, 2**32 - 1), st.integers(0, 2)
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
MATRICES = (
    np.array,
    np.asfortranarray,
    np.ndarray.tolist,
    pd.DataFrame,
    sp.coo_array,
    sp.lil_matrix,
)
VECTORS = (np.array, tuple, pd.Series, lambda v: v[:, None], lambda v: np.repeat(v, 2)[::2])


class Known:
    """A convex program built around its solution, with x = unit * y for variables y of size 1.

    Row 0 is an equality, row 1 is at its upper limit, and y[0] is at its lower bound.
    """

    def __init__(self, seed, spread):
        rng = np.random.default_rng(seed)
        M, A, y = rng.normal(size=(N, N)), rng.normal(size=(4, N)), rng.normal(size=N)
        H, v, z = M @ M.T + np.eye(N), np.array([-1.0, 2, 0, 0]), np.eye(N)[0]
        self.cost = 10 ** rng.uniform(-8, 8)
        self.unit, row_unit = (10 ** rng.uniform(-spread, spread, size) for size in (N, 4))
        self.x, self.v = self.unit * y, self.cost * v / row_unit
        self.v_unit = self.cost / row_unit
        self.H = self.cost * H / np.outer(self.unit, self.unit)
        self.f = self.cost * (z - A.T @ v - H @ y) / self.unit
        self.A, self.b = row_unit[:, None] * A / self.unit, row_unit * (A @ y + [0, 0, 1, 2])
        self.low = np.r_[self.b[0], np.full(3, -np.inf)]
        self.lb, self.ub = self.unit * (y - 3 + 3 * z), self.unit * (y + 3)
        self.x0 = self.unit * (y + rng.normal(size=N))

    def check(self, result, v):
        assert result.success, result.message
        assert_allclose((result.x - self.x) / self.unit, 0, atol=1e-5)
        assert_allclose((v - self.v) / self.v_unit, 0, atol=1e-3)


@seeded
@given(seeds, st.sampled_from(MATRICES), st.sampled_from(VECTORS), st.booleans())
def test_quadprog(seed, matrix, vector, as_scipy):
    p = Known(seed, spread=4)
    H, f = matrix(p.H), vector(p.f)
    if as_scipy:
        rows = LinearConstraint(matrix(p.A), p.low, p.b)
        result = quadprog(H, f, bounds=Bounds(p.lb, p.ub), constraints=rows)
        p.check(result, result.lagrange.constraints[0])
    else:
        inequalities, equalities = ((matrix(p.A[k]), vector(p.b[k])) for k in ([1, 2, 3], [0]))
        result = quadprog(H, f, *inequalities, *equalities, vector(p.lb), vector(p.ub))
        p.check(result, np.r_[result.lagrange.eqlin, result.lagrange.ineqlin])


@seeded
@given(seeds, st.sampled_from(MATRICES), forms, forms)
def test_minimize(seed, matrix, form, derivatives):
    p = Known(seed, spread=3)
    jac = (lambda x: matrix(p.A)) if derivatives else "2-point"
    dicts = [
        {"type": "ineq" if i else "eq", "fun": lambda x, i: p.b[i] - p.A[i] @ x, "args": (i,)}
        for i in range(4)
    ]
    constraints = (
        dicts,
        LinearConstraint(matrix(p.A), p.low, p.b),
        NonlinearConstraint(lambda x: p.A @ x, p.low, p.b, jac),
    )[form]

    def error(x):
        return (x - p.x) / p.unit

    result = minimize(
        lambda x: x @ p.H @ x / 2 + p.f @ x + p.cost * np.sum(error(x) ** 4),
        p.x0,
        method=extrapipm,
        jac=(lambda x: p.H @ x + p.f + 4 * p.cost * error(x) ** 3 / p.unit)
        if derivatives
        else None,
        hess=(lambda x: matrix(p.H + np.diag(12 * p.cost * (error(x) / p.unit) ** 2)))
        if derivatives == 2
        else None,
        bounds=Bounds(p.lb, p.ub) if form else list(zip(p.lb, p.ub, strict=True)),
        constraints=constraints,
    )
    p.check(result, np.concatenate(result.v[:-1]) * (1 if form else -1))
