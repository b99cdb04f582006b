"""Each adapter against the real library, with Clarabel or the quadprog package as the truth."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from libraries import library
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.sparse import csc_matrix

from extrapipm.interop.quadprog import solve_qp

TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def random_qp(seed, n=8):
    rng = np.random.default_rng(seed)
    M, G, A = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=(2, n))
    x = rng.uniform(-0.5, 0.5, n)
    return M @ M.T + np.eye(n), 10 * rng.normal(size=n), G, G @ x + rng.random(n), A, A @ x


@pytest.mark.parametrize("seed", range(4))
def test_cvxpy_agrees_with_clarabel_as_a_parameter_changes(seed):
    cp = library("cvxpy")
    from extrapipm.interop.cvxpy import Extrapipm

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


def test_cvxpy_starts_warm_with_a_new_solver_object():
    cp = library("cvxpy")
    from extrapipm.interop.cvxpy import Extrapipm

    P, q, G, h, _, _ = random_qp(0)
    x, cost = cp.Variable(q.size), cp.Parameter(q.size)
    problem, counts = cp.Problem(cp.Minimize(cp.quad_form(x, P) + cost @ x), [G @ x <= h]), []
    for cost.value in (q, 1.001 * q):
        problem.solve(solver=Extrapipm())
        counts.append(problem.solver_stats.extra_stats.nfactor)
    assert counts[1] <= counts[0] / 2


def nonlinear_cvxpy():
    cp = library("cvxpy")
    if not hasattr(cp.Problem, "is_dnlp"):
        pytest.skip("this CVXPY has no nonlinear route")
    from extrapipm.interop.cvxpy import Extrapipm

    return cp, Extrapipm()


@pytest.mark.parametrize("sense", [1, -1])
def test_cvxpy_nonlinear_route_agrees_with_clarabel_as_a_parameter_changes(sense):
    cp, solver = nonlinear_cvxpy()
    X, total = cp.Variable((2, 3), bounds=[0.01, 5]), cp.Parameter()
    weights = np.arange(1.0, 7).reshape(2, 3)
    cost = cp.sum(cp.exp(X)) - cp.sum(cp.multiply(weights, cp.log(X)))
    rows = [cp.sum(X) == total, X <= 0.7, cp.sum_squares(X[0]) <= 0.4]
    objective = cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost)
    ours, theirs = cp.Problem(objective, rows), cp.Problem(objective, rows)
    for total.value in (3.0, 2.8):
        answers = []
        for problem, keywords in (
            (ours, {"solver": solver, "nlp": True}),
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
def test_cvxpy_nonlinear_route_finds_the_largest_eigenvalue(options):
    cp, solver = nonlinear_cvxpy()
    P, x = random_qp(1)[0], cp.Variable(8, bounds=[-2, 2])
    x.value = np.ones(8)
    problem = cp.Problem(cp.Maximize(cp.quad_form(x, P)), [cp.sum_squares(x) == 1])
    value = problem.solve(solver=solver, nlp=True, **options)
    assert value == pytest.approx(np.linalg.eigvalsh(P)[-1], rel=1e-7)


def test_cvxpy_nonlinear_route_is_the_default_without_another_solver(monkeypatch):
    cp, _ = nonlinear_cvxpy()
    from cvxpy.reductions.solvers import defines

    for name in set(defines.SOLVER_MAP_NLP) - {"EXTRAPIPM"}:
        monkeypatch.delitem(defines.SOLVER_MAP_NLP, name)
    x = cp.Variable()
    assert cp.Problem(cp.Minimize(cp.exp(x) - x)).solve(nlp=True) == pytest.approx(1)
    problem = cp.Problem(cp.Minimize(x), [cp.exp(x) + cp.exp(-x) <= 1])
    assert problem.solve(nlp=True) == np.inf and problem.status == "infeasible"


def test_cvxpy_reports_each_failure():
    cp = library("cvxpy")
    from extrapipm.interop.cvxpy import Extrapipm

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


@pytest.mark.parametrize("seed", range(6))
def test_qpsolvers_agrees_with_clarabel(seed):
    qpsolvers = library("qpsolvers")
    from extrapipm.interop.qpsolvers import register

    register()
    assert qpsolvers.available_solvers.count("extrapipm") == 1
    P, q, G, h, A, b = random_qp(seed)
    box = (-np.ones(q.size), np.ones(q.size)) if seed % 3 else ()
    sparse = qpsolvers.Problem(csc_matrix(P), q, csc_matrix(G), h, csc_matrix(A), b, *box)
    problem = sparse if seed % 2 else qpsolvers.Problem(P, q, G, h, A, b, *box)
    ours = qpsolvers.solve_problem(problem, "extrapipm")
    theirs = qpsolvers.solve_problem(sparse, "clarabel", **TIGHT)
    assert ours.is_optimal(1e-6)
    for name in ("x", "y", "z", "z_box"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    far = np.full(q.size, 100.0)
    assert qpsolvers.solve_qp(P, q, G, h, A, b, far, far + 1, solver="extrapipm") is None


def test_qpsolvers_fits_sparse_data_from_a_start_and_is_timed():
    qpsolvers = library("qpsolvers")
    from extrapipm.interop.qpsolvers import register

    register()
    P, q, R, s, _, _ = random_qp(0)
    x = qpsolvers.solve_ls(csc_matrix(R), s, lb=np.zeros(8), initvals=q, solver="extrapipm")
    assert_allclose(x, nnls(R, s)[0], atol=1e-7)
    assert qpsolvers.solve_problem(qpsolvers.Problem(P, q), "extrapipm").solve_time > 0


@pytest.mark.parametrize("seed", range(12))
def test_solve_qp_agrees_with_the_quadprog_package(seed):
    package = library("quadprog")
    P, q, G, h, A, b = random_qp(seed)
    factorized = seed % 2 == 1
    matrix = np.linalg.inv(np.linalg.cholesky(P).T) if factorized else np.triu(P)
    rows = (np.vstack([A, -G]).T, np.r_[b, -h], 2) if seed > 1 else ()
    ours = solve_qp(matrix, q, *rows, factorized=factorized)
    theirs = package.solve_qp(matrix, q, *rows, factorized=factorized)
    for k in (0, 1, 2, 4):
        assert_allclose(ours[k], theirs[k], atol=1e-7)
    assert np.array_equal(ours[4] == 0, theirs[4] == 0)
    assert list(ours[5]) == sorted(theirs[5])
    assert ours[3].dtype == ours[5].dtype == np.int32


def test_solve_qp_raises_the_texts_that_callers_match():
    with pytest.raises(ValueError, match=r"^constraints are inconsistent, no solution$"):
        solve_qp(np.eye(1), np.zeros(1), np.array([[1.0, -1]]), np.ones(2))
    with pytest.raises(ValueError, match=r"^matrix G is not positive definite$"):
        solve_qp(np.diag([1.0, 0]), np.zeros(2))
    with pytest.raises(ValueError, match=r"C has shape \(1, 2\)"):
        solve_qp(np.eye(2), np.zeros(2), np.ones((1, 2)), np.ones(1))


def test_import_loads_no_optional_package():
    code = (
        "import sys, scipy.optimize; before = set(sys.modules); import extrapipm;"
        "new = {name.split('.')[0] for name in set(sys.modules) - before};"
        "print(*sorted(n for n in new - sys.stdlib_module_names if 'cython' not in n))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert set(loaded.stdout.split()) - {"numpy", "scipy"} == {"extrapipm"}


@pytest.mark.parametrize(
    "page",
    ["switching", "interop", "pyomo", "cvxpy", "cyipopt", "linprog", "sensitivity", "batches"],
)
def test_the_examples_in_the_manual_run(page):
    text = (Path(__file__).parents[1] / "docs" / f"{page}.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        for name in re.findall(r"^import (\w+)", code, re.MULTILINE):
            library(name)
        if "nlp=True" in code:
            nonlinear_cvxpy()
        exec(code, names := {})
        assert "result" not in names or names["result"].success
