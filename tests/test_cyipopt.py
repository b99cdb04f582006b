"""The stand-in for cyipopt, against the real package."""

import numpy as np
import pytest
from libraries import library
from numpy.testing import assert_allclose
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.sparse import coo_array

from extrapipm.interop import cyipopt as ours

QUIET = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0}
FIELDS = ("x", "g", "obj_val", "mult_g", "mult_x_L", "mult_x_U", "status")


class Chain:
    """Links of length at most 1 hang above a floor. The Jacobian lists each entry in two halves."""

    def __init__(self, links=6, sign=1.0):
        self.k, self.n, self.sign = links, 2 * links + 2, sign
        starts = np.arange(2 * links)
        self.a, self.b, self.link = starts, starts + 2, starts // 2
        self.x0 = np.c_[np.linspace(0, 0.7 * links, links + 1), np.full(links + 1, -0.5)].ravel()
        lb, ub = np.tile([-2e19, -0.28 * links], links + 1), np.full(self.n, 2e19)
        lb[:2], ub[:2], lb[-2], ub[-1], lb[-1] = -0.01, 0.01, 0.7 * links, 0.01, -0.01
        self.limits = {
            "lb": lb,
            "ub": ub,
            "cl": np.where(self.link[::2], -2e19, 1),
            "cu": np.ones(links),
        }

    def objective(self, x):
        return self.sign * (x[1::2].sum() + 1e-4 * x @ x)

    def gradient(self, x):
        return self.sign * (np.arange(self.n) % 2 + 2e-4 * x)

    def constraints(self, x):
        return np.bincount(self.link, (x[self.a] - x[self.b]) ** 2)

    def jacobianstructure(self):
        return np.tile(self.link, 4), np.r_[self.a, self.a, self.b, self.b]

    def jacobian(self, x):
        d = x[self.a] - x[self.b]
        return np.r_[d, d, -d, -d]

    def hessianstructure(self):
        every = np.arange(self.n)
        return np.r_[every, self.a, self.b, self.b], np.r_[every, self.a, self.b, self.a]

    def hessian(self, x, lagrange, obj_factor):
        v = 2 * lagrange[self.link]
        return np.r_[np.full(self.n, 2e-4 * self.sign * obj_factor), v, v, -v]


def posed(package, chain, **options):
    problem = package.Problem(chain.n, chain.k, chain, **chain.limits)
    for name, value in (QUIET | options).items():
        problem.add_option(name, value)
    return problem


@pytest.mark.parametrize(
    ("links", "options"),
    [
        (6, {}),
        (80, {}),
        (6, {"obj_scaling_factor": -1.0}),
        (6, {"hessian_approximation": b"limited-memory", "tol": 1e-8}),
    ],
)
def test_problem_agrees_with_cyipopt(links, options):
    chain = Chain(links, options.get("obj_scaling_factor", 1.0))
    infos = [posed(p, chain, **options).solve(chain.x0)[1] for p in (ours, library("cyipopt"))]
    assert infos[0].keys() == infos[1].keys() and isinstance(infos[0]["status_msg"], bytes)
    for name in FIELDS:
        assert_allclose(infos[0][name], infos[1][name], rtol=1e-6, atol=1e-6, err_msg=name)


def test_a_subclass_with_dense_matrices_is_watched_and_stopped():
    class Disc(ours.Problem):
        objective, gradient = staticmethod(rosen), staticmethod(rosen_der)

        def constraints(self, x):
            return [x @ x]

        def jacobian(self, x):
            return 2 * x

        def hessian(self, x, lagrange, obj_factor):  # it forgets the factor, as Ipopt forgives
            return (rosen_hess(x) + 2 * lagrange[0] * np.eye(2))[np.tril_indices(2)]

        def intermediate(self, mode, count, value, *rest):
            now, errors = self.get_current_iterate(), self.get_current_violations()
            gradient = rosen_der(now["x"]) + 2 * now["mult_g"] * now["x"]
            assert_allclose(errors["grad_lag_x"], gradient, atol=1e-9)
            assert len(rest) == 8 and value == rosen(now["x"])
            self.count = count
            return count < self.most

    problem = Disc(2, 1, cu=[1])
    problem.most = 40
    x, info = problem.solve([0, 0])
    assert info["status"] == 0
    assert_allclose(x, [0.7864151, 0.6176983], atol=1e-7)
    for problem.most in (0, 2):
        assert problem.solve([0, 0])[1]["status"] == 5 and problem.count == problem.most
    with pytest.raises(RuntimeError, match="intermediate"):
        problem.get_current_iterate()


