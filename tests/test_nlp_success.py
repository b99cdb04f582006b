"""What a success of `minimize` promises: a minimum, to 1e-6 in f, and no higher than the start."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, minimize
from test_nlp_solver import DERIVATIVES, INF, ball, linear, quadratic, quadratic_row, solve

from extrapipm import extrapipm as method

each_kind = pytest.mark.parametrize("derivatives", DERIVATIVES)


@pytest.mark.parametrize("linear_solver", ["auto", "cholmod"])
def test_many_small_violations_do_not_add_up_in_f(linear_solver):
    """Newton's iterates for x^2 = 0 violate each row by 1e-8 while x is still 1e-4."""
    n = 2000
    squares = (lambda x: x**2, 0, 0, lambda x: sp.diags(2 * x), lambda x, v: sp.diags(2 * v))
    objective = np.sum, np.ones_like, lambda x: sp.csr_array((n, n))
    result = solve(*objective, np.ones(n), [squares], linear_solver=linear_solver)
    assert result.success
    assert abs(result.fun) <= 1e-6


@each_kind
def test_a_cusp_has_its_value(derivatives):
    cusp = (
        lambda x: (1 - x[0]) ** 3 - x[1],
        0,
        INF,
        lambda x: [[-3 * (1 - x[0]) ** 2, -1]],
        lambda x, v: np.diag([6 * (1 - x[0]) * v[0], 0]),
    )
    objective = quadratic(2 * np.eye(2), [-4, 0], 4)
    result = solve(*objective, [3, 2], [cusp], Bounds(0), derivatives)
    assert result.success
    assert result.fun == pytest.approx(1, abs=1e-6)


@each_kind
def test_a_norm_with_no_slope_at_the_start(derivatives):
    norm = np.linalg.norm
    row = (
        norm,
        -INF,
        5,
        lambda x: x[None] / norm(x),
        lambda x, v: v[0] * (np.eye(2) - np.outer(x, x) / (x @ x)) / norm(x),
    )
    result = solve(*quadratic(np.eye(2), [-6, -8]), [0, 0], [row], None, derivatives)
    assert result.success
    np.testing.assert_allclose(result.x, [3, 4], atol=1e-6)


@pytest.mark.parametrize("derivatives", ["gradient", "none"])
@settings(max_examples=25, derandomize=True, deadline=None)
@given(n=st.integers(1, 3), seed=st.integers(0, 2**16))
def test_a_start_at_a_saddle_ends_at_a_minimum(derivatives, n, seed):
    """x'Hx / 2 + |x|^4 / 4 is least along the lowest eigenvector, at -eigenvalue^2 / 4."""
    rng = np.random.default_rng(seed)
    Q, spectrum = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(0.5, 3, n)
    spectrum[0] *= -1
    H = Q * spectrum @ Q.T
    objective = lambda x: x @ H @ x / 2 + (x @ x) ** 2 / 4, lambda x: H @ x + (x @ x) * x, None
    result = solve(*objective, np.zeros(n), derivatives=derivatives)
    assert result.success
    assert result.fun == pytest.approx(-(spectrum[0] ** 2) / 4, abs=1e-7)


@each_kind
@pytest.mark.parametrize("n", [2, 5, 30])
def test_an_even_split_of_a_concave_cost_is_left(derivatives, n):
    budget = [LinearConstraint(np.ones(n), 1, 1)]
    objective = quadratic(-2 * np.eye(n), np.zeros(n))
    result = solve(*objective, np.full(n, 0.3), budget, Bounds(0, 1), derivatives)
    assert result.success
    assert result.fun == pytest.approx(-1, abs=1e-7)


