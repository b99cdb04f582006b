"""Presolve and postsolve, on programs that are full of what presolve removes."""

import numpy as np
import pytest
import qp_cases as cases
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog as highs

from extrapipm import QuadraticProgram, linprog, quadprog
from extrapipm.inputs.qp import Inputs
from extrapipm.options import DEFAULTS
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.solution import Solution
from extrapipm.qp.solver import Solver


def reducible(rng):
    """A feasible program with short rows and columns, some of them parallel or forcing."""
    n, m = rng.integers(3, 25), rng.integers(2, 18)
    M = np.zeros((m, n))
    for row in M:
        places = rng.choice(n, min(n, rng.choice([1, 2, 2, 2, 3, 5])), replace=False)
        row[places] = rng.choice([-3, -1, -0.5, 0.7, 1, 2], places.size)
    f, twins = rng.integers(-3, 4, n).astype(float), rng.choice(n, 3)
    factors = rng.choice([-2, -1, 0.3, 1], 3)
    M, f = np.c_[M, M[:, twins] * factors], np.r_[f, f[twins] * factors + rng.integers(0, 2, 3)]
    M = np.r_[M, M[:2] * rng.choice([-1, 3], (2, 1))]
    m, n = M.shape
    x, is_equality = rng.integers(-3, 4, n).astype(float), rng.random(m) < 0.5
    lb, ub = (x + s * rng.choice([0, 1, 4, np.inf], n) for s in (-1, 1))
    root = cases.matrix(rng, 3, n) * (rng.random(n) < rng.choice([0, 0.3]))
    A, Aeq = M[~is_equality], M[is_equality]
    b = A @ x + rng.choice([0, 0, 1, 9], len(A))
    return cases.QP(root.T @ root, f, A, b, Aeq, Aeq @ x, lb, ub)


def boxed(qp):
    return qp._replace(lb=qp.lb.clip(-40), ub=qp.ub.clip(max=40))


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_solutions_and_certificates_hold_on_the_original_data(storage):
    statuses = set()
    for seed in range(400):
        rng = np.random.default_rng(seed)
        qp = reducible(rng)
        if seed % 4 == 0:
            qp = qp._replace(b=qp.b - rng.integers(0, 3, qp.b.size))
        result = quadprog(*(qp.sparse() if storage == "sparse" else qp))
        checks = {2: cases.assert_infeasible, 3: cases.assert_unbounded}
        checks.get(result.status, cases.assert_optimal)(qp, result)
        statuses.add(result.status)
    assert statuses == {0, 2, 3}


def test_postsolve_is_exact_and_has_an_inverse():
    """The reduced program is solved on its own, so nothing can make up for a wrong way back."""
    kept = whole = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        program = Inputs(*boxed(reducible(rng)).sparse(), None, ()).program
        protected = rng.random(program.n) < rng.choice([0, 0.3])
        presolve = Presolve(program, protected)
        reduced = presolve.reduced
        found = Solver().solve(reduced, DEFAULTS, np.inf).solution
        x, multipliers = presolve.expanded(found.x, found.multipliers)
        assert Solution.at(program, x, multipliers, DEFAULTS).is_optimal
        is_protected = protected[presolve.variables]
        assert np.array_equal(x[presolve.variables][is_protected], found.x[is_protected])
        assert Solution.at(reduced, *presolve.restricted(x, multipliers), DEFAULTS).is_optimal
        kept, whole = kept + presolve.n + presolve.m, whole + program.n + program.m
    assert kept < 0.4 * whole


def test_protected_variables_can_have_a_gradient_that_presolve_has_not_seen():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        qp = boxed(reducible(rng))
        protected = rng.random(qp.f.size) < 0.5
        hidden = protected * rng.normal(size=qp.f.size)
        presolve = Presolve(Inputs(*qp, None, ()).program, protected)
        reduced = presolve.reduced
        reduced.f[:] += hidden[presolve.variables]
        found = Solver().solve(reduced, DEFAULTS, np.inf).solution
        whole = Inputs(*qp._replace(f=qp.f + hidden), None, ()).program
        point = presolve.expanded(found.x, found.multipliers, hidden)
        assert Solution.at(whole, *point, DEFAULTS).is_optimal


def test_linear_programs_agree_with_highs_cold_and_warm():
    for seed in range(60):
        qp = boxed(reducible(np.random.default_rng(seed)))
        value = highs(qp.f, *qp[2:6], np.c_[qp.lb, qp.ub]).fun
        cold = quadprog(None, *qp[1:])
        warm = quadprog(None, *qp[1:], options={"warm_start": cold})
        assert_allclose([cold.fun, warm.fun], value, atol=1e-6)
        assert warm.nit <= max(cold.nit, 1)


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_a_line_through_timestamps(groups, storage):
    """Three readings in each second lie 3 below, on and 7 above it. Each group has an intercept."""
    k, eye = np.repeat(np.arange(20.0), 3), np.eye(60)
    X = np.c_[1.7e9 + k, k[:, None] % groups == np.arange(groups)]
    y, free = 5 + 2 * k + np.tile([-3, 0, 7], 20), 1 + groups
    bounds = [(None, None)] * free + [(0, None)] * 120
    cost = np.r_[np.zeros(free), np.ones(120)]
    median = linprog(cost, A_eq=storage(np.c_[X, eye, -eye]), b_eq=y, bounds=bounds)
    assert median.success and median.fun == pytest.approx(200, rel=1e-6)
    H = np.diag(2 * cost[:-60])
    series = QuadraticProgram(H, None, Aeq=storage(np.c_[X, eye]), beq=y)
    for slope in (2, 3):
        series.update(beq=y + (slope - 2) * k)
        mean = series.solve()
        assert mean.success and mean.fun == pytest.approx(3160 / 3, rel=1e-6)
        assert mean.x[0] == pytest.approx(slope)
