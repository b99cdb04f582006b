"""The nonlinear loop through `minimize`, against closed forms and the optimality conditions."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.special import xlogy

from extrapipm import extrapipm as method
from extrapipm.linalg import backends

INF = np.inf
DERIVATIVES = ["exact", "gradient", "none"]


def solve(fun, jac, hess, x0, rows=(), bounds=None, derivatives="exact", **options):
    """`rows` holds LinearConstraints, and tuples of fun, lb, ub, jac and hess."""
    count = 2 - DERIVATIVES.index(derivatives)
    constraints = [
        row if isinstance(row, LinearConstraint) else NonlinearConstraint(*row[: 3 + count])
        for row in rows
    ]
    given = dict(zip(("jac", "hess")[:count], (jac, hess), strict=False))
    extras = {name: options.pop(name, None) for name in ("tol", "callback")}
    return minimize(
        fun, x0, method=method, bounds=bounds, constraints=constraints, options=options,
        **given, **extras,
    )  # fmt: skip


def quadratic(H, g, constant=0.0):
    H, g = np.array(H, float), np.array(g, float)
    return lambda x: x @ H @ x / 2 + g @ x + constant, lambda x: H @ x + g, lambda x: H


def linear(g):
    return quadratic(np.zeros((len(g), len(g))), g)


def quadratic_row(H, g, low, high):
    fun, jac, hess = quadratic(H, g)
    return fun, low, high, lambda x: jac(x)[None], lambda x, v: v[0] * hess(x)


def ball(low, high, n=2):
    return quadratic_row(2 * np.eye(n), np.zeros(n), low, high)


def random_program(seed):
    """A nonconvex program with every kind of limit, feasible by construction."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 9), rng.integers(1, 6)
    A, B, g = rng.normal(size=(m, n)), rng.normal(size=(m, n)) / 2, rng.normal(size=n)
    H = rng.normal(size=(n, n))
    H += H.T

    def rows(x):
        return A @ x + 0.3 * np.sin(B @ x)

    inside, kind = rng.uniform(-1, 1, n), rng.integers(4, size=m)
    kind[2:] = np.maximum(kind[2:], 1)
    low = rows(inside) - np.array([0, 0.5, INF, 0.3])[kind]
    high = rows(inside) + np.array([0, INF, 0.5, 0.3])[kind]
    row = (
        rows,
        low,
        high,
        lambda x: A + 0.3 * np.cos(B @ x)[:, None] * B,
        lambda x, v: -0.3 * B.T * (v * np.sin(B @ x)) @ B,
    )
    return (
        lambda x: x @ H @ x / 2 + g @ x + np.sum(x**4),
        lambda x: H @ x + g + 4 * x**3,
        lambda x: H + np.diag(12 * x**2),
        rng.normal(size=n) * 2,
        [row],
        Bounds(rng.choice([-1, -INF], n), rng.choice([1, INF], n)),
    )


def assert_optimal(result, program, tol):
    _, jac, _, _, [(rows, low, high, rows_jac, _)], bounds = program
    x, (v, z) = result.x, result.v
    assert result.success, result.message
    assert np.all((bounds.lb <= x) & (x <= bounds.ub))
    assert np.abs(jac(x) + v @ rows_jac(x) + z).max() <= tol * (1 + np.abs(jac(x)).max())
    for value, multiplier, lower, upper in ((rows(x), v, low, high), (x, z, bounds.lb, bounds.ub)):
        assert np.all((lower - tol <= value) & (value <= upper + tol))
        limit = np.where(multiplier > 0, upper, np.where(multiplier < 0, lower, value))
        assert multiplier @ (limit - value) <= tol * (1 + abs(result.fun))


@pytest.mark.parametrize("derivatives", DERIVATIVES)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 1},
        {"strategy": "monotone"},
        {"strategy": "mehrotra"},
        {"linear_solver": "ldl"},
    ],
    ids=str,
)
def test_random_programs_end_at_optimal_points(derivatives, options):
    for seed in range(10):
        program = random_program(seed)
        result = solve(*program, derivatives, **options)
        assert_optimal(result, program, 1e-6)
        assert len(result.extrapolation) == result.nit <= result.nfactor


@pytest.mark.parametrize("tol", [1e-4, 1e-12])
def test_a_tolerance_that_was_set_is_met(tol):
    for seed in range(10, 16):
        program = random_program(seed)
        assert_optimal(solve(*program, tol=tol), program, 10 * tol)


