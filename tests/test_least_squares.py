"""`least_squares` against SciPy's and against closed forms, and `hess_inv`."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, diags, issparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

from extrapipm import extrapipm, least_squares

T = np.linspace(0, 4, 40)
Y = 3 * np.exp(-0.8 * T) + 0.5 + 0.05 * np.random.default_rng(0).standard_t(2, T.size)
START = [1.0, 1.0, 0.0]


def decay(p, t=T, y=Y):
    return p[0] * np.exp(-p[1] * t) + p[2] - y


def decay_jacobian(p, t=T, y=Y):
    return np.c_[np.exp(-p[1] * t), -p[0] * t * np.exp(-p[1] * t), np.ones(t.size)]


def test_scipys_arguments_come_in_scipys_order():
    theirs = list(inspect.signature(so.least_squares).parameters)
    assert list(inspect.signature(least_squares).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"jac": "3-point"},
        {"jac": "cs"},
        {"jac": decay_jacobian, "args": (T[::2],), "kwargs": {"y": Y[::2]}},
        {"jac": lambda p: csr_array(decay_jacobian(p))},
        {"jac": lambda p: aslinearoperator(decay_jacobian(p))},
        {"bounds": ([0, 0.9, -1], [9, 9, 0.4]), "diff_step": 1e-7},
        *({"loss": loss, "f_scale": 0.1} for loss in ("soft_l1", "huber", "cauchy", "arctan")),
        {"loss": lambda z: np.array([np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2])},
    ],
)
def test_the_result_is_scipys(keywords):
    mine = least_squares(decay, START, **keywords)
    theirs = so.least_squares(
        decay, mine.x * 0.999 + [0, 1e-3, 0], ftol=1e-15, xtol=1e-15, **keywords
    )
    assert mine.success and mine.status == 1 and set(theirs) <= set(mine)
    assert_allclose(mine.cost, theirs.cost, rtol=1e-9)
    for field in ("x", "fun", "grad", "active_mask"):
        assert_allclose(mine[field], theirs[field], atol=1e-5)
    assert_allclose(mine.jac @ np.eye(3), theirs.jac @ np.eye(3), atol=1e-3)


def test_a_fit_with_constraints_has_their_multipliers_and_a_covariance():
    rng = np.random.default_rng(1)
    M, y = rng.normal(size=(30, 4)), rng.normal(size=30)
    K = np.block([[M.T @ M, np.ones((4, 1))], [np.ones((1, 4)), 0]])
    exact = np.linalg.solve(K, np.r_[M.T @ y, 1])
    rows = [LinearConstraint(np.ones(4), 1, 1), {"type": "ineq", "fun": lambda x: 9 - x @ x}]
    result = least_squares(lambda x: M @ x - y, np.zeros(4), constraints=rows)
    assert_allclose(np.r_[result.x, result.v[0]], exact, atol=1e-6)
    assert_allclose(result.hess_inv, np.linalg.inv(K)[:4, :4], atol=1e-7)


def test_an_ill_conditioned_fit_reaches_the_best_residual():
    V = np.vander(np.linspace(0, 1, 60), 11)
    y = V @ np.arange(11) + 1e-7 * np.random.default_rng(0).normal(size=60)
    result = least_squares(lambda p: V @ p - y, np.zeros(11), lambda p: V)
    assert_allclose(2 * result.cost, np.linalg.lstsq(V, y, rcond=None)[1], rtol=1e-3)


def test_large_residuals_converge_quickly():
    t = np.arange(1, 21) / 5  # Brown and Dennis's function

    def fun(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = least_squares(fun, [25, 5, -5, -1])
    assert result.success and result.nit < 80
    assert_allclose(2 * result.cost, 85822.2016, rtol=1e-8)


@pytest.mark.parametrize("is_given", [False, True])
def test_a_large_fit_is_sparse(is_given):
    n, calls = 600, []

    def fun(x):  # Broyden's tridiagonal system
        calls.append(1)
        return (3 - 2 * x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]

    pattern = diags([1.0, 1, 1], [-1, 0, 1], (n, n)) if is_given else None
    result = least_squares(fun, -np.ones(n), jac_sparsity=pattern)
    assert result.cost < 1e-15 and issparse(result.jac) and len(calls) < n / 2


def test_limits_and_callbacks_have_scipys_statuses():
    limited = least_squares(decay, START, max_nfev=3)
    assert (limited.status, limited.nfev) == (0, 3) and "max_nfev" in limited.message
    assert_allclose(limited.fun, decay(limited.x))

    def stop(intermediate_result):
        assert_allclose(intermediate_result.cost, np.sum(intermediate_result.fun**2) / 2)
        raise StopIteration

    assert least_squares(decay, START, callback=stop).status == -2
    never = {"type": "eq", "fun": lambda p: p @ p + 1}
    assert least_squares(decay, START, constraints=never).status == -1
    wrong = least_squares(decay, START, lambda p: decay_jacobian(p) * [1, -1, 1])
    assert not wrong.success and "jac disagrees" in wrong.message


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"loss": "l2"}, "loss"),
        ({"loss": lambda z: z}, r"loss has shape \(40,\)"),
        ({"f_scale": 0}, "f_scale"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"jac": lambda p: decay_jacobian(p).T}, r"jac has shape \(3, 40\)"),
        ({"fun": lambda p: []}, "no residuals"),
        (
            {"x0": pd.Series(START, [*"abc"]), "bounds": (pd.Series(0, [*"acb"]), 9)},
            "x0 and bounds.lb have their labels in different orders",
        ),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        least_squares(**{"fun": decay, "x0": START, **keywords})


def logit(units):
    rng = np.random.default_rng(2)
    X = np.c_[np.ones(2000), rng.normal(3, 1, (2000, 2))]
    y, X = rng.random(2000) < expit(X @ [-1, 0.8, -0.4]), X * units
    return (
        lambda b: np.sum(np.logaddexp(0, X @ b) - y * (X @ b)),
        lambda b: X.T @ (expit(X @ b) - y),
        lambda b: X.T * (expit(X @ b) * expit(-X @ b)) @ X,
    )


@pytest.mark.parametrize("units", [1.0, np.array([1, 3e4, 1e-2])])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_standard_errors_and_optimality_of_a_likelihood(units, order):
    fun, jac, hess = logit(units)
    given = dict(list({"jac": jac, "hess": hess}.items())[:order])
    result = so.minimize(fun, np.zeros(3), method=extrapipm, **given)
    assert result.success and np.abs(jac(result.x)).max() <= 2 * result.optimality
    covariance = np.linalg.inv(hess(result.x))
    errors = np.sqrt(np.diag(covariance))
    units = np.outer(errors, errors)  # a weak correlation has fewer digits than the variances
    assert_allclose(result.hess_inv / units, covariance / units, rtol=0, atol=1e-5)


@pytest.mark.parametrize("has_jac", [False, True])
def test_the_covariance_follows_what_is_active(has_jac):
    counts = np.array([30.0, 50, 20, 0, 7])  # of a multinomial, with the last share fixed at zero

    def fun(p):
        assert (p >= 0).all()
        return -counts[:3] @ np.log(p[:3])

    result = so.minimize(
        fun,
        [0.25, 0.25, 0.25, 0.25, 0],
        method=extrapipm,
        jac=(lambda p: np.r_[-counts[:3] / p[:3], 0, 0]) if has_jac else None,
        bounds=Bounds(0, [1, 1, 1, 1, 0]),
        constraints=LinearConstraint([np.ones(5), np.arange(5)], [1, -np.inf], [1, 3]),
    )
    p = np.array([0.3, 0.5, 0.2, 0, 0])
    assert_allclose(result.hess_inv, (np.diag(p) - np.outer(p, p)) / 100, atol=1e-8)


def test_the_covariance_has_the_curvature_of_a_row():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = so.minimize(lambda x: -4 * x[0], [0.5, 0.5], method=extrapipm, constraints=circle)
    assert_allclose(result.hess_inv, [[0, 0], [0, 0.25]], atol=1e-6)


def test_the_covariance_costs_nothing_until_it_is_read_and_survives_pickling():
    calls = []
    result = so.minimize(lambda x: calls.append(1) or so.rosen(x), [0, 0], method=extrapipm)
    assert "hess_inv" in result and repr(result) and len(calls) == result.nfev
    for stored in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert type(stored) is so.OptimizeResult
        assert_allclose(stored.hess_inv, np.linalg.inv(so.rosen_hess(np.ones(2))), rtol=1e-4)
    count = len(calls)
    assert result.get("hess_inv") is result["hess_inv"] and len(calls) == count > result.nfev
