"""What a status claims, in any origin and unit, and what `fun_error` bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize, rosen

from extrapipm import extrapipm

seeded = settings(max_examples=30, derandomize=True, deadline=None)
each_kind = pytest.mark.parametrize("derivatives", [0, 1, 2], ids=["none", "gradient", "exact"])


def run(fun, x0, **keywords):
    return minimize(fun, x0, method=extrapipm, **keywords)


def disguised(seed, derivatives, gap=None):
    """sum cosh(d) - 2 d[0], with d[0] + |d|^2 / 2 <= 0: least at d = 0, with x = centre + unit d.

    With a `gap`, a plane that misses the ball by that much makes it infeasible.
    """
    rng = np.random.default_rng(seed)
    n, kind = 3, seed % 4
    unit = 10.0 ** (rng.integers(-5, 6, n) * (kind == 0))
    centre = unit * rng.normal(size=n) * 10.0 ** (rng.integers(3, 7) * (kind == 1))
    weight, row = 10.0 ** (rng.integers(-8, 9, 2) * (kind == 2))
    least, first = weight * 10.0 ** (rng.integers(2, 7) * (kind == 3)), np.eye(n)[0]

    def d(x):
        return (x - centre) / unit

    def given_parts(**parts):
        return dict(list(parts.items())[:derivatives])

    units = np.outer(unit, unit)
    ball = given_parts(
        jac=lambda x: row * (first + d(x))[None] / unit,
        hess=lambda x, v: v[0] * row * np.eye(n) / units,
    )
    rows = [NonlinearConstraint(lambda x: row * (d(x)[0] + d(x) @ d(x) / 2), -np.inf, 0, **ball)]
    if gap is not None:
        plane = given_parts(jac=lambda x: first[None] / unit, hess=lambda x, v: 0 * units)
        rows.append(NonlinearConstraint(lambda x: d(x)[0], gap, np.inf, **plane))
    result = run(
        lambda x: least + weight * (np.sum(np.cosh(d(x)) - 1) - 2 * d(x)[0]),
        centre + unit * rng.normal(size=n),
        constraints=rows,
        **given_parts(
            jac=lambda x: weight * (np.sinh(d(x)) - 2 * first) / unit,
            hess=lambda x: weight * np.diag(np.cosh(d(x))) / units,
        ),
    )
    return result, d(result.x), least


@each_kind
@seeded
@given(seed=st.integers(0, 2**16))
def test_no_origin_unit_or_constant_changes_the_answer(derivatives, seed):
    result, d, least = disguised(seed, derivatives)
    assert result.success, result.message
    assert np.abs(d).max() < 1e-3
    assert result.fun - least <= result.fun_error <= 1e-6 * least


@each_kind
@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=st.integers(0, 2**16))
def test_no_origin_or_unit_hides_a_contradiction(derivatives, seed):
    result = disguised(seed, derivatives, gap=0.1)[0]
    assert result.status == 2 and result.fun_error == np.inf


@pytest.mark.parametrize("has_jac", [True, False])
def test_a_timestamp_is_ordinary_data(has_jac):
    noon = 1.7e9
    jac = (lambda t: np.sinh(t - noon)) if has_jac else None
    result = run(lambda t: np.cosh(t - noon).sum(), [noon + 3], jac=jac)
    assert result.success and abs(result.x[0] - noon) < 1e-3
    assert result.fun - 1 <= result.fun_error < 1e-5


@pytest.mark.parametrize("power", [1, 0.5])
@pytest.mark.parametrize("has_jac", [True, False])
def test_a_flat_tail_is_followed(has_jac, power):
    jac = (lambda x: -power * x ** (-power - 1)) if has_jac else None
    result = run(lambda x: 1 + x[0] ** -power, [2], jac=jac, bounds=Bounds(1))
    assert result.success and result.fun - 1 <= min(1e-6, result.fun_error)


@pytest.mark.parametrize("constant", [0, 1e6])
@pytest.mark.parametrize("slide", [np.sqrt, np.log])
def test_a_fall_that_never_levels_is_unbounded(slide, constant):
    result = run(lambda x: constant - slide(x[0]) + x[1] ** 2, [1, 1], bounds=Bounds([1, -9]))
    assert result.status == 3


def test_a_root_with_a_regular_jacobian_is_never_called_infeasible():
    root = np.array([0.65, 1e-14 * np.expm1(26)])
    laws = {
        "type": "eq",
        "fun": lambda z: [z[1] - 1e-14 * np.expm1(40 * z[0]), (z - root) @ [1, 1e3]],
        "jac": lambda z: [[-4e-13 * np.exp(40 * z[0]), 1], [1, 1e3]],
    }
    for volts in (0, 1.1, 2.3, 3):
        result = run(lambda z: 0.0, [volts, 0], constraints=laws)
        assert result.success and result.x == pytest.approx(root, rel=1e-5)


def test_rows_whose_terms_are_all_tiny_must_hold_relatively():
    """The fastest move over 10 nm: full thrust, and then full braking."""

    def defects(x):
        h, u, p, v = x[0] / 4, x[1:5], np.r_[0, x[5:8], 1e-8], np.r_[0, x[8:], 0]
        return np.r_[np.diff(p) - h * v[:-1] - h * h * u / 2, np.diff(v) - h * u]

    bounds = [(0, None)] + [(-100, 100)] * 4 + [(None, None)] * 6
    rows = {"type": "eq", "fun": defects}
    result = run(lambda x: x[0], np.eye(11)[0], bounds=bounds, constraints=rows)
    assert result.success and result.fun == pytest.approx(2e-5, rel=1e-6)


def test_a_stationary_point_with_a_way_down_is_no_success():
    peak = {"jac": lambda x: -2 * x, "hess": lambda x: -2 * np.eye(2), "options": {"maxiter": 0}}
    assert run(lambda x: -x @ x, [0, 0], **peak).status == 1
    result = run(
        lambda x: x[0] ** 2 - x[1] ** 2 if abs(x[1]) < 2 else np.nan,
        [1, 0],
        jac=lambda x: 2 * x * [1, -1],
        hess=lambda x: np.diag([2.0, -2]),
    )
    assert result.fun < -3.9


@pytest.mark.parametrize("digits", [4, 6, 8])
@pytest.mark.parametrize("tol", [None, 1e-12])
def test_fun_error_covers_the_digits_that_are_missing(digits, tol):
    result = run(lambda x: round(1 + rosen(x), digits), [0.5, 0.5], tol=tol)
    assert result.success
    assert rosen(result.x) <= result.fun_error <= 300 * 10.0**-digits


def test_noise_beyond_the_cap_is_no_success():
    def fun(x):
        jitter = np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).normal()
        return 1 + x @ x + 0.1 * jitter

    result = run(fun, [1.0, 1.0])
    assert result.status == 4 and "noise" in result.message


@seeded
@given(seed=st.integers(0, 2**16), maxiter=st.sampled_from([2, 5, None]))
def test_no_result_lies_above_a_point_that_was_evaluated(seed, maxiter):
    rng, seen = np.random.default_rng(seed), []
    waves = rng.normal(size=(3, 2)) * 4

    def fun(x):
        seen.append(np.sin(waves @ x).sum() + x @ x / 10)
        return seen[-1]

    result = run(fun, rng.uniform(-3, 3, 2), bounds=Bounds(-3, 3), options={"maxiter": maxiter})
    assert result.success or maxiter
    assert result.fun <= min(seen) + (result.fun_error if result.success else 0)


def test_the_rounding_of_a_steep_slope_has_a_cap():
    """Next to the pole of a logarithm, an ulp of x changes f by a large part of itself."""
    result = run(
        lambda x: 50 + np.log(abs(x[0] + x[1] - 1) + 1e-300),
        [0.3, 0.2],
        jac=lambda x: np.ones(2) / (x[0] + x[1] - 1),
        bounds=Bounds(0, 1),
    )
    assert not result.success or result.fun_error <= 0.02 * abs(result.fun)


@each_kind
def test_a_small_minimum_after_a_great_fall_gets_its_own_digits(derivatives):
    parts = {"jac": lambda x: np.sinh(x - 1e5), "hess": lambda x: np.diag(np.cosh(x - 1e5))}
    result = run(
        lambda x: 1e-3 + np.sum(np.cosh(x - 1e5) - 1),
        1e5 + np.array([5.0, -4.0]),
        **dict(list(parts.items())[:derivatives]),
    )
    assert result.success and result.fun == pytest.approx(1e-3, rel=1e-6)


def test_a_limit_that_is_a_rounded_zero_sets_no_unit():
    balance = LinearConstraint([[1, -1, 0], [0, 1, -1]], 1e-13, 1e-13)
    keywords = {"bounds": Bounds(0, [1e5, np.inf, np.inf]), "constraints": balance}
    result = run(lambda x: np.hypot(1, x).sum() - 4 * x[0], np.zeros(3), **keywords)
    assert result.success and result.x == pytest.approx(1e5) and result.nit < 30


@pytest.mark.parametrize("start", [[1.0, 1.0], [0.5, 0.5]])
def test_the_edge_of_a_domain_is_no_minimum(start):
    def fun(x):
        return x[0] + 2 * x[1] if x.sum() >= 1 else np.nan

    assert not run(fun, start, jac=lambda x: np.array([1.0, 2.0])).success
