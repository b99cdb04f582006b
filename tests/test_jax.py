"""The JAX adapter: exact terms, sparse derivatives, and one compilation for many solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

jax = pytest.importorskip("jax")

from extrapipm.interop._jax_functions import JaxFunction, compiled  # noqa: E402
from extrapipm.interop.jax import minimize, taylor_terms  # noqa: E402

jnp = jax.numpy


def test_the_terms_of_a_series_are_exact():
    objective, cube = (JaxFunction(f, (), 1) for f in (lambda x: jnp.exp(x[0]), lambda x: x**3))
    xs, vs = np.array([[0.0], [2], [5]]), np.array([[9.0, 7], [8, 1], [6, 3]])
    gradient, rows = taylor_terms(objective, [(cube, slice(1, 2))])(xs, 0.5, vs)
    # The coefficients of t^3 in exp(x) / 2 + 3 v x^2 and x^3, with x = 2t + 5t^2, v = 7 + t + 3t^2.
    assert_allclose(gradient, (8 / 6 + 10) / 2 + 3 * (7 * 20 + 4), rtol=1e-14)
    assert_allclose(rows, [0, 8], rtol=1e-14)


def test_problem_71_of_hock_and_schittkowski():
    result = minimize(
        lambda x, k: x[0] * x[3] * x[:3].sum() + k * x[2],
        [1, 5, 5, 1, 2],
        args=1.0,
        bounds=[(1, 5)] * 4 + [(2, 2)],
        constraints=[
            LinearConstraint(np.ones(5), ub=30),
            {"type": "ineq", "fun": lambda x, c: x[0] * x[1] * x[2] * x[3] - c, "args": [25]},
            NonlinearConstraint(lambda x: x @ x, 44, 44),
        ],
        options={"order": 3},
    )
    assert result.success and result.extrapolation.order.max() > 1
    assert_allclose(result.x, [1, 4.74299963, 3.82114998, 1.37940829, 2], rtol=1e-7)


def test_no_taylor_rule_is_needed():
    special = jax.scipy.special
    result = minimize(lambda x: special.gammaln(x[0]), [3.0], bounds=[(0.1, 9)])
    assert_allclose(result.x, 1.461632144968, rtol=1e-7)
    assert_allclose(1 / result.hess_inv, 0.96767224544762, rtol=1e-7)  # the trigamma function


def test_a_jacobian_is_sparse_beside_a_dense_row_and_gains_entries():
    n = 400
    rows = JaxFunction(lambda x: jnp.append(x[:-1] * x[1:], x @ x), (), n)
    for x in (np.resize([0.0, 0, 1], n), np.arange(1.0, n + 1)):
        J, expected = rows.jacobian(x), np.diag(np.r_[x[1:], 0]) + np.diag(x[:-1], 1)
        expected[-1] = 2 * x
        assert issparse(J) and np.array_equal(J.toarray(), expected)
    assert len(rows.sparse.served) == 2 and list(rows.sparse.long_rows) == [n - 1]


def test_new_data_are_seen_and_compile_nothing():
    n = 300
    target = np.zeros(n)

    def solve(radius):
        discs = {"type": "ineq", "fun": lambda x, r: r**2 - x[::2] ** 2 - x[1::2] ** 2}
        return minimize(
            lambda x: jnp.sum((x - target) ** 2),
            np.zeros(n),
            bounds=Bounds(-9, 9),
            constraints=discs | {"args": [radius]},
            options={"order": 2},
        )

    misses = []
    for radius in (1.0, 0.5):
        target = 2 + np.cos(np.arange(n) * radius)
        result = solve(radius)
        misses.append(compiled.cache_info().misses)
        lengths = np.repeat(np.hypot(target[::2], target[1::2]), 2)
        assert_allclose(result.x, radius * target / lengths, atol=1e-7)
    assert misses[0] == misses[1] and result.hess_method == "products"


def test_an_argument_that_steers_python_is_a_constant():
    def fun(x, centre):
        return (x[0] - (centre if centre > 0 else 0.0)) ** 2

    for centre in (2.0, 3.0, -1.0):
        assert_allclose(minimize(fun, [1.0], centre, options={"order": 1}).x, max(centre, 0))
