"""Each example runs as a script, draws its picture, and has the right answer."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, linprog, nnls

from extrapipm import quadprog

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)

    def variables_of(name):
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert plt.imread(f"{name}.png").std() > 0.05
        return SimpleNamespace(**variables)

    yield variables_of
    plt.close("all")


def test_frontier(run):
    e = run("frontier")
    assert all(result.success for result in e.results)
    assert_allclose(e.weights.sum(axis=1), 1, atol=1e-8)
    assert e.weights.min() >= 0 and e.weights.max() <= e.CAP
    for appetite, x in zip(e.appetites, e.weights, strict=True):
        gradient = e.covariance @ x - appetite * e.returns
        steepest = linprog(gradient, A_eq=np.ones((1, x.size)), b_eq=[1], bounds=(0, e.CAP))
        assert gradient @ x - steepest.fun < 1e-7
    budget = {"Aeq": np.ones((1, e.ASSETS)), "beq": [1], "lb": 0, "ub": e.CAP}
    cold = [quadprog(e.covariance, -appetite * e.returns, **budget) for appetite in e.appetites]
    assert sum(r.nfactor for r in e.results) < 0.6 * sum(r.nfactor for r in cold)


def test_mpc(run):
    e = run("mpc")
    assert_allclose(np.abs(e.speeds).max(), e.MAX_SPEED, atol=1e-7)
    assert_allclose(np.abs(e.forces).max(), e.MAX_FORCE, atol=1e-7)
    assert_allclose(e.places[[69, -1]], e.goals[[69, -1]], atol=0.01)
    assert_allclose(e.forces[:7], e.MAX_FORCE, atol=1e-6)
    # At the end no limit is active, so the plan is the unconstrained one.
    assert_allclose(e.result.x, np.linalg.solve(e.H, -e.to_place.T @ e.miss), atol=1e-6)


def test_fit(run):
    e = run("fit")

    def with_area(rates):
        return np.r_[e.area(e.TRUTH) / e.area((1, *rates)), rates]

    def misses(rates):
        return e.level(with_area(rates), e.hours) - e.measured

    best = least_squares(misses, e.TRUTH[1:], xtol=1e-14, ftol=1e-14)
    assert e.result.success and e.free.success
    assert_allclose(e.result.x, with_area(best.x), rtol=1e-4)
    assert e.free.fun < e.result.fun


def test_optimal_control(run):
    e = run("optimal_control")
    result, x = e.result, e.result.x
    assert result.success
    p, v, u = x.reshape(3, e.N)
    place, speed = 1.0, 0.0
    for force in u[:-1]:
        place, speed = place + e.h * speed, speed + e.h * ((1 - place**2) * speed - place + force)
    assert_allclose([place, speed], [p[-1], v[-1]], atol=1e-3)
    assert_allclose([v.min(), u.max()], [e.LEAST_SPEED, e.MAX_FORCE], atol=1e-6)
    # No move within the bounds lowers the Lagrangian.
    multipliers = result.v[0]
    gradient = 2 * e.h * x + e.jacobian(x).T @ multipliers
    assert_allclose(np.clip(x - gradient, e.lower, e.upper), x, atol=1e-5)

    d = 1e-3 * np.random.default_rng(0).normal(size=x.size)
    assert_allclose(e.defects(x + d) - e.defects(x - d), 2 * e.jacobian(x) @ d, atol=1e-8)
    turn = (e.jacobian(x + d) - e.jacobian(x - d)).T @ multipliers
    assert_allclose(turn, 2 * e.hessian(x, multipliers) @ d, atol=1e-12)


def test_arcs(run):
    e = run("arcs")
    active = e.b - e.A @ e.solution < 1e-7
    assert active.sum() == 2
    assert nnls(e.A[active].T, -e.H @ e.solution - e.f)[1] < 1e-6
    assert_allclose(e.path[-1], e.solution, atol=1e-3)
    for p in e.arcs:
        terms = e.series(e.start, e.MU, p)
        far, near = (
            np.linalg.norm(
                theta ** np.arange(p + 1) @ terms - e.centre((1 - theta) * e.MU, e.start)
            )
            for theta in (0.2, 0.1)
        )
        assert np.log2(far / near) == pytest.approx(p + 1, abs=0.4)
    assert all(result.success for result in e.runs.values())
    iterations = [result.nit for result in e.runs.values()]
    assert iterations == sorted(iterations, reverse=True) and iterations[-1] < iterations[0] / 2
