"""The Pyomo solver, against Pyomo's own derivatives, HiGHS, and Ipopt where it is on the path."""

import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libraries import library
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning
from scipy.sparse import csr_array

pyo = library("pyomo.environ")
calculus = library("pyomo.core.expr.calculus.derivatives")
contrib = library("pyomo.contrib.solver.common.factory")
models = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "pyomo_models.py"))
)

from extrapipm.interop._ipopt import Settings  # noqa: E402
from extrapipm.interop.pyomo import _instance, replacing_ipopt  # noqa: E402
from extrapipm.interop.pyomo._instance import Instance, active_objective, active_rows  # noqa: E402


def compiled(block, is_kept=False):
    return Instance(block, active_objective(block), active_rows(block), Settings(), is_kept).model()


def solve(model, **keywords):
    return pyo.SolverFactory("extrapipm").solve(model, **keywords)


def disc(sense=pyo.minimize):
    """The optimum is at (-0.6, 0.8), or at (0.6, -0.8) if it is maximized."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.radius = pyo.Param(initialize=1, mutable=True)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.radius**2)
    m.cost = pyo.Objective(expr=3 * m.x - 4 * m.y, sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return m


def squash(a):
    return 0.9 * pyo.tanh(a)


def positive(a):
    return 1.5 + pyo.sin(a)


RECIPES = [
    *(lambda a, b, f=f: f(squash(a)) for f in (pyo.asin, pyo.acos, pyo.atanh, pyo.tan, pyo.exp)),
    *(lambda a, b, f=f: f(positive(a)) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.sinh, pyo.cosh)),
    *(lambda a, b, f=f: f(a) for f in (pyo.cos, pyo.atan, pyo.asinh)),
    lambda a, b: pyo.acosh(1 + positive(a)),
    lambda a, b: abs(a - 0.123) * b,
    lambda a, b: a * b - a,
    lambda a, b: -(a**2) / 3,
    lambda a, b: squash(a) ** 3,
    lambda a, b: a / positive(b),
    lambda a, b: 2 / positive(b),
    lambda a, b: positive(a) ** squash(b),
    lambda a, b: 2 ** squash(a) + pyo.floor(b + 0.123) + pyo.ceil(a + 0.123),
    lambda a, b: pyo.Expr_if(a >= 0.123, pyo.sin(a), pyo.cos(a) * b),
    lambda a, b: pyo.Expr_if(pyo.inequality(-0.31, a, 0.57), a * b, b),
]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**31))
def test_random_expressions_have_pyomos_values_and_exact_derivatives(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(rng.choice([3, 40])), initialize=lambda *_: rng.uniform(-1, 1))
    m.x[0].fix()
    m.named, m.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
    m.scale = pyo.Param(initialize=0.7, mutable=True)
    pool = [m.x[0], m.x[1], m.scale * m.x[2] + sum(m.x.values()) / len(m.x)]
    for k in range(6):
        a, b = (pool[j] for j in rng.integers(len(pool), size=2))
        pool.append(RECIPES[rng.integers(len(RECIPES))](a, b))
        if k % 2:
            m.named[k] = pool[-1] + 0.5 * a
            pool[-1] = m.named[k]
        m.rows.add(pool[-1] + m.x[k % len(m.x)] * m.x[1] ** 3 <= 9)
    model = compiled(m, is_kept=seed % 2)
    graph, x = model.graph, model.x0
    assert_allclose(graph.values(x)[1:], [pyo.value(c.body) for c in m.rows.values()], atol=1e-13)
    v, d, h = rng.normal(size=7), rng.normal(size=x.size), 1e-6
    slope = (graph.values(x + h * d) - graph.values(x - h * d)) / (2 * h)
    assert_allclose(graph.jacobian(x) @ d, slope, rtol=1e-6, atol=1e-7)
    turn = (graph.jacobian(x + h * d) - graph.jacobian(x - h * d)).T @ v / (2 * h)
    assert_allclose(graph.hessian(x, v) @ d, turn, rtol=1e-6, atol=1e-7)


def test_the_branch_that_is_not_taken_may_be_undefined():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 1, pyo.sqrt(m.x), m.x**2) ** 2)
    graph, x = compiled(m).graph, np.array([-2.0])
    found = (
        graph.values(x)[0],
        (graph.jacobian(x) @ [1])[0],
        (graph.hessian(x, np.ones(1)) @ [1])[0],
    )
    assert found == (16, -32, 48)


NONLINEAR = {
    "power flow": lambda: models.power_flow(models.made_up_grid(15)),
    "control": lambda: models.control(10),
}


@pytest.mark.parametrize("name", NONLINEAR)
def test_values_and_duals_meet_the_optimality_conditions_by_pyomos_own_derivatives(name):
    m = NONLINEAR[name]()
    found = models.answer(m, pyo.SolverFactory("extrapipm"), options={})
    free = [v for v in m.component_data_objects(pyo.Var) if not v.fixed]
    rows = list(m.component_data_objects(pyo.Constraint))
    gradient = np.array(calculus.differentiate(m.cost.expr, wrt_list=free))
    J = csr_array(np.array([calculus.differentiate(row.body, wrt_list=free) for row in rows]))
    scale = np.abs(gradient).max()
    assert_allclose(J.T @ found["duals"] + found["bounds"], gradient, atol=1e-8 * scale)
    for part, dual in zip(rows + free, np.r_[found["duals"], found["bounds"]], strict=True):
        level = pyo.value(getattr(part, "body", part))
        above = np.inf if part.lb is None else level - part.lb
        below = np.inf if part.ub is None else part.ub - level
        assert min(above, below) > -1e-8
        assert dual == 0 or abs(dual) * (above if dual > 0 else below) < 1e-8 * scale


@pytest.mark.skipif(not shutil.which("ipopt"), reason="Ipopt's program is not on the path")
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_suffixes_agree_with_ipopt(sense):
    answers = []
    for name, options in (("extrapipm", {}), ("ipopt", models.SHARP)):
        m = NONLINEAR["power flow"]()
        m.cost.expr, m.cost.sense = int(sense) * m.cost.expr, sense
        found = models.answer(m, pyo.SolverFactory(name), options=options)
        found["bounds"] = np.array(
            [suffix.get(v, 0) for suffix in (m.ipopt_zL_out, m.ipopt_zU_out) for v in m.p.values()]
        )
        answers.append(found)
    assert max(models.differences(*answers)) < 1e-6


def test_a_linear_model_agrees_with_highs():
    library("highspy")
    solvers = (pyo.SolverFactory(name) for name in ("extrapipm", "appsi_highs"))
    answers = [models.answer(models.transport(8), solver) for solver in solvers]
    assert max(models.differences(*answers)) < 1e-7


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_rate_of_the_models_own_objective(sense):
    m = disc(sense)
    for m.radius in (1, 2):
        pyo.assert_optimal_termination(solve(m))
        r = int(sense) * m.radius.value
        assert_allclose([m.x(), m.y(), m.dual[m.disc]], [-0.6 * r, 0.8 * r, -2.5 / r])


def test_a_quadratic_model_in_a_block_with_constant_rows():
    m = pyo.ConcreteModel()
    b = m.part = pyo.Block()
    m.x, m.held, m.unused = pyo.Var([0, 1], bounds=(0, None)), pyo.Var(), pyo.Var()
    m.held.fix(2)
    b.rc, b.dual = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    b.row = pyo.Constraint(expr=m.x[0] + m.x[1] + 1 <= m.held)
    b.constant = pyo.Constraint(expr=pyo.exp(m.held) >= 1)
    b.cost = pyo.Objective(expr=(m.x[0] - 3) ** m.held + (m.x[1] + 1) * m.x[1] + 5)
    assert compiled(b).is_quadratic and pyo.check_optimal_termination(solve(b))
    found = [b.cost(), m.x[0](), b.dual[b.row], b.rc[m.x[1]], b.dual[b.constant]]
    assert_allclose(found, [9, 1, -4, 5, 0], atol=1e-8)
    assert m.unused.value is None
    m.held.fix(-1)
    assert "part.constant" in solve(b).solver.message


def test_a_solution_can_be_loaded_later(capsys):
    m = disc()
    results = solve(m, load_solutions=False, tee=True, options_string="max_iter=50 order=4")
    assert m.x.value is None and "violation" in capsys.readouterr().out
    m.solutions.load_from(results)
    assert_allclose([m.x(), m.dual[m.disc]], [-0.6, -2.5])


def test_a_kernel_model():
    kernel = library("pyomo.kernel")
    m = kernel.block()
    m.x, m.dual = kernel.variable(lb=0.1), kernel.suffix(direction=kernel.suffix.IMPORT)
    m.row, m.cost = kernel.constraint(m.x <= 2), kernel.objective(-pyo.log(m.x))
    solve(m)
    assert_allclose([m.x.value, m.dual[m.row]], [2, -0.5])


def test_suffixes_give_a_warm_start():
    m = NONLINEAR["power flow"]()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.ipopt_zL_in, m.ipopt_zU_in = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    cold, cost = solve(m), m.cost()
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    warm = solve(m, options={"warm_start_init_point": "yes"})
    assert m.cost() == pytest.approx(cost) and warm.solver.iterations <= cold.solver.iterations / 3


def test_a_deep_recurrence_and_an_external_function():
    m = pyo.ConcreteModel()
    m.rate, m.level = pyo.Var(bounds=(0, 5)), pyo.Expression(range(301))
    m.level[0] = 0.0
    for k in range(300):
        m.level[k + 1] = m.level[k] + m.rate * (1 - m.level[k]) / 300
    m.miss = pyo.ExternalFunction(
        lambda goal, y: (y - goal) ** 2,
        lambda args, fixed: [0, 2 * (args[1] - args[0])],
        lambda args, fixed: [0, 0, 2],
    )
    m.cost = pyo.Objective(expr=m.miss(0.5, m.level[300]))
    solve(m)
    assert m.rate() == pytest.approx(300 * (1 - 0.5 ** (1 / 300)))


@pytest.mark.parametrize("is_linear", [False, True])
def test_failures_speak_of_the_models_own_names(is_linear):
    m = disc()
    if is_linear:
        m.disc = m.x + m.y <= 1
    m.far = pyo.Constraint(expr=m.x + m.y >= 3)
    solver = solve(m).solver
    assert solver.termination_condition == "infeasible" and solver.status == "warning"
    assert "disc" in solver.message or "far" in solver.message
    m.disc.deactivate()
    m.cost = -m.x if is_linear else -(m.x**3)
    m.x = 5
    solver = solve(m).solver
    assert solver.termination_condition == "unbounded" and "limit on x" in solver.message


def test_limits_and_undefined_starts_are_reported():
    m = disc()
    assert solve(m, options={"max_iter": 1}).solver.termination_condition == "maxIterations"
    assert solve(m, timelimit=0).solver.termination_condition == "maxTimeLimit"
    with pytest.warns(OptimizeWarning, match="linear_solver, nonsense"):
        solve(m, options={"linear_solver": "ma27", "nonsense": 1}, keepfiles=False)
    m.root = pyo.Constraint(expr=pyo.log(m.x - 50) <= 1)
    solver = solve(m).solver
    assert solver.termination_condition == "error" and solver.message.startswith("root ")


def add_derivative(m):
    m.t = models.dae.ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.dz = models.dae.DerivativeVar(m.z)
    m.rate = pyo.Constraint(expr=m.dz[0] == m.x)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: setattr(m.x, "domain", pyo.Integers), "x is discrete"),
        (lambda m: m.x.set_value(np.inf), "x must start"),
        (add_derivative, "is a derivative"),
        (lambda m: m.x.fix(), "cost has a constant"),
        (lambda m: m.add_component("more", pyo.Objective(expr=m.x)), "cost, more"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(rule=lambda m: [m.x], sos=1)), "s is an"),
    ],
)
def test_what_cannot_be_solved_is_named(spoil, message):
    spoil(m := disc())
    with pytest.raises(ValueError, match=message):
        solve(m)


@pytest.mark.parametrize("name", ["extrapipm", "extrapipm_v2"])
@pytest.mark.parametrize(
    ("held", "level"),
    [({"bounds": (0, 1)}, 5), ({"domain": pyo.NonNegativeReals}, -1), ({"domain": pyo.Binary}, 2)],
)
def test_a_variable_fixed_outside_its_bounds_is_infeasible(name, held, level):
    m = disc()
    m.held = pyo.Var(**held)
    m.cost.expr += m.held * m.x
    solver = pyo.SolverFactory(name)
    for fixed_at, condition in ((1, "optimal"), (level, "infeasible")):
        m.held.fix(fixed_at, skip_validation=True)
        assert solver.solve(m, load_solutions=False).solver.termination_condition == condition
    assert solve(m).solver.message.startswith("held is fixed at")


def test_a_model_with_no_free_variable():
    m = disc()
    m.x.fix(0.5)
    m.y.fix(0.5)
    assert pyo.check_optimal_termination(solve(m)) and m.dual[m.disc] == 0
    m.y.fix(1)
    assert solve(m).solver.id == 200


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_scaling_factors_change_the_units_of_the_solve_and_not_of_the_answer(sense):
    m = disc(sense)
    m.y.bounds, m.x.value = (-0.5, 0.5), 0.25
    m.rc, m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix()
    m.scaling_factor.update([(m.x, 100), (m.y, 0.1), (m.disc, 8), (m.cost, 0.5)])
    model, sign, root = compiled(m), int(sense), 0.75**0.5
    assert_allclose(model.x0, [25, 0])
    assert_allclose(model.graph.values(model.x0), [sign * 0.5 * 0.75, 8 * 0.25**2])
    solve(m)
    found = [m.x(), m.y(), m.dual[m.disc], m.rc[m.y]]
    assert_allclose(found, [-sign * root, sign * 0.5, -sign * 1.5 / root, -4 + 1.5 / root])
    m.scaling_factor[m.y] = 0
    with pytest.raises(ValueError, match="scaling_factor of y"):
        solve(m)
    assert pyo.check_optimal_termination(solve(m, options={"nlp_scaling_method": "none"}))


def test_ipopts_file_of_options_and_the_log(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("\ufeff# limits\r\nmax_iter  1 # few\r\ntol 1d-9\r\n", "utf-8")
    solver = solve(disc(), options={"max_iter": 50}, logfile="run.log").solver
    assert (solver.iterations, solver.id) == (1, 400) and not capsys.readouterr().out
    assert "violation" in Path("run.log").read_text("utf-8")
    assert solve(disc(), options={"OF_max_iter": 2}).solver.iterations == 2
    assert solve(disc(), options={"option_file_name": "", "output_file": "out"}).solver.id == 0
    assert "successfully" in Path("out").read_text("utf-8")
    Path("other").write_text("tol 1e-9\nmax_iter\n", "utf-8")
    with pytest.raises(ValueError, match="other, line 2: option 'max_iter' has no value"):
        solve(disc(), options={"option_file_name": "other"})


def test_the_acceptable_level_is_optimal():
    results = solve(NONLINEAR["control"](), options={"tol": 1e-30})
    assert pyo.check_optimal_termination(results) and results.solver.id == 1


@pytest.mark.parametrize("name", ["extrapipm", "extrapipm_v2"])
def test_an_external_function_gets_integers_and_strings_as_they_are(name):
    goals, m = {"high": [3.0, 7.0]}, pyo.ConcreteModel()
    m.x, m.k = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.miss = pyo.ExternalFunction(
        lambda key, k, x: (x - goals[key][k]) ** 2,
        lambda args, fixed: [0, 0, 2 * (args[2] - goals[args[0]][args[1]])],
    )
    m.cost = pyo.Objective(expr=m.miss("high", m.k, m.x) + m.miss("high", 1, m.x))
    solver = pyo.SolverFactory(name, options={"hessian_approximation": "limited-memory"})
    for m.k, best in ((0, 5), (1, 7)):
        solver.solve(m)
        assert m.x() == pytest.approx(best)


def changing_model():
    m = disc()
    m.power, m.weight = (pyo.Param(initialize=2, mutable=True) for _ in range(2))
    m.shift, m.z = pyo.Var(initialize=0.3), pyo.Var(bounds=(0.1, 1))
    m.shift.fix()
    m.extra = pyo.Expression(expr=(m.shift - 0.2) ** 2 + m.shift * m.x)
    m.cost.expr += m.extra + m.z**m.power - pyo.sqrt(m.weight * m.z)
    m.cut, m.scaling_factor = pyo.Constraint(expr=m.x + m.y <= 0.1 * m.weight), pyo.Suffix()
    return m


NEW_NUMBERS = [
    lambda m, t: m.radius.set_value(1 + t),
    lambda m, t: m.y.setub(t),
    lambda m, t: m.x.set_value(t),
    lambda m, t: m.shift.set_value(t),
]
NEW_SHAPES = [
    lambda m, t: m.power.set_value(2 + t),
    lambda m, t: m.weight.set_value(0 if t < 0.5 else t),
    lambda m, t: m.shift.unfix() if m.shift.fixed else m.shift.fix(t),
    lambda m, t: m.cut.deactivate() if m.cut.active else m.cut.activate(),
    lambda m, t: m.cut.set_value(m.x + t * m.y <= -0.3),
    lambda m, t: m.extra.set_value((m.shift - t) ** 2),
    lambda m, t: m.cost.set_value(m.cost.expr + t * m.y**2),
    lambda m, t: m.scaling_factor.set_value(m.x, 1 + t),
]


@pytest.mark.parametrize("seed", range(4))
def test_a_kept_graph_gives_what_a_new_one_does(seed, monkeypatch):
    rng, m, solver = (
        np.random.default_rng(seed),
        changing_model(),
        contrib.SolverFactory("extrapipm"),
    )
    built, build = [], _instance.scaled_graph
    monkeypatch.setattr(_instance, "scaled_graph", lambda *args: built.append(1) or build(*args))
    solver.solve(m)
    for change in rng.permutation(NEW_NUMBERS + NEW_SHAPES):
        change(m, rng.uniform(0.1, 0.9))
        fresh = m.clone()
        built.clear()
        results = solver.solve(m)
        assert not (built and change in NEW_NUMBERS)
        solve(fresh)
        found = [results.incumbent_objective, m.x(), m.z(), m.dual[m.disc]]
        assert_allclose(
            found, [fresh.cost(), fresh.x(), fresh.z(), fresh.dual[fresh.disc]], atol=1e-6
        )


def test_the_new_interface_follows_its_config():
    errors = library("pyomo.contrib.solver.common.util")
    m, solver = disc(), contrib.SolverFactory("extrapipm", solver_options={"max_iter": 1})
    with pytest.raises(errors.NoOptimalSolutionError, match="maxiter"):
        solver.solve(m)
    solver.config.solver_options["max_iter"], solver.config.load_solutions = 50, False
    solver.config.auto_updates.check_for_new_or_removed_constraints = False
    m.far = pyo.Constraint(expr=m.x + m.y >= 3)
    loader = solver.solve(m).solution_loader
    assert m.x.value is None and loader.get_vars()[m.x] == pytest.approx(-0.6)
    solver.add_constraints([m.far])
    results = solver.solve(m, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "locallyInfeasible"
    assert loader.get_duals([m.disc]) == {m.disc: pytest.approx(-2.5)}


@pytest.mark.parametrize("name", ["extrapipm", "extrapipm_v2"])
def test_a_solver_can_be_set_up_as_idaes_does_it(name):
    solver, m = pyo.SolverFactory.get_class(name)(options={"tol": 1e-8}), disc()
    solver.options["max_iter"] = 200
    solver.config.writer_config["linear_presolve"] = True
    assert pyo.check_optimal_termination(solver.solve(m, tee=False))
    assert m.x() == pytest.approx(-0.6)


def test_mindtpy_takes_us_under_ipopts_name():
    library("highspy")
    m, before = disc(), pyo.SolverFactory.get_class("ipopt")
    m.x.bounds = m.y.bounds = (-5, 5)
    m.grown = pyo.Var(domain=pyo.Binary, initialize=0)
    m.disc.set_value(m.x**2 + m.y**2 <= 1 + 3 * m.grown)
    m.cost.expr += 2 * m.grown
    with replacing_ipopt():
        assert pyo.SolverFactory("ipopt").name == "extrapipm"
        pyo.SolverFactory("mindtpy").solve(m, mip_solver="appsi_highs")
    assert_allclose([m.grown(), m.cost()], [1, -8])
    assert pyo.SolverFactory.get_class("ipopt") is before
