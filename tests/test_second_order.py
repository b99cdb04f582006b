"""`hess_inv` and `sensitivity` in other origins and units, against closed forms."""

from concurrent.futures import ThreadPoolExecutor
from time import sleep

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint, minimize

from extrapipm import extrapipm, sensitivity

Q = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 2]])
NORMAL, FORCE = np.array([1.0, -1, 2]), np.array([1.0, 2, -1])


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize(
    ("unit", "origin", "weight"),
    [(1e-6, 0, 1), (np.array([1e-5, 1, 1e5]), 0, 1), (1, 1e6, 1), (1, 0, 1e-8), (1, 0, 1e8)],
)
def test_the_same_answers_in_any_origin_and_unit(unit, origin, weight, has_jac):
    """The solution is z = 0, where only the row is active, with a multiplier of 1."""
    unit = unit * np.ones(3)

    def program(p):
        def z(x):
            return (x - origin) / unit

        slope = (p[0] - origin) * FORCE - NORMAL
        return {
            "fun": lambda x: weight * (z(x) @ Q @ z(x) / 2 + np.cosh(z(x)).sum() + slope @ z(x)),
            "jac": (lambda x: weight * (Q @ z(x) + np.sinh(z(x)) + slope) / unit)
            if has_jac
            else None,
            "x0": origin + 0.3 * unit,
            "bounds": np.c_[origin - 2 * unit, np.full(3, np.inf)],
            "constraints": NonlinearConstraint(lambda x: z(x) @ (NORMAL + z(x) / 2), -np.inf, p[1]),
        }

    result = minimize(method=extrapipm, **program([origin, 0]))
    K = np.linalg.inv(np.block([[Q + 2 * np.eye(3), NORMAL[:, None]], [NORMAL, 0]]))
    assert_allclose(weight * result.hess_inv / np.outer(unit, unit), K[:3, :3], atol=1e-4)
    rates = sensitivity(program, [origin, 0], result).x / unit[:, None]
    assert_allclose(rates, np.c_[-K[:3, :3] @ FORCE, K[:3, 3]], atol=1e-3)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1, 1e6)])
def test_a_large_program_without_a_hessian(unit, origin):
    def program(p):
        return {
            "fun": lambda x: np.sum(np.exp((x - origin) / unit) - p * (x - origin) / unit),
            "jac": lambda x: (np.exp((x - origin) / unit) - p) / unit,
            "x0": np.full(400, origin + unit),
        }

    rates = sensitivity(program, 2.0, minimize(method=extrapipm, **program(2.0)))
    assert_allclose(rates.x / unit, 0.5, rtol=1e-5)


def test_threads_that_read_the_covariance_at_once_get_one_matrix():
    result = minimize(lambda x: sleep(1e-4) or x @ Q @ x / 2, np.ones(3), method=extrapipm)
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(lambda _: result.hess_inv, range(4))
    assert all(other is first for other in others)
    assert_allclose(first, np.linalg.inv(Q), rtol=1e-5)


def test_a_model_that_keeps_state_is_asked_where_it_ran_and_left_at_the_solution():
    state = {}

    def run(x):
        state["x"] = x.copy()
        return x @ Q @ x / 2 - x.sum()

    result = minimize(run, np.zeros(3), jac=lambda x: Q @ state["x"] - 1, method=extrapipm)
    assert_allclose(result.hess_inv, np.linalg.inv(Q), rtol=1e-7)
    assert np.array_equal(state["x"], result.x)
