"""What libraries that were written for SLSQP or L-BFGS-B rely on."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, NonlinearConstraint, minimize, rosen, rosen_der

from extrapipm import extrapipm


def run(fun, x0, **keywords):
    return minimize(fun, x0, method=extrapipm, **keywords)


class Simulation:
    """Everything but the objective reads what the objective's last run has left."""

    def __init__(self, objective):
        self.objective, self.x = objective, None

    def run(self, x):
        self.x = x.copy()
        return self.objective(x)

    def reading(self, function):
        def read(x, *rest):
            assert np.array_equal(x, self.x), "the model is at another point"
            return function(x, *rest)

        return read


OBJECTIVES = {
    "smooth": (lambda x: np.cosh(x - 2).sum(), lambda x: np.sinh(x - 2)),
    "kinked": (lambda x: np.abs(x - 0.3).sum() + x @ x, lambda x: np.sign(x - 0.3) + 2 * x),
    "rounded": (lambda x: round(np.cosh(x - 2).sum(), 6), lambda x: np.sinh(x - 2)),
    "wrong": (lambda x: np.cosh(x - 2).sum(), lambda x: np.sinh(x - 1)),
    "saddle": (lambda x: np.cos(x).sum(), lambda x: -np.sin(x)),
}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    kind=st.sampled_from(list(OBJECTIVES)),
    n=st.sampled_from([1, 3, 3, 130]),
    given_parts=st.sets(st.sampled_from(["jac", "row jac", "row hess"])),
    level=st.sampled_from([4.0, -1.0]),
    options=st.sampled_from([{}, {"maxiter": 2}, {"maxfun": 25}, {"check_derivatives": True}]),
)
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_all_is_asked_where_the_objective_last_ran(kind, n, given_parts, level, options):
    n = n if kind == "smooth" and level > 0 else min(n, 3)
    model, (_, jac) = Simulation(OBJECTIVES[kind][0]), OBJECTIVES[kind]
    parts = {"jac": lambda x: 2 * x[None] / n, "hess": lambda x, v: 2 * v[0] * np.eye(n) / n}
    row = {
        name: model.reading(part) for name, part in parts.items() if f"row {name}" in given_parts
    }
    result = run(
        model.run,
        np.zeros(n),
        jac=model.reading(jac) if "jac" in given_parts else None,
        bounds=Bounds(-5, 5),
        constraints=NonlinearConstraint(model.reading(lambda x: x @ x / n), -np.inf, level, **row),
        options=options,
    )
    assert np.array_equal(model.x, result.x)


@pytest.mark.parametrize("name", ["maxfun", "maxfev"])
@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("most", [1, 2, 7, 30])
def test_a_limit_on_calls_is_hard_and_returns_the_best_point(name, jac, most):
    seen = []
    result = run(
        lambda x: seen.append(rosen(x)) or seen[-1],
        [-1.2, 1, 0, 0],
        jac=jac,
        bounds=Bounds(-2, 2),
        options={name: most},
    )
    assert result.status == 1 and "maxfun" in result.message
    assert result.nfev == len(seen) <= most
    assert result.fun == min(seen) == rosen(result.x)


def test_the_options_of_the_bounded_methods_are_accepted():
    lbfgsb = {"maxcor": 5, "ftol": 1e-9, "gtol": 1e-5, "eps": 1e-8, "maxls": 20, "iprint": -1}
    tnc = {"scale": None, "offset": None, "mesg_num": 0, "maxCGit": -1, "eta": -1, "stepmx": 0}
    tnc |= {"accuracy": 0, "minfev": 0, "ftol": -1, "xtol": -1, "gtol": -1, "rescale": -1}
    for options in (lbfgsb, tnc):
        result = run(rosen, [0, 0], jac=rosen_der, bounds=Bounds(-2, 2), options=options)
        assert result.success and result.x == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("derivatives", [0, 1])
def test_a_start_on_a_bound_stays_unless_the_objective_gives_a_reason(derivatives):
    jac = (lambda x: [0, 2 * (x[1] - 0.5)]) if derivatives else None
    result = run(lambda x: (x[1] - 0.5) ** 2, [1, 0.4], jac=jac, bounds=Bounds(0, 1))
    assert result.success and result.x[0] == 1 and result.x[1] == pytest.approx(0.5)


def test_a_corner_with_no_slope_is_left():
    assert run(lambda x: -x[0] * x[1], [0, 0], bounds=Bounds(0, 1)).fun == pytest.approx(-1)


def test_a_good_start_is_not_pushed_into_a_cliff():
    def fun(x):
        return np.exp(6e3 * x[0]) + (x[1] - 1) ** 2

    result = run(fun, [0, 0], bounds=Bounds(0, 2))
    assert result.success and result.x == pytest.approx([0, 1]) and result.nfev < 100


def test_only_pythons_own_domain_errors_on_a_bound_count_as_nan():
    assert run(lambda x: 9 * x[0] - math.log(x[0]), [0], bounds=Bounds(0, 9)).success

    def fun(x):
        if x[0] == 0:
            raise ValueError("the model's own")
        return x[0]

    with pytest.raises(ValueError, match="the model's own"):
        run(fun, [1], bounds=Bounds(0, 9))


def test_tiny_kinks_cost_few_calls():
    data = np.random.default_rng(0).laplace(size=(3000, 2))

    def deviance(p):
        return np.sum(np.abs(data[:, 0] - p[0] - p[1] * data[:, 1]) / p[2] + np.log(p[2]))

    keywords = {"x0": [0.3, 0.3, 2], "bounds": Bounds([-9, -9, 0.1], 9)}
    peer, result = minimize(deviance, method="SLSQP", **keywords), run(deviance, **keywords)
    assert result.success and result.fun <= peer.fun + result.fun_error
    assert result.fun_error < 1e-5 * result.fun and result.nfev < 5 * peer.nfev
