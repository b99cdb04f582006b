"""The mathematics of the step on a nonlinear program: its local order, and Theorem 1."""

import math

import numpy as np
import pytest
from extrapipm.nlp.search import extrapolate
from scipy.optimize import NonlinearConstraint, fsolve, minimize

from extrapipm import extrapipm
from extrapipm.options import Options

# Each function is a sum of exponentials of linear forms, so no derivative of any order vanishes.
FORMS = np.array([[1.0, -0.5, 0.2], [-0.7, 1.0, 0.4], [0.3, 0.6, -1.0], [-0.5, -0.8, -0.6]])
WEIGHTS = np.array([[1.0, 2.0, 0.5, 1.5], [0.6, -0.4, 0.3, 0.0], [-0.2, -1.0, -0.9, -0.1]])
LOW, HIGH = np.array([0.7, -1.9]), np.array([0.7, np.inf])
LB = np.array([-np.inf, -np.inf, -0.5])
MU = 0.1


def values(x):
    return WEIGHTS @ np.exp(FORMS @ x)


def slopes(x):
    return WEIGHTS * np.exp(FORMS @ x) @ FORMS


def curvature(x, weights):
    return FORMS.T * (weights @ WEIGHTS * np.exp(FORMS @ x)) @ FORMS


def taylor(xs, weight, vs):
    """The coefficient of t^q, by the recurrence for the exponential of a series."""
    q = len(xs)
    exponent = [*(FORMS @ x for x in xs), np.zeros(4)]
    series = [np.exp(exponent[0])]
    for k in range(1, q + 1):
        series.append(sum(j * exponent[j] * series[k - j] for j in range(1, k + 1)) / k)
    weights = [np.r_[weight if i == 0 else 0, v] @ WEIGHTS for i, v in enumerate(vs)]
    return sum(w * series[q - i] for i, w in enumerate(weights)) @ FORMS, WEIGHTS[1:] @ series[q]


class Exponentials:
    x0, lb, ub, low, high = np.zeros(3), LB, np.full(3, np.inf), LOW, HIGH
    linear = keep_feasible = np.zeros(2, bool)
    has_objective_hessian, has_row_hessian, derivative_error = True, np.ones(2, bool), 0.0
    limited_memory, other_x0, origin = False, None, np.zeros(3)

    def __init__(self, taylor=None):
        self.taylor = taylor

    def values(self, x):
        return values(x)[0], values(x)[1:]

    def derivatives(self, x):
        return slopes(x)[0], slopes(x)[1:]

    def hessian(self, x, weight, v):
        return curvature(x, np.r_[weight, v])


def central_point():
    """(x, y, s, z) on the barrier trajectory, from the optimality conditions written out here."""

    def expand(u):
        x, y, z = u[:3], u[3], np.exp(u[4:])
        return x, np.r_[y, z[1]], np.r_[x[2] - LB[2], values(x)[2] - LOW[1]], z

    def conditions(u):
        x, y, s, z = expand(u)
        stationarity = slopes(x)[0] - y @ slopes(x)[1:] - [0, 0, z[0]]
        return np.r_[stationarity, values(x)[1] - LOW[0], s - MU / z]

    root = fsolve(conditions, np.zeros(6), xtol=1e-13, full_output=True)[0]
    assert np.abs(conditions(root)).max() < 1e-14
    return np.concatenate(expand(root))


def step_error(problem, order, samples, distance):
    """How far from the trajectory the step ends, from a start at `distance` from it."""
    centre = central_point()
    start = centre + distance * np.array([1, -0.6, 0.5, 2, 0, 0, 0, 0.2, 0.5])
    end, theta = extrapolate(problem, Options(order=order), start, MU, samples)
    assert theta == 1
    return np.abs(end - centre).max()


def measured_order(problem, order, samples):
    far, near = (step_error(problem, order, samples, distance) for distance in (4e-3, 2e-3))
    assert near > 1e-14
    return math.log2(far / near)


@pytest.mark.parametrize("p", [1, 2, 3, 4])
def test_samples_give_order_p_plus_one(p):
    assert measured_order(Exponentials(), p, p - 1) == pytest.approx(p + 1, abs=0.15)


@pytest.mark.parametrize("samples", [0, 1, 2])
def test_each_sample_adds_one_order(samples):
    assert measured_order(Exponentials(), 4, samples) == pytest.approx(samples + 2, abs=0.15)


@pytest.mark.parametrize("p", [2, 3, 4])
def test_higher_derivatives_give_order_p_plus_one_without_samples(p):
    assert measured_order(Exponentials(taylor), p, 0) == pytest.approx(p + 1, abs=0.15)


def solve(**options):
    rows = NonlinearConstraint(
        lambda x: values(x)[1:],
        LOW,
        HIGH,
        lambda x: slopes(x)[1:],
        lambda x, v: curvature(x, np.r_[0, v]),
    )
    return minimize(
        lambda x: values(x)[0],
        [1.0, 1.0, 1.0],
        method=extrapipm,
        jac=lambda x: slopes(x)[0],
        hess=lambda x: curvature(x, np.array([1.0, 0, 0])),
        bounds=[(low, None) for low in LB],
        constraints=rows,
        tol=1e-12,
        options=options,
    )


def test_late_steps_need_no_inner_iteration():
    result = solve(strategy="monotone", order=4, kappa=3)
    steps = result.extrapolation
    late = steps.mu < 1e-4
    assert result.success
    assert np.count_nonzero(late) >= 2
    assert not steps.inner[late].any()
    assert np.all(steps.residual[late] <= steps.mu[late])


def test_newton_needs_inner_iterations_at_that_rate():
    steps = solve(strategy="monotone", order=1, kappa=3).extrapolation
    assert steps.inner[steps.mu < 1e-4].any()


def test_monotone_targets_follow_the_papers_rule():
    mu = np.unique(solve(strategy="monotone", order=2, kappa=1.5).extrapolation.mu)[::-1]
    assert mu.size >= 5
    np.testing.assert_allclose(mu[1:-1], np.minimum(mu[:-2] ** 1.5, mu[:-2] / 4))


def test_extrapolation_saves_iterations():
    default, newton = solve(), solve(order=1)
    np.testing.assert_allclose(default.x, newton.x, atol=1e-10)
    assert set(newton.extrapolation.order) == {1}
    assert default.nit < newton.nit
