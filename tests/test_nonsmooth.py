"""Problems with kinks, against closed forms and linear programs."""

import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog, minimize, rosen

from extrapipm import extrapipm
from extrapipm.nonsmooth import kinks

BUDGET = {"type": "eq", "fun": lambda w: w.sum() - 1}
TARGET = np.array([2.0, -1.5, 0.3, -0.1, 0.0, 0.8])
SHRUNK = np.array([1.5, -1.0, 0, 0, 0, 0.3])  # by 0.5, towards zero
both_ways = pytest.mark.parametrize("has_jac", [True, False], ids=["jac", "differences"])


def run(fun, x0, **keywords):
    return minimize(fun, x0, method=extrapipm, **keywords)


def solve(fun, x0, **keywords):
    result = run(fun, x0, **keywords)
    assert result.success, result.message
    return result


def lasso(x):
    return np.sum((x - TARGET) ** 2) + np.abs(x).sum()


def lasso_jac(x):
    return 2 * (x - TARGET) + np.sign(x)


@both_ways
def test_soft_thresholding(has_jac):
    result = solve(lasso, np.ones(6), jac=lasso_jac if has_jac else None)
    assert result.x == pytest.approx(SHRUNK, abs=2e-3)
    assert result.fun == pytest.approx(lasso(SHRUNK), rel=2e-6)
    assert "kink" in result.message and result.optimality < 1e-4
    assert result.fun - lasso(SHRUNK) <= result.fun_error <= 1e-5
    assert result.extrapolation.kind[-1] == "bundle" and len(result.extrapolation) == result.nit
    assert result.nfev < (150 if has_jac else 700)


@both_ways
@pytest.mark.parametrize("seed", range(4))
def test_least_absolute_deviations_match_a_linear_program(seed, has_jac):
    random = np.random.default_rng(seed)
    n, m = 2 + 4 * seed, 150
    M, y = random.standard_normal((m, n)), random.standard_normal(m)
    rows = np.block([[M, -np.eye(m), np.eye(m)], [np.ones((1, n)), np.zeros((1, 2 * m))]])
    truth = linprog(np.r_[np.zeros(n), np.ones(2 * m)], A_eq=rows, b_eq=np.r_[y, 1])

    def fun(w):
        assert (w >= 0).all()
        return np.abs(M @ w - y).sum()

    jac = (lambda w: np.sign(M @ w - y) @ M) if has_jac else None
    result = solve(fun, np.zeros(n), jac=jac, bounds=[(0, None)] * n, constraints=BUDGET)
    assert result.fun == pytest.approx(truth.fun, rel=2e-6)
    assert result.multipliers == pytest.approx(truth.eqlin.marginals[-1], abs=2e-2)
    assert result.v[-1] == pytest.approx(-truth.lower.marginals[:n], abs=5e-2)


@both_ways
@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_projection_on_an_l1_ball(kind, has_jac):
    ball = {"type": kind, "fun": lambda x: 2.8 - np.abs(x).sum()}
    ball["jac"] = (lambda x: -np.sign(x)) if has_jac else None
    jac = (lambda x: 2 * (x - TARGET)) if has_jac else None
    result = solve(lambda x: np.sum((x - TARGET) ** 2), np.ones(6), jac=jac, constraints=ball)
    assert result.x == pytest.approx(SHRUNK, abs=2e-3)
    assert result.multipliers == pytest.approx([1], abs=5e-3)
    assert np.abs(result.x).sum() <= 2.8 + 1e-6


@both_ways
@pytest.mark.parametrize("tip", [np.zeros(3), np.array([0.5, -3.0, 200.0])])
def test_a_norm_ends_at_its_tip(tip, has_jac):
    jac = (lambda x: (x - tip) / np.linalg.norm(x - tip)) if has_jac else None
    result = solve(lambda x: np.linalg.norm(x - tip), np.ones(3), jac=jac)
    assert result.x == pytest.approx(tip, abs=1e-4)


@pytest.mark.parametrize("n", [1, 4])
def test_a_start_at_the_tip_is_confirmed(n):
    result = solve(lambda x: np.linalg.norm(x) + x[0] / 2, np.zeros(n))
    assert result.fun <= 1e-9 and result.nfev < 1000