@pytest.mark.parametrize("others", [0.0, 1.0])
def test_one_variable_of_many_that_starts_on_a_ridge_leaves_it(others):
    weights = np.arange(1, 40)
    objective = (
        lambda x: weights @ x[1:] ** 2 - x[0] ** 2 + x[0] ** 4,
        lambda x: np.r_[4 * x[0] ** 3 - 2 * x[0], 2 * weights * x[1:]],
        None,
    )
    result = solve(*objective, others * (np.arange(40) > 0), derivatives="gradient")
    assert result.success
    assert result.fun == pytest.approx(-1 / 4)


@each_kind
def test_a_maximum_on_a_sphere_is_left(derivatives):
    result = solve(*linear([1, 0, 0]), [1, 0, 0], [ball(1, 1, 3)], None, derivatives)
    assert result.success
    np.testing.assert_allclose(result.x, [-1, 0, 0], atol=1e-5)


@each_kind
@settings(max_examples=20, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**16))
def test_a_feasible_start_is_never_traded_for_a_higher_minimum(derivatives, seed):
    """Narrow wells, one of them so near to a bound that the barrier pushes the start out of it."""
    rng = np.random.default_rng(seed)
    centres, depths = np.r_[0.004, rng.uniform(0.1, 1, 3)], np.r_[2, rng.uniform(0.1, 1, 3)]
    sharpness = np.r_[3e4, rng.uniform(20, 200, 3)]

    def wells(x):
        return depths * np.exp(-sharpness * (x[0] - centres) ** 2)

    def slopes(x):
        return 2 * sharpness * (x[0] - centres)

    objective = (
        lambda x: -wells(x).sum(),
        lambda x: [wells(x) @ slopes(x)],
        lambda x: [[wells(x) @ (2 * sharpness - slopes(x) ** 2)]],
    )
    x0 = [rng.uniform(0, 0.006)]
    result = solve(*objective, x0, (), Bounds(0, 1), derivatives)
    assert result.success
    assert result.fun <= objective[0](x0)


@pytest.mark.parametrize("derivatives", ["exact", "gradient"])
@pytest.mark.parametrize("weight", [1e6, 1e9, 1e12])
def test_a_heavy_penalty_changes_nothing_for_another_variable(derivatives, weight):
    objective = quadratic(np.diag([1, 1, weight]), [0, -0.3, 0])
    rows, bounds = [LinearConstraint([1, 0, 1], 3)], Bounds([-1, -1, 0], [1, 1, INF])
    result = solve(*objective, [0, -0.7, 3], rows, bounds, derivatives)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 0.3, 2], atol=1e-6)


@each_kind
def test_unbounded_along_a_parabola(derivatives):
    above = quadratic_row(np.diag([-2, 0]), [0, 1], 0, INF)
    assert solve(*linear([-1, 0]), [0, 1], [above], None, derivatives).status == 3


def test_a_function_that_raises_on_its_bounds_is_kept_inside_them():
    result = minimize(
        lambda x: 30 * x[0] - math.log(x[0]) + 20 * x[1] - math.log(x[1]),
        [0, 3],
        method=method,
        bounds=Bounds(0, 9),
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1 / 30, 1 / 20], rtol=1e-5)


def test_a_tolerance_below_rounding_returns_the_most_accurate_point():
    result = solve(*linear([3, -4]), [2, 1], [ball(math.pi, math.pi)], tol=1e-30)
    np.testing.assert_allclose(result.x, np.array([-0.6, 0.8]) * math.pi**0.5, atol=1e-14)
    assert result.optimality < 1e-13
    assert result.nit < 60


def test_a_warm_start_takes_the_better_of_its_two_starts():
    def project(target, x0, **options):
        objective = quadratic(np.eye(2), -np.array(target))
        result = solve(*objective, x0, [ball(-INF, 1)], **options)
        np.testing.assert_allclose(result.x, target / np.linalg.norm(target), atol=1e-7)
        return result

    earlier = project([3.0, 4], [0, 0])
    assert project([3.0, 4], [0, 0], warm_start=earlier).nit == 0
    assert project([-4.0, 3], [-0.8, 0.6], warm_start=earlier).nit == 0
