"""Constraints that contradict each other by less than the tolerance, as rounded data make them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.special import softmax

from extrapipm import extrapipm

INF = np.inf
ROUTES = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])


def balanced_transport(rng, error):
    totals = ROUTES @ rng.random(9) + error * np.eye(6)[0]
    return LinearConstraint(ROUTES, totals, totals), 0


def short_supply(rng, error):
    totals = ROUTES @ rng.random(9) - error * np.eye(6)[0]
    return LinearConstraint(ROUTES, np.r_[[-INF] * 3, totals[3:]], np.r_[totals[:3], [INF] * 3]), 0


def part_as_large_as_the_whole(rng, error):
    return LinearConstraint([[1] * 9, [1] * 6 + [0] * 3], 1, 1), error / 3


def opposite_rows(rng, error):
    row = rng.random(9)
    return LinearConstraint([row, 2 * row], [1, -INF], [INF, 2 - error]), 0


def solve(make, seed, error, **keywords):
    rng = np.random.default_rng(seed)
    (rows, lb), cost = make(rng, error), rng.normal(size=9)
    return minimize(
        lambda x: cost @ x + np.exp(x).sum(), np.full(9, 0.1), jac=lambda x: cost + np.exp(x),
        bounds=Bounds(lb, INF), constraints=rows, **keywords,
    )  # fmt: skip


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("hess", [None, lambda x: np.diag(np.exp(x))], ids=["gradient", "exact"])
@pytest.mark.parametrize(
    "make", [balanced_transport, short_supply, part_as_large_as_the_whole, opposite_rows]
)
def test_dependent_rows_with_rounded_limits(make, hess, tol):
    for seed in range(6):
        exact = solve(make, seed, 0, method=extrapipm)
        for error in (1e-10, 1e-9, 3e-9):
            result = solve(make, seed, error, method=extrapipm, hess=hess, tol=tol)
            assert exact.success and result.success and result.nit < 20
            assert_allclose(result.x, exact.x, atol=1e-6)
        assert not solve(make, seed, 1e-4, method=extrapipm, hess=hess, tol=tol).success


@pytest.mark.parametrize("tol", [None, 1e-8])
@pytest.mark.parametrize("floor", [1e-12, 1e-9])
@pytest.mark.parametrize("low", [0, -INF])
def test_shares_that_sum_to_zero_above_a_tiny_bound(low, floor, tol):
    cost, A = np.linspace(-2, 2, 7), np.array([[1.0] * 4 + [0] * 3, [0] * 4 + [1] * 3])
    result = minimize(
        lambda x: x @ (cost + np.log(x)), np.full(7, 0.1), jac=lambda x: cost + np.log(x) + 1,
        method=extrapipm, bounds=Bounds(floor, INF), tol=tol,
        constraints=NonlinearConstraint(lambda x: A @ x, [1, low], [1, 0], jac=lambda x: A),
    )  # fmt: skip
    assert result.success and 3 * floor <= result.constr_violation * (1 + 1e-9) <= 1e-8
    assert_allclose(result.x, np.r_[softmax(-cost[:4]), 0, 0, 0], atol=1e-7)
