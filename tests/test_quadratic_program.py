"""Repeated solves and derivatives of the solution."""

import pickle

import numpy as np
import pytest
import qp_cases as cases
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, OptimizeWarning

from extrapipm import QuadraticProgram, quadprog
from extrapipm.linalg import backends

SEEDED = settings(derandomize=True, max_examples=60, deadline=None, database=None)
GENERATORS = st.integers(0, 2**32).map(np.random.default_rng)


@pytest.fixture
def qp():
    return cases.solvable(np.random.default_rng(3), n=20)[0]


@SEEDED
@given(GENERATORS, st.sampled_from(["adaptive", "mehrotra", "monotone"]))
def test_any_series_of_updates_agrees_with_cold_solves(rng, strategy):
    qp, _ = cases.solvable(rng)
    options = {"strategy": strategy, "linear_solver": rng.choice(["dense", "ldl"])}
    program = QuadraticProgram(*qp, options=options)
    for _ in range(8):
        name, size = rng.choice(qp._fields), 10 ** rng.uniform(-4, 0.5)
        old = getattr(qp, name)
        new = old * (1 + size * rng.uniform(-0.3, 1, () if name == "H" else old.shape))
        if name in ("b", "ub") and rng.random() < 0.3:
            new = np.where(rng.random(old.shape) < 0.3, np.inf, new)
        qp = qp._replace(**{name: new})
        program.update(**{name: new})
        warm, cold = program.solve(), quadprog(*qp)
        assert warm.status == cold.status
        if cold.success:
            cases.assert_optimal(qp, warm)


def test_the_analysis_is_kept_while_the_pattern_is(qp, monkeypatch):
    analysed, analyse = [], backends.analyse
    monkeypatch.setattr(backends, "analyse", lambda *a, **k: analysed.append(a) or analyse(*a, **k))
    qp = qp.sparse()
    program = QuadraticProgram(*qp, options={"linear_solver": "ldl"})
    program.solve()
    first = len(analysed)
    program.update(f=1.01 * qp.f, A=1.01 * qp.A, b=1.01 * qp.b, H=1.01 * qp.H)
    assert program.solve().success and len(analysed) == first > 0
    program.update(A=qp.A[1:], b=qp.b[1:])
    assert program.solve().success and len(analysed) > first


def test_a_frontier_needs_few_factorizations():
    rng, n = np.random.default_rng(0), 80
    loadings, returns = rng.normal(0, 0.05, (n, 5)), rng.normal(0.08, 0.04, n)
    data = {"H": loadings @ loadings.T + 0.02 * np.eye(n), "Aeq": np.ones(n), "beq": 1, "lb": 0}
    program, warm, cold = QuadraticProgram(f=None, **data), 0, 0
    for appetite in np.geomspace(1e-3, 1, 25):
        program.update(f=-appetite * returns)
        results = program.solve(), quadprog(f=-appetite * returns, **data)
        np.testing.assert_allclose(results[0].x, results[1].x, atol=1e-7)
        warm, cold = warm + results[0].nfactor, cold + results[1].nfactor
    assert warm <= 0.6 * cold


def test_a_useless_warm_start_costs_little_more_than_none():
    rng, warm, cold = np.random.default_rng(0), 0, 0
    for _ in range(20):
        qp, _ = cases.solvable(rng, n=30)
        program = QuadraticProgram(*qp)
        program.solve()
        qp = qp._replace(f=-1e3 * qp.f)
        program.update(f=qp.f)
        warm, cold = warm + program.solve().nfactor, cold + quadprog(*qp).nfactor
    assert warm <= 1.3 * cold


def test_a_refused_update_changes_nothing(qp):
    program = QuadraticProgram(*qp)
    x = program.solve().x
    for error, changes in (
        (ValueError, {"b": [np.nan]}),
        (ValueError, {"x0": [1]}),
        (ValueError, {"options": {"order": 0}}),
        (TypeError, {"c": 1}),
    ):
        with pytest.raises(error):
            program.update(f=-qp.f, **changes)
    np.testing.assert_allclose(program.solve().x, x, atol=1e-12)


def test_parts_come_and_go_and_the_size_can_change():
    program = QuadraticProgram(np.eye(2), [-1, -1])
    for changes, x in (
        ({"ub": 0.5}, [0.5, 0.5]),
        ({"bounds": [(2, 3), (None, None)]}, [2, 1]),
        ({"constraints": LinearConstraint([1, 1], ub=2)}, [2, 0]),
        ({"lb": None, "ub": None}, [1, 1]),
        ({"H": np.eye(3), "f": [1, 2, 3], "constraints": ()}, [-1, -2, -3]),
        ({"H": None, "lb": 0}, [0, 0, 0]),
        ({"f": [1, 2]}, [0, 0]),
    ):
        program.update(**changes)
        np.testing.assert_allclose(program.solve().x, x, atol=1e-7)


