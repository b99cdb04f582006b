"""The JAX adapter: exact terms, sparse derivatives, and one compilation for many solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

jax = pytest.importorskip("jax")

from jax.experimental.ode import odeint  # noqa: E402

from extrapipm.interop.jax import argmin, argmin_qp, minimize  # noqa: E402
from extrapipm.interop.jax._functions import JaxFunction, compiled  # noqa: E402
from extrapipm.interop.jax._minimize import taylor_terms  # noqa: E402
from extrapipm.interop.jax._tracing import trace_accurately  # noqa: E402

jnp = jax.numpy
jax.config.update("jax_disable_most_optimizations", True)  # compiling is most of the time here
NEWTON = {"order": 1}  # compiles the least


def function(fun, n):
    return JaxFunction(*trace_accurately(fun, (), n))


def test_the_terms_of_a_series_are_exact():
    objective, cube = (function(f, 1) for f in (lambda x: jnp.exp(x[0]), lambda x: x**3))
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
    rows = function(lambda x: jnp.append(x[:-1] * x[1:], x @ x), n)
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


@pytest.mark.parametrize("kind", ["jvp", "vjp", "callback"])
def test_what_only_python_code_reads_is_seen(kind):
    def objective(target):
        if kind == "callback":
            one = jax.ShapeDtypeStruct((), float)
            return lambda x: jax.pure_callback(lambda y: np.sum((y - target) ** 2), one, x)
        f = getattr(jax, f"custom_{kind}")(lambda x: jnp.sum((x - target) ** 2))
        if kind == "jvp":
            f.defjvp(lambda p, t: (f(p[0]), 2 * (p[0] - target) @ t[0]))
        else:
            f.defvjp(lambda x: (f(x), x), lambda x, g: (2 * g * (x - target),))
        return f

    for target in np.array([[1.0, 2], [5, 7]]):
        assert_allclose(minimize(objective(target), [0, 0], options=NEWTON).x, target, rtol=1e-5)


def test_random_data_and_a_carry_are_the_users_own_but_the_sums_are_double():
    key = jax.random.key(0)
    data = np.asarray(jax.random.normal(key, (5, 2)), float)

    def sampled(x):
        return jnp.sum((x - jax.random.normal(key, (5, 2))) ** 2)

    def carried(x, start=jnp.zeros(()), rows=jnp.asarray(data)):  # noqa: B008
        return jax.lax.scan(lambda s, row: (s + jnp.sum((x - row) ** 2), None), start, rows)[0]

    for fun in (sampled, carried):
        result = minimize(fun, [9, 9], options=NEWTON)
        assert_allclose(result.x, data.mean(axis=0), rtol=1e-12)
        assert_allclose(result.fun, 5 * data.var(axis=0).sum(), rtol=1e-12)


def square_root(a):
    return jax.lax.while_loop(lambda r: abs(r * r - a) > 1e-6 * a, lambda r: (r + a / r) / 2, a)


def decayed(rate):
    return odeint(lambda y, t, k: -k * y, 1.0, jnp.array([0.0, 1]), rate)[1]


@pytest.mark.parametrize(("model", "root"), [(square_root, 0.25), (decayed, np.log(2))])
def test_a_model_with_one_mode_of_differentiation(model, root):
    result = minimize(lambda x: (model(x[0]) - 0.5) ** 2, [1.0], bounds=[(0.01, 9)])
    assert result.success and result.x[0] == pytest.approx(root, rel=1e-5)


def differences(f, p, step=1e-5):
    return np.transpose([(f(p + d) - f(p - d)) / (2 * step) for d in step * np.eye(p.size)])


def nonlinear_solution(p):
    return argmin(
        lambda x, weight: weight * jnp.sum((x - 2) ** 2) + jnp.exp(p[1] * x[0] * x[1]),
        jnp.zeros(3),
        (p[0],),
        bounds=[(None, None), (-9, None), (None, p[2])],
        constraints=NonlinearConstraint(lambda x: x @ x + p[1] * x[0], -np.inf, p[3]),
        options=NEWTON,
    )


def quadratic_solution(p):
    H, f = jnp.diag(jnp.array([p[0], 1, 2, 1])).at[0, 1].set(p[1]), -2 * jnp.ones(4) * p[0]
    rows = jnp.array([[1, p[1], 1, 0]]), p[3] / 2 - 0.5, jnp.array([[0, 1, 0, -p[0]]]), p[1]
    return argmin_qp(H, f, *rows, ub=jnp.array([9, 9, p[2] - 0.4, 9]))


@pytest.mark.parametrize("solution", [nonlinear_solution, quadratic_solution])
def test_a_gradient_agrees_with_differences_at_active_and_inactive_limits(solution):
    loose, tight = [1.0, 0.1, 5, 50], [1.0, 0.1, 0.3, 2]
    with jax.enable_x64(True):
        loss = jax.jit(lambda p: jnp.sum(jnp.sin(solution(p))))
        gradients = jax.jit(jax.vmap(jax.grad(loss)))(jnp.array([loose, tight]))
        for p, gradient in zip(np.array([loose, tight]), gradients, strict=True):
            assert_allclose(gradient, differences(loss, p), atol=1e-5)
    assert not np.any(np.asarray(gradients)[0, 2:]) and np.all(np.asarray(gradients)[1])


def test_a_failed_solve_is_nan_and_single_precision_works():
    value_and_slope = jax.jit(jax.value_and_grad(lambda b: argmin_qp([[1]], [-5], 2, b, lb=0)[0]))
    assert_allclose(value_and_slope(3.0), [1.5, 0.5], rtol=1e-6)
    assert np.isnan(value_and_slope(-3.0)).all()
