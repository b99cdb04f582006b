"""Nonlinear programs with many linear rows that presolve can remove."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from extrapipm import extrapipm

N = 120


def planted(seed):
    """A solution, with rows of every removable kind, and a slope that makes it stationary."""
    rng, eye = np.random.default_rng(seed), sp.csr_array(sp.eye(N))
    x = np.r_[np.zeros(10), rng.uniform(0.5, 2, N - 10)]
    general = sp.random(40, N, 0.05, "csr", random_state=seed) + eye[60:100]
    forcing = eye[0:10:2] + eye[1:10:2]  # with x >= 0, these leave no choice
    A = sp.vstack([3 * eye[10:20], -2 * eye[20:], general, 2 * general, -general, forcing], "csr")
    is_active = rng.random(A.shape[0]) < 0.3
    is_active[:10] = is_active[-5:] = True
    high = A @ x + ~is_active
    low = np.where(np.arange(high.size) < 10, high, -np.inf)
    v = is_active * rng.uniform(0.5, 2, high.size)
    return x, LinearConstraint(A, low, high), -(A.T @ v + np.exp(x) + 2 * x)


def solve(x, rows, slope, **keywords):
    ball = NonlinearConstraint(
        lambda y: y @ y, 0, x @ x, lambda y: 2 * y, lambda y, v: 2 * v[0] * sp.eye(N)
    )
    return minimize(
        lambda y: np.exp(y).sum() + slope @ y,
        np.ones(N),
        method=extrapipm,
        jac=lambda y: np.exp(y) + slope,
        hess=lambda y: sp.diags(np.exp(y)),
        bounds=Bounds(0, np.inf),
        constraints=[rows, ball],
        **keywords,
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_multipliers_are_those_of_the_users_rows(seed):
    x, rows, slope = planted(seed)
    seen = []
    result = solve(x, rows, slope, callback=lambda y: seen.append(y.copy()))
    assert result.success and result.x == pytest.approx(x, abs=1e-6)
    assert all(not y[:10].any() for y in seen)  # fixed from the start
    (v, (ball,), z), y = result.v, result.x
    assert np.abs(np.exp(y) + slope + rows.A.T @ v + 2 * ball * y + z).max() < 1e-6
    assert v[10:].min() >= 0 and z.max() <= 0
    assert np.abs(v * (rows.ub - rows.A @ y)).max() < 1e-6 and np.abs(z * y).max() < 1e-6


def test_a_warm_start_passes_through():
    x, rows, slope = planted(0)
    first = solve(x, rows, slope)
    again = solve(x, rows, slope * (1 + 1e-5), options={"warm_start": first})
    assert again.success and again.nit <= 2 < first.nit


def test_infeasible_through_a_removed_row():
    x, rows, slope = planted(0)
    assert solve(x / 10, rows, slope).status == 2


def test_no_row_is_left():
    eye = sp.csr_array(sp.eye(2 * N))
    A = sp.vstack([eye, eye[1:] + eye[:-1]])
    result = minimize(
        lambda x: np.exp(-x / N).sum(),
        np.zeros(2 * N),
        method=extrapipm,
        jac=lambda x: -np.exp(-x / N) / N,
        hess=lambda x: sp.diags(np.exp(-x / N) / N**2),
        constraints=LinearConstraint(A, -np.inf, np.r_[np.ones(2 * N), np.full(2 * N - 1, 3)]),
    )
    assert result.success and result.x == pytest.approx(1, abs=1e-6)