def test_multipliers_give_a_warm_start():
    chain, counts = Chain(), []
    chain.intermediate = lambda mode, count, *_: counts.append(count)
    x, info = posed(ours, chain).solve(chain.x0)
    warm = posed(ours, chain, warm_start_init_point="yes")
    cold, counts[:] = counts[-1], []
    again, _ = warm.solve(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    assert_allclose(again, x, atol=1e-7)
    assert counts[0] == 0 and counts[-1] <= cold / 3


def test_failures_have_ipopts_codes():
    chain = Chain()
    assert posed(ours, chain, max_iter=1).solve(chain.x0)[1]["status"] == -1
    assert posed(ours, chain, max_cpu_time=0.0).solve(chain.x0)[1]["status"] == -4
    assert posed(ours, chain, max_wall_time=0.0).solve(chain.x0)[1]["status"] == -5
    assert ours.minimize_ipopt(rosen, [0, 0], bounds=[(0, 1), (2, 1)]).status == -11
    rough = {"jac": lambda x: 2 * x + np.copysign(1e-9, x), "hess": lambda x: 2, "tol": 1e-12}
    assert ours.minimize_ipopt(lambda x: x @ x, [1.0], **rough).status == 1
    chain.limits["lb"][-2] = 7
    assert posed(ours, chain).solve(chain.x0)[1]["status"] == 2
    chain.limits["cl"][1] = 2
    info = posed(ours, chain).solve(chain.x0)[1]
    assert info["status"] == -11 and b"cl[1] is above cu[1]" in info["status_msg"]
    assert ours.minimize_ipopt(lambda x: -(x[0] ** 2), [1.0]).status == 4
    assert ours.minimize_ipopt(lambda x: np.nan, [1.0]).status == -13


def test_only_the_user_may_accept_a_run_that_failed():
    def solve(**options):  # the gradient vanishes beside the minimum
        return ours.minimize_ipopt(lambda x: x @ x, [3.0], jac=lambda x: 2 * x - 2, options=options)

    assert solve().status == 3 and solve(acceptable_tol=1e3).status == 1


def test_the_solver_steps_back_from_an_evaluation_error():
    def fun(x):
        if x[0] <= 0:
            raise ours.CyIpoptEvaluationError
        return x[0] - np.log(x[0])

    derivatives = {"jac": lambda x: 1 - 1 / x, "hess": lambda x: x**-2}
    assert_allclose(ours.minimize_ipopt(fun, [9.0], **derivatives).x, 1)


@pytest.mark.parametrize("culprit", ["fun", "jac"])
def test_a_constraint_object_may_raise_an_evaluation_error(culprit):
    class Outside(ours.CyIpoptEvaluationError):
        pass

    parts, refused = {"fun": np.arctan, "jac": lambda x: 1 / (1 + x**2)}, []

    def guarded(x, function=parts[culprit]):
        if x[0] < -0.1:
            refused.append(x)
            raise Outside
        return function(x)

    root = NonlinearConstraint(lb=0, ub=0, **parts | {culprit: guarded})
    result = ours.minimize_ipopt(lambda x: 0.0, [0.9], jac=np.zeros_like, constraints=root)
    assert result.success and abs(result.x[0]) < 1e-7 and refused


def test_none_is_an_absent_limit_and_the_start_is_broadcast():
    chain = Chain()
    expected = posed(ours, chain).solve(chain.x0)[0]
    chain.limits = {k: np.where(abs(v) > 1e19, None, v).tolist() for k, v in chain.limits.items()}
    assert np.array_equal(posed(ours, chain).solve(chain.x0)[0], expected)
    result = ours.minimize_ipopt(lambda x: x @ x, 5, bounds=[(1, 9), (2, 9)], options={"disp": 3})
    assert_allclose(result.x, [1, 2], rtol=1e-6)


def test_options_without_effect_share_one_warning_and_bad_ones_are_named():
    chain = Chain()
    with pytest.warns(OptimizeWarning, match="linear_solver, alpha_for_y") as caught:
        posed(ours, chain, linear_solver="ma57", alpha_for_y="min", order=2).solve(chain.x0)
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.raises(ValueError, match="max_iter"):
        posed(ours, chain, max_iter="many").solve(chain.x0)
    chain.jacobian = lambda x: [1.0]
    with pytest.raises(ValueError, match="jacobian returned 1 values, but 48"):
        posed(ours, chain).solve(chain.x0)


CASES = {
    "dicts": {
        "fun": lambda x, a, b: a * b * rosen(x),
        "jac": lambda x, a, b: a * b * rosen_der(x),
        "hess": lambda x, a, b: np.tril(a * b * rosen_hess(x)),
        "args": (2.0,),
        "kwargs": {"b": 3.0},
        "bounds": [(None, 0.5), (0, None), (0.1, 1)],
        "constraints": [
            {
                "type": "ineq",
                "fun": lambda x, r: (r - x @ x, coo_array(-2 * x[None])),
                "jac": True,
                "hess": lambda x, v, r: -2 * v[0] * np.eye(3),
                "args": [0.3],
            }
        ],
    },
    "objects": {
        "fun": rosen,
        "jac": rosen_der,
        "constraints": [
            LinearConstraint(
                [[1, 1, 0], [0, 1, -1], [1, 0, 1]], [-1, 0.2, 0.3], [0.7, 0.2, np.inf]
            ),
            NonlinearConstraint(lambda x: x @ x, 0.1, 0.6, lambda x: 2 * x),
        ],
    },
    "another method": {"fun": rosen, "method": "BFGS", "jac": rosen_der},
}


@pytest.mark.filterwarnings("ignore:Equality and inequality", "ignore:Method BFGS")
@pytest.mark.parametrize("name", CASES)
def test_minimize_ipopt_agrees_with_cyipopt(name):
    options = {} if "method" in CASES[name] else QUIET
    a, b = (
        package.minimize_ipopt(x0=np.full(3, 0.3), options=dict(options), **CASES[name])
        for package in (ours, library("cyipopt"))
    )
    assert a.keys() == b.keys() and a.success and b.success
    assert_allclose(np.r_[a.x, a.fun], np.r_[b.x, b.fun], atol=1e-6)
    for field in FIELDS if options else ():
        assert_allclose(a.info[field], b.info[field], rtol=1e-6, atol=1e-6, err_msg=field)
