"""QPs that are given to `minimize`, and programs that only seem to be QPs."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, minimize

from extrapipm import extrapipm, quadprog


def planted(seed, n=30, m=12):
    """H, f, the rows, and the solution, at which a third of the bounds x >= 0 are active."""
    rng = np.random.default_rng(seed)
    root, A = rng.normal(size=(n, n)), sp.random(m, n, 0.3, "csr", random_state=seed) * 100
    x = np.where(np.arange(n) % 3, rng.uniform(1, 1e3, n), 0)
    H = root @ root.T
    f = A.T @ rng.normal(size=m) + (x == 0) * rng.uniform(1, 2, n) - H @ x
    return H, f, LinearConstraint(A, A @ x, A @ x), x


def solve(H, f, rows, **keywords):
    return minimize(
        lambda x: x @ H @ x / 2 + f @ x,
        np.zeros(f.size),
        method=extrapipm,
        jac=lambda x: H @ x + f,
        hess=lambda x: H,
        bounds=Bounds(0, np.inf),
        constraints=rows,
        **keywords,
    )


@pytest.mark.parametrize("seed", range(5))
def test_it_costs_what_quadprog_does(seed):
    H, f, rows, x = planted(seed)
    result, direct = solve(H, f, rows), quadprog(H, f, lb=0, constraints=[rows])
    assert result.success and result.x == pytest.approx(x, abs=1e-5)
    assert result.nfactor <= direct.nfactor + 1 and result.nfev <= 8
    stationarity = H @ result.x + f + rows.A.T @ result.v[0] + result.v[1]
    assert np.abs(stationarity).max() < 1e-5


def test_the_callback_sees_each_iterate_and_can_stop():
    H, f, rows, _ = planted(0)
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 3:
            raise StopIteration

    result = solve(H, f, rows, callback=callback)
    assert result.status == 99 and result.nit == 3
    for state in seen:
        assert state.x.min() >= 0
        assert state.fun == pytest.approx(state.x @ H @ state.x / 2 + f @ state.x)


def test_the_iteration_limit_and_a_warm_start():
    H, f, rows, _ = planted(1)
    assert solve(H, f, rows, options={"maxiter": 2}).status == 1
    again = solve(H, f * 1.0001, rows, options={"warm_start": solve(H, f, rows)})
    assert again.success and again.nit <= 2


def test_a_function_that_is_quadratic_only_near_the_start():
    result = minimize(
        lambda x: (x[0] - 10) ** 2 + max(x[0] - 4, 0) ** 3,
        [1.0],
        method=extrapipm,
        jac=lambda x: 2 * (x - 10) + 3 * max(x[0] - 4, 0) ** 2,
        hess=lambda x: [[2 + 6 * max(x[0] - 4, 0)]],
        bounds=[(0, None)],
    )
    assert result.success and result.x == pytest.approx(4 + (37**0.5 - 1) / 3)


def test_infeasible_rows():
    rows = LinearConstraint([[1, 1]], -np.inf, -1)
    assert solve(np.eye(2), np.ones(2), rows).status == 2
