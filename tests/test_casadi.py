"""The stand-ins for `nlpsol` and `Opti`, against CasADi's own with Ipopt."""

import numpy as np
import pytest
from libraries import library
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning
from scipy.sparse import csr_array

casadi = library("casadi")

from extrapipm.interop.casadi import Opti, nlpsol  # noqa: E402
from extrapipm.interop.casadi._graph import BINARY, UNARY, as_graph, scalar_operations  # noqa: E402

IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
QUIET = {"print_time": False, "ipopt": IPOPT}


def chain(kind, n):
    """A path with limited steps, a fixed start and a ceiling, drawn towards a wave."""
    x, p = kind.sym("x", n), kind.sym("p", 2)
    wave = p[0] * casadi.DM(np.sin(np.arange(n) ** 1.1))
    rows = casadi.vertcat(
        (x[1:] - x[:-1]) ** 2 - p[1] * np.linspace(1, 2, n - 1), x[1] + casadi.exp(x[-1])
    )
    program = {"x": x, "p": p, "f": casadi.sumsqr(x - wave) + x[0] * x[1], "g": rows}
    lbx, lbg = np.r_[0.8, np.full(n - 1, -1e20)], np.r_[np.full(n - 1, -np.inf), 1.5]
    return program, {"lbx": lbx, "ubx": 0.8, "lbg": lbg, "ubg": np.r_[np.zeros(n - 1), 1.5]}


@pytest.mark.parametrize(
    ("kind", "n", "options"),
    [
        (casadi.SX, 6, {}),
        (casadi.MX, 120, {}),
        (casadi.MX, 120, {"buffers": True}),
        (casadi.MX, 6, {"buffers": True, "ipopt.obj_scaling_factor": -1}),
        (casadi.MX, 6, {"expand": True, "ipopt.obj_scaling_factor": -1}),
    ],
)
def test_nlpsol_agrees_with_ipopt_as_parameters_change(kind, n, options):
    program, limits = chain(kind, n)
    if (options := dict(options)).pop("buffers", False):  # our graph has no assertions
        program["f"] = program["f"].attachAssert(program["p"][0] > 0)
    program["f"] *= options.get("ipopt.obj_scaling_factor", 1)
    solvers = [build("s", "ipopt", program, QUIET | options) for build in (nlpsol, casadi.nlpsol)]
    assert (solvers[0].run.graph is None) == ("assert" in str(program["f"]))
    for p in ([2, 0.5], [1.5, 0.3]):
        ours, theirs = (solver(p=p, **limits) for solver in solvers)
        assert ours.keys() == theirs.keys()
        for name in theirs:
            assert_allclose(ours[name].full(), theirs[name].full(), atol=1e-5, err_msg=name)
    cold = solvers[0].stats()["iter_count"]
    solvers[0](p=p, **limits, **{f"{name}0": ours[name] for name in ("x", "lam_x", "lam_g")})
    assert solvers[0].stats()["success"] and solvers[0].stats()["iter_count"] <= cold / 3


def test_each_operation_means_the_same_in_our_graph():
    x, p = casadi.SX.sym("x", 2), casadi.SX.sym("p")
    a, b = x[0], x[1] * p
    unary = (casadi.SX.unary(getattr(casadi, f"OP_{n}"), a + (n == "ACOSH")) for n in UNARY)
    binary = (casadi.SX.binary(getattr(casadi, f"OP_{n}"), b, a) for n in BINARY if n != "CONSTPOW")
    rows = casadi.vertcat(*unary, *binary, 2 * a, 1 / a, a**2.5, casadi.if_else(b > 1, a, -b))
    graph = as_graph(casadi.Function("rows", [x, p], [rows]))
    both = casadi.Function("both", [x, p], [rows, casadi.jacobian(rows, x)])
    for point, value in (([0.3, 0.7], 2.0), ([0.8, -0.2], -1.5)):
        graph.set_parameters([value])
        values, slopes = both(point, value)
        assert_allclose(graph.values(point), values.full().ravel(), rtol=1e-13)
        assert_allclose(csr_array(graph.jacobian(point)).toarray(), slopes.full(), rtol=1e-13)
    solver = nlpsol("s", "ipopt", {"x": a, "f": (casadi.erfinv(a) - 1) ** 2})  # which we lack
    assert float(casadi.erfinv(solver(lbx=0, ubx=0.99)["x"])) == pytest.approx(1)