def test_it_shares_no_array_with_the_user(qp):
    given = [part.copy() for part in qp]
    program = QuadraticProgram(*given)
    for part in given:
        part[...] = np.nan
    program.solve().x[:] = np.nan
    cases.assert_optimal(qp, program.solve())


def test_a_pickled_program_is_still_warm(qp):
    program = QuadraticProgram(*qp.sparse(), options={"tol": 1e-9})
    cold = program.solve()
    warm = pickle.loads(pickle.dumps(program)).solve()
    cases.assert_optimal(qp, warm)
    assert warm.nit == 1 < cold.nit


def test_it_survives_an_exception_in_the_callback(qp):
    program = QuadraticProgram(*qp, callback=lambda x: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        program.solve()
    program.update(callback=None)
    cases.assert_optimal(qp, program.solve())


def direction(rng, qp):
    rates = cases.QP(*(rng.normal(size=part.shape) for part in qp))
    return rates._replace(H=rates.H + rates.H.T)


@SEEDED
@given(GENERATORS)
def test_jvp_agrees_with_differences(rng):
    qp, _ = cases.solvable(rng)
    rates, h = direction(rng, qp), 1e-7
    ahead, behind = (
        quadprog(*(part + t * rate for part, rate in zip(qp, rates, strict=True))).x
        for t in (h, -h)
    )
    dx = QuadraticProgram(*qp).jvp(**rates._asdict())
    np.testing.assert_allclose(dx, (ahead - behind) / (2 * h), atol=1e-4 * (1 + np.abs(dx).max()))


@SEEDED
@given(GENERATORS)
def test_vjp_is_the_adjoint_of_jvp(rng):
    qp, x = cases.solvable(rng)
    program, rates, weights = (
        QuadraticProgram(*qp),
        direction(rng, qp)._asdict(),
        rng.normal(size=x.size),
    )
    gradient = program.vjp(weights)
    for name, rate in rates.items():
        forward = weights @ program.jvp(**{name: rate})
        assert np.sum(gradient[name] * rate) == pytest.approx(forward, rel=1e-7, abs=1e-8)


def test_sparse_matrices_get_sparse_gradients(qp):
    qp = qp._replace(H=np.diag(np.diag(qp.H)))
    weights = np.arange(qp.f.size)
    dense, sparse = (QuadraticProgram(*data).vjp(weights) for data in (qp, qp.sparse()))
    assert sp.issparse(sparse.H) and sparse.H.nnz == qp.f.size
    np.testing.assert_allclose(sparse.H.toarray(), np.diag(np.diag(dense.H)), atol=1e-9)


def test_derivatives_for_a_linear_constraint():
    # x = a u / a'a, the shortest vector with a'x = u, where u is the active lower limit.
    program = QuadraticProgram(np.eye(2), None, constraints=LinearConstraint([1, 2], 5, 9))
    np.testing.assert_allclose(program.jvp(constraints=LinearConstraint([0, 0], 1, 0)), [0.2, 0.4])
    (gradient,) = program.vjp([1, 0]).constraints
    np.testing.assert_allclose(gradient.A, [[0.6, -0.8]])
    np.testing.assert_allclose([gradient.lb, gradient.ub], [[0.2], [0]])


def test_all_derivatives_share_one_factorization(qp):
    program = QuadraticProgram(*qp)
    program.jvp(f=qp.f)
    program.vjp(qp.f)
    program.jvp(b=qp.b)
    assert program._sensitivity.solver.work.kkt.nfactor == 0


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ({"H": np.eye(2), "f": [0, -1], "lb": 0}, "no multiplier"),
        ({"H": None, "f": [1, 1], "A": [-1, -1], "b": -1, "lb": 0}, "not unique"),
        (
            {"H": np.eye(2), "f": None, "Aeq": [[1, 1], [1, -1], [1, 2]], "beq": [2, 0, 3]},
            "dependent",
        ),
        ({"H": np.eye(2), "f": None, "Aeq": [[1, 1], [2, 2]], "beq": [2, 4]}, "dependent"),
    ],
)
def test_it_says_where_there_is_no_derivative(data, reason):
    with pytest.warns(OptimizeWarning, match=f"not differentiable.*{reason}"):
        QuadraticProgram(**data).vjp([1, 2])


def test_mixed_units_raise_no_false_doubt():
    np.testing.assert_allclose(QuadraticProgram(np.eye(2), [-1e8, -1], lb=0).jvp(f=[0, 1]), [0, -1])


def test_derivatives_need_a_solution():
    with pytest.raises(ValueError, match="infeasible"):
        QuadraticProgram(np.eye(2), None, [1, 1], -1, lb=0).jvp(b=[1])
