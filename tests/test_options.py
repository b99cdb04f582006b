"""Options under each solver's names, and what a run records and prints."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, minimize, rosen, rosen_der

from extrapipm import extrapipm, quadprog
from extrapipm.diagnostics import Extrapolation
from extrapipm.options import Options, parse_options


def solve_qp(options):
    return quadprog([[2, 1], [1, 4]], [-7, -7], [[1, 1]], [2], lb=0, options=options)


def solve_nlp(options):
    bounds = [(-2, 0.5)] * 2
    return minimize(rosen, [-1, 0], method=extrapipm, jac=rosen_der, bounds=bounds, options=options)


@pytest.mark.parametrize(
    ("given", "fields"),
    [
        ({"tol": 1e-3, "rtol": 0}, {"atol": 1e-3, "rtol": 0}),
        ({"atol": 1e-12}, {"atol": 1e-12, "rtol": 1e-12}),
        ({"ftol": 1e-4, "iprint": 2, "maxiter": 1e3}, {"target": 1e-4, "maxiter": 1000}),
        ({"gtol": 1e-4, "xtol": 1, "verbose": 2}, {"target": 1e-4, "disp": True}),
        ({"TolFun": 1e-4, "ConstraintTolerance": 1e-6}, {"atol": 1e-6, "rtol": 1e-6}),
        ({"MaxIterations": 7, "Display": "iter"}, {"maxiter": 7, "disp": True}),
        ({"LinearSolver": "sparse", "Algorithm": "any"}, {"linear_solver": "ldl"}),
        ({"order": "auto", "maxiter": None, "tol": None}, {}),
        ({"order": np.int64(16)}, {"order": 16}),
    ],
)
def test_names_are_translated(given, fields):
    assert parse_options(given) == Options(**fields)


@pytest.mark.parametrize("solve", [solve_qp, solve_nlp])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tol", -1),
        ("atol", np.nan),
        ("rtol", "1e-8"),
        ("maxiter", -1),
        ("time_limit", -1),
        ("strategy", "fast"),
        ("order", 17),
        ("order", 2.5),
        ("kappa", 1),
        ("linear_solver", 3),
        ("disp", "off"),
        ("workers", 0),
        ("finite_diff", "4-point"),
        ("eps", np.inf),
        ("warm_start", True),
    ],
)
def test_a_bad_value_is_named(solve, name, value):
    with pytest.raises(ValueError, match=name):
        solve({name: value})


@pytest.mark.parametrize("solve", [solve_qp, solve_nlp])
def test_an_unknown_name_gets_the_nearest(solve):
    with pytest.warns(OptimizeWarning, match="max_iter.*'maxiter'") as caught:
        assert solve({"max_iter": 0}).success
    assert caught[0].filename == __file__


@pytest.mark.parametrize("solve", [solve_qp, solve_nlp])
def test_disp_prints_each_step_and_a_summary(solve, capsys):
    solve({})
    assert not capsys.readouterr().out
    result = solve({"disp": True})
    table, summary = capsys.readouterr().out.split("\n\n")
    assert len(table.splitlines()) == 1 + result.nit == 1 + len(result.extrapolation)
    assert result.message in summary and f"iterations {result.nit}," in summary


STEPS = [(10.0 ** -(k // 3), 0.9 ** (1.5**k), 2, 1.0, "taylor", [1.0] * (k % 3)) for k in range(14)]


def test_steps_become_arrays_a_table_and_a_frame():
    steps = pickle.loads(pickle.dumps(Extrapolation(STEPS)))
    assert list(steps.inner) == [k % 3 for k in range(14)]
    assert np.array_equal(np.isfinite(steps.term_norms).sum(1), steps.inner)
    assert len(repr(steps).splitlines()) == 12
    frame = steps.to_frame()
    assert list(frame.residual) == list(steps.residual) == list(pd.DataFrame(steps).residual)
    assert np.isnan(Extrapolation([]).observed_order) and Extrapolation([]).to_frame().empty


def test_observed_order_ignores_inner_steps_and_a_last_step_cut_short():
    targets = [0.5**3**k for k in range(4)] + [1e-10]
    steps = [(mu, mu * share, 4, 1.0, "taylor", []) for mu in targets for share in (50, 1e-3)]
    assert_allclose(Extrapolation(steps).observed_order, 3)
    newton = [(0.0, 0.5**2**k, 1, 1.0, "newton", []) for k in range(8)]
    assert_allclose(Extrapolation(newton).observed_order, 2)


@pytest.mark.parametrize("steps", [STEPS, []])
def test_plot_draws_the_residual(steps):
    import matplotlib

    matplotlib.use("agg")
    figure = Extrapolation(steps).plot()
    figure.canvas.draw()
    assert list(figure.axes[0].lines[0].get_ydata()) == [step[1] for step in steps]
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize(
    ("name", "hint"), [("tolerance", "tol"), ("xtoll", "tol"), ("timelimit", "time_limit")]
)
def test_a_hint_names_an_option_that_has_an_effect(name, hint):
    with pytest.warns(OptimizeWarning, match=f"mean '[afgr]?{hint}'") as caught:
        parse_options({name: 1})
    assert name != "tolerance" or "'tol'" in str(caught[0].message)
