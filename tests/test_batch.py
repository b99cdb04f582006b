"""solve_many on threads, processes and a Dask cluster."""

import multiprocessing
import random
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from extrapipm import QuadraticProgram, quadprog, solve_many

TARGETS = np.random.default_rng(0).normal(size=(6, 4))


def check(executor=None, **keywords):
    """Projections onto a box, with an infeasible program and a faulty one among them."""
    programs = [QuadraticProgram(np.eye(4), -target, lb=0, ub=1) for target in TARGETS]
    faulty = {"H": np.eye(2), "f": [1, np.nan]}
    infeasible = QuadraticProgram(np.eye(1), [0], [[1]], [-1], lb=0)
    results = solve_many(iter([faulty, infeasible, *programs]), executor, **keywords)
    assert [result.status for result in results] == [4, 2] + [0] * len(programs)
    assert isinstance(results[0].error, ValueError) and "NaN" in results[0].message
    assert_allclose([result.x for result in results[2:]], TARGETS.clip(0, 1), atol=1e-8)


def check_nonlinear(executor=None, fun=rosen):
    """On the line x[1] = 1, Rosenbrock's function has a minimum on each side of 0."""
    line = {"fun": fun, "bounds": [(-2, 2), (1, 1)]}
    programs = [line | {"x0": [start, 1]} for start in (-1.5, 0.5, np.nan, -0.5)]
    left, right, faulty, again, qp = solve_many([*programs, {"H": [[1]], "f": [-3]}], executor)
    root = -(1 + np.sqrt(0.98)) / 2
    assert_allclose([left.x[0], right.x[0], again.x[0], qp.x[0]], [root, 1, root, 3], rtol=1e-6)
    assert faulty.status == 4 and "x0" in faulty.message


def test_nonlinear_programs_run_on_several_threads_at_once():
    both, seen = threading.Barrier(2, timeout=20), set()

    def fun(x):
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            both.wait()
        return rosen(x)

    with ThreadPoolExecutor(2) as threads:
        check_nonlinear(threads, fun)
    assert len(seen) == 2


def test_threads_keep_the_order_and_show_progress(capsys):
    check(progress=True)
    assert "8/8" in capsys.readouterr().err
    assert solve_many([]) == []


class Awkward(Exception):
    """Pickled, but not unpickled: `args` does not fit the constructor."""

    def __init__(self, where, why):
        super().__init__(f"{where} {why}")


def raising(x, kind):
    if kind == "lock":
        raise ValueError("is negative", threading.Lock())
    raise Awkward("x", "is negative")


def test_processes_outlive_what_cannot_be_pickled_or_unpickled():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        (result,) = solve_many([QuadraticProgram([[1]], [1], callback=lambda x: None)], executor)
        assert not result.success and "lambda" in result.message
        kinds = ("lock", "constructor", Awkward("an", "argument"))
        results = solve_many([{"fun": raising, "x0": [1], "args": k} for k in kinds], executor)
        assert ["is negative" in result.message for result in results] == [True, True, False]
        assert "Awkward" in results[1].message and isinstance(results[2].error, TypeError)
        check(executor)
        check_nonlinear(executor)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_dask_cluster():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Dask's own
        distributed = pytest.importorskip("distributed")
        cluster = distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        )
        with cluster, distributed.Client(cluster) as client:
            check(client.get_executor())
            check_nonlinear(client.get_executor(), lambda x: rosen(x))

            def fresh_sample(x, drawn={}):  # noqa: B006
                return (x[0] - drawn.setdefault("target", random.SystemRandom().random())) ** 2

            twins = solve_many([{"fun": fresh_sample, "x0": [0]}] * 2, client.get_executor())
            assert twins[0].success and twins[0].x != twins[1].x


def test_a_result_does_not_depend_on_the_programs_before_it():
    """They share a shape, and so their memory, but not their units, limits, convexity or status."""
    rng, programs = np.random.default_rng(0), []
    for _ in range(600):
        unit = 10.0 ** rng.integers(-4, 5, 5) if rng.random() < 0.5 else np.ones(5)
        root = rng.normal(size=(rng.choice([1, 3, 7]), 5)) * unit
        H = (root.T @ root).astype(rng.choice([np.float32, float], p=[0.2, 0.8]))
        H[0, 0] *= rng.choice([-1, 1], p=[0.05, 0.95])
        rows = {"A": rng.normal(size=(4, 5)) * unit, "b": rng.normal(size=4) + rng.choice([-4, 2])}
        equal = {"Aeq": rng.normal(size=(1, 5)) * unit, "beq": rng.normal(size=1)}
        limit = rng.choice([3, np.inf], p=[0.8, 0.2]) / unit
        options = {"order": rng.choice([None, 1, 5]), "maxiter": rng.choice([3, 99], p=[0.1, 0.9])}
        f = rng.normal(size=5) * unit
        programs.append(
            {"H": H, "f": f, "lb": -limit, "ub": limit, "options": options, **rows, **equal}
        )
    results = solve_many(programs)
    assert {result.status for result in results} >= {0, 1, 2, 3}
    for program, result in zip(programs, results, strict=True):
        alone = quadprog(**program)
        assert (result.message, result.nfactor) == (alone.message, alone.nfactor)
        assert np.array_equal(result.x, alone.x, equal_nan=True)