def test_a_matrix_program_is_expanded_only_while_it_is_small():
    def count(n, copies):
        X = casadi.MX.sym("X", n, n)
        return scalar_operations(casadi.Function("f", [X], [casadi.sin(X @ X)]).map(copies))

    assert count(10, 3) == 3 * (2000 + 100) and count(100, 1) == np.inf


def test_parts_may_be_absent_and_a_solver_may_be_part_of_an_expression():
    x, p = casadi.MX.sym("x"), casadi.MX.sym("p")
    for f in ((x + 3) ** 2, (x.attachAssert(x < 99) + 3) ** 2):
        free = nlpsol("s", "extrapipm", {"x": x, "f": f})
        assert float(free()["x"]) == pytest.approx(-3)
        assert float(free(lbx=0, lam_x0=-6)["lam_x"]) == pytest.approx(-6)
    root = nlpsol("s", "extrapipm", casadi.Function("nlp", [x, p], [0, x**2 - p]))
    doubled = casadi.Function("f", [p], [2 * root(x0=1, p=p, lbx=0, lbg=0, ubg=0)["x"]])
    assert_allclose(doubled.map(2)([4, 9]).full(), [[4, 6]])


def test_a_failed_evaluation_shortens_the_step():
    x = casadi.MX.sym("x")
    inside = x.attachAssert(x > 0, "outside")
    solver = nlpsol("s", "ipopt", {"x": x, "f": inside - casadi.log(casadi.fabs(inside))})
    assert float(solver(x0=9)["x"]) == pytest.approx(1)


def test_failures_are_reported_as_with_ipopt():
    program, limits = chain(casadi.SX, 6)
    for options, p in (({"ipopt.max_iter": 1}, [2, 0.5]), ({}, [2, -1]), ({}, [np.nan, 1])):
        options, found = QUIET | options | {"show_eval_warnings": False, "calc_lam_p": False}, []
        for build in (nlpsol, casadi.nlpsol):
            (solver := build("s", "ipopt", program, options))(p=p, **limits)
            names = "success", "return_status", "unified_return_status"
            found.append([solver.stats()[name] for name in names])
        assert found[0] == found[1]
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        nlpsol("s", "ipopt", program, {"error_on_fail": True})(p=[2, -1], **limits)
    with pytest.raises(RuntimeError, match=r"Ill-posed.*lbx\[0\]"):
        nlpsol("s", "ipopt", program)(lbx=1, ubx=0)
    with pytest.raises(ValueError, match="discrete"):
        nlpsol("s", "ipopt", program, {"discrete": [True] * 6})
    with pytest.raises(ValueError, match="bonmin"):
        nlpsol("s", "bonmin", program)
    with pytest.warns(OptimizeWarning, match="alpha_for_y"):
        nlpsol("s", "ipopt", program, {"ipopt.alpha_for_y": "min"})


def test_opti_agrees_with_ipopt_in_scaled_units_and_after_changes():
    found = []
    for opti in (Opti(), casadi.Opti()):
        x, unused, y, p = opti.variable(2), opti.variable(), opti.variable(), opti.parameter()
        opti.set_linear_scale(x, 10, 1)
        opti.minimize(casadi.sumsqr(x - [5, 4]) + y**2)
        opti.subject_to(row := x[0] * x[1] <= p + y, 4)
        opti.set_initial(x, [3, 1])
        opti.solver("ipopt", {"print_time": False}, IPOPT)
        solutions = []
        for value in (3, 4, 4):
            opti.set_value(p, value)
            if len(solutions) == 2:
                opti.subject_to(opti.bounded(1, y + unused**2, p))
                opti.subject_to(unused == 0.1)
            solutions.append(opti.solve())
        wanted = casadi.vertcat(x, y, p, opti.dual(row))
        found.append([each.value(wanted) for each in (*solutions, opti)])
    assert_allclose(*found, atol=1e-7)


def test_opti_calls_back_fails_and_refuses():
    opti, seen = Opti(), []
    x = opti.variable()
    opti.minimize(casadi.exp(x) - 9 * x)
    opti.solver("ipopt", {}, {"max_iter": 2})
    opti.callback(lambda iteration: seen.append((iteration, opti.debug.value(x))))
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        opti.solve()
    assert [k for k, _ in seen] == [1, 2] and opti.debug.value(x) in dict(seen).values()
    assert not opti.solve_limited().stats()["success"]
    opti.callback(lambda iteration: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        opti.solve()
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="integer"):
        opti.solve()