def test_a_tolerance_that_cannot_be_met_ends_at_the_digits_that_exist():
    result = solve(lambda x: np.cosh(x[0] - 0.1) + np.exp(x[0]), None, None, [2.0], (), None,
                   "none", tol=1e-30)  # fmt: skip
    least = np.sqrt(1 + 2 * np.exp(0.1))
    assert result.success and abs(result.fun - least) <= result.fun_error < 1e-7
    assert abs(np.sinh(result.x[0] - 0.1) + np.exp(result.x[0])) < 1e-7


@pytest.mark.parametrize("derivatives", DERIVATIVES)
class TestKinds:
    def test_no_constraints(self, derivatives):
        result = solve(rosen, rosen_der, rosen_hess, [-1.2, 1, 0.5], derivatives=derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, 1, atol=1e-6)

    def test_active_limits_are_met_exactly(self, derivatives):
        rows = [LinearConstraint([[0, 1, 1], [1, 1, 1]], -INF, [1, 9])]
        result = solve(*quadratic(np.eye(3), [1, -2, -1]), [3, 3, 3], rows, Bounds([0, -5, -5], 5),
                       derivatives)  # fmt: skip
        assert result.x[0] == 0
        assert result.x[1] + result.x[2] == pytest.approx(1, abs=1e-14)
        assert [result.v[0][1], *result.v[1][1:]] == [0, 0, 0]
        np.testing.assert_allclose([result.v[0][0], result.v[1][0]], [1, -1], atol=1e-6)

    @pytest.mark.parametrize("unit", [1e-14, 1e14])
    def test_units_of_the_objective_and_the_rows(self, derivatives, unit):
        disc = quadratic_row(2 / unit * np.eye(2), [0, 0], -INF, 1 / unit)
        result = solve(*linear([3 * unit, -4 * unit]), [2, 1], [disc], None, derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, [-0.6, 0.8], atol=1e-6)

    def test_a_start_at_the_minimum(self, derivatives):
        result = solve(rosen, rosen_der, rosen_hess, [1, 1], (), Bounds(-2, 2), derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, 1, atol=1e-6)

    def test_more_equalities_than_variables(self, derivatives):
        rows = [ball(2, 2), LinearConstraint([[1, -1], [2, -2], [1, 3]], [0, 0, 4], [0, 0, 4])]
        result = solve(*linear([1, 2]), [3, -2], rows, None, derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, 1, atol=1e-7)

    def test_a_row_that_is_flat_at_the_start(self, derivatives):
        result = solve(*linear([3, -4]), [0, 0], [ball(1, 1)], None, derivatives)
        np.testing.assert_allclose(result.x, [-0.6, 0.8], atol=1e-6)

    def test_a_start_where_everything_is_flat(self, derivatives):
        result = solve(*quadratic(np.diag([1, 2]), [0, 0]), [0, 0], [ball(1, 1)], None, derivatives)
        assert result.success
        np.testing.assert_allclose(np.abs(result.x), [1, 0], atol=1e-6)

    def test_no_strict_interior(self, derivatives):
        rows = [ball(-INF, 1), ball(1, INF)]
        result = solve(*linear([3, -4]), [2, 2], rows, None, derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, [-0.6, 0.8], atol=1e-6)

    def test_complementarity_constraint(self, derivatives):
        product = quadratic_row([[0, 1], [1, 0]], [0, 0], 0, 0)
        result = solve(*quadratic(np.eye(2), [-2, -1]), [1, 0.5], [product], Bounds(0), derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, [2, 0], atol=1e-6)

    def test_a_feasible_set_of_one_point(self, derivatives):
        result = solve(*linear([1, 2]), [1, 1], [ball(-INF, 0)], None, derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, 0, atol=1e-3)

    def test_where_newton_steps_jam(self, derivatives):
        """Wächter and Biegler's example, on which steps that keep the linear model stall."""
        rows = [quadratic_row(np.diag([2, 0, 0]), [0, -1, 0], 1, 1)]
        rows.append(LinearConstraint([1, 0, -1], 0.5, 0.5))
        result = solve(*linear([1, 0, 0]), [-2, 1, 1], rows, Bounds([-INF, 0, 0]), derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, [1, 0, 0.5], atol=1e-6)

    @pytest.mark.parametrize("area", [1e7, 1e12])
    def test_a_feasible_set_far_from_the_start(self, derivatives, area):
        row = quadratic_row([[0, 1], [1, 0]], [0, 0], area, INF)
        result = solve(*quadratic(np.eye(2), [0, 0]), [1, 1], [row], None, derivatives)
        assert result.success
        np.testing.assert_allclose(np.abs(result.x), area**0.5, rtol=1e-5)

    def test_a_row_whose_slope_fades(self, derivatives):
        row = (
            lambda x: np.sum(1 / x),
            -INF,
            2e-5,
            lambda x: -1 / x[None] ** 2,
            lambda x, v: np.diag(2 * v / x**3),
        )
        result = solve(*linear([1, 1]), [1, 1], [row], Bounds(1e-3), derivatives)
        assert result.success
        np.testing.assert_allclose(result.x, 1e5, rtol=1e-3)

    def test_infeasible_with_an_objective_that_falls_forever(self, derivatives):
        row = quadratic_row(np.diag([0, 2]), [0, 0], -INF, -1)
        assert solve(*linear([-1, 0]), [1, 1], [row], None, derivatives, maxiter=500).status == 2

    def test_a_variable_that_nothing_holds_stays_moderate(self, derivatives):
        objective = quadratic(np.diag([2, 0]), [-2, 0])
        result = solve(*objective, [5, 1], (), Bounds(0), derivatives)
        assert result.x[0] == pytest.approx(1)
        assert result.x[1] < 1e4

    def test_nan_at_trial_points(self, derivatives):
        def fun(x):
            return 30 * x[0] - np.log(x[0]) if x[0] > 0 else np.nan

        result = solve(fun, lambda x: 30 - 1 / x, lambda x: 1 / x**2, [2.0], (), None, derivatives)
        assert result.x[0] == pytest.approx(1 / 30)

    @pytest.mark.parametrize("gap", [2, 1e-6])
    def test_infeasible(self, derivatives, gap):
        rows = [ball(-INF, 1), LinearConstraint([1, 0], 1 + gap)]
        result = solve(*quadratic(np.eye(2), [0, -1]), [0.3, 0.1], rows, None, derivatives)
        assert result.status == 2
        assert result.constr_violation <= 1.5 * gap

    def test_inconsistent_linear_rows(self, derivatives):
        rows = [LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2])]
        assert solve(rosen, rosen_der, rosen_hess, [0, 0], rows, None, derivatives).status == 2

    @pytest.mark.parametrize(
        "rows",
        [[], [LinearConstraint([1, -2], 1, 1)], [quadratic_row(np.diag([0, -2]), [1, 0], 0, INF)]],
    )
    def test_unbounded(self, derivatives, rows):
        assert solve(*linear([-1, 0]), [1, 1], rows, Bounds(0), derivatives).status == 3


