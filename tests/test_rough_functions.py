"""Functions as users write them: noisy, in odd units, and with mistakes in their derivatives."""

import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der
from scipy.sparse import coo_array, csr_array

from extrapipm import extrapipm
from extrapipm.derivatives.noise import SPACINGS, measure_noise
from extrapipm.derivatives.region import Region


def run(fun, x0, **keywords):
    return minimize(fun, x0, method=extrapipm, **keywords)


def solve(fun, x0, **keywords):
    result = run(fun, x0, **keywords)
    assert result.success, result.message
    return result


def jitter(x):
    """Like noise with a standard deviation of 1, but the same for the same x."""
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).normal()


@pytest.mark.parametrize(
    ("fun", "level"),
    [
        (lambda x: np.exp(x).sum() + 1e-9 * jitter(x), 1e-9),
        (lambda x: np.exp(x).sum() + 1e-3 * jitter(x), 1e-3),
        (lambda x: round(np.exp(x).sum(), 5), 1e-5 / 12**0.5),
        (lambda x: np.exp(50 * x).sum(), 0),
        (lambda x: np.abs(x - 0.5).sum() + x @ x, 0),
        (lambda x: np.abs(x - 0.5001).sum() + x @ x, 0),
    ],
)
def test_noise_is_measured_and_kinks_are_not_noise(fun, level):
    x, region = np.full(3, 0.5), Region(np.full(3, -np.inf), np.full(3, np.inf))
    sweep, rounding = lambda xs: (np.array([fun(x)]) for x in xs), np.array([1e-14 * fun(x)])
    (found,) = measure_noise(sweep, region, x, np.ones(3), rounding, rounding > 0, SPACINGS[:3])
    assert level / 4 <= found <= level * 4


@pytest.mark.parametrize("level", [1e-10, 1e-7, 1e-4])
@pytest.mark.parametrize("where", ["objective", "row"])
def test_a_noisy_problem_is_solved_to_the_accuracy_that_it_reports(level, where):
    a, b = level * (where == "objective"), level * (where == "row")
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x + b * jitter(x)}
    result = solve(
        lambda x: np.sum((x - [3, 4]) ** 2) + a * jitter(x), [0.2, -0.3], constraints=disc
    )
    assert_allclose(result.x, [0.6, 0.8], atol=3 * level**0.5)
    residual = 2 * (result.x - [3, 4]) - 2 * result.v[0] * result.x
    assert np.abs(residual).max() <= 3 * result.optimality


@pytest.mark.parametrize("seed", range(24))
def test_each_variable_is_found_to_its_own_accuracy(seed):
    rng = np.random.default_rng(seed)
    unit = np.r_[10 ** rng.uniform(-21, 12, 3), 1]
    best, M = rng.uniform(1, 3, 4), np.eye(4) + 0.2 * rng.normal(size=(4, 4))
    a = rng.uniform(0.5, 1, 4)
    target = best + np.linalg.solve(M.T @ M, a) * (seed % 3 > 0) / 4  # pulls straight at the row
    result = solve(
        lambda x: 1 + np.sum((M @ (x / unit - target)) ** 2),
        best * unit * rng.uniform(0.3, 3, 4),
        jac=(lambda x: 2 * (M @ (x / unit - target)) @ M / unit) if seed % 2 else None,
        bounds=Bounds(0, np.inf) if seed % 4 < 2 else None,
        constraints=LinearConstraint(a / unit, ub=a @ best) if seed % 3 else (),
    )
    assert_allclose(result.x / unit, best, rtol=1e-5)


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_tiny_start_beside_a_logarithm_is_outgrown(has_jac):
    jac = (lambda x: 1 - [2, 3] / x) if has_jac else None
    result = solve(lambda x: x.sum() - [2, 3] @ np.log(x), [1e-15] * 2, jac=jac, bounds=Bounds(0))
    assert_allclose(result.x, [2, 3], rtol=1e-6)


def test_a_huge_limit_holds_when_it_is_reached():
    def fun(x):
        assert x[0] <= 2e21
        return (x[0] / 1e21 - 3) ** 2

    for start in (1e21, 1e12):
        assert_allclose(solve(fun, [start], bounds=[(0, 2e21)]).x, 2e21)
    row = solve(lambda x: (x[0] / 1e21 - 3) ** 2, [1e21], constraints=LinearConstraint(1, ub=2e21))
    assert_allclose(row.x, 2e21)
    far = solve(rosen, [0, 0], constraints=LinearConstraint([1, 1], -1e20, 1))
    assert far.multipliers.size == 2 and far.multipliers[0] == 0 < far.multipliers[1]
    assert run(lambda x: -x[0], [0.0], bounds=[(0, 1e30)]).status == 3


