"""The automatic choice of a back end, and the limits on the size of a factor."""

import mmap

import numpy as np
import pytest
import scipy.sparse as sp

from extrapipm.linalg import capacity
from extrapipm.linalg.backends import analyse
from extrapipm.linalg.factorization.dense import DenseSolver
from extrapipm.linalg.factorization.ldl import LDLSolver
from extrapipm.linalg.factorization.multifrontal import MultifrontalSolver
from extrapipm.linalg.factorization.pivoted import PivotedSolver
from extrapipm.linalg.matrix import Matrix


def sparse(values):
    csr = sp.csr_matrix(values, dtype=float)
    return Matrix(*csr.shape, csr.data, csr.indices.astype(np.int32), csr.indptr.astype(np.int32))


def dense(values):
    return Matrix(*values.shape, values.ravel())


def no_rows(n):
    return sparse(np.zeros((0, n)))


def test_auto_follows_the_entries_and_not_the_storage():
    full, n = np.ones((400, 400)), 400
    assert isinstance(analyse(dense(full), no_rows(n), convex=True), DenseSolver)
    assert isinstance(analyse(sparse(full), no_rows(n), convex=True), DenseSolver)
    assert isinstance(analyse(sparse(np.eye(n)), no_rows(n), convex=True), LDLSolver)
    assert analyse(dense(np.eye(n)), no_rows(n), convex=True).factor_entries == n


def test_small_nonconvex_problems_are_pivoted():
    assert isinstance(
        analyse(sparse(sp.eye(5000)), no_rows(5000), convex=False), MultifrontalSolver
    )
    kkt = analyse(sparse(np.zeros((1, 1))), sparse(np.ones((1, 1))), convex=False)
    assert isinstance(kkt, PivotedSolver)
    assert kkt.factor()  # [[0, 1], [1, 0]] has no factors without pivoting
    v = np.array([2.0, 3.0])
    kkt.solve(v)
    np.testing.assert_allclose(v, [3, 2])


def test_an_unknown_back_end_is_refused():
    with pytest.raises(ValueError, match="linear_solver"):
        analyse(sparse(np.eye(2)), no_rows(2), convex=True, name="lu")


@pytest.mark.parametrize("convex", [False, True])
def test_a_dense_factor_too_large_for_any_machine(convex):
    n = 3_000_000
    with pytest.raises(MemoryError, match=r"9e\+12 entries \(6.7\de\+04 GiB\)"):
        analyse(sparse(sp.eye(n)), no_rows(n), convex=convex, name="dense")


def test_a_sparse_factor_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: 2**26)
    rng, n = np.random.default_rng(0), 12_000
    half = sp.csr_matrix((np.ones(6 * n), rng.integers(0, n, (2, 6 * n))), (n, n))
    with pytest.raises(MemoryError, match=r"may use 0\.0625 GiB"):
        analyse(sparse(half + half.T), no_rows(n), convex=True)


def test_memory_in_use_and_indices_count_too(monkeypatch, tmp_path):
    monkeypatch.setattr(capacity, "memory_limit", lambda: 2**30)
    monkeypatch.setattr(capacity, "OWN_PAGES", tmp_path / "statm")
    (tmp_path / "statm").write_text(f"0 {2**29 // mmap.PAGESIZE + 7} 7 0 0 0 0")
    capacity.require_memory(2**26)
    capacity.require_memory(2**27, held_bytes=2**29)
    with pytest.raises(MemoryError, match=r"\(0\.75 GiB\).* 1 GiB and holds 0\.5"):
        capacity.require_memory(2**26, index_bytes=2**28)


def test_indices_overflow_even_with_memory_to_spare(monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: 2**50)
    capacity.require_memory(2**31 - 1)
    with pytest.raises(MemoryError, match="32-bit"):
        capacity.require_memory(2**31)


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/jobs/one", "jobs/memory.max"), ("4:memory:/one", "memory/one/memory.limit_in_bytes")],
)
def test_a_control_group_limits_the_memory(monkeypatch, tmp_path, membership, file):
    monkeypatch.setattr(capacity, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(capacity, "CGROUP_MEMBERSHIP", tmp_path / "self")
    (tmp_path / "self").write_text(membership + "\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456\n")
    assert capacity.memory_limit() == 123456


def test_the_address_space_limits_the_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (654321, resource.RLIM_INFINITY))
    assert capacity.memory_limit() == 654321
