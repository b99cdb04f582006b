"""The CVXPY adapter, with Clarabel as the truth."""

import numpy as np
import pytest
from libraries import library
from numpy.testing import assert_allclose
from test_interop import TIGHT, random_qp

cp = library("cvxpy")

from extrapipm.interop.cvxpy import Extrapipm, register  # noqa: E402

from_1_9 = pytest.mark.skipif(not hasattr(cp.Problem, "is_dnlp"), reason="needs CVXPY 1.9")

PIECEWISE = [
    lambda r: cp.sum(cp.pos(1 - r)),
    lambda r: cp.max(r) - cp.min(r),
    lambda r: cp.norm1(r) + cp.norm_inf(r),
    lambda r: cp.sum(cp.huber(r)) + cp.sum_largest(r, 2),
]
CURVED = [
    cp.norm2,
    cp.log_sum_exp,
    lambda r: cp.sum(cp.logistic(r)),
    lambda r: -cp.sum(cp.log(r + 9)) - cp.sum(cp.entr(r + 9)) / 9,
    lambda r: cp.pnorm(r, 3) - cp.geo_mean(r + 9),
]


def random_model(seed, atoms):
    """Strictly convex, and feasible at 0. Zeros in the data meet variables without bounds."""
    rng = np.random.default_rng(seed)
    attributes = [{}, {"nonneg": True}, {"bounds": [-1, np.array([np.inf, 0.2, 2])]}][seed % 3]
    x, offset = cp.Variable(3, **attributes), cp.Variable()

    def term(atom):
        A = rng.normal(size=(4, 3)) * (rng.random((4, 3)) < 0.8)
        return atom(cp.multiply(rng.choice([-1, 1], 4), A @ x - offset) + rng.normal(size=4))

    cost, limited = term(atoms[seed % len(atoms)]), term(atoms[rng.integers(len(atoms))])
    x.value, offset.value = np.zeros(3), 0
    rows = [limited <= limited.value + 0.1, cp.sum(x) + offset == 0, x[0] <= offset + 0.5]
    cost += 0.1 * cp.sum_squares(x - 3 * rng.normal(size=3))
    return cp.Problem(cp.Minimize(cost), rows)


def answer(problem, **keywords):
    problem.solve(**keywords)
    assert problem.status == "optimal"
    return np.concatenate(
        [v.value for v in problem.variables()] + [c.dual_value for c in problem.constraints],
        axis=None,
    )


@pytest.mark.parametrize("atoms", [PIECEWISE, CURVED], ids=["piecewise", "curved"])
@pytest.mark.parametrize("seed", range(6))
def test_random_models_agree_with_clarabel(seed, atoms):
    problem = random_model(seed, atoms)
    expected, value = answer(problem, solver="CLARABEL"), problem.value
    assert_allclose(answer(problem, solver=Extrapipm()), expected, atol=1e-3)
    assert problem.value == pytest.approx(value, rel=1e-6, abs=1e-7)


def test_the_dual_of_each_cone_by_the_name_of_the_solver():
    register()
    register()
    assert cp.installed_solvers().count("EXTRAPIPM") == 1
    x = cp.Variable((3, 3))
    cones = [cp.SOC(x[0, 0], x[0, 1:]), cp.ExpCone(*x[1]), cp.PowCone3D(*x[2], 0.3)]
    target = np.array([[1.0, 3, -4], [2, 1, 1], [1, 2, -5]])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target) / 2), cones)
    problem.solve(solver="extrapipm")
    duals = np.array([np.concatenate(cone.dual_value, axis=None) for cone in cones])
    assert_allclose(x.value[0], [3, 1.8, -2.4], atol=1e-7)
    assert_allclose(duals, x.value - target, atol=1e-7)
    assert_allclose((duals * x.value).sum(axis=1), 0, atol=1e-6)
    ours = x.value
    problem.solve(solver="CLARABEL")
    assert_allclose(ours, x.value, atol=1e-3)


@from_1_9
def test_the_duals_of_an_infeasible_problem_are_a_certificate():
    x = cp.Variable(2)
    rows = [x[0] + 2 * x[1] == -1, x >= 0]
    cp.Problem(cp.Minimize(0), rows).solve(solver=Extrapipm())
    assert rows[0].dual_value > 0
    assert_allclose(rows[1].dual_value / rows[0].dual_value, [1, 2])
    rows = [cp.norm2(x) <= 1, 3 * x[0] + 4 * x[1] >= 10]
    assert cp.Problem(cp.Minimize(x[0]), rows).solve(solver=Extrapipm()) == np.inf
    assert rows[1].dual_value > 0 and 5 - 1e-5 < rows[0].dual_value / rows[1].dual_value < 10


@from_1_9
@pytest.mark.filterwarnings("ignore:(?s).*NonPos")
def test_nonlinear_route_keeps_every_constraint_or_refuses():
    x = cp.Variable(3)
    rows = [cp.NonNeg(x[0] - 1), cp.Zero(x[1] - 2), cp.NonPos(x[2] + 3)]
    found = answer(cp.Problem(cp.Minimize(cp.sum_squares(x)), rows), solver="extrapipm", nlp=True)
    assert_allclose(found, [1, 2, -3, 2, -4, 6], atol=1e-7)
    for kind in ("integer", "boolean", "PSD"):
        X = cp.Variable((2, 2), **{kind: True})
        with pytest.raises((cp.SolverError, cp.error.DNLPError)):
            cp.Problem(cp.Minimize(cp.sum_squares(X + 0.4))).solve(solver=Extrapipm(), nlp=True)