A = np.array([[2.0, 1, 0], [0, 1, 3], [1, -1, 1]])


def allocate(objective=lambda g: g, rows=lambda J: J, **options):
    """The least weight that keeps three stresses within their limits."""
    weight = np.array([1.0, 2, 3])
    stresses = NonlinearConstraint(
        lambda x: abs(A) @ (1 / x), -np.inf, [1, 2, 9], lambda x: rows(-abs(A) / x**2)
    )
    return run(
        lambda x: weight @ x,
        np.full(3, 5.0),
        jac=lambda x: objective(weight),
        bounds=Bounds(0.1, 10),
        constraints=stresses,
        options=options,
    )


@pytest.mark.parametrize(
    ("mistake", "name"),
    [
        ({"objective": lambda g: g * [1, -1, 1]}, " jac disagrees with fun"),
        ({"objective": lambda g: g * [1, 1.1, 1]}, " jac disagrees with fun"),
        ({"rows": np.transpose}, "of constraints[0].jac disagrees"),
        ({"rows": lambda J: J * [1, 0.5, 1]}, "of constraints[0].jac disagrees"),
        ({"rows": lambda J: J / 50, "maxiter": 30}, "of constraints[0].jac disagrees"),
    ],
)
def test_a_wrong_derivative_is_named_and_is_no_success(mistake, name):
    result = allocate(**mistake)
    assert not result.success and name in result.message and "maxiter" not in result.message


def test_a_mistake_that_leaves_x_right_is_only_named():
    right = allocate()
    assert right.success and "disagrees" not in right.message
    for mistake in ({"objective": lambda g: g / 2}, {"rows": lambda J: J * [[1], [1], [-1]]}):
        result = allocate(**mistake)
        assert result.success and "disagrees" in result.message
        assert_allclose(result.x, right.x, rtol=1e-6)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: np.abs(x - 1).sum(), lambda x: np.sign(x - 1)),
        (lambda x: np.abs(A @ x - 1).max() + x @ x, None),
        (lambda x: np.linalg.norm(x - 1), lambda x: (x - 1) / np.linalg.norm(x - 1)),
        (lambda x: round(rosen(x), 5), rosen_der),
        (lambda x: rosen(x) + 1e-6 * jitter(x), rosen_der),
        (lambda x: rosen(np.float32(x)), lambda x: rosen_der(np.float32(x))),
        (rosen, lambda x: [(rosen(x + 1e-7 * e) - rosen(x)) / 1e-7 for e in np.eye(3)]),
    ],
)
@pytest.mark.parametrize("maxiter", [3, 200])
def test_a_right_derivative_is_not_blamed(fun, jac, maxiter):
    def subgradient(x):
        k = np.argmax(np.abs(r := A @ x - 1))
        return np.sign(r[k]) * A[k] + 2 * x

    result = run(fun, [0.3, 2, -1], jac=jac or subgradient, options={"maxiter": maxiter})
    assert "disagrees" not in result.message


@pytest.mark.parametrize("options", [{}, {"check_derivatives": True}])
def test_the_time_limit_holds_within_a_gradient(monkeypatch, options):
    calls, now = [], time.perf_counter()
    monkeypatch.setattr(time, "perf_counter", lambda: now + len(calls))  # a second for each call
    jac = (lambda x: 2 * x) if options else None
    result = run(
        lambda x: calls.append(1) or x @ x,
        np.ones(90),
        jac=jac,
        options={"time_limit": 20, **options},
    )
    assert result.status == 1 and "time limit" in result.message and len(calls) < 25
    assert result.fun == 90


def broken(form):
    matrix = csr_array(([1.0, 1.0], [0, 1], [0, 2]), shape=(1, 2)).asformat(form)
    getattr(matrix, "col" if form == "coo" else "indices")[1] = 10**8
    return matrix


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_an_index_out_of_range_is_refused(form):
    with pytest.raises(ValueError, match="value of jac is a sparse matrix with indices out"):
        run(rosen, [0, 0], jac=lambda x: broken(form))
    with pytest.raises(ValueError, match="value of jac is a sparse matrix with indices out"):
        run(rosen, [0, 0], jac=lambda x: broken(form).T if form != "coo" else broken(form))
    H = coo_array(np.eye(2)).tocsr()
    H.indptr[1] = -5
    with pytest.raises(ValueError, match="value of hess is a sparse matrix with indices out"):
        run(rosen, [0, 0], jac=rosen_der, hess=lambda x: H)


