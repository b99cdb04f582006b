"""Random QPs with known answers, over every back end and strategy."""

import numpy as np
import pytest
import qp_cases as cases
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from extrapipm import quadprog

SEEDED = settings(derandomize=True, max_examples=15, deadline=None, database=None)
GENERATORS = st.integers(0, 2**32).map(np.random.default_rng)


@pytest.fixture(params=["auto", "dense", "ldl", "cholmod"], scope="module")
def linear_solver(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    return request.param


@pytest.fixture(params=["adaptive", "mehrotra", "monotone"], scope="module")
def solve(request, linear_solver):
    options = {"strategy": request.param, "linear_solver": linear_solver}
    return lambda qp, rng: quadprog(*(qp.sparse() if rng.random() < 0.5 else qp), options=options)


@SEEDED
@given(GENERATORS)
def test_regular(solve, rng):
    qp, x = cases.solvable(rng)
    result = solve(qp, rng)
    cases.assert_optimal(qp, result)
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@SEEDED
@given(GENERATORS)
def test_degenerate(solve, rng):
    qp, x = cases.solvable(rng, degenerate=True)
    result = solve(qp, rng)
    cases.assert_optimal(qp, result)
    assert result.fun == pytest.approx(qp.objective(x), abs=1e-6 * (1 + x @ qp.H @ x))


@SEEDED
@given(GENERATORS)
def test_infeasible(solve, rng):
    qp = cases.infeasible(rng)
    cases.assert_infeasible(qp, solve(qp, rng))


@SEEDED
@given(GENERATORS)
def test_unbounded(solve, rng):
    qp = cases.unbounded(rng)
    cases.assert_unbounded(qp, solve(qp, rng))


@settings(SEEDED, max_examples=100)
@given(GENERATORS, st.sampled_from(["auto", 1, 2, 3, 8, 16]))
def test_the_polish_is_exact(rng, order):
    qp, x = cases.solvable(rng)
    result = quadprog(*qp, options={"order": order})
    np.testing.assert_allclose(result.x, x, atol=1e-10)
    at_bound = (x == qp.lb) | (x == qp.ub)
    assert np.array_equal(result.x[at_bound], x[at_bound])
    assert np.array_equal(result.lagrange.lower + result.lagrange.upper > 0, at_bound)
    assert np.array_equal(result.lagrange.ineqlin > 0, qp.b - qp.A @ x < 1e-9)


@settings(SEEDED, max_examples=100)
@given(GENERATORS)
def test_units_and_order_do_not_matter(rng):
    qp, x = cases.solvable(rng)
    other, back = cases.in_other_units(qp, rng, decades=4)
    result = quadprog(*other)
    assert result.success
    np.testing.assert_allclose(back(result.x), x, atol=1e-6)
    for make, status in ((cases.infeasible, 2), (cases.unbounded, 3)):
        assert quadprog(*cases.in_other_units(make(rng), rng, decades=3)[0]).status == status


@settings(SEEDED, max_examples=60)
@given(GENERATORS, st.integers(6, 30), st.booleans())
def test_huge_bounds_act_as_none(rng, exponent, degenerate):
    qp, x = cases.solvable(rng, degenerate=degenerate)
    huge = 10.0**exponent
    result = quadprog(*qp._replace(lb=qp.lb.clip(-huge), ub=qp.ub.clip(max=huge)))
    assert result.success
    assert result.fun == pytest.approx(qp.objective(x), abs=1e-6 * (1 + x @ qp.H @ x))


@settings(SEEDED, max_examples=100)
@given(GENERATORS)
def test_what_presolve_removes_gets_its_multipliers_back(rng):
    """Fixed variables, a chain of singletons, and empty, free and parallel rows."""
    qp, x = cases.solvable(rng, n=int(rng.integers(4, 12)))
    lb, ub, eye = qp.lb.copy(), qp.ub.copy(), np.eye(x.size)
    lb[0] = ub[0] = x[0]
    Aeq = np.r_[qp.Aeq, [3 * eye[1] - eye[0], eye[2] + eye[1], 0 * x], -2 * qp.Aeq[:1]]
    A = np.r_[qp.A, -qp.A[:2] / 3, 4 * qp.A[:2], [-2 * eye[3], eye[3] + eye[0], 0 * x]]
    b = A @ x + rng.random(len(A)) * (rng.random(len(A)) < 0.5)
    b[rng.integers(len(A))] = np.inf
    qp = cases.QP(qp.H, qp.f + rng.normal(size=x.size), A, b, Aeq, Aeq @ x, lb, ub)
    cases.assert_optimal(qp, quadprog(*qp))
    broken = qp._replace(A=np.r_[A, [eye[2]]], b=np.r_[b, x[2] - 0.1])
    cases.assert_infeasible(broken, quadprog(*broken))


@settings(SEEDED, max_examples=30)
@given(GENERATORS)
def test_agrees_with_highs_on_lps(rng):
    qp, _ = cases.solvable(rng)
    lb, ub = qp.lb.clip(-50), qp.ub.clip(max=50)
    peer = linprog(qp.f, qp.A, qp.b, qp.Aeq, qp.beq, np.c_[lb, ub])
    assert quadprog(None, *qp[1:6], lb, ub).fun == pytest.approx(peer.fun, rel=1e-7, abs=1e-7)
