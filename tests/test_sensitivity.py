"""Derivatives of a nonlinear solution, against closed forms and differences of whole solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, minimize

from extrapipm import extrapipm, sensitivity


def derivatives(program, p):
    return sensitivity(program, p, minimize(method=extrapipm, **program(p)))


def mixed(seed, order):
    """The parameters enter the objective, a row, its limit, a bound and a fixed variable."""
    rng = np.random.default_rng(seed)
    goal, A = 2 * rng.normal(size=6), rng.normal(size=(2, 6))

    def program(p):
        given = {
            "jac": lambda x, a: np.exp(x) + 2 * a * (x - goal),
            "hess": lambda x, a: np.diag(np.exp(x) + 2 * a),
        }
        ball = {"jac": lambda x: 2 * x + p[1], "hess": lambda x, v: 2 * v[0] * np.eye(6)}
        given, ball = (dict(list(each.items())[:order]) for each in (given, ball))
        return given | {
            "fun": lambda x, a: np.exp(x).sum() + a * (x - goal) @ (x - goal),
            "x0": np.zeros(6),
            "args": (p[0],),
            "bounds": [(p[3], 1)] * 5 + [(p[4], p[4])],
            "constraints": [
                NonlinearConstraint(lambda x: x @ x + p[1] * x.sum(), -9, p[2], **ball),
                LinearConstraint(A * p[0], [p[4], -1], [p[4], 1]),
            ],
        }

    return program


@pytest.mark.parametrize(("order", "accuracy"), [(2, 1e-6), (1, 1e-6), (0, 1e-4)])
@pytest.mark.parametrize("seed", range(5))
def test_rates_agree_with_differences_of_solves(seed, order, accuracy):
    p, exact, h = np.array([1.5, 0.0, 1.2, -0.5, 0.1]), mixed(seed, 2), 1e-5

    def solution(at):
        result = minimize(method=extrapipm, tol=1e-12, **exact(at))
        return np.r_[result.x, result.fun, *result.v[:2]]

    truth = np.transpose([(solution(p + d) - solution(p - d)) / (2 * h) for d in h * np.eye(5)])
    found = derivatives(mixed(seed, order), p)
    assert_allclose(np.vstack([found.x, found.fun, *found.v]), truth, rtol=accuracy, atol=accuracy)


@pytest.mark.parametrize("p", [0.0, 1e-17, 0.3, 1e5])
def test_a_parameter_of_any_size(p):
    def program(p):
        return {
            "fun": lambda x: (x[0] - 2 * p - 1) ** 2,
            "jac": lambda x: 2 * (x - 2 * p - 1),
            "x0": [0],
        }

    assert_allclose(derivatives(program, p).x, [2], rtol=1e-6)


def test_a_tiny_parameter_keeps_its_sign_and_every_variable_may_be_held():
    found = derivatives(
        lambda p: {"fun": lambda x: x[0], "x0": [0], "bounds": [(np.log(p), 1)]}, 1e-9
    )
    assert_allclose([found.x[0], found.fun], 1e9, rtol=1e-6)


def test_a_large_sparse_program_with_a_repeated_row():
    n = 5000

    def program(p):
        rows = sp.eye(n - 1, n, k=1) - sp.eye(n - 1, n)
        return {
            "fun": lambda x: np.exp(x).sum() - n * p[0, 0] * x[0],
            "jac": lambda x: np.exp(x) - n * p[0, 0] * (np.arange(n) == 0),
            "hess": lambda x: sp.diags(np.exp(x)),
            "x0": np.zeros(n),
            "bounds": Bounds(-5, 5),
            "constraints": [LinearConstraint(rows, 0, 0), LinearConstraint(rows.tocsr()[:1], 0, 0)],
        }

    found = derivatives(program, np.array([[2.0]]))  # x = log(p)
    assert found.x.shape == (n, 1, 1) and found.v[1].shape == (1, 1, 1)
    assert_allclose(found.x, 0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("doubt", "program"),
    [
        (
            "kink",
            lambda p: {"fun": lambda x: (x[0] - p) ** 2 + x[1] ** 2, "bounds": [(1, 2), (-1, 1)]},
        ),
        (
            "not isolated",
            lambda p: {"fun": lambda x: (x[0] - p) ** 2, "hess": lambda x: np.diag([2, 0])},
        ),
        (
            "dependent",
            lambda p: {
                "fun": lambda x: x @ x,
                "constraints": LinearConstraint([[1, 1], [1, 1]], [1, p], [1, p]),
            },
        ),
    ],
)
def test_a_warning_says_why_there_is_no_derivative(doubt, program):
    with pytest.warns(OptimizeWarning, match=doubt):
        derivatives(lambda p: program(p) | {"x0": [1.5, 0.5]}, 1.0)


def test_bad_arguments_are_named():
    program, p = mixed(0, 2), np.array([1.5, 0.0, 1.2, -0.5, 0.1])
    result = minimize(method=extrapipm, **program(p))
    failed = minimize(method=extrapipm, options={"maxiter": 1}, **program(p))
    for name, arguments in (
        ("program", (program(p), p, result)),
        ("program", (lambda p: None, p, result)),
        ("p", (program, p * np.nan, result)),
        ("result", (program, p, failed)),
        ("result", (program, 1.1 * p, result)),
    ):
        with pytest.raises(ValueError, match=f"^{name} "):
            sensitivity(*arguments)
