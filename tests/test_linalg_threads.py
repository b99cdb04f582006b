"""A factor that is divided among threads: right, and the same bits for any number of them."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from extrapipm import quadprog, solve_many
from extrapipm.linalg import capacity
from extrapipm.linalg.backends import analyse
from extrapipm.linalg.factorization import branches
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.dissection import nested_dissection
from extrapipm.linalg.ordering.graph import Graph
from extrapipm.linalg.threads import limit, pool


@contextmanager
def threads(count):
    earlier = pool.get_limit()
    pool.set_limit(count)
    try:
        yield
    finally:
        pool.set_limit(earlier)


def matrix(M):
    M = sp.csr_matrix(M, dtype=float)
    M.sort_indices()
    return Matrix(*M.shape, M.data, M.indices, M.indptr)


def mesh(*sides):
    H = sp.csr_matrix((1, 1))
    for side in sides:
        H = sp.kronsum(H, sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side)), format="csr")
    return H


def obstacle(*sides):
    H = mesh(*sides)
    return {"H": H, "f": np.random.default_rng(0).normal(size=H.shape[0]), "lb": -0.3, "ub": 0.3}


def check_against_the_matrix(H, A, rng, counts):
    """Returns the numbers of branches and of panels in the trunk."""
    (m, n), solutions = A.shape, []
    kkt = analyse(matrix(H), matrix(A), convex=True, name="ldl")
    b = rng.normal(size=n + m)
    diagonals = np.r_[np.ones(n), -np.ones(m)] * rng.uniform(0.5, 2, (2, n + m))
    for count in counts:
        with threads(count):
            for kkt.diagonal[:] in diagonals:  # the first leaves its traces for the second
                assert kkt.factor()
                kkt.solve(x := b.copy())
        solutions.append(x)
    K = sp.bmat([[H, A.T], [A, None]]) + sp.diags(diagonals[1])
    assert abs(K @ x - b).max() < 1e-12 * (abs(K) @ abs(x)).max()
    for other in solutions:
        assert_array_equal(other, x)
    return kkt.tasks


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(1, 500), st.integers(1, 200), st.integers(0, 12))
def test_any_pattern_can_be_divided(seed, n, m, dense_rows):
    rng = np.random.default_rng(seed)
    B = sp.random(n, n, min(1, rng.choice([0, 0.5, 2]) / n), random_state=rng)
    short = sp.random(m, n, min(1, rng.uniform(0, 4) / n), random_state=rng)
    A = sp.vstack([short, rng.normal(size=(dense_rows, n))])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(branches, "LEAST_WORK", 0)
        patch.setattr(branches, "HANDOVER", 0)
        check_against_the_matrix(B @ B.T, A, rng, (1, 3))


@pytest.mark.parametrize("sides", [(250, 250), (22, 22, 22)])
def test_a_mesh_is_divided(sides):
    H, rng = mesh(*sides), np.random.default_rng(0)
    A = sp.vstack([sp.eye(H.shape[0], format="csr")[::7], np.ones((1, H.shape[0]))])
    branch_count, trunk_panels = check_against_the_matrix(H, A, rng, (1, 2, 5))
    assert branch_count >= 8 and trunk_panels >= 8


def test_the_ordering_does_not_depend_on_the_threads():
    H, orders = mesh(20, 20, 20), []
    for count in (1, 2, 4):
        with threads(count):
            orders.append(nested_dissection(Graph(matrix(H), matrix(H[:0]))).order)
    assert orders[0] == orders[1] == orders[2]


def test_the_users_arithmetic_keeps_its_subnormal_numbers():
    least = sys.float_info.min
    check_against_the_matrix(mesh(5, 5), mesh(5, 5)[:2], np.random.default_rng(0), (1,))
    assert (least / 4) * 4 == least


def test_small_factors_and_chains_stay_whole():
    for H in (mesh(20, 20), mesh(3, 50_000)):
        no_rows = matrix(sp.csr_matrix((0, H.shape[0])))
        assert analyse(matrix(H), no_rows, convex=True, name="ldl").tasks == (1, 0)


def test_bad_pivots_are_counted_in_every_branch():
    H = mesh(20, 20, 20)
    kkt = analyse(matrix(H), matrix(sp.csr_matrix((0, H.shape[0]))), convex=True, name="ldl")
    kkt.diagonal[:] = 10
    kkt.diagonal[::100] = -100
    with threads(3):
        assert not kkt.factor()
    assert kkt.zero == 80


@pytest.fixture(scope="module")
def solved():
    qp = obstacle(20, 20, 20)
    with threads(1):
        result = quadprog(**qp)
    assert result.success
    return qp, result.x


def test_callers_on_several_threads_get_the_same_bits(solved):
    qp, x = solved
    with threads(3), ThreadPoolExecutor(3) as callers:
        for result in callers.map(lambda _: quadprog(**qp), range(3)):
            assert_array_equal(result.x, x)


def solve_with_helpers(qp):
    return pool.count_helpers(), quadprog(**qp).x, pool.count_helpers()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_starts_its_own_helpers(solved):
    qp, x = solved
    with threads(2):
        quadprog(**qp)
        assert pool.count_helpers()
        with multiprocessing.get_context("fork").Pool(1) as child:
            before, found, after = child.apply_async(solve_with_helpers, (qp,)).get(60)
    assert (before, after) == (0, 1)
    assert_array_equal(found, x)


def test_idle_helpers_end_and_a_batch_starts_none(solved):
    qp, x = solved
    for _ in range(1000):
        if not pool.count_helpers():
            break
        threading.Event().wait(0.01)
    with threads(2):
        results = solve_many([qp, qp])
        assert pool.count_helpers() == 0
        assert_array_equal(quadprog(**qp).x, x)
        assert pool.count_helpers() == 1
    assert_array_equal(results[1].x, x)


def test_threadpoolctl_sets_the_limit():
    pytest.importorskip("threadpoolctl", "3.2")
    code = """if True:
        from threadpoolctl import threadpool_limits
        from extrapipm.linalg.threads import pool
        pool.set_limit(3)
        with threadpool_limits(1):
            assert pool.get_limit() == 1
        with threadpool_limits(2, user_api="extrapipm"):
            assert pool.get_limit() == 2
        assert pool.get_limit() == 3
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_environment_sets_the_first_limit():
    code = "from extrapipm.linalg.threads import pool; print(pool.get_limit())"
    environment = os.environ | {"OMP_NUM_THREADS": "3,2"}
    assert int(subprocess.check_output([sys.executable, "-c", code], env=environment)) == 3


@pytest.mark.parametrize("asked", ["", "0", "-2", "many"])
@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 8), ("250000 100000", 3)])
def test_otherwise_the_cores_do(monkeypatch, tmp_path, asked, quota, cores):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(capacity, "CGROUP_ROOT", tmp_path)
    (tmp_path / "cpu.max").write_text(quota)
    assert limit.default_threads() == cores


def test_no_import_is_hooked():
    code = """if True:
        import sys, scipy.optimize
        before = list(sys.meta_path)
        import extrapipm
        assert sys.meta_path == before
    """
    subprocess.run([sys.executable, "-c", code], check=True)