@pytest.mark.parametrize("x0", [[0, 0], [0.5, 0]])
def test_a_saddle_is_left(x0):
    result = solve(*quadratic(np.diag([1, -1]), [0, 0]), x0, (), Bounds(-2, 2))
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), [0, 2], atol=1e-8)


@pytest.mark.parametrize("weak", [1e-4, 1e-6, 1e-9])
def test_weak_negative_curvature_over_a_wide_range_is_followed(weak):
    result = solve(*quadratic(np.diag([1, -weak]), [0, 0]), [0, 0], (), Bounds(-1e6, 1e6))
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), [0, 1e6], atol=1e-6)


def test_a_maximum_on_a_circle_is_left():
    result = solve(*linear([1, 0]), [1, 0], [ball(1, 1)])
    np.testing.assert_allclose(result.x, [-1, 0], atol=1e-7)


def test_a_slope_that_fades_without_a_minimum_is_no_success():
    result = minimize(lambda x: -np.log(x[0]), [1.0], method=method, bounds=[(0.1, None)])
    assert result.status == 3


def test_an_infinite_slope_at_a_bound_does_not_excuse_the_other_variables():
    result = solve(
        lambda x: x[0] ** 0.5 + (x[1] - 1) ** 2 + (x[1] - 1) ** 4,
        lambda x: [0.5 / max(x[0], 1e-300) ** 0.5, 2 * (x[1] - 1) + 4 * (x[1] - 1) ** 3],
        None, [3, 3], (), Bounds(0, 9), "gradient",
    )  # fmt: skip
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-5)


def test_a_huge_limit_is_not_taken_for_unboundedness():
    result = solve(*linear([-1, -1]), [1, 1], [LinearConstraint([1, 2], ub=1e17)], Bounds(0))
    assert result.success
    assert result.fun == pytest.approx(-1e17)


