"""What quadprog returns and promises, on problems with closed forms."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import qp_cases as cases
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from extrapipm import quadprog


@pytest.fixture(scope="module")
def larger():
    return cases.solvable(np.random.default_rng(5), n=60)[0]


def test_multipliers_have_matlabs_signs():
    # The nearest point to (3, -2, 5, 0) with x0 <= 1, x1 >= 0, x2 <= 2 as a row, and x3 = 4.
    result = quadprog(
        np.eye(4),
        [-3, 2, -5, 0],
        [0, 0, 1, 0],
        2,
        [0, 0, 0, 1],
        4,
        [None, 0, None, None],
        [1, 9, 9, 9],
    )
    assert result.x.tolist() == [1, 0, 2, 4] and result.certificate is None
    expected = {"ineqlin": [3], "eqlin": [-4], "lower": [0, 2, 0, 0], "upper": [2, 0, 0, 0]}
    assert {name: value.tolist() for name, value in result.lagrange.items()} == expected


def test_scipy_bounds_and_two_sided_rows():
    rows = [LinearConstraint([[1, 1, 0]], 1, 2), LinearConstraint(sp.csr_array([[0, 1, -1]]), 1, 5)]
    result = quadprog(np.eye(3), [-4, -2, -2], bounds=Bounds(-9, [9, 9, 9]), constraints=rows)
    np.testing.assert_allclose(result.x, [1, 1, 0], atol=1e-12)
    np.testing.assert_allclose(result.lagrange.constraints, [[3], [-2]], atol=1e-12)


def test_no_limits_at_all_takes_one_step():
    result = quadprog([[2, 1], [1, 3]], [-4, -7])
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-14)
    assert (result.nit, result.nfactor) == (1, 1)


def test_all_variables_fixed():
    result = quadprog(np.eye(2), [1, -5], lb=[1, 2], ub=[1, 2])
    assert result.success and result.x.tolist() == [1, 2] and result.nfactor == 0
    assert result.lagrange.lower.tolist() == [2, 0] and result.lagrange.upper.tolist() == [0, 3]


def test_no_objective_finds_a_feasible_point():
    result = quadprog(None, None, Aeq=[[1, 1, 1]], beq=1, lb=0.2)
    assert result.success and result.x.sum() == pytest.approx(1) and result.x.min() >= 0.2


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e12, 1e30, 1e200])
def test_the_objectives_size_does_not_matter(size):
    result = quadprog(size * np.array([[3, 1], [1, 2]]), size * np.array([-9, -4]), lb=0, ub=[2, 5])
    np.testing.assert_allclose(result.x, [2, 1], rtol=1e-10)


def test_a_solution_far_beyond_the_data():
    """Each variable is at least thrice the last, and nothing in the data is above 3."""
    n = 16
    A = 3 * np.eye(n - 1, n) - np.eye(n - 1, n, 1)
    result = quadprog(None, np.ones(n), A, np.zeros(n - 1), lb=1)
    np.testing.assert_allclose(result.x, 3.0 ** np.arange(n), rtol=1e-7)


def test_multipliers_far_beyond_the_data():
    """The convex fit to a concave signal is a line, and its rows are nearly dependent."""
    n = 1500
    t = np.linspace(0, 1, n)
    A = -sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n))
    result = quadprog(sp.eye(n), -np.sqrt(t), A, np.zeros(n - 2))
    np.testing.assert_allclose(result.x, np.polyval(np.polyfit(t, np.sqrt(t), 1), t), atol=1e-5)


def test_a_dense_row_and_a_dense_column():
    """The largest entry of x, which sums to n, is as small as can be."""
    n = 3000
    A = sp.hstack([sp.eye(n), -np.ones((n, 1))])
    result = quadprog(None, np.r_[np.zeros(n), 1], A, np.zeros(n), np.r_[np.ones(n), 0], n)
    np.testing.assert_allclose(result.x, 1, atol=1e-7)


def test_rounding_dust_in_the_limits_is_not_infeasibility():
    Aeq = [[1, 1, 0, 0], [0, 0, 1, -1]]
    assert quadprog(None, [1, 1, 1, 1], Aeq=Aeq, beq=[-1e-16, 1], lb=0).success
    assert quadprog(None, [1, 1, -1, 0], Aeq=Aeq, beq=[-1e-16, 1], lb=0).status == 3


def test_one_huge_row_does_not_excuse_another():
    A = [[1, 1, 0, 0], [-1, -2, 0, 0], [0, 0, -1, -1]]
    assert quadprog(None, np.zeros(4), A, [1, -2.01, -1e10], lb=0).status == 2


def test_the_message_names_the_conflict():
    A = [[1, 0, 0, 1], [0, 1, 1, 0], [1, -1, 0, 0]]
    result = quadprog(np.eye(4), None, A, [9, 1, 9], lb=[0, 0.6, 0.40001, 0])
    assert result.status == 2
    assert all(name in result.message for name in ("row 1 of A", "lb[1]", "lb[2]"))
    assert not any(name in result.message for name in ("row 0", "row 2", "lb[0]", "lb[3]"))


def test_crossed_bounds_are_infeasible():
    result = quadprog(np.eye(2), None, lb=[0, 2], ub=[1, 1])
    assert result.exitflag == -2 and "lb[1] is above ub[1]" in result.message
    assert result.certificate.lower.tolist() == result.certificate.upper.tolist() == [0, 1]


def test_infeasible_wins_over_unbounded():
    assert quadprog(None, [-1, 0, 0], [[0, 1, 2], [0, -1, -1]], [1, -2], lb=0).status == 2


def test_slight_curvature_is_not_unboundedness():
    result = quadprog(np.diag([1, 1e-12]), [0, -1], [[1, -1]], [5])
    assert result.success and result.x[1] == pytest.approx(1e12, rel=1e-6)


def test_indefinite_h_gets_a_local_minimum():
    for x0, corner in (([0.5, 0], 2), ([-0.5, 0], -1)):
        result = quadprog(np.diag([-2, 2]), [0, -1], [[0, 1]], [0.25], lb=-1, ub=2, x0=x0)
        np.testing.assert_allclose(result.x, [corner, 0.25], atol=1e-7)
        np.testing.assert_allclose(result.lagrange.ineqlin, [0.5], atol=1e-6)
        assert result.success and "local minimum" in result.message


def test_a_saddle_is_no_success():
    H = np.array([[1, 1.2], [1.2, 1]])
    result = quadprog(H, [0, 0], [1, 1], 1)
    ray = result.certificate
    assert result.status == 3 and ray @ H @ ray < 0 and ray.sum() <= 1e-9


def test_infeasibility_is_proved_for_an_indefinite_h_too():
    result = quadprog(np.diag([1, -1]), None, [1, 1], -1, lb=0)
    assert result.status == 2 and "row 0 of A" in result.message


@pytest.mark.parametrize("width", [1e3, 1e5, 1e7])
def test_flat_h_in_a_wide_box(width):
    result = quadprog([[1, -1], [-1, 1]], [-1, -0.5], lb=0, ub=width)
    assert result.success and result.fun == pytest.approx(-1.5 * width, rel=1e-8)


@pytest.mark.parametrize("big", [1e3, 1e9, 1e12])
def test_big_m(big):
    result = quadprog(np.diag([1, 0]), [-1, 10], [1, -big], 0, lb=0, ub=[np.inf, 1])
    assert result.success and result.fun == pytest.approx(-((1 - 10 / big) ** 2) / 2, rel=1e-6)


@pytest.mark.parametrize("angle", [1e-3, 1e-5, 1e-6])
def test_a_thin_wedge_is_neither_unbounded_nor_empty(angle):
    closing = quadprog(None, [-1, 0], [[1, -1], [angle - 1, 1]], [1, 0], lb=0)
    opening = quadprog(None, [1, 0], [[-1, 1], [1 - angle, -1]], [-1, 0])
    for result in (closing, opening):
        assert result.success and result.x[0] == pytest.approx(1 / angle, rel=1e-5)


def test_one_huge_cost_does_not_excuse_another_variable():
    assert quadprog(None, [1e9, -1, 0], Aeq=[1, -1, 1], beq=1, lb=[1, 0, 0]).status == 3


def test_conflicts_between_rows_in_tiny_units():
    assert quadprog(np.eye(2), [1, 1], [[1e-10, 0], [-1e-10, 0]], [0, -1e-10], ub=5).status == 2
    assert quadprog(np.eye(2), [1, 1], [1e-10, 1e-10], 1e-10, lb=1, ub=1).status == 2


def test_rounding_does_not_make_h_indefinite():
    H = np.outer([0.2, 0.3, 0.5], [0.2, 0.3, 0.5]) - 1e-10 * np.eye(3)
    result = quadprog(H, [-0.06, -0.085, -0.1], Aeq=np.ones(3), beq=1, lb=0)
    np.testing.assert_allclose(result.x, [0.5, 0.5, 0], atol=1e-6)
    assert "local" not in result.message


def test_a_tolerance_is_met_or_not_claimed(larger):
    cases.assert_optimal(larger, quadprog(*larger, options={"tol": 1e-12}), 1e-12)
    result = quadprog(*larger, options={"atol": 1e-25, "rtol": 0})
    assert (result.status, result.exitflag) == (4, 2) and result.optimality < 1e-9


def test_limits_return_the_best_point_so_far(larger):
    results = [quadprog(*larger, options={"maxiter": k}) for k in (0, 2, 4)]
    assert [(r.status, r.exitflag, r.nit) for r in results] == [(1, 0, 0), (1, 0, 2), (1, 0, 4)]
    assert results[0].optimality > results[1].optimality > results[2].optimality
    assert results[2].constr_violation == pytest.approx(cases.violation(larger, results[2].x))


def test_the_time_limit_acts_after_the_present_step(larger):
    result = quadprog(*larger, options={"time_limit": 0.5}, callback=lambda x: time.sleep(0.5))
    assert result.status == 1 and result.nit <= 1


def test_callbacks(larger):
    seen = []
    result = quadprog(
        *larger, callback=lambda intermediate_result: seen.append(intermediate_result)
    )
    assert [state.nit for state in seen] == list(range(1, result.nit + 1))
    assert seen[1].fun == pytest.approx(larger.objective(seen[1].x))

    def stop(x, state):
        x[:] = np.nan
        if state.nit == 2:
            raise StopIteration

    stopped = quadprog(*larger, callback=stop)
    assert (stopped.status, stopped.success, stopped.nit) == (99, False, 2)
    assert np.array_equal(stopped.x, quadprog(*larger, options={"maxiter": 2}).x)


def test_disp_prints_each_step(larger, capsys):
    result = quadprog(*larger, options={"disp": True})
    lines = capsys.readouterr().out.splitlines()
    assert [int(line.split()[0]) for line in lines[1 : result.nit + 1]] == [
        *range(1, result.nit + 1)
    ]
    assert result.message in lines


def test_higher_orders_save_factorizations():
    programs = [cases.solvable(np.random.default_rng(seed), n=40)[0] for seed in range(8)]
    results = {p: [quadprog(*qp, options={"order": p}) for qp in programs] for p in (1, 2, 8)}
    counts = [sum(r.nfactor for r in runs) for runs in results.values()]
    assert counts[0] > counts[1] > counts[2]
    assert all(max(r.extrapolation.order.max() for r in runs) == p for p, runs in results.items())


def test_the_same_input_gives_the_same_bits_in_any_thread(larger):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: quadprog(*larger), range(8)))
    assert all(np.array_equal(r.x, results[0].x) for r in results)


def test_warm_start_option(larger):
    cold = quadprog(*larger)
    warm = quadprog(*larger, options={"warm_start": cold})
    cases.assert_optimal(larger, warm)
    assert warm.nit == 1 < cold.nit