@from_1_9
def test_nonlinear_route_gives_each_variable_its_own_bounds_and_sees_each_parameter():
    scale = cp.Parameter(pos=True)
    x, y, z = cp.Variable(bounds=[1, 2]), cp.Variable(bounds=[5, 6]), cp.Variable()
    capped = cp.Variable(bounds=[0, scale])
    problem = cp.Problem(cp.Minimize(cp.quad_over_lin(z, scale) - z - capped), [x <= y])
    for scale.value in (1.0, 3.0):
        problem.solve(solver=Extrapipm(), nlp=True)
        assert 1 <= x.value <= 2 and 5 <= y.value <= 6 and z.value == pytest.approx(scale.value / 2)
        assert capped.value == pytest.approx(scale.value)


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_clarabel_as_a_parameter_changes(seed):
    P, q, G, h, A, b = random_qp(seed)
    x, cost = cp.Variable(q.size, bounds=[-1, 1]), cp.Parameter(q.size)
    rows = [G @ x <= h, A @ x == b]
    objective = cp.Minimize(cp.quad_form(x, P) / 2 + cost @ x + cp.norm1(x) + 3)
    ours, theirs = cp.Problem(objective, rows), cp.Problem(objective, rows)
    for cost.value in (q, 1.1 * q, -q):
        answers = []
        for problem, keywords in (
            (ours, {"solver": Extrapipm()}),
            (theirs, {"solver": "CLARABEL", **TIGHT}),
        ):
            problem.solve(**keywords)
            answers.append(np.r_[problem.value, x.value, *(row.dual_value for row in rows)])
        assert ours.status == "optimal"
        assert_allclose(*answers, atol=1e-5)


def test_starts_warm_with_a_new_solver_object():
    P, q, G, h, _, _ = random_qp(0)
    x, cost = cp.Variable(q.size), cp.Parameter(q.size)
    problem, counts = cp.Problem(cp.Minimize(cp.quad_form(x, P) + cost @ x), [G @ x <= h]), []
    for cost.value in (q, 1.001 * q):
        problem.solve(solver=Extrapipm())
        counts.append(problem.solver_stats.extra_stats.nfactor)
    assert counts[1] <= counts[0] / 2


@pytest.mark.parametrize("sense", [1, -1])
@from_1_9
def test_nonlinear_route_agrees_with_clarabel_as_a_parameter_changes(sense):
    X, total = cp.Variable((2, 3), bounds=[0.01, 5]), cp.Parameter()
    weights = np.arange(1.0, 7).reshape(2, 3)
    cost = cp.sum(cp.exp(X)) - cp.sum(cp.multiply(weights, cp.log(X)))
    rows = [cp.sum(X) == total, X <= 0.7, cp.sum_squares(X[0]) <= 0.4]
    objective = cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost)
    ours, theirs = cp.Problem(objective, rows), cp.Problem(objective, rows)
    for total.value in (3.0, 2.8):
        answers = []
        for problem, keywords in (
            (ours, {"solver": Extrapipm(), "nlp": True}),
            (theirs, {"solver": "CLARABEL"}),
        ):
            problem.solve(**keywords)
            parts = [problem.value, X.value, *(row.dual_value for row in rows)]
            answers.append(np.concatenate(parts, axis=None))
        assert ours.status == "optimal" and ours.solver_stats.solver_name == "EXTRAPIPM"
        assert_allclose(*answers, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"hessian_approximation": "limited-memory"}, {"best_of": 2}]
)
@from_1_9
def test_nonlinear_route_finds_the_largest_eigenvalue(options):
    P, x = random_qp(1)[0], cp.Variable(8, bounds=[-2, 2])
    x.value = np.ones(8)
    problem = cp.Problem(cp.Maximize(cp.quad_form(x, P)), [cp.sum_squares(x) == 1])
    value = problem.solve(solver=Extrapipm(), nlp=True, **options)
    assert value == pytest.approx(np.linalg.eigvalsh(P)[-1], rel=1e-7)


@from_1_9
def test_nonlinear_route_is_the_default_without_another_solver(monkeypatch):
    from cvxpy.reductions.solvers import defines

    for name in set(defines.SOLVER_MAP_NLP) - {"EXTRAPIPM"}:
        monkeypatch.delitem(defines.SOLVER_MAP_NLP, name)
    x = cp.Variable()
    assert cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(nlp=True) == pytest.approx(1)
    problem = cp.Problem(cp.Minimize(x), [cp.exp(x) + cp.exp(-x) <= 1])
    assert problem.solve(nlp=True) == np.inf and problem.status == "infeasible"


def test_reports_each_failure():
    x = cp.Variable(2)
    infeasible = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1, cp.sum(x) <= 1])
    assert infeasible.solve(solver=Extrapipm()) == np.inf and infeasible.status == "infeasible"
    unbounded = cp.Problem(cp.Minimize(cp.sum(x)), [x <= 1])
    assert unbounded.solve(solver=Extrapipm()) == -np.inf and unbounded.status == "unbounded"
    P, q, G, h, _, _ = random_qp(0)
    y = cp.Variable(q.size)
    limited = cp.Problem(cp.Minimize(cp.quad_form(y, P) + q @ y), [G @ y <= h])
    with pytest.warns(UserWarning, match="inaccurate"):
        limited.solve(solver=Extrapipm(), maxiter=0, use_quad_obj=True)
    assert limited.status == "user_limit"