def test_estimates_recover_from_a_far_steeper_start():
    result = minimize(
        lambda x: np.exp(x[0] ** 2) + np.exp(-30 * x[1]) + x[1],
        [5.0, -2.0],
        method=method,
        jac=lambda x: [2 * x[0] * np.exp(x[0] ** 2), 1 - 30 * np.exp(-30 * x[1])],
        bounds=Bounds(-10, 20),
    )
    assert result.success
    np.testing.assert_allclose(result.x, [0, np.log(30) / 30], atol=1e-6)


def test_a_huge_objective_that_is_flat_at_the_start():
    result = solve(*quadratic(1e18 * np.eye(2), [0, 0]), [0, 0], [LinearConstraint([1, 2], 5)])
    assert result.success
    np.testing.assert_allclose(result.x, [1, 2])


def test_a_tiny_row_is_not_met_by_ignoring_it():
    rows = [
        {"type": "ineq", "fun": lambda x: x[0] * x[1] ** 3 / 12 - 1e-9},
        {"type": "ineq", "fun": lambda x: 3 * x[0] - x[1]},
    ]
    result = minimize(np.prod, [0.5, 0.5], method=method, bounds=Bounds(0, 1), constraints=rows)
    # Both rows are active: x[1] = 3 x[0], and 27 x[0]^4 / 12 = 1e-9.
    assert result.success
    np.testing.assert_allclose(result.x, np.array([1, 3]) * (12e-9 / 27) ** 0.25, rtol=1e-4)


def test_a_minimum_next_to_the_bound_of_a_logarithm():
    energy = np.array([0, 2, 10, 25])
    result = minimize(
        lambda p: energy @ p + xlogy(p, p).sum(),
        [1, 0, 0, 0],
        method=method,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(4), 1, 1),
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.exp(-energy) / np.exp(-energy).sum(), atol=1e-7)


@pytest.mark.parametrize("derivatives", DERIVATIVES)
def test_a_deep_minimum_is_neither_unbounded_nor_left_for_a_plateau(derivatives):
    objective = (
        lambda x: x[1] ** 2 - np.exp(x[0]),
        lambda x: np.array([-np.exp(x[0]), 2 * x[1]]),
        lambda x: np.diag([-np.exp(x[0]), 2]),
    )
    result = solve(*objective, [1, 1], (), Bounds(-INF, [60, INF]), derivatives)
    assert result.status != 3
    assert result.x[0] == pytest.approx(60)


def test_steps_shorter_than_differences_still_teach_the_estimate():
    result = solve(*linear([1, 0]), [1, 1], [ball(6.4e6**2, 6.4e6**2)], None, "none")
    assert result.success
    assert result.fun == pytest.approx(-6.4e6)


def test_a_kink_ends_the_run_soon():
    result = minimize(lambda x: np.linalg.norm(x - [1, 2]), [3.0, 3.0], method=method)
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-6)
    assert result.status != 1


def test_a_wrong_gradient_is_no_success():
    fun, jac, hess = quadratic(np.eye(2), [1, 1])
    result = solve(fun, lambda x: np.abs(jac(x)) + 1, hess, [3, 4], (), None, "gradient")
    assert result.status == 4


def test_a_huge_first_gradient_does_not_end_the_run():
    result = solve(lambda x: np.cosh(x[0]), np.sinh, np.cosh, [60.0])
    assert result.success
    assert abs(result.x[0]) < 1e-7


def test_a_constant_in_the_objective_does_not_loosen_the_test():
    result = solve(*quadratic(np.eye(2), [-3, -4], 1e9), [0, 0], [ball(-INF, 1)])
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-8)


@pytest.mark.parametrize("objective_has_it", [True, False])
def test_each_given_hessian_is_used(objective_has_it):
    calls = []
    fun, jac, hess, x0, [row], bounds = program = random_program(3)

    def counted(*args):
        calls.append(args)
        return (hess if objective_has_it else row[4])(*args)

    rows = NonlinearConstraint(*row[:4], *([] if objective_has_it else [counted]))
    result = minimize(fun, x0, method=method, jac=jac, hess=counted if objective_has_it else None,
                      bounds=bounds, constraints=rows)  # fmt: skip
    assert_optimal(result, program, 1e-7)
    assert len(calls) >= result.nit / 2


