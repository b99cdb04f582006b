"""solve_many on threads, processes and a Dask cluster."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from extrapipm import QuadraticProgram, solve_many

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


def test_threads_keep_the_order_and_show_progress(capsys):
    check(progress=True)
    assert "8/8" in capsys.readouterr().err
    assert solve_many([]) == []


def test_processes_outlive_a_program_that_cannot_be_sent():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        (result,) = solve_many([QuadraticProgram([[1]], [1], callback=lambda x: None)], executor)
        assert not result.success and "lambda" in result.message
        check(executor)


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
