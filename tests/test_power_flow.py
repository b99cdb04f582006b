"""The power flow model, its reader of MATPOWER files, and the solver on its grids."""

import importlib
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from extrapipm import extrapipm

ROOT = Path(__file__).parents[1]
CASE = """function mpc = small
% Søren's grid; mpc.bus = [ is below
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 10 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
 30 1 90 30 2 5 1 1 0 230 1 1.1 0.9; % a town
 40 4 7 0 0 0 1 1 0 230 1 1.1 0.9;
 20 2 50 10 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
 10 0 0 Inf -Inf 1 100 1 200 0;
 30 0 0 50 -50 1 100 0 200 0;
 20 0 0 50 -50 1 100 1 80 10;
];
mpc.branch = [
 10 30 0.01 0.1 0.02 70 0 0 0 0 1 -30 30;
 30 20 0.02 0.2 0.04 0 0 0 0.98 3 1 -360 360;
 10 20 0.01 0.1 0 90 0 0 0 0 1 0 0;
 10 40 0.01 0.1 0 90 0 0 0 0 1 0 0;
];
mpc.gencost = [
 2 0 0 2 14 5 0 0;
 2 0 0 1 9 0 0 0;
 2 0 0 4 1e-4 0.02 30 0;
];
mpc.bus_name = { 'a'; 'b'; 'c'; 'd' };
"""


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


@pytest.fixture
def read(script, tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "case.m").write_bytes(text.encode(encoding))
        return script("power_cases").read_case(tmp_path / "case.m")

    return read


def solve(nlp, **arguments):
    given = {name: getattr(nlp, name) for name in ("jac", "hess", "bounds", "constraints")}
    return minimize(nlp.fun, nlp.x0, method=extrapipm, **given, **arguments)


def test_the_reader_keeps_what_is_in_service(read):
    grid = read(CASE)
    assert grid.base == 100
    assert_array_equal(grid.bus[:, 2], [0, 90, 50])
    assert_array_equal(grid.gen[:, [0, 3, 8]], [[0, np.inf, 200], [2, 50, 80]])
    assert_array_equal(grid.branch[:, :2], [[0, 1], [1, 2], [0, 2]])
    assert_array_equal(grid.cost, [[5, 14, 0, 0], [0, 30, 0.02, 1e-4]])


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("\n", "\r", "cp1252"),
        (" ", "\t", "utf-16"),
        (" 0", ", 0", "utf-8"),
        (";\n", "\n\n", "utf-8"),
        ("0.9;", "0.9 31.5 NaN;", "utf-8"),
        (" 230", " ... kV\n 2.3D+2", "utf-8"),
        (";\n];\n", "]; ", "utf-8"),
        ("mpc.bus_name", "%{\nmpc.baseMVA = 1;\n%}\nmpc.bus_name", "utf-8"),
    ],
)
def test_a_case_reads_the_same_however_it_was_saved(read, old, new, encoding):
    for got, clean in zip(read(CASE.replace(old, new), encoding), read(CASE), strict=True):
        assert_array_equal(got, clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 0 0 2 14", "1 0 0 2 14", "line 23: .*piecewise"),
        ("2 0 0 2 14", "2 0 0 5 14", "line 23: .*lacks coefficients"),
        (" 2 0 0 1 9 0 0 0;\n", "", "line 23: .*2 rows for 3 generators"),
        ("90 30 2 5", "90 30 2", "line 7: .*13 columns"),
        ("90 30", "90/2 30", "line 7: '90/2' is not"),
        ("90 30", "NaN 30", "line 7: .*NaN"),
        ("1.1 0.9", "1,1 0,9", "line 6: .*point"),
        (" 20 2 50", " 30 2 50", "line 9: .*twice"),
        ("10 40", "10 41", "line 20: .*no such bus"),
        ("0.02 0.2", "0 0", "line 18: .*impedance"),
        ("80 10", "8 10", "line 14: Pmin"),
        ("];\nmpc.gen ", "mpc.gen ", "line 5: .*closing"),
        ("];\nmpc.gen ", "] / 2;\nmpc.gen ", "line 10: .*computed"),
        ("mpc.bus_name =", "mpc.bus(:, 3) =", "line 27: .*computed"),
        ("mpc.bus_name", "mpc.dcline", "line 27: .*DC lines"),
        ("mpc.gencost", "gencost", "no line sets mpc.gencost"),
    ],
)
def test_a_bad_case_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(CASE.replace(old, new))