@pytest.mark.parametrize("derivatives", ["exact", "gradient"])
def test_kept_rows_hold_at_every_iterate(derivatives):
    seen = []
    fun, low, high, jac, hess = ball(-INF, 1)
    rows = NonlinearConstraint(fun, low, high, jac, hess if derivatives == "exact" else None, True)
    result = minimize(rosen, [1.0, 0], method=method, jac=rosen_der, constraints=rows,
                      hess=rosen_hess if derivatives == "exact" else None,
                      callback=lambda x: seen.append(x @ x))  # fmt: skip
    assert result.success
    assert max(seen) <= 1
    np.testing.assert_allclose(result.x, [0.7864151542, 0.6176983125], atol=1e-6)


def test_a_limit_returns_the_best_point():
    seen = []
    program = (rosen, rosen_der, rosen_hess, [-1.2, 1], (), Bounds(-2, 2))
    result = solve(*program, maxiter=4, callback=lambda x: seen.append(rosen(x)))
    assert (result.status, result.nit, len(seen)) == (1, 4, 4)
    assert result.fun == min(seen)
    timed = solve(*program, time_limit=1e-9)
    assert (timed.status, timed.nit) == (1, 0)
    assert "time limit" in timed.message


@pytest.mark.parametrize("derivatives", ["exact", "gradient"])
def test_a_warm_start_saves_iterations(derivatives):
    cold = warm = 0
    for seed in range(10):
        fun, jac, hess, x0, [(rows, low, high, *rest)], bounds = program = random_program(seed)
        earlier = solve(*program, derivatives)
        assert solve(*program, derivatives, warm_start=earlier).nit == 0
        moved = (fun, jac, hess, x0, [(rows, low + 0.02, high + 0.02, *rest)], bounds)
        result = solve(*moved, derivatives, warm_start=earlier)
        assert_optimal(result, moved, 1e-7)
        cold, warm = cold + solve(*moved, derivatives).nit, warm + result.nit
    assert warm <= 0.6 * cold


def circles(n):
    """Project n / 2 points on unit circles or discs, from a start with zeros in the Jacobian."""
    target, i = 2 + np.cos(np.arange(n)), np.arange(n)

    def jac(x):
        matrix = sp.csr_array((2 * x, (i // 2, i)))
        matrix.eliminate_zeros()
        return matrix

    row = (
        lambda x: (x**2).reshape(-1, 2).sum(1),
        np.resize([1, -INF], n // 2),
        1,
        jac,
        lambda x, v: sp.diags(2 * np.repeat(v, 2)),
    )
    answer = target / np.repeat(np.hypot(target[::2], target[1::2]), 2)
    objective = lambda x: np.sum((x - target) ** 2) / 2, lambda x: x - target, lambda x: sp.eye(n)
    return objective, [row], answer


@pytest.mark.parametrize("derivatives", ["exact", "gradient"])
@pytest.mark.parametrize(("start", "analyses"), [([1.0, 0.5], 1), ([1.0, 0.0], 2)])
def test_large_programs_stay_sparse(monkeypatch, derivatives, start, analyses):
    n, analyse, calls = 6000, backends.analyse, []
    monkeypatch.setattr(backends, "analyse", lambda *a, **k: calls.append(a) or analyse(*a, **k))
    objective, rows, answer = circles(n)
    tracemalloc.start()
    result = solve(*objective, np.resize(start, n), rows, None, derivatives)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    np.testing.assert_allclose(result.x, answer, atol=1e-6)
    # Colouring looks at the Jacobian away from the start, and so sees its whole pattern.
    assert len(calls) == (analyses if derivatives == "exact" else 1)
    assert peak < 8 * n * n / 10


def test_opposite_rows_do_not_cancel_the_curvature_of_the_first_step():
    # A strip that winds along a sine and closes at the origin. Its two edges bend alike.
    def edge(sign, tilt):
        return (
            lambda x: sign * (np.sin(x[0]) - x[1]) + tilt * x[0], 0, INF,
            lambda x: np.array([[sign * np.cos(x[0]) + tilt, -sign]]),
            lambda x, v: np.diag([-sign * v[0] * np.sin(x[0]), 0]),
        )  # fmt: skip

    visited = []
    result = solve(*linear([1, 0]), [1, 5], [edge(-1, 0), edge(1, 1e-2)], callback=visited.append)
    assert abs(visited[0][0]) < 100
    assert result.success and np.allclose(result.x, 0, atol=1e-6)