def test_labels_in_two_orders_are_refused():
    box = pd.DataFrame({"min": [0, 0], "max": [0.5, 2]}, index=["a", "b"])
    assert solve(rosen, [0, 0], jac=lambda x: pd.Series(rosen_der(x), ["a", "b"]), bounds=box)
    assert solve(rosen, [0, 0], jac=lambda x: pd.Series(rosen_der(x)), bounds=box)
    with pytest.raises(ValueError, match="index of bounds and the value of jac have their labels"):
        run(rosen, [0, 0], jac=lambda x: pd.Series(rosen_der(x), ["b", "a"]), bounds=box)
    rows = NonlinearConstraint(lambda x: pd.Series(x, ["b", "a"]), box["min"], box["max"])
    with pytest.raises(ValueError, match=r"\]\.lb and the value of constraints\[0\]\.fun"):
        run(rosen, [0, 0], constraints=rows)


def test_what_scipy_accepts_is_accepted():
    assert_allclose(solve(rosen, [0, 0], jac=rosen_der, tol=0).x, 1, atol=1e-10)
    assert_allclose(solve(rosen, [2, 2], options={"finite_diff_rel_step": [0, 1e-8]}).x, 1, 1e-5)
    states, points = [], []
    solve(rosen, [0, 0], callback=lambda x, state=None: states.append(state.nit))
    solve(rosen, [0, 0], callback=lambda x, seen=points: seen.append(x))
    assert states == list(range(1, len(points) + 1))


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize(
    "spoil",
    [lambda f, x: f(np.float32(x).astype(float)) / 100, lambda f, x: round(f(x), 7)],
    ids=["single precision", "rounded"],
)
def test_slopes_that_are_lost_after_a_start_at_zero_are_no_solution(spoil, tol):
    best = np.array([0.7, -0.4, 1.3])
    result = run(lambda x: spoil(lambda y: [1, 3, 9] @ (y - best) ** 2, x), np.zeros(3), tol=tol)
    assert_allclose(result.x, best, atol=1e-3)


def test_a_tolerance_below_the_noise_ends_soon():
    result = run(lambda x: np.sum((x - 1) ** 2) + 1e-6 * jitter(x), np.zeros(3), tol=1e-9)
    assert result.success and "noise" in result.message and result.nfev < 400
    assert np.sum((result.x - 1) ** 2) <= result.fun_error < 1e-4
    assert_allclose(result.x, 1, atol=1e-3)


def test_a_likelihood_ends_when_differences_can_do_no_more():
    data = np.random.default_rng(0).standard_t(5, 2000)

    def fun(p):
        return np.sum(3 * np.log1p(((data - p[0]) / p[1]) ** 2 / 5) + np.log(p[1]))

    keywords = {"bounds": [(None, None), (1e-3, None)]}
    peer, cold = minimize(fun, [1, 2], method="SLSQP", **keywords), solve(fun, [1, 2], **keywords)
    warm = solve(fun, [1, 2], options={"warm_start": cold}, **keywords)
    assert cold.fun <= peer.fun and cold.nfev < 2 * peer.nfev and warm.nfev < cold.nfev


@pytest.mark.parametrize("weight", [1e8, 1e12])
def test_a_heavy_penalty_does_not_hide_another_variable(weight):
    result = solve(
        lambda x: (x[0] ** 2 + (x[1] - 0.3) ** 2 + weight * x[2] ** 2) / 2,
        [0, -0.7, 3],
        bounds=[(-1, 1), (-1, 1), (0, None)],
        constraints=LinearConstraint([1, 0, 1], 3),
    )
    assert_allclose(result.x, [1, 0.3, 2], atol=0.02)


@pytest.mark.parametrize("start", [0.0, 1e-20])
def test_a_tiny_row_far_from_its_limit_says_nothing_of_units(start):
    row = NonlinearConstraint(lambda x: x[1] ** 2, -np.inf, 100, jac=lambda x: [[0, 2 * x[1]]])
    result = minimize(
        lambda x: np.sum((x - [2, 3]) ** 2),
        [1, start],
        method=extrapipm,
        jac=lambda x: 2 * (x - [2, 3]),
        constraints=row,
    )
    assert result.success
    assert result.x == pytest.approx([2, 3])
