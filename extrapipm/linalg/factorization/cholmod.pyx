"""CHOLMOD's L D L', through scikit-sparse 0.4 or 0.5.

It works column by column, since its supernodal code needs a definite matrix. The triangular solves
are done here: 0.5 refuses them once D spans sixteen digits, as it does near any solution.
"""

cimport cython

from extrapipm.core.cost cimport evaluation, operations
from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport doubles, ints

import numpy as np
import scipy.sparse as sp

from extrapipm.linalg.capacity import require_memory
from extrapipm.linalg.ordering.choice import best_ordering

cdef double RESCUE = 1e-8  # the relative shift that gives usable factors after a zero pivot
cdef double COPIES = 3  # of the factor, with its indices: CHOLMOD's and ours


def import_cholmod():
    try:
        from sksparse import cholmod
    except ImportError as error:
        raise ImportError(
            'linear_solver="cholmod" needs scikit-sparse. Install SuiteSparse (on Debian, '
            'libsuitesparse-dev) and then run `pip install "extrapipm[cholmod]"`, or run '
            "`conda install -c conda-forge scikit-sparse`."
        ) from error
    return cholmod


def analyse_pattern(cholmod, lower):
    """A function from matrices like `lower` to their L, by columns, their D and their order."""
    if hasattr(cholmod, "CholeskyFactor"):
        factor = cholmod.CholeskyFactor(
            lower, lower=True, order="default", supernodal_mode="simplicial")

        def factorize(matrix):
            factor.factorize(matrix, ldl=True)
            L, D = factor.get_factor(kind="LDL", lower=True)
            return L, D.diagonal(), factor.get_perm()
    else:
        factor = cholmod.analyze(lower, mode="simplicial")

        def factorize(matrix):
            factor.cholesky_inplace(matrix)
            return factor.LD(), factor.D(), factor.P()
    return factorize


@cython.final
cdef class CholmodSolver(KKTSolver):
    cdef object cholmod, lower, source, factorize, pivots, order
    cdef Matrix columns  # of L, each starting at its diagonal
    cdef double* pivot
    cdef int* node
    cdef double* x

    def __init__(self, Matrix H not None, Matrix A not None, bint convex):
        KKTSolver.__init__(self, H, A, convex)
        self.cholmod = import_cholmod()
        size, tree = self.n + self.m, best_ordering(H, A)
        require_memory(COPIES * tree.entries)
        self.factor_entries = tree.entries
        self.factor_cost = evaluation(0) + operations(tree.operations + 14 * tree.entries, 0, 0, 0)
        self.solve_cost = operations(2 * tree.entries, 0, 0, size + 1)
        self.x = self.arena.doubles(size)
        rows = np.concatenate((np.repeat(np.arange(H.rows), np.diff(H.indptr)),
                               np.repeat(np.arange(H.rows, size), np.diff(A.indptr)),
                               np.arange(size)))
        columns = np.concatenate((H.indices, A.indices, np.arange(size))).astype(np.int64)
        # Entries above the diagonal share one key, the last.
        keys = np.where(rows >= columns, columns * size + rows, size * size)
        keys, self.source = np.unique(keys, return_inverse=True)
        keys = keys[keys < size * size]
        if size:
            self.lower = sp.csc_matrix(
                (np.ones(keys.size), (keys % size, keys // size)), (size, size))
            self.factorize = analyse_pattern(self.cholmod, self.lower)

    cdef tuple attempt(self, diagonal):
        """The factors with this diagonal, or None after a pivot that is zero or not finite."""
        values = np.concatenate((self.H.data, self.A.data, diagonal))
        self.lower.data[:] = np.bincount(self.source, values)[: self.lower.nnz]
        try:
            L, pivots, order = self.factorize(self.lower)
        except self.cholmod.CholmodNotPositiveDefiniteError:
            return None
        except self.cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError(
                f"CHOLMOD cannot allocate about {self.factor_entries:.3g} entries") from error
        return (L, pivots, order) if np.isfinite(pivots).all() and pivots.all() else None

    cdef int take_factors(self) except -1:
        cdef int size = self.n + self.m
        sign = np.where(np.arange(size) < self.n, 1.0, -1.0)
        factors = self.attempt(self.diagonal)
        self.zero = factors is None
        if factors is None:
            scale = 1 + np.abs(self.H.data).max(initial=0) + np.abs(self.A.data).max(initial=0)
            factors = self.attempt(self.diagonal + RESCUE * scale * sign)
        L, pivots, order = factors or (sp.identity(size, format="csc"), sign, np.arange(size))
        self.columns = Matrix(size, size, np.array(L.data), L.indices.astype(np.int32),
                              L.indptr.astype(np.int32))
        self.pivots, self.order = np.array(pivots), order.astype(np.int32)
        self.pivot, self.node = doubles(self.pivots, size), ints(self.order, size)
        self.negative = self.m if self.convex else np.count_nonzero(pivots < 0)
        if self.convex:
            self.zero += np.count_nonzero(pivots * sign[order] < 0)
        return 0

    cdef int decompose(self) except -1 nogil:
        if self.n + self.m:
            with gil:
                self.take_factors()
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int j, k, size = self.n + self.m
        cdef double value
        cdef double* x = self.x
        if self.pivot == NULL:
            return 0
        for j in range(size):
            x[j] = v[self.node[j]]
        for j in range(size):
            value = x[j]
            for k in range(self.columns.start[j] + 1, self.columns.start[j + 1]):
                x[self.columns.column[k]] -= self.columns.value[k] * value
        for j in range(size - 1, -1, -1):
            value = x[j] / self.pivot[j]
            for k in range(self.columns.start[j] + 1, self.columns.start[j + 1]):
                value -= self.columns.value[k] * x[self.columns.column[k]]
            v[self.node[j]] = x[j] = value
        return 0
