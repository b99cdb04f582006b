"""The trust-region method of `least_squares`: hard starts, limits, and large sparse fits."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from extrapipm import least_squares

T = np.linspace(0, 40, 30)
VOLTS, KELVIN = np.linspace(0.3, 0.7, 21), np.linspace(300, 400, 15)


@pytest.mark.parametrize(
    ("model", "truth", "start", "keywords"),
    [
        (lambda p: p[0] * np.exp(p[1] * T), [5, 0.075], [1, 1], {}),
        (
            lambda p: p[0] * np.exp(p[1] * T),
            [5, 0.075],
            [1, 1],
            {"constraints": {"type": "ineq", "fun": lambda p: 10 - p[0] * p[1]}},
        ),
        (lambda p: p[0] * np.exp(-p[1] / 8.314 / KELVIN), [4e11, 8.5e4], [1, 1], {}),
        (lambda p: p[0] * np.expm1(39 * VOLTS / p[1]), [3e-13, 1.2], [0, 1.5], {"bounds": (0, 9)}),
        (lambda p: np.log(p), [1e-13], [0], {"bounds": (0, 9)}),
        (
            lambda p: p[0] * np.exp(-(((T + 1.7e9 - p[1]) / 6) ** 2)),
            [4, 1.7e9 + 25],
            [3, 1.7e9 + 20],
            {},
        ),
    ],
)
def test_parameters_are_recovered_from_a_poor_start(model, truth, start, keywords):
    y = model(np.array(truth))
    result = least_squares(lambda p: model(p) - y, start, **keywords)
    assert result.success and not result.active_mask.any()
    assert_allclose(result.x, truth, rtol=1e-9)


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_line_through_timestamps(has_jac):
    k = np.repeat(np.arange(20.0), 3)
    X, y = np.vander(1.7e9 + k, 2), 5 + 2 * k + np.tile([-3, 0, 7], 20)
    result = least_squares(lambda p: X @ p - y, [0, 0], (lambda p: X) if has_jac else "2-point")
    assert result.success and (result.nit < 10 or not has_jac)
    assert_allclose(result.cost, 1580 / 3, rtol=1e-6)
    assert_allclose(result.hess_inv[0, 0], 1 / np.sum((k - k.mean()) ** 2), rtol=1e-3)


def test_a_product_from_zeros_leaves_the_saddle():
    assert least_squares(lambda p: p[0] * p[1] * T + T, [0, 0]).cost < 1e-20
    assert not least_squares(lambda p: p[0] * p[1] * T + T, [0, 0], options={"maxiter": 0}).success


def test_a_minimum_where_the_jacobian_is_singular():
    i = np.arange(1, 11)  # Jennrich and Sampson's function
    result = least_squares(lambda x: 2 + 2 * i - np.exp(np.outer(i, x)).sum(axis=1), [0.3, 0.4])
    assert result.success
    assert_allclose(2 * result.cost, 124.362182, rtol=1e-8)


def test_a_curved_valley_takes_fewer_calls_than_scipys():
    t, counts = np.linspace(0, 1.15, 24), []

    def decays(p):
        counts[-1] += 1
        return np.exp(-np.outer(t, p[1::2])) @ p[::2] - np.exp(-np.outer(t, [1, 3, 5])) @ [
            0.1,
            1,
            2,
        ]

    for solver in (so.least_squares, least_squares):
        counts.append(0)
        result = solver(decays, [1.2, 0.3, 5.6, 5.5, 6.5, 7.6])
    assert result.cost < 1e-25 and counts[1] < counts[0] and "geodesic" in result.extrapolation.kind


@pytest.mark.parametrize("n", [6, 60])
@pytest.mark.parametrize("seed", range(6))
def test_the_optimality_conditions_hold_with_bounds_and_rows(seed, n):
    rng = np.random.default_rng(seed)
    unit, centre = 10.0 ** rng.integers(-5, 6, n), 1e3 * rng.normal(size=n)
    M = sp.vstack([sp.random(n, n, 3 / n, random_state=seed), sp.eye(n)], "csr")
    y, A = 3 * rng.normal(size=2 * n), rng.normal(size=(3, n))
    rows = LinearConstraint(A / unit, A @ centre - [0, 0.1, np.inf], A @ centre + [0, 0.1, 0.1])
    result = least_squares(
        lambda x: M @ np.sinh(x / unit - centre) - y,
        unit * (centre + rng.normal(size=n)),
        lambda x: M @ sp.diags(np.cosh(x / unit - centre) / unit),
        (unit * (centre - 1), unit * (centre + 1)),
        constraints=rows,
    )
    z, (v, w) = result.x / unit - centre, result.v
    gradient = np.cosh(z) * (M.T @ (M @ np.sinh(z) - y))
    assert result.success and np.abs(z).max() < 1 + 1e-9
    assert_allclose(gradient + v @ A + w * unit, 0, atol=1e-4)
    assert_allclose(z[w != 0], np.sign(w[w != 0]))
    assert_allclose((A @ z)[v != 0], (np.sign(v) * [0, 0.1, 0.1])[v != 0], atol=1e-8)
    assert abs(A[0] @ z) < 1e-8 and abs(A[1] @ z) < 0.1 + 1e-8 and A[2] @ z < 0.1 + 1e-8


def test_an_ill_conditioned_fit_with_many_active_bounds():
    rng = np.random.default_rng(0)
    blur = np.exp(-((np.subtract.outer(np.arange(80) * 0.75, np.arange(60)) / 5) ** 2))
    y = blur @ (rng.random(60) < 0.1) + 0.01 * rng.normal(size=80)
    result = least_squares(lambda x: blur @ x - y, np.ones(60), lambda x: blur, (0, np.inf))
    assert result.success
    assert_allclose(2 * result.cost, so.nnls(blur, y)[1] ** 2, rtol=1e-8)


@pytest.mark.parametrize("form", ["matrix", "operator", "differences"])
def test_memory_follows_the_nonzeros_with_one_dense_residual(form):
    n = 2000
    J = sp.vstack([sp.eye(n), np.ones((1, n))], "csr")
    jac = {"matrix": lambda x: J, "operator": lambda x: aslinearoperator(J)}.get(form, "2-point")
    tracemalloc.start()
    try:
        result = least_squares(lambda x: J @ x - 1, np.zeros(n), jac, (0, 1))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.success and peak < 8 * n * n / 4
    assert_allclose(result.x, 2 / (n + 1), rtol=1e-5)


def test_residuals_that_are_undefined_at_the_start_are_refused():
    with pytest.raises(ValueError, match="not finite in the initial point"):
        least_squares(np.log, [1.0, -1.0])


def test_the_table_ends_with_the_cost(capsys):
    least_squares(lambda p: p - np.array([1.0, 3.0]), [0.0], verbose=2)
    assert "objective 1," in capsys.readouterr().out
