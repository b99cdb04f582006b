"""The option `autodiff`, as users meet it."""

import builtins
import math
import pickle
import runpy
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, rosen, rosen_der

from extrapipm import extrapipm, least_squares

MODELS = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "numpy_models.py"))["MODELS"]
DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}


def solve(fun, x0, options=None, **arguments):
    options = {"autodiff": True} | (options or {})
    return minimize(fun, x0, method=extrapipm, options=options, **arguments)


def opaque(x):
    return np.frombuffer(np.asarray(x, dtype=float).tobytes())


@pytest.mark.parametrize("build", MODELS)
def test_everyday_models_are_traced_and_solved(build):
    model = build()
    result = solve(**model)
    assert result.success and set(result.autodiff.values()) == {"traced"}
    assert result.fun == model["fun"](result.x, *model.get("args", ()))
    polished = minimize(**model | {"x0": result.x}, method="SLSQP", options={"maxiter": 3})
    assert polished.fun >= result.fun - 1e-5 * max(1, abs(result.fun))


def test_the_function_runs_three_times_and_last_at_the_solution():
    calls = []

    def fun(x):
        calls.append(x.copy())
        return rosen(x)

    result = solve(fun, [-1.2, 1])
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.hess_method == "exact" and len(calls) == 3
    assert np.array_equal(calls[-1], result.x)
    assert all(type(x) is np.ndarray for x in calls)  # no traced value is left behind
    np.testing.assert_allclose(result.hess_inv, np.linalg.inv([[802, -400], [-400, 200]]), 1e-5)
    assert pickle.loads(pickle.dumps(result)).autodiff == {"fun": "traced"}


def test_results_have_the_users_constraints_apart():
    constraints = [
        DISC,
        NonlinearConstraint(lambda x: [x[0] * x[1], x[2] ** 3], -5, [5, 0.1]),
        LinearConstraint([1, 1, 1, 0], -9, 9),
        {"type": "eq", "fun": lambda x, a: x[0] - a * x[1] ** 2, "args": (0.5,)},
    ]
    arguments = {"constraints": constraints, "bounds": [(None, None)] * 3 + [(0.2, 0.2)]}

    def fun(x):
        return np.sum((x - 1) ** 2)

    result, plain = (solve(fun, np.zeros(4), {"autodiff": on}, **arguments) for on in (True, False))
    assert result.success and len(result.autodiff) == 4
    for ours, theirs in zip(result.v + result.constr, plain.v + plain.constr, strict=True):
        np.testing.assert_allclose(ours[:3], theirs[:3], atol=1e-5)
    assert result.v[-1][3] == pytest.approx(1.6 + 0.4 * result.v[0][0])


def test_an_untraceable_function_falls_back_by_itself_and_names_its_line():
    def row(x):
        y = opaque(x)
        return 1 - y @ y

    result = solve(lambda x: 3 * x[0] - 4 * x[1], [0, 0], constraints={"type": "ineq", "fun": row})
    np.testing.assert_allclose(result.x, [-0.6, 0.8], atol=1e-6)
    assert result.autodiff["fun"] == "traced" and "result.autodiff" in result.message
    line = opaque.__code__.co_firstlineno + 1
    assert (
        f"test_autodiff.py, line {line}: return np.frombuffer("
        in result.autodiff["constraints[0].fun"]
    )


def test_a_given_jac_is_used():
    result = solve(rosen, [0, 0], jac=rosen_der, constraints=DISC)
    assert result.success and result.njev > 0
    assert result.autodiff == {"fun": "not traced: it has a jac", "constraints[0].fun": "traced"}


def swallows_the_error(x):
    try:
        return rosen(opaque(x))
    except Exception:
        return 1e10


def goes_through_text(x):
    return rosen([float(f"{value:.17g}") for value in x])


def differs_only_near_the_solution(x):
    return rosen(x) + max(0, float(f"{x[0]:.17g}") - 0.5) ** 3


def is_opaque_only_near_the_solution(x):
    return rosen(x if x[0] < 0.5 else opaque(x))