def test_tables_of_costs():
    knots, costs = [0, 100, 200, 300], [[0, 1000, 3000, 7000], [0, 1500, 4000, 9000]]

    def fun(x):
        return sum(np.interp(load, knots, cost) for load, cost in zip(x, costs, strict=True))

    result = solve(fun, [10, 10], bounds=[(0, 300)] * 2, constraints=LinearConstraint([1, 1], 350))
    assert result.x == pytest.approx([200, 150], abs=1e-2)
    assert result.v[0] == pytest.approx([-25], abs=1e-3)


@pytest.mark.parametrize("scheme", ["auto", "2-point", "3-point"])
@pytest.mark.parametrize(
    ("fun", "best"),
    [
        (lambda x: -min(x), -2),  # forward differences are zero on the diagonal
        (lambda x: max(x), -1),  # and here they all point up
        (lambda x: -abs(x[0] - x[1]), -3),  # central differences are zero
        (lambda x: 5 * abs(x[0] - x[1]) + (x.sum() - 2) ** 2, 0),
    ],
)
def test_a_start_on_a_ridge_is_no_success(fun, best, scheme):
    result = solve(fun, [0.5, 0.5], bounds=[(-1, 2)] * 2, options={"finite_diff": scheme})
    assert result.fun == pytest.approx(best, abs=1e-5)


@both_ways
def test_a_curved_ridge(has_jac):
    def jac(x):
        side = 8 * np.sign(x[0] ** 2 - x[1])
        return np.array([2 * x[0] * side + 2 * (x[0] - 1), -side])

    def fun(x):
        return 8 * abs(x[0] ** 2 - x[1]) + (1 - x[0]) ** 2

    assert solve(fun, [-1.2, 1], jac=jac if has_jac else None).x == pytest.approx([1, 1], abs=2e-3)


@both_ways
@pytest.mark.parametrize(
    ("weight", "constant", "unit"),
    [
        (1e-9, 0, 1),
        (1e9, 0, 1),
        (1, 1e5, 1),
        (1, 0, 1e-5),
        (1, 0, 1e5),
        (1, 0, np.logspace(-3, 3, 6)),
    ],
)
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_units_do_not_matter(start, weight, constant, unit, has_jac):
    jac = (lambda x: weight * lasso_jac(x / unit) / unit) if has_jac else None
    result = solve(lambda x: constant + weight * lasso(x / unit), np.full(6, start) * unit, jac=jac)
    assert result.x / unit == pytest.approx(SHRUNK, abs=1e-2)


@both_ways
@pytest.mark.parametrize("unit", [1e4, 1e6, 1e8])
@pytest.mark.parametrize("far", [0, 1])
def test_a_slight_slope_is_followed_to_its_end(far, unit, has_jac):
    units = np.where(np.arange(6) == far, unit, 1.0)
    jac = (lambda x: lasso_jac(x / units) / units) if has_jac else None
    result = solve(lambda x: lasso(x / units), np.ones(6), jac=jac)
    assert result.x / units == pytest.approx(SHRUNK, abs=1e-2)


@both_ways
@pytest.mark.parametrize("weight", [1e3, 1e6])
def test_a_heavy_penalty_leaves_the_other_variables_right(weight, has_jac):
    first = np.eye(6)[0]
    jac = (lambda x: lasso_jac(x) + weight * np.sign(x[0]) * first) if has_jac else None
    result = solve(lambda x: lasso(x) + weight * abs(x[0]), np.ones(6), jac=jac)
    assert result.x == pytest.approx(SHRUNK * (1 - first), abs=1e-2)


@both_ways
@pytest.mark.parametrize("is_curved", [False, True])
def test_kept_rows_hold_at_every_call(is_curved, has_jac):
    if is_curved:
        row = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, lambda x: 2 * x, keep_feasible=True)
        best = SHRUNK / np.linalg.norm(SHRUNK)
    else:
        row = LinearConstraint([1, -1, 0, 0, 0, 0], ub=1.5, keep_feasible=True)
        best = np.array([1, -0.5, 0, 0, 0, 0.3])

    def fun(x):
        assert x @ x <= 1 if is_curved else x[0] - x[1] <= 1.5
        return lasso(x)

    result = solve(fun, np.full(6, 0.1), jac=lasso_jac if has_jac else None, constraints=row)
    assert result.x == pytest.approx(best, abs=3e-3)