def test_derivatives_agree_with_differences(script, read):
    model, rng = script("power_model"), np.random.default_rng(0)
    plain = model.power_flow(read(CASE))
    for nlp in (plain, model.shuffled(plain, rng), model.power_flow(model.generated_grid(20))):
        x, d = nlp.x0 + 0.2 * rng.random(nlp.x0.size), 1e-5 * rng.normal(size=nlp.x0.size)
        c = nlp.constraints[-1]
        v = rng.normal(size=c.lb.size)
        for f, df in ((nlp.fun, nlp.jac), (nlp.jac, nlp.hess), (c.fun, c.jac)):
            assert_allclose(f(x + d) - f(x - d), 2 * df(x) @ d, rtol=1e-6, atol=1e-10)
        assert_allclose((c.jac(x + d) - c.jac(x - d)).T @ v, 2 * c.hess(x, v) @ d, atol=1e-10)


def test_the_solution_obeys_the_circuit_laws(script, read):
    grid = read(CASE)
    result = solve(script("power_model").power_flow(grid), tol=1e-9)
    assert result.success
    V = result.x[3:6] * np.exp(1j * result.x[:3])
    used = (grid.bus[:, 2] + 1j * grid.bus[:, 3] + abs(V) ** 2 * np.array([0, 2 - 5j, 0])) / 100
    loads = []
    for i, j, r, x, charging, _, _, _, ratio, shift, *_ in grid.branch:
        behind = V[int(i)] / ((ratio or 1) * np.exp(1j * np.radians(shift)))  # the transformer
        for bus, near, far in ((int(i), behind, V[int(j)]), (int(j), V[int(j)], behind)):
            power = near * np.conj((near - far) / (r + 1j * x) + 0.5j * charging * near)
            used[bus] += power
            loads.append(100 * abs(power))
    made = result.x[6:8] + 1j * result.x[8:10]
    assert_allclose(used, [made[0], 0, made[1]], atol=1e-7)
    assert_allclose(max(loads[:2]), 70, rtol=1e-6)
    a, b = 100 * made.real
    assert_allclose(result.fun, 5 + 14 * a + 30 * b + 0.02 * b**2 + 1e-4 * b**3)


@pytest.mark.parametrize("linear_solver", ["ldl", "cholmod"])
def test_a_grid_meets_the_optimality_conditions(script, linear_solver):
    if linear_solver == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    model = script("power_model")
    nlp = model.power_flow(model.generated_grid(80))
    result = solve(nlp, tol=1e-9, options={"linear_solver": linear_solver})
    assert result.success
    x, (angles, physics), v = result.x, nlp.constraints, result.v
    residual = nlp.jac(x) + angles.A.T @ v[0] + physics.jac(x).T @ v[1] + v[2]
    assert abs(residual).max() < 1e-7 * abs(nlp.jac(x)).max()
    gap = 0.0
    limits = (angles, physics, nlp.bounds)
    for value, rule, y in zip((angles.A @ x, physics.fun(x), x), limits, v, strict=True):
        assert np.all((value > rule.lb - 1e-7) & (value < rule.ub + 1e-7))
        gap += abs(y * (np.where(y > 0, rule.ub, np.where(y < 0, rule.lb, value)) - value)).sum()
    assert gap < 1e-7 * result.fun
    assert (v[1][np.isinf(physics.lb)] > 1).any()  # a line is congested


def test_neither_tolerance_nor_order_changes_the_answer(script):
    model, rng = script("power_model"), np.random.default_rng(0)
    grid = model.generated_grid(150, seed=1)
    nlp = model.power_flow(grid)
    tight = solve(nlp, tol=1e-10)
    others = (nlp, model.shuffled(nlp, rng), model.power_flow(model.nudged(grid, rng)))
    results = [solve(other) for other in others]
    assert tight.success and all(result.success for result in results)
    assert_allclose([result.fun for result in results], tight.fun, rtol=1e-6)
    assert max(r.nit for r in results) <= 1.25 * min(r.nit for r in results)


def test_the_example(tmp_path, monkeypatch):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    e = SimpleNamespace(**runpy.run_path(str(ROOT / "examples/power_flow.py"), run_name="__main__"))
    plt.close("all")
    assert e.result.success and plt.imread("power_flow.png").std() > 0.05
    assert abs(e.shortage(e.result.x)).max() < 1e-6
    assert_allclose(e.load.max(), 1, atol=1e-5)
    # A station inside its limits sets its town's price.
    made = e.unpack(e.result.x)[1].real
    assert made.min() > 0.01 and made.max() < e.CAPACITY - 0.01
    assert_allclose(e.prices[e.STATIONS], e.PRICES + 4 * made, rtol=1e-4)
