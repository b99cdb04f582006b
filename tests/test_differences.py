"""Problems without derivatives: awkward units, noise, domains and patterns."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.sparse import diags
from scipy.special import xlogy

from extrapipm import extrapipm
from extrapipm.derivatives.differences import Differences
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.stencil import Stencil
from extrapipm.derivatives.steps import Steps

TARGET = np.array([0.7, -0.4, 1.3])


def solve(fun, x0, **keywords):
    result = minimize(fun, x0, method=extrapipm, **keywords)
    assert result.success, result.message
    return result


def bowl(x):
    return np.sum(np.cosh(x - TARGET)) + (x[0] - x[1] - 1.1) ** 2


def bowl_gradient(x):
    return np.sinh(x - TARGET) + 2 * (x[0] - x[1] - 1.1) * np.array([1, -1, 0])


ROUGH = {
    "float32": (lambda x: np.float32(bowl(x)), 1e-3),
    "float32 as a float": (lambda x: float(np.float32(bowl(x))), 1e-3),
    "float32 input": (lambda x: bowl(x.astype(np.float32).astype(float)), 1e-3),
    "rounded": (lambda x: round(bowl(x), 6), 3e-3),
    "coarsely rounded": (lambda x: round(bowl(x), 4), 3e-2),
    "noisy": (lambda x: bowl(x) + 1e-9 * np.sin(1e13 * x @ [1, 2.3, 3.1]), 1e-3),
    "offset": (lambda x: 1e9 + bowl(x), 1e-3),
}


@pytest.mark.parametrize("kind", ROUGH)
def test_a_rough_function_has_a_fair_gradient(kind):
    function, region = ROUGH[kind][0], Region(np.full(3, -np.inf), np.full(3, np.inf))
    stencil = Stencil(lambda xs: (np.array([function(x)], float) for x in xs), 1, region)
    x = np.array([1.5, 1.0, 0.0])
    with np.errstate(all="ignore"):
        differences = Differences(stencil, "auto", Steps(region, x, None, None))
        J = differences.jacobian(x, np.array([function(x)], float))
    assert_allclose(J[0], bowl_gradient(x), rtol=1e-2)


@pytest.mark.parametrize("kind", ROUGH)
@pytest.mark.parametrize("bounds", [None, Bounds(-2, 2)])
def test_a_rough_function_is_minimized(kind, bounds):
    function, accuracy = ROUGH[kind]
    assert_allclose(solve(function, [1.5, 1.0, 0.0], bounds=bounds).x, TARGET, atol=accuracy)


@pytest.mark.parametrize("unit", [1e-9, 1e-5, 1e5, 1e9, np.array([1e-6, 1, 1e6])])
@pytest.mark.parametrize("start", [0.0, 2.0])
@pytest.mark.parametrize("boxed", [False, True])
def test_the_units_of_x_do_not_matter(unit, start, boxed):
    bounds = Bounds(-3 * unit, 3 * unit) if boxed else None
    x0 = np.full(3, start) * unit
    result = solve(lambda x: np.sum(np.hypot(1, x / unit - TARGET)), x0, bounds=bounds)
    assert_allclose(result.x / unit, TARGET, atol=1e-4)


@pytest.mark.parametrize("start", [1e-30, 1e-12, 1e-5])
def test_a_tiny_start_may_mean_zero(start):
    assert_allclose(solve(bowl, [start, 1, start]).x, TARGET, atol=1e-6)


def test_a_solution_near_a_singularity_is_accurate():
    energy = np.array([0, 2, 7, 13])

    def free_energy(p):
        assert np.all((p >= 0) & (p <= 1))
        return energy @ p + xlogy(p, p).sum()

    total = LinearConstraint(np.ones(4), 1, 1)
    result = solve(free_energy, np.full(4, 0.25), bounds=Bounds(0, 1), constraints=total)
    assert_allclose(result.x, np.exp(-energy) / np.exp(-energy).sum(), rtol=1e-3)


def test_a_narrow_valley_in_single_precision():
    assert_allclose(solve(lambda x: float(1 + rosen(np.float32(x))), [-1.2, 1]).x, 1, atol=5e-3)


def test_whole_numbers_are_not_taken_for_single_precision():
    prices = np.array([12345.0, 23457, 34567, 45679, 56789])
    result = solve(lambda x: prices @ x + 1e4 * np.sum(np.cosh(x) - 1), np.zeros(5))
    assert_allclose(result.x, -np.arcsinh(prices / 1e4), rtol=1e-7)


def test_a_difference_turns_away_from_nan():
    result = solve(lambda x: (x[0] + 1) ** 2 if x[0] <= 2 else np.nan, [2.0])
    assert_allclose(result.x, -1, atol=1e-7)


@pytest.mark.parametrize("x0", [np.arange(5.0), np.zeros(5)])
def test_differences_keep_feasible_where_rows_meet(x0):
    data = np.array([3.0, 2, 1, 5, 4])

    def misfit(x):
        assert np.all(np.diff(x) >= 0)
        return np.sum((x - data) ** 2)

    rising = LinearConstraint(np.diff(np.eye(5), axis=0), 0, np.inf, keep_feasible=True)
    assert_allclose(solve(misfit, x0, constraints=rising).x, [2, 2, 2, 4.5, 4.5], atol=1e-6)


def test_a_start_between_a_bound_and_a_kept_row():
    def misfit(x):
        assert x[0] >= 100 * x[1] >= 0
        return (x[0] - 100) ** 2 + (x[1] - 0.5) ** 2

    wedge = LinearConstraint([1, -100], 0, keep_feasible=True)
    assert_allclose(solve(misfit, [0, 0], bounds=Bounds(0), constraints=wedge).x, [100, 0.5], 1e-6)


def test_a_variable_far_from_zero_gets_a_short_step():
    result = solve(lambda x: np.cosh(x[0] - 1.7e9 - 3) + (x[1] - 1) ** 2, [1.7e9, 0])
    assert_allclose(result.x - [1.7e9, 0], [3, 1], atol=1e-3)


def test_differences_keep_a_curved_row_feasible():
    def height(x):
        assert x @ x <= 1
        return 3 * x[0] - 4 * x[1]

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    assert_allclose(solve(height, [0.1, 0.1], constraints=disc).x, [-0.6, 0.8], atol=1e-6)


def test_a_pattern_saves_evaluations():
    n = 300
    pattern = diags([1.0, 1.0], [0, 1], (n - 1, n))
    products = NonlinearConstraint(
        lambda x: x[:-1] * x[1:], 1, np.inf, finite_diff_jac_sparsity=pattern
    )
    bounds = [(1, 1)] + [(0, None)] * (n - 1)
    result = solve(
        lambda x: x @ x, np.full(n, 2.0), jac=lambda x: 2 * x, bounds=bounds, constraints=products
    )
    assert_allclose(result.x, 1, atol=1e-4)
    assert result.constr_nfev[0] < 15 * result.constr_njev[0]


@pytest.mark.parametrize("scheme", ["auto", "2-point", "3-point", "cs"])
def test_each_scheme_is_used(scheme):
    points = []
    result = solve(
        lambda x: points.append(x) or bowl(x), np.zeros(3), options={"finite_diff": scheme}
    )
    assert_allclose(result.x, TARGET, atol=1e-6)
    assert result.nfev == len(points)
    assert any(np.iscomplexobj(x) for x in points) == (scheme == "cs")
    assert any(x[0].real < 0 and not x[1:].any() for x in points[:7]) == (scheme == "3-point")


def test_a_complex_step_that_is_dropped_is_no_zero_gradient():
    result = solve(lambda x: np.sum(abs(x - 1) ** 2), [3.0], options={"finite_diff": "cs"})
    assert_allclose(result.x, 1, atol=1e-6)
    partly = solve(lambda x: (x[0] - 3) ** 2 + abs(x[0]), [1.0], options={"finite_diff": "cs"})
    assert_allclose(partly.x, 2.5, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "step"), [({"eps": 1e-4}, 1e-4), ({"finite_diff_rel_step": 1e-4}, 3e-4)]
)
def test_a_chosen_step_is_taken(options, step):
    points = []
    solve(lambda x: points.append(x[0]) or (x[0] - 1) ** 2, [3.0], options=options)
    assert_allclose(points[1] - points[0], step)


def test_workers_change_nothing_but_who_evaluates():
    serial, batches = solve(rosen, [-1.0, 1.0, 0.5]), []
    with ThreadPoolExecutor(2) as pool:

        def mapper(function, points):
            batches.append(len(points))
            return pool.map(function, points)

        for fun, workers in ((rosen, mapper), (lambda x: rosen(x), 2)):
            result = solve(fun, [-1.0, 1.0, 0.5], options={"workers": workers})
            assert np.array_equal(result.x, serial.x) and result.nfev == serial.nfev
    assert max(batches, key=batches.count) == 3  # a gradient's points come together


def spoiled(function, index):
    def wrong(x, *weights):
        value = np.array(function(x, *weights))
        value[index] += x[0]  # right at a start of zero
        return value

    return wrong


@pytest.mark.parametrize(
    ("part", "index", "name"),
    [
        ("jac", 1, r" jac\[1\]"),
        ("hess", (2, 0), r" hess\[2, 0\]"),
        ("row_jac", (1, 2), r"constraints\[0\].jac\[1, 2\]"),
        ("row_hess", (1, 1), r"constraints\[0\].hess\[1, 1\]"),
    ],
)
def test_check_derivatives_names_the_wrong_entry(part, index, name):
    given = {
        "jac": rosen_der,
        "hess": rosen_hess,
        "row_jac": lambda x: np.diag(np.exp(x)),
        "row_hess": lambda x, v: np.diag(v * np.exp(x)),
    }

    def run():
        rows = NonlinearConstraint(np.exp, 0, 2, given["row_jac"], given["row_hess"])
        options = {"check_derivatives": True, "maxiter": 2}
        jac, hess = given["jac"], given["hess"]
        return minimize(
            rosen, np.zeros(3), (), extrapipm, jac, hess, constraints=rows, options=options
        )

    assert "check_derivatives" not in run().message
    given[part] = spoiled(given[part], index)
    with pytest.warns(OptimizeWarning, match=name):
        assert "differences give" in run().message


def test_a_stall_suggests_the_check():
    result = minimize(bowl, np.zeros(3), method=extrapipm, jac=lambda x: 1 - bowl_gradient(x))
    assert not result.success and "check_derivatives" in result.message
