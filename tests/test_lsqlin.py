"""lsqlin, against SciPy's bounded least squares and the optimality conditions."""

import numpy as np
import pandas as pd
import pytest
import qp_cases as cases
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from extrapipm import lsqlin

T = np.linspace(0, 1, 80)
Y = np.sin(4 * T) + np.exp(T) + 1e-9 * np.random.default_rng(0).normal(size=T.size)


def best_norm(C, d, lb=-np.inf, ub=np.inf):
    return np.linalg.norm(C @ lsq_linear(C, d, (lb, ub), "bvls", tol=1e-16, max_iter=999).x - d)


@pytest.mark.parametrize("degree", [3, 8, 12, 15])
@pytest.mark.parametrize("box", [np.inf, 30, 5])
def test_a_polynomial_fit_has_the_best_residual(degree, box):
    V = np.vander(T, degree + 1)
    result = lsqlin(V, Y, lb=-box, ub=box)
    assert result.success and np.abs(result.x).max() <= box
    assert result.resnorm**0.5 <= 1.001 * best_norm(V, Y, -box, box)
    assert_allclose(result.residual, V @ result.x - Y, atol=1e-12)
    assert result.fun == result.resnorm / 2


@pytest.mark.parametrize("degree", [8, 13])
def test_rows_are_as_accurate_as_the_same_bounds(degree):
    """The polynomial passes through (0, 1), and its other coefficients are at most 8."""
    V, identity = np.vander(T, degree + 1), np.eye(degree + 1)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=identity.shape))[0]
    result = lsqlin(V @ turn, Y, turn[:-1], np.full(degree, 8.0), turn[-1:], [1])
    assert result.success and (turn @ result.x).max() <= 8 + 1e-10
    assert turn[-1] @ result.x == pytest.approx(1, abs=1e-13)
    assert result.resnorm**0.5 <= 1.001 * best_norm(V[:, :-1], Y - 1, ub=8)


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(st.integers(0, 2**32).map(np.random.default_rng), st.booleans())
def test_any_shape_and_rank_meets_the_optimality_conditions(rng, degenerate):
    qp, _ = cases.solvable(rng, degenerate=degenerate)
    C = cases.matrix(rng, int(rng.integers(1, 30)), qp.f.size)
    d = rng.normal(size=len(C))
    result = lsqlin(C, d, *qp[2:])
    result.fun -= d @ d / 2
    cases.assert_optimal(qp._replace(H=C.T @ C, f=-C.T @ d), result)
    assert result.resnorm == pytest.approx(np.sum((C @ result.x - d) ** 2), abs=1e-12)


def test_a_large_sparse_fit_is_isotonic_regression():
    n = 1500
    d = np.linspace(0, 3, n) + np.random.default_rng(0).normal(size=n)
    result = lsqlin(sp.eye(n), d, sp.eye(n - 1, n) - sp.eye(n - 1, n, 1), np.zeros(n - 1))
    pools = []  # adjacent violators
    for value in d:
        pools.append([value])
        while len(pools) > 1 and np.mean(pools[-2]) > np.mean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    assert_allclose(result.x, [np.mean(pool) for pool in pools for _ in pool], atol=1e-6)
    assert_allclose(result.lagrange.ineqlin, np.cumsum(d - result.x)[:-1], atol=1e-6)
    assert result.lagrange.eqlin.shape == (0,) and result.lagrange.lower.shape == (n,)


@pytest.mark.parametrize("n", [2, 600])
def test_infeasible_limits_get_a_certificate(n):
    result = lsqlin(sp.eye(n), np.ones(n), np.ones(n), -1, lb=0)
    assert result.status == 2 and result.certificate.lower.shape == (n,)
    assert_allclose(result.certificate.lower, result.certificate.ineqlin[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"C": []}, "C must have"),
        ({"C": [[1, np.nan], [0, 1]]}, "C contains NaN"),
        ({"d": [1, 2, 3]}, "d has shape"),
        ({"d": None}, "d has shape"),
        ({"A": [[1, 2, 3]], "b": [1]}, "A has shape"),
        ({"C": pd.DataFrame(np.eye(2), ["a", "b"]), "d": pd.Series([1, 2], ["b", "a"])}, "C and d"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        lsqlin(**{"C": np.eye(2), "d": [1, 2]} | changes)
