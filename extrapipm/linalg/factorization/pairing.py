"""Matching equality rows with variables, to make the block pivots of `paired`."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from extrapipm.arrays import Indices, Mask
from extrapipm.linalg.matrix import Matrix

# Shares of a row's largest entry that its partner must reach. The largest are served first:
# pivots off the diagonal of a stencil would grow exponentially along the mesh.
THRESHOLDS = (0.9, 0.3, 0.01)


def _rows_of(M: Matrix) -> Indices:
    return np.repeat(np.arange(M.rows, dtype=np.int32), np.diff(M.unwrap().indptr))


def _pattern(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sp.csr_matrix:
    return sp.csr_matrix((np.ones(rows.size), (rows, columns)), shape)


def match_rows(A: Matrix, equalities: Mask) -> Indices:
    """For each row, a variable of its own that has a large entry in it, or -1."""
    rows, columns, sizes = _rows_of(A), A.unwrap().indices, np.abs(A.data)
    largest = abs(sp.csr_matrix(A.unwrap())).max(axis=1).toarray().ravel()[rows]
    partner, is_free = np.full(A.rows, -1, np.int32), np.ones(A.columns, bool)
    for threshold in THRESHOLDS:
        wanted = (equalities & (partner < 0))[rows] & is_free[columns]
        wanted &= sizes > threshold * largest
        if wanted.any():
            candidates = _pattern(rows[wanted], columns[wanted], (A.rows, A.columns))
            partner = np.maximum(partner, maximum_bipartite_matching(candidates, "column"))
            is_free[partner[partner >= 0]] = False
    return partner


class Pairing:
    """The KKT matrix renumbered, with `count` pairs of a variable and a row in front.

    `lower` has room for its blocks on and below the diagonal, each of them full. `node` gives the
    old number of each new one, and `place` the place in `lower` of each entry of H and then A.
    """

    def __init__(self, H: Matrix, A: Matrix, equalities: Mask) -> None:
        n, size = H.rows, H.rows + A.rows
        partner = match_rows(A, equalities)
        matched = np.flatnonzero(partner >= 0)
        self.count = matched.size
        paired = np.column_stack((partner[matched], n + matched)).ravel().astype(np.int32)
        is_single = np.ones(size, bool)
        is_single[paired] = False
        self.node = np.concatenate((paired, np.flatnonzero(is_single))).astype(np.int32)
        every, number = np.arange(size, dtype=np.int32), np.empty(size, np.int32)
        number[self.node] = every

        first = number[np.concatenate((_rows_of(H), n + _rows_of(A), every))]
        second = number[np.concatenate((H.unwrap().indices, A.unwrap().indices, every))]
        rows, columns = np.maximum(first, second), np.minimum(first, second)
        block = np.where(every < paired.size, every // 2, every - self.count)
        members = _pattern(every, block, (size, size))
        lower = members @ _pattern(block[rows], block[columns], (size, size)) @ members.T.tocsr()
        lower.sort_indices()
        indices, indptr = lower.indices.astype(np.int32), lower.indptr.astype(np.int32)
        self.lower = Matrix(size, size, np.zeros(lower.nnz), indices, indptr)
        keys = _rows_of(self.lower).astype(np.int64) * size + indices
        wanted = rows.astype(np.int64) * size + columns
        self.place = np.searchsorted(keys, wanted[: H.size + A.size]).astype(np.int32)
