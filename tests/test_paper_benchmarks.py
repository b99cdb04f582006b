"""The scripts that repeat the paper's experiments and study its theorem, at small sizes."""

import importlib
from math import comb, inf
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.optimize import nnls


@pytest.fixture
def script(monkeypatch):
    pytest.importorskip("matplotlib")
    pytest.importorskip("tqdm")
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


def test_the_start_is_the_papers(script):
    method = script("paper_method")
    qp = script("qp_problems").complete(
        np.eye(3),
        np.ones(3),
        Aeq=np.ones((1, 3)),
        beq=np.array([6.0]),
        lb=[0, 3, 2],
        ub=[inf, inf, 2],
    )
    work = method.workspace(qp)
    x, y, s, z = work.limits.split(method.first_point(qp, work))
    assert_allclose(x, [2, 2])
    assert_allclose(s, [2, 0.4])
    assert_allclose([*y, np.mean(s * z)], [1, 5])


@pytest.mark.parametrize("solver", ["extrapolation", "Newton", "Mehrotra", "default"])
def test_each_solver_ends_the_final_phase(script, solver):
    method, qp = script("paper_method"), script("qp_problems").positivity(30, 30)
    work = method.workspace(qp)
    w = method.point_below(1.0, work, method.first_point(qp, work), inf)
    loop = method.loop_from(work, w, method.SOLVERS[solver])
    assert 1e-4 < work.point.mu < 1
    assert method.finish(loop) == 0
    root = np.linalg.cholesky(qp.H)
    assert_allclose(loop.solution().x, nnls(root.T, -np.linalg.solve(root, qp.f))[0], atol=1e-5)


def test_one_command_draws_both_figures(script, tmp_path, monkeypatch, capsys):
    paper, n = script("paper"), 12
    for seed in range(3):
        qp = script("qp_problems").positivity(n, 10, seed)
        lower = qp.lb if seed else np.full(n, -1e20)  # with no inequality, it is left out
        data = {"P": qp.H, "q": qp.f, "A": sp.eye(n), "l": lower, "u": np.full(n, 1e20)}
        savemat(tmp_path / f"{seed}.mat", data)
    out = tmp_path / "out"
    arguments = [tmp_path, "--sizes", 100, "--limit", 60, "--out", out]
    monkeypatch.setattr("sys.argv", ["paper.py", *map(str, arguments)])
    paper.main()
    printed = capsys.readouterr().out
    assert "Figure 1: 2 of 3 problems" in printed and "Figure 2: 48 of 48 runs" in printed
    assert sorted(path.name for path in out.glob("*.png")) == ["paper-1.png", "paper-2.png"]
    runs = np.genfromtxt(out / "paper-2.csv", delimiter=",", names=True, dtype=None, encoding=None)
    total = {name: runs["factorizations"][runs["solver"] == name].sum() for name in paper.SOLVERS}
    assert total["default"] < total["extrapolation"] < 0.8 * total["Newton"]


@pytest.mark.parametrize("name", ["QP", "NLP"])
def test_inner_iterations_end_only_for_kappa_below_p_plus_1(script, name):
    theorem = script("theorem")
    for order in 1, 3:
        within, beyond = (
            theorem.course(theorem.PROBLEMS[name], order, order + more) for more in (0.5, 1.5)
        )
        assert within.observed_order() == pytest.approx(order + 0.5, abs=0.05)
        assert within.inner[-1] == 0 < beyond.inner[-1]


@pytest.mark.parametrize("name", ["QP", "NLP"])
def test_the_solvers_late_steps_need_no_inner_iteration(script, name):
    theorem = script("theorem")
    problem = theorem.NLP
    if name == "QP":
        rng, eye = np.random.default_rng(0), np.eye(10)
        root, sizes = rng.normal(size=(10, 10)), rng.uniform(1, 2, 10)
        H, x = eye + root @ root.T / 20, np.where(np.arange(10) < 5, sizes, 0)
        problem = theorem.Problem(H, (sizes - x) - H @ x, eye, 0 * x, 0 * eye)
    options = {"strategy": "monotone", "kappa": 3, "initial_barrier_parameter": 0.1}
    high, newton = (theorem.solve(problem, order=order, **options) for order in (4, 1))
    assert high.success and newton.success
    steps, newtons = ([step for step in r.extrapolation if step.mu < 1e-6] for r in (high, newton))
    assert len(steps) >= 2 and all(step.inner == 0 and step.order == 4 for step in steps)
    assert steps[0].residual <= steps[0].mu
    assert any(step.inner for step in newtons)


def test_the_solvers_terms_agree_with_those_in_80_digits(script):
    theorem = script("theorem")
    well, ill = ([theorem.term_errors(t, seed) for seed in range(3)] for t in (10, 1e12))
    assert np.max(well) < 1e-11 < np.median(ill) < 1e-3


def test_only_the_puiseux_arc_is_fast_without_strict_complementarity(script):
    theorem = script("theorem")
    problem = theorem.degenerate(theorem.QP)
    assert theorem.contraction(problem, 4, "taylor") == pytest.approx(comb(8, 4) / 4**4, rel=1e-3)
    assert theorem.contraction(problem, 4, "puiseux") < 1e-12
