"""Systems with as many equalities as variables."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from extrapipm import extrapipm


def solve(rows, jacobian, x0, slope=None, **keywords):
    n = len(x0)
    slope = np.zeros(n) if slope is None else slope
    equations = NonlinearConstraint(rows, 0, 0, jacobian)
    return minimize(
        lambda x: slope @ x,
        x0,
        method=extrapipm,
        jac=lambda x: slope,
        constraints=equations,
        **keywords,
    )


@pytest.mark.parametrize("square", [4, 6, 9, 16, 100])
def test_the_root_is_newtons(square):
    result = solve(lambda x: x**2 - square, lambda x: np.diag(2 * x), [1.0])
    assert result.success and result.x == pytest.approx(square**0.5)


@pytest.mark.parametrize("seed", range(8))
def test_chemical_equilibrium_with_traces(seed):
    """Mass action in logarithms and balances, with amounts from 1e-9 to 1 and rows of any size."""
    rng = np.random.default_rng(seed)
    amounts = np.r_[rng.uniform(0.2, 1, 3), 10 ** rng.uniform(-9, -1, 6)]
    made_of = rng.integers(1, 3, (6, 3))
    action, balance = np.c_[-made_of, np.eye(6)], np.c_[np.eye(3), made_of.T]
    weights = 10 ** rng.uniform(-2, 5, 9)
    result = solve(
        lambda x: weights * np.r_[action @ np.log(x / amounts), balance @ (x - amounts)],
        lambda x: weights[:, None] * np.r_[action / x, balance],
        np.full(9, 0.1),
        bounds=Bounds(0, np.inf),
    )
    assert result.success and result.nit <= 12
    assert result.x == pytest.approx(amounts, rel=1e-5)


def test_an_objective_sets_only_the_multipliers():
    def jacobian(x):
        return np.array([2 * x, [x[1], x[0]]])

    slope = np.array([3e3, -1.0])
    result = solve(lambda x: [x @ x - 5, x[0] * x[1] - 2], jacobian, [3.0, 0.5], slope)
    assert result.success and result.nit <= 4 and result.x == pytest.approx([2, 1])
    assert result.v[0] == pytest.approx(np.linalg.solve(jacobian(result.x).T, -slope))


def test_dependent_equations_leave_the_objective_its_say():
    result = solve(
        lambda x: [x @ x - 2, 2 * x @ x - 4],
        lambda x: np.array([2 * x, 4 * x]),
        [2, 0.3],
        np.ones(2),
    )
    assert result.success and result.x == pytest.approx([-1, -1], abs=1e-6)
