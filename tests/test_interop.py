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
    [
        "switching",
        "interop",
        "pyomo",
        "cvxpy",
        "casadi",
        "jax",
        "cyipopt",
        "linprog",
        "sensitivity",
        "batches",
    ],
)
def test_the_examples_in_the_manual_run(page):
    text = (Path(__file__).parents[1] / "docs" / f"{page}.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        for name in re.findall(r"^import (\w+)", code, re.MULTILINE):
            library(name)
        if "nlp=True" in code and not hasattr(library("cvxpy").Problem, "is_dnlp"):
            continue
        exec(code, names := {})
        assert "result" not in names or names["result"].success
