"""Orderings, checked against elimination by hand and against the known fill of simple graphs."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import splu

from extrapipm.linalg import capacity
from extrapipm.linalg.factorization.ldl import LDLSolver
from extrapipm.linalg.matrix import Matrix
from extrapipm.linalg.ordering.choice import best_ordering
from extrapipm.linalg.ordering.dissection import nested_dissection
from extrapipm.linalg.ordering.graph import Graph
from extrapipm.linalg.ordering.tree import minimum_degree


def kkt_parts(H):
    """H, and a Jacobian without rows."""
    csr = sp.csr_matrix(H, dtype=float)
    csr.sum_duplicates()
    empty = Matrix(0, H.shape[0], np.zeros(0), np.zeros(0, np.int32), np.zeros(1, np.int32))
    indices, indptr = csr.indices.astype(np.int32), csr.indptr.astype(np.int32)
    return Matrix(*csr.shape, csr.data, indices, indptr), empty


def from_edges(size, first, second):
    half = sp.csr_matrix((np.ones(len(first)), (first, second)), (size, size))
    return half + half.T


def mesh(*sides):
    H = sp.csr_matrix((1, 1))
    for side in sides:
        H = sp.kronsum(H, sp.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (side, side)))
    return H.tocsc()


def counts_by_hand(H, order):
    pattern = H.toarray()[np.ix_(order, order)] != 0
    counts = []
    for k in range(len(order)):
        later = k + 1 + np.flatnonzero(pattern[k, k + 1 :])
        pattern[np.ix_(later, later)] = True
        counts.append(later.size)
    return counts


@pytest.mark.parametrize("ordering", [minimum_degree, nested_dissection])
@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    size=st.sampled_from([1, 2, 9, 40, 230, 450]),
    degree=st.sampled_from([0, 0.5, 1, 2, 6]),
    skew=st.sampled_from([1, 3, 30]),
    hubs=st.booleans(),
    seed=st.integers(0, 2**16),
)
def test_an_ordering_is_a_permutation_with_exact_counts(ordering, size, degree, skew, hubs, seed):
    rng = np.random.default_rng(seed)
    edges = int(degree * size)
    H = from_edges(
        size, rng.integers(0, size, edges), (size * rng.random(edges) ** skew).astype(int)
    )
    parts = kkt_parts(H)
    graph = Graph(*parts)
    graph.postpone(hubs)
    tree = ordering(graph)
    assert sorted(tree.order) == list(range(size))
    assert tree.counts == counts_by_hand(H, tree.order)
    assert tree.entries == size + sum(tree.counts)
    assert ordering(graph).order == tree.order

    kkt = LDLSolver(*parts, True, tree)
    kkt.diagonal[:] = 1 + H @ np.ones(size)
    truth = rng.normal(size=size)
    v = H @ truth + kkt.diagonal * truth
    assert kkt.factor()
    kkt.solve(v)
    np.testing.assert_allclose(v, truth, atol=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_gets_no_fill(seed):
    rng, size = np.random.default_rng(seed), 2000
    names = rng.permutation(size)
    H = from_edges(size, names[1:], names[rng.integers(0, np.arange(1, size))])
    assert minimum_degree(Graph(*kkt_parts(H))).entries == 2 * size - 1


def test_dense_rows_go_last():
    size = 20_000
    arrow = from_edges(size, np.repeat([5, 7], size), np.tile(np.arange(size), 2))
    tree = best_ordering(*kkt_parts(arrow))
    assert set(tree.order[-2:]) == {5, 7}
    assert tree.entries == 3 * size - 3


def test_hubs_along_a_band_are_not_all_set_aside():
    length, span = 90_000, 320
    path = np.arange(length)
    H = from_edges(
        length + length // span + 1,
        np.r_[path[1:], path],
        np.r_[path[:-1], length + path // span],
    )
    assert best_ordering(*kkt_parts(H)).entries < 5 * length


def test_minimum_degree_fills_a_mesh_about_as_superlu_does():
    H = mesh(60, 60)
    peer = splu(H, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert minimum_degree(Graph(*kkt_parts(H))).entries < 1.15 * peer.L.nnz


def test_dissection_is_chosen_for_a_cube_and_saves_half():
    parts = kkt_parts(mesh(26, 26, 26))
    assert best_ordering(*parts).operations < 0.5 * minimum_degree(Graph(*parts)).operations


def test_minimum_degree_gives_up_only_on_a_factor_that_is_too_large(monkeypatch):
    graph = Graph(*kkt_parts(mesh(9, 9, 9)))
    entries = minimum_degree(graph).entries
    monkeypatch.setattr(capacity, "HOPELESS", entries)
    assert minimum_degree(graph).entries == entries
    monkeypatch.setattr(capacity, "HOPELESS", entries - 1)
    with pytest.raises(MemoryError, match="at least"):
        minimum_degree(graph)
