"""What scripts written for SLSQP and trust-constr rely on."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der
from scipy.sparse import coo_array, csr_array
from scipy.sparse.linalg import aslinearoperator

from extrapipm import extrapipm

DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
ON_DISC = [0.78641515, 0.61769831]  # where Rosenbrock's function is least


def minimize(fun=rosen, x0=(0.0, 0.0), **keywords):
    return so.minimize(fun, x0, method=extrapipm, **keywords)


def solve(*args, **keywords):
    result = minimize(*args, **keywords)
    assert result.success, result.message
    return result


def test_multipliers_have_the_signs_and_order_of_scipy():
    # Separable: x[i] is pulled to target[i], and the pull at its limit is its multiplier.
    target = np.array([3.0, -2, 4, -5, 6, 7, 8, 9])
    constraints = [
        LinearConstraint(np.eye(8)[:3], [1, 0, -np.inf], [1, 2, np.inf]),
        {"type": "INEQ", "fun": lambda x, floor: [x[3] - floor], "args": [0]},
        NonlinearConstraint(lambda x: x[4], -1, 1),
        {"type": "eq", "fun": lambda x: x[5] - 1},
    ]
    bounds = [(None, None)] * 6 + [(0, 1), (1, 1)]
    result = solve(
        lambda x: np.sum((x - target) ** 2) / 2,
        np.zeros(8),
        jac=lambda x: x - target,
        bounds=bounds,
        constraints=constraints,
    )
    assert_allclose(result.x, [1, 0, 4, 0, 1, 1, 1, 1], atol=1e-7)
    assert (
        [part.size for part in result.v] == [part.size for part in result.constr] == [3, 1, 1, 1, 8]
    )
    assert_allclose(np.concatenate(result.v)[:-1], [2, -2, 0, -5, 5, 6, *[0] * 6, 7], atol=1e-6)
    assert_allclose(result.multipliers, [-2, -6, 5, 0, 5, 2, 0], atol=1e-6)
    assert_allclose([result.jac, result.grad], [result.x - target] * 2)
    # Two constraints have no jac, and the error of their differences counts.
    assert np.abs(result.lagrangian_grad).max() < result.optimality < 1e-7


def test_a_fixed_variable_has_a_multiplier():
    result = solve(jac=rosen_der, bounds=[(0.5, 0.5), (None, None)])
    assert_allclose(result.v[-1], [1, 0], atol=1e-6)


@pytest.mark.parametrize(
    "second",
    [
        {"hess": lambda x, k: k * so.rosen_hess(x)},
        {"hess": lambda x, k: (k * so.rosen_hess(x)).tolist()},
        {"hess": lambda x, k: coo_array(k * so.rosen_hess(x))},
        {"hess": lambda x, k: aslinearoperator(k * so.rosen_hess(x))},
        {"hessp": lambda x, p, k: k * so.rosen_hess_prod(x, p)},
        {"hess": "2-point"},
        {"hess": "3-point"},
        {"hess": "cs"},
        {"hess": so.SR1()},
        {},
    ],
)
def test_every_kind_of_hessian(second):
    disc = NonlinearConstraint(DISC["fun"], 0, np.inf, DISC["jac"], "2-point")
    result = solve(
        lambda x, k: k * rosen(x),
        args=2,
        jac=lambda x, k: k * rosen_der(x),
        constraints=disc,
        **second,
    )
    assert_allclose(result.x, ON_DISC, atol=1e-7)
    is_updated = not second or isinstance(second.get("hess"), so.SR1)
    assert (result.nhev == 0) == is_updated


def test_a_large_full_operator_is_left_to_updates():
    n = 3000
    result = solve(
        lambda x: x @ x / 2 + (x.sum() - 1) ** 2 / 2,
        np.zeros(n),
        jac=lambda x: x + x.sum() - 1,
        hessp=lambda x, p: p + p.sum(),
    )
    assert_allclose(result.x, 1 / (n + 1), rtol=1e-6)
    assert result.nhev == 1


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds(0, 0.5),
        Bounds([0, np.nan], [0.5, 1e20]),
        [(0, 0.5)],
        (0, 0.5),
        zip([None, 0], [0.5, None], strict=True),
        np.array([[0, 0.5], [0, 1]]),
        [(np.array([0]), 0.5), (-np.inf, np.array([3]))],
        pd.DataFrame({"min": [0, 0], "max": [0.5, 1]}),
    ],
)
def test_every_form_of_bounds(bounds):
    assert_allclose(solve(jac=rosen_der, bounds=bounds).x, [0.5, 0.25], atol=1e-7)


@pytest.mark.parametrize(
    "form", [list, tuple, pd.Series, lambda v: v[:, None], lambda v: csr_array(v[None]), np.float32]
)
def test_every_form_of_output(form):
    disc = {**DISC, "jac": lambda x: form(-2 * x), "fun": lambda x: [np.array([1 - x @ x]), 1][:1]}
    result = solve(lambda x: [rosen(x)], jac=lambda x: form(rosen_der(x)), constraints=disc)
    assert_allclose(result.x, ON_DISC, atol=1e-6)


def test_empty_and_ragged_constraints():
    empty = {"type": "eq", "fun": lambda x: [], "jac": lambda x: []}
    ragged = {"type": "ineq", "fun": lambda x: [1 - x @ x, x + 5]}
    result = solve(constraints=iter([empty, LinearConstraint(np.zeros((0, 2))), ragged]))
    assert_allclose(result.x, ON_DISC, atol=1e-6)
    assert [v.size for v in result.v] == [0, 0, 3]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x0": [np.nan, 0]}, "x0"),
        ({"fun": lambda x: x}, r"fun has shape \(2,\)"),
        ({"fun": lambda x: None}, "fun returned None"),
        ({"jac": lambda x: np.ones(3)}, r"jac has shape \(3,\), but \(2,\)"),
        ({"jac": rosen_der, "hess": lambda x: np.ones(2)}, r"hess has shape \(2,\)"),
        ({"hess": "exact"}, "hess must be"),
        ({"hessp": 3}, "hessp must be"),
        ({"bounds": [(0, 1)] * 3}, r"bounds.*\(3, 2\), not \(2, 2\)"),
        ({"bounds": [(0, 1), (2, 1)]}, "bounds.*entry 1"),
        ({"bounds": Bounds([0, 0, 0], 1)}, r"bounds.lb has shape \(3,\)"),
        ({"constraints": {"type": "<=", "fun": sum}}, r"constraints\[0\]\['type'\]"),
        ({"constraints": [DISC, {"type": "eq"}]}, r"constraints\[1\].fun"),
        ({"constraints": [sum]}, r"constraints\[0\] must be"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, r"\.A has shape \(1, 3\)"),
        ({"constraints": LinearConstraint([1, np.nan], 0)}, r"\.A .*NaN"),
        ({"constraints": NonlinearConstraint(sum, np.nan, 1)}, r"\.lb contains NaN"),
        ({"constraints": NonlinearConstraint(sum, 2, 1)}, "no room"),
        ({"constraints": NonlinearConstraint(sum, 1, 2, keep_feasible=True)}, "x0 is infeasible"),
        ({"callback": 1}, "callback"),
        ({"options": {"warm_start": {"x": [1.0]}}}, "warm_start.x"),
        ({"options": {"warm_start": {"x": [1, 1], "v": [[1.0]]}}}, "warm_start.v"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        minimize(**keywords)


def test_callbacks_see_each_iteration_and_can_stop_it():
    seen = []
    for callback in (
        lambda x: seen.append(x) or True,
        lambda x, state: seen.append(state.x),
        lambda intermediate_result: seen.append(intermediate_result.x),
    ):
        seen.clear()
        assert solve(constraints=DISC, callback=callback).nit == len(seen) > 3

    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    limited = minimize(constraints=DISC, options={"maxiter": 3.0})
    assert limited.status == 1 and "maxiter" in limited.message
    for callback in (stop, lambda x, state: state.niter == 3):
        stopped = minimize(constraints=DISC, callback=callback)
        assert stopped.status == 99 and np.array_equal(stopped.x, limited.x)


def test_functions_may_overwrite_x_and_reuse_buffers():
    def careless(function, buffer):
        def call(x, *rest):
            buffer[...] = function(x)
            x[:] = np.nan
            return buffer

        return call

    x0, disc = np.zeros(2), {"type": "ineq", "fun": careless(DISC["fun"], np.zeros(1))}
    before = copy.copy(disc)
    result = solve(
        careless(rosen, np.zeros(())),
        x0,
        jac=careless(rosen_der, np.zeros(2)),
        hess=careless(so.rosen_hess, np.zeros((2, 2))),
        constraints=disc,
        callback=careless(sum, np.zeros(())),
    )
    assert_allclose(result.x, ON_DISC, atol=1e-7)
    assert not x0.any() and disc == before


@pytest.mark.parametrize("kind", [ZeroDivisionError, ValueError, KeyError, StopIteration])
@pytest.mark.parametrize("calls", [1, 2, 12])
def test_exceptions_pass_through(kind, calls):
    error, points = kind("mine"), []

    def fun(x):
        points.append(x)
        if len(points) == calls:
            raise error
        return rosen(x)

    with pytest.raises(kind) as caught:
        minimize(fun, constraints=DISC)
    assert caught.value is error


def test_a_chosen_errstate_holds_inside_functions():
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError):
        minimize(lambda x: np.sqrt(x[0] - 1))


def test_threads_do_not_disturb_each_other():
    def run(radius):
        return solve(constraints={"type": "ineq", "fun": lambda x: radius - x @ x}).x

    radii = np.linspace(0.2, 1.5, 6)
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(run, radii)), list(map(run, radii)))


def test_failures_name_their_cause():
    beyond = LinearConstraint(np.eye(2), [-np.inf, 3], np.inf)
    infeasible = minimize(constraints=[DISC, beyond])
    assert infeasible.status == 2 and "constraints[" in infeasible.message
    undefined = minimize(constraints={"type": "eq", "fun": lambda x: np.nan})
    assert undefined.status == 4 and "constraints[0].fun gives NaN" in undefined.message
    unbounded = minimize(lambda x: x[0] ** 2 - x[1], bounds=Bounds(0))
    assert unbounded.status == 3 and "x[1]" in unbounded.message


@pytest.mark.parametrize(("value", "status"), [(0.5, 0), (2, 2)])
def test_all_variables_fixed(value, status):
    result = minimize(jac=rosen_der, bounds=Bounds(value, value), constraints=DISC)
    assert (result.status, result.nit, result.fun) == (status, 0, rosen(np.full(2, value)))


def test_a_warm_start_saves_iterations():
    def run(radius, **options):
        disc = NonlinearConstraint(
            lambda x: x @ x, 0, radius, lambda x: 2 * x, lambda x, v: 2 * v * np.eye(2)
        )
        return solve(jac=rosen_der, hess=so.rosen_hess, constraints=disc, options=options)

    cold, warm = run(1.01), run(1.01, warm_start=run(1))
    assert_allclose(warm.x, cold.x, atol=1e-7)
    assert warm.nit <= cold.nit / 2


def test_a_direct_call_takes_value_and_gradient_together():
    result = extrapipm(lambda x: (rosen(x), rosen_der(x)), [0, 0], jac=True, constraints=DISC)
    assert_allclose(result.x, ON_DISC, atol=1e-7)


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + (x[0] - 1) ** 2 / 10 + (x[1] - 3) ** 2


def test_global_optimizers():
    box = [(-2, 2), (-2, 2)]
    local = {"method": extrapipm, "bounds": box}
    results = [
        so.basinhopping(wells, [-1, 0], 20, stepsize=2, minimizer_kwargs=dict(local), seed=1),
        so.dual_annealing(wells, box, maxiter=200, minimizer_kwargs=dict(local), seed=1),
        so.shgo(wells, box, n=16, sampling_method="sobol", minimizer_kwargs={"method": extrapipm}),
        so.differential_evolution(wells, box, polish=extrapipm, seed=1),
    ]
    for result in results:
        assert_allclose(result.x, [1, 2], atol=1e-5)