@both_ways
def test_infeasible_kinks(has_jac):
    def ball(centre):
        jac = (lambda x: -np.sign(x - centre)) if has_jac else None
        return {"type": "ineq", "fun": lambda x: 1 - np.abs(x - centre).sum(), "jac": jac}

    jac = (lambda x: 2 * x) if has_jac else None
    balls = [ball(np.zeros(3)), ball(np.array([3.0, 0, 0]))]
    assert run(lambda x: x @ x, [1.0, 2, -1], jac=jac, constraints=balls).status == 2


@pytest.mark.parametrize("digits", [7, 8, 9, 10])
@pytest.mark.parametrize("start", [0.7, 1.0, -2.0])
def test_rounded_values_are_not_taken_for_a_flat_function(start, digits):
    result = solve(lambda x: round(lasso(x), digits), np.full(6, start))
    assert result.fun == pytest.approx(lasso(SHRUNK), rel=2e-4)


def test_unbounded_along_a_ridge():
    assert run(lambda x: 3 * abs(x[0] - x[1]) - x.sum(), [1.0, 0.0]).status == 3


def test_a_tolerance_is_met_as_far_as_it_can_be():
    result = solve(lasso, np.ones(6), jac=lasso_jac, tol=1e-10)
    assert result.fun == pytest.approx(lasso(SHRUNK), rel=2e-10) and result.optimality < 1e-9
    assert solve(lasso, np.ones(6), tol=1e-2).nfev < solve(lasso, np.ones(6), tol=1e-6).nfev
    result = run(lasso, np.ones(6), tol=1e-14)
    assert result.success and result.fun - lasso(SHRUNK) <= result.fun_error <= 1e-4
    assert result.x == pytest.approx(SHRUNK, abs=2e-3)


def test_limits_and_the_callback(monkeypatch):
    M, seen = np.random.default_rng(0).standard_normal((100, 11)), []

    def fun(x):
        return np.abs(M[:, :10] @ x - M[:, 10]).sum()

    whole = solve(fun, np.zeros(10), callback=seen.append)
    assert len(seen) == whole.nit
    assert np.array_equal(solve(fun, np.zeros(10)).x, whole.x)
    last = list(whole.extrapolation.kind).index("bundle") + 1
    assert last < whole.nit
    limited = run(fun, np.zeros(10), options={"maxiter": last})
    assert (limited.status, limited.nit) == (1, last)

    def stop(intermediate_result):
        if intermediate_result.nit == last:
            raise StopIteration

    stopped = run(fun, np.zeros(10), callback=stop)
    assert stopped.status == 99 and np.array_equal(stopped.x, limited.x)

    def pass_the_deadline(intermediate_result):
        if intermediate_result.nit == last:
            monkeypatch.setattr(time, "perf_counter", lambda: np.inf)

    late = run(fun, np.zeros(10), callback=pass_the_deadline, options={"time_limit": 1e3})
    assert (late.status, late.nit) == (1, last) and "time" in late.message


def test_a_warm_start_at_the_solution_stays_there():
    first = solve(lasso, np.ones(6))
    again = solve(lasso, np.ones(6), options={"warm_start": first})
    assert again.fun <= first.fun and again.nit < first.nit


def test_a_wrong_gradient_is_no_success():
    assert not run(lasso, np.ones(6), jac=lambda x: 2 * (x - TARGET) + 3 * np.sign(x)).success


def test_a_problem_beyond_the_size_limit_says_so(monkeypatch):
    monkeypatch.setattr(kinks, "MOST_VARIABLES", 2)
    result = run(lasso, np.ones(6))
    assert result.status == 4 and "too large" in result.message


@pytest.mark.parametrize(
    "fun",
    [
        rosen,
        lambda x: round(rosen(x), 5),
        lambda x: rosen(x) + 1e-6 * np.sin(1e12 * x @ [1, 2**0.5, 3**0.5]),
        lambda x: np.sum(x * np.log(x + 1e-300) + 30 * x),
        lambda x: np.sqrt(x).sum(),
    ],
    ids=["smooth", "rounded", "noisy", "entropy", "root"],
)
def test_no_kink_is_seen_where_there_is_none(fun):
    result = run(fun, np.full(3, 0.3), bounds=[(0, 2)] * 3)
    assert "kink" not in result.message and "bundle" not in result.extrapolation.kind


def test_the_example_of_the_manual():
    page = (Path(__file__).parents[1] / "docs" / "nonsmooth.md").read_text("utf-8")
    exec(page.split("```python\n")[1].split("```")[0], {})
