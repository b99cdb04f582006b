"""The same status and accuracy far from the origin, and `fun_error`."""

import numpy as np
import pytest
import qp_cases as cases
from numpy.testing import assert_allclose

from extrapipm import linprog, lsqlin, quadprog

NOW = 1.7e9


def moved(qp, origin):
    H, f, A, b, Aeq, beq, lb, ub = qp
    limits = b + A @ origin, Aeq, beq + Aeq @ origin, lb + origin, ub + origin
    return cases.QP(H, f - H @ origin, A, *limits)


@pytest.mark.parametrize("distance", [1e3, 1e6, NOW])
def test_a_shift_of_x_costs_only_the_digits_that_it_takes(distance):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        qp, x = cases.solvable(rng)
        origin = distance * rng.uniform(0.5, 1, x.size)
        result = quadprog(*moved(qp, origin))
        assert result.success
        assert_allclose(result.x - origin, x, atol=1e-6 + 1e-12 * distance)


@pytest.mark.parametrize("origin", [1e4, 1e6, NOW])
@pytest.mark.parametrize("options", [None, {"tol": 1e-8}])
def test_a_fit_far_from_the_origin(origin, options):
    C, A = np.array([[1.0, -1], [-2, 0], [3, 3]]), np.array([[-3.0, 0], [2, -2]])
    result = lsqlin(C, C.sum(1) * origin - 2, A, A.sum(1) * origin + [2, 0], options=options)
    assert result.success and result.resnorm == pytest.approx(10.4, rel=1e-6)
    assert result.fun - 5.2 <= result.fun_error < 1e-4


@pytest.mark.parametrize("A", [[[1, 1], [-1, -1], [0, 0]], [[1, 1], [-1, 0.5], [0, -1.5]]])
def test_rounding_does_not_excuse_half_a_second(A):
    b = np.sum(A, axis=1) * NOW + [0, -0.5, 0]
    assert quadprog(np.eye(2), [-NOW, -NOW], A, b).status == 2
    assert linprog([1, 1], A, b).status == 2


def test_a_schedule_in_timestamps():
    """Each job starts after its release, and 5 s after the one before."""
    n, releases = 30, NOW + np.random.default_rng(0).integers(0, 100, 30)
    A = np.r_[np.eye(n - 1, n) - np.eye(n - 1, n, 1), -np.eye(n)]
    result = linprog(np.ones(n), A, np.r_[np.full(n - 1, -5), -releases])
    offsets = 5 * np.arange(n)
    assert_allclose(result.x, np.maximum.accumulate(releases - offsets) + offsets, 0, 1e-4)


@pytest.mark.parametrize("options", [None, {"tol": 1e-3}, {"maxiter": 4}])
def test_fun_error_covers_the_distance_to_the_minimum(options):
    for seed in range(40):
        qp, x = cases.solvable(np.random.default_rng(seed), degenerate=seed % 2)
        result = quadprog(*qp, options=options)
        assert result.fun - qp.objective(x) <= result.fun_error + 1e-13
        assert options or result.fun_error <= 1e-6 * (1 + abs(result.fun))


@pytest.mark.parametrize(("allowed", "status"), [(None, 2), (1e-7, 2), (1e-3, 0)])
def test_linprog_takes_a_looser_feasibility_tolerance(allowed, status):
    A = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
    b, options = [1 / 3, 2 / 3, 0.3333, 0.6666], {"primal_feasibility_tolerance": allowed}
    result = linprog([1, 2, 3, 1], A_eq=A, b_eq=b, options=options)
    assert result.status == status
    if result.success:
        assert result.fun == pytest.approx(1, abs=1e-3) and np.abs(result.con).max() <= allowed
