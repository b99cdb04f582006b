"""Where a run begins."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from extrapipm import extrapipm


def test_a_good_start_is_not_pushed_up_a_wall():
    def fun(x):
        return np.exp(6000 * x[0]) - 7000 * x[0] + (x[1] - 1) ** 2

    seen = []
    result = minimize(
        fun,
        [0.0, 0.5],
        method=extrapipm,
        jac=lambda x: np.array([6000 * np.exp(6000 * x[0]) - 7000, 2 * (x[1] - 1)]),
        hess=lambda x: np.diag([3.6e7 * np.exp(6000 * x[0]), 2]),
        bounds=Bounds(0, np.inf),
        callback=lambda x: seen.append(fun(x)),
    )
    assert result.success and result.x == pytest.approx([np.log(7 / 6) / 6000, 1], rel=1e-5)
    assert max(seen) < 1e3 and result.nit < 20


@pytest.mark.parametrize("shift", [1e3, -1e6])
def test_a_constant_in_a_row_changes_no_iterate(shift):
    def iterates(constant):
        seen = []
        disc = NonlinearConstraint(
            lambda x: x @ x + constant,
            -np.inf,
            1 + constant,
            lambda x: 2 * x,
            lambda x, v: 2 * v[0] * np.eye(2),
        )
        minimize(
            lambda x: x[0] - 2 * x[1],
            [1.0, 0.0],
            method=extrapipm,
            jac=lambda x: np.array([1.0, -2]),
            hess=lambda x: np.zeros((2, 2)),
            constraints=disc,
            callback=lambda x: seen.append(x.copy()),
        )
        return np.array(seen[:3])

    assert iterates(shift) == pytest.approx(iterates(0), abs=1e-6)