@pytest.mark.parametrize(
    "fun",
    [
        swallows_the_error,
        goes_through_text,
        differs_only_near_the_solution,
        is_opaque_only_near_the_solution,
    ],
)
def test_a_trace_that_is_not_the_function_is_dropped(fun):
    result, plain = solve(fun, [0, 0]), minimize(fun, [0, 0], method="Nelder-Mead", tol=1e-9)
    assert result.success and result.autodiff["fun"].startswith("not traced")
    assert ", line " in result.autodiff["fun"]
    np.testing.assert_allclose(result.x, plain.x, atol=1e-3)


@pytest.mark.parametrize("hidden", ["", "objective", "row"])
@pytest.mark.parametrize("is_cached", [False, True])
def test_a_constraint_that_reads_what_the_objective_stored(hidden, is_cached):
    class Simulation:
        x = None

        def cost(self, x):
            if not (is_cached and np.array_equal(x, self.x)):
                self.x = x.copy()
                self.radius = np.sum((opaque(x) if hidden == "objective" else x) ** 2)
            return 3 * self.x[0] - 4 * self.x[1]

        def margin(self, x):
            return 1 - (opaque([self.radius]) if hidden == "row" else self.radius)

    model = Simulation()
    result = solve(model.cost, [0, 0], constraints={"type": "ineq", "fun": model.margin})
    assert result.success
    np.testing.assert_allclose(result.x, [-0.6, 0.8], atol=1e-6)
    assert hidden or set(result.autodiff.values()) == {"traced"}


def test_pandas_keeps_its_own_meanings():
    pd = pytest.importorskip("pandas")
    returns = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.1, (30, 3)), columns=list("abc"))
    gaps = returns["a"].shift()

    def fun(w):
        risk = returns.dot(w).std() + (returns * w).sum(axis=1).var() + w @ returns.cov() @ w
        fit = ((gaps - np.exp(w[0] * returns["b"])) ** 2).mean() + (returns * w).mean().values[1]
        return risk + fit - np.sum(returns.mean() * w) + w @ w

    result, plain = (solve(fun, [1, 1, 1], {"autodiff": on}) for on in (True, False))
    assert result.success and result.autodiff["fun"] == "traced"
    assert type(returns) is pd.DataFrame
    np.testing.assert_allclose(result.x, plain.x, atol=1e-4)


@pytest.mark.parametrize(
    "digits",
    [lambda v: round(v, 8), lambda v: np.floor(v * 1e8) / 1e8, lambda v: int(v * 1e8) / 1e8],
)
def test_a_rounded_function_is_not_taken_for_flat(digits):
    result = solve(lambda x: digits((x[0] - 1) ** 2), [0])
    assert "it rounds" in result.autodiff["fun"] and result.x == pytest.approx(1, abs=1e-3)


def test_branches_are_traced_again():
    def fun(x):
        return sum((v - 1) ** 2 + 3 * (v - 2) ** 2 if v < 2 else (v - 1) ** 2 for v in x)

    result = solve(fun, [5, -3, 2])
    assert result.success and result.autodiff["fun"] == "traced"
    np.testing.assert_allclose(result.x, 1.75)


def test_a_start_on_a_special_case_is_not_taken_for_a_solution():
    result = solve(lambda x: 0.0 if x[0] == 0 else x[0] * (x[0] - 2), [0])
    assert result.success and result.x == pytest.approx(1)


@pytest.mark.parametrize(
    ("fun", "constraints", "x"),
    [
        (lambda x: np.abs(x[0] - [1, 2, 7]).sum() + abs(x[1] - x[0]), (), [2, 2]),
        (
            lambda x: max(
                x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * math.exp(x[1] - x[0])
            ),
            (),
            [1.139038, 0.89956],
        ),
        (lambda x: -np.min(x * [1, 3]), LinearConstraint([1, 1], ub=4), [3, 1]),
        (
            lambda x: np.sum((x - [3, 1]) ** 2),
            {"type": "ineq", "fun": lambda x: 1 - abs(x).sum()},
            [1, 0],
        ),
        (
            lambda x: np.sum((x - [0.3, 0.1]) ** 2),
            {"type": "ineq", "fun": lambda x: abs(x).sum() - 1},
            [0.6, 0.4],
        ),
        (lambda x: np.log1p(abs(x[0] - 1)) + (x[1] if x[1] > 0 else -2 * x[1]), (), [1, 0]),
    ],
)
def test_kinks(fun, constraints, x):
    result = solve(fun, [0.5, 0.7], constraints=constraints)
    assert result.success and result.fun == fun(result.x)
    np.testing.assert_allclose(result.x, x, atol=1e-5)


