"""Huge and tiny numbers side by side, and data that rounding has touched."""

import numpy as np
import pytest
import qp_cases as cases
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from extrapipm import quadprog


def side_by_side(programs):
    parts = zip(*programs, strict=True)
    return [block_diag(*part) if part[0].ndim == 2 else np.concatenate(part) for part in parts]


def solve_three_sizes(seed, power):
    """The result, and the worst error of a variable for its own size.

    Each part's objective is of the size of its variables to that power.
    """
    rng, programs, solution, sizes = np.random.default_rng(seed), [], [], []
    for size in (1e-21, 10.0 ** rng.integers(-15, 8), 1e12):
        (H, f, A, b, Aeq, *rest), x = cases.solvable(rng, n=int(rng.integers(2, 8)))
        H, f = H * size ** (power - 2), f * size ** (power - 1)
        programs.append((H, f, A, size * b, Aeq, *(size * limit for limit in rest)))
        solution += list(x)
        sizes += [size] * x.size
    result = quadprog(*side_by_side(programs))
    return result, np.abs(result.x / sizes - solution).max()


@pytest.mark.parametrize(("power", "most_doubtful"), [(0, 0), (2, 1)])
def test_variables_from_1e_minus_21_to_1e12_each_have_their_own_accuracy(power, most_doubtful):
    runs = [solve_three_sizes(seed, power) for seed in range(25)]
    assert all(result.success for result, _ in runs)
    inexact = [result for result, error in runs if not error < 1e-5]
    assert len(inexact) <= most_doubtful
    assert all("may be inexact" in result.message for result in inexact)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("is_linear", [False, True])
@pytest.mark.parametrize("options", [None, {"tol": 1e-9}])
def test_a_slack_with_a_weight_of_1e12_changes_nothing_for_the_others(seed, is_linear, options):
    """u <= 1 is coupled to x through H, and u + slack >= 3."""
    rng = np.random.default_rng(seed)
    qp, x = cases.solvable(rng, n=6)
    coupling, n = 0.1 * rng.normal(size=6), 6
    H = block_diag(qp.H, 5, 1e12 * (not is_linear))
    H[n, :n] = H[:n, n] = coupling
    f = np.r_[qp.f - coupling, 0, 1e12 * is_linear]
    A, Aeq = block_diag(qp.A, [[-1, -1]]), np.pad(qp.Aeq, ((0, 0), (0, 2)))
    lb, ub = np.r_[qp.lb, -1, 0], np.r_[qp.ub, 1, np.inf]
    result = quadprog(H, f, A, np.r_[qp.b, -3], Aeq, qp.beq, lb, ub, options=options)
    assert result.success
    assert_allclose(result.x, np.r_[x, 1, 2], atol=1e-4)


@pytest.mark.parametrize(("growth", "steps"), [(1.3, 60), (2, 40), (2, 65)])
@pytest.mark.parametrize("maximizes", [False, True])
def test_the_states_of_an_unstable_plant_are_found(growth, steps, maximizes):
    """x' = growth x + u from x = 1, where |u| <= 0.1 cannot hold it back."""
    n, u, states = 2 * steps + 1, 0.1 if maximizes else -0.1, [1.0]
    Aeq = np.eye(steps, n, 1) - growth * np.eye(steps, n) - np.eye(steps, n, steps + 1)
    lb, ub = (np.r_[1, np.full(steps, s * np.inf), np.full(steps, s * 0.1)] for s in (-1, 1))
    for _ in range(steps):
        states.append(growth * states[-1] + u)
    H, f = (None, -np.eye(n)[steps]) if maximizes else (np.eye(n), None)
    result = quadprog(H, f, Aeq=Aeq, beq=np.zeros(steps), lb=lb, ub=ub)
    assert result.success
    assert_allclose(result.x, np.r_[states, np.full(steps, u)], rtol=1e-4)


@pytest.mark.parametrize("degree", [7, 8])
@pytest.mark.parametrize("limits", [{}, {"lb": -1e3, "ub": 1e3}])
def test_normal_equations_give_the_best_fit_while_they_hold_it(degree, limits):
    t = np.linspace(0, 1, 60)
    V, y = np.vander(t, degree + 1), np.sin(4 * t) + np.exp(t)
    best = np.linalg.norm(V @ np.linalg.lstsq(V, y, rcond=None)[0] - y)
    result = quadprog(V.T @ V, -V.T @ y, **limits)
    assert result.success and np.linalg.norm(V @ result.x - y) < 1.01 * best


def test_normal_equations_that_have_lost_the_fit_say_so():
    t = np.linspace(0, 1, 60)
    V, y = np.vander(t, 13), np.random.default_rng(0).normal(size=60)
    assert "lsqlin" in quadprog(V.T @ V, -V.T @ y).message


@pytest.mark.parametrize("ridge", [0, 1e-10])
def test_a_kernel_computed_in_single_precision_is_convex(ridge):
    rng, n = np.random.default_rng(0), 150
    points = rng.normal(size=(n, 2))
    labels, results = np.sign(points[:, 0] + 0.5 * rng.normal(size=n)), []
    for X in (points, points.astype(np.float32)):
        squares = (X * X).sum(1)
        H = np.exp(2 * X @ X.T - squares - squares[:, None]) * np.outer(labels, labels)
        H += ridge * np.eye(n)
        results.append(quadprog(H, -np.ones(n), Aeq=labels, beq=0, lb=0, ub=10))
    double, single = results
    assert np.linalg.eigvalsh(H)[0] < -1e-7
    assert single.success and "local" not in single.message
    assert single.fun == pytest.approx(double.fun, rel=1e-4)
    assert single.nfactor <= double.nfactor + 3


def test_short_numbers_are_not_taken_for_single_precision():
    """The least eigenvalue is -2^-21 of the diagonal, and the origin is a saddle."""
    H = [[1 - 2.0**-21, 1], [1, 1 - 2.0**-21]]
    assert "local" in quadprog(H, None, lb=-1, ub=1).message


@pytest.mark.parametrize("seed", range(60))
def test_a_tiny_objective_does_not_hide_that_it_is_unbounded(seed):
    """An absolute tolerance would pass every point of these."""
    qp = cases.unbounded(np.random.default_rng(seed))
    assert quadprog(*qp._replace(H=2.0**-45 * qp.H, f=2.0**-45 * qp.f)).status == 3