def test_keep_feasible_holds_for_the_calls_of_the_tracer_too():
    def fun(x):
        assert x @ x <= 1
        return 3 * x[0] - 4 * x[1] + (x[0] ** 4 if x[1] > 0.5 and x[0] > 0 else 0)

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)
    result = solve(fun, [1, 0], constraints=disc)
    assert result.success and set(result.autodiff.values()) == {"traced"}
    np.testing.assert_allclose(result.x, [-0.6, 0.8], atol=1e-6)


def test_least_squares():
    t = np.linspace(0, 2, 30)

    def residuals(p, scale, shift=0):
        return [p[0] * math.exp(-p[1] * s) - scale * math.exp(-1.5 * s) + shift for s in t]

    arguments = {"args": (2,), "kwargs": {"shift": 0}, "options": {"autodiff": True}}
    result = least_squares(residuals, [1, 1], **arguments)
    assert result.success and result.autodiff == {"fun": "traced"}
    np.testing.assert_allclose(result.x, [2, 1.5])
    exact = np.exp(-result.x[1] * t) * [np.ones(30), -result.x[0] * t]
    np.testing.assert_allclose(result.jac, exact.T, rtol=1e-14)


def snapshot():
    return [dict(names) for names in (globals(), vars(math), vars(np), vars(builtins))]


def assert_unchanged(before):
    for old, new in zip(before, snapshot(), strict=True):
        assert all(new[name] is value for name, value in old.items())
    assert "float" not in globals()


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_nothing_stays_patched_after_an_exception(error):
    def fun(x):
        if type(x) is not np.ndarray:
            raise error
        return float(math.exp(x[0]) + np.zeros(1)[0])

    before = snapshot()
    with pytest.raises(error):
        solve(fun, [0])
    assert_unchanged(before)


def test_other_threads_see_the_libraries_as_they_are():
    meeting, seen, results = threading.Barrier(3, timeout=60), [], []
    originals = math.exp, np.zeros

    def fun(x):
        if type(x) is not np.ndarray:
            meeting.wait()
            meeting.wait()
        out = np.zeros(1)
        out[0] = math.exp(x[0]) - 2 * x[0]
        return float(out.sum())

    before = snapshot()
    threads = [threading.Thread(target=lambda: results.append(solve(fun, [0]))) for _ in range(2)]
    for thread in threads:
        thread.start()
    meeting.wait()
    seen += (math.exp, np.zeros) == originals, isinstance(1.0, float), type(fun(np.ones(1)))
    meeting.wait()
    for thread in threads:
        thread.join()
    assert seen == [True, True, float]
    assert [r.autodiff["fun"] for r in results] == ["traced"] * 2
    assert [r.x[0] for r in results] == pytest.approx([math.log(2)] * 2)
    assert_unchanged(before)


def test_odd_objects_do_no_harm():
    cycle = []
    cycle += cycle, cycle

    def fun(x):
        cycle.append({"x": x})
        return type(x[0])(3) + x @ x

    result = solve(fun, [1, 1])
    assert result.success and result.autodiff["fun"].startswith("not traced")
    assert all(type(entry["x"]) is np.ndarray for entry in cycle[2:])


def test_a_buffer_of_the_users_holds_only_what_plain_calls_wrote():
    buffer = np.zeros(2)

    def fun(x):
        buffer[:] = x - [1, 2]
        return buffer @ buffer + 1

    result = solve(fun, [0, 0])
    assert result.autodiff["fun"] == "traced" and type(buffer) is np.ndarray
    assert np.array_equal(buffer, result.x - [1, 2])


def test_a_function_past_the_limit_on_size_falls_back(monkeypatch):
    monkeypatch.setattr("extrapipm.tracing.model.MOST_ITEMS", 1000)
    data = np.linspace(0, 1, 2001)
    result = solve(lambda x: np.mean((x[:, None] - data) ** 2), [0, 0], constraints=DISC)
    assert "limited to" in result.autodiff["fun"]
    assert result.autodiff["constraints[0].fun"] == "traced"
    np.testing.assert_allclose(result.x, 0.5, atol=1e-5)
