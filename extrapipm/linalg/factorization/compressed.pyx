"""A sparse back end for dense arrays that are mostly zeros."""

cimport cython

from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix

import numpy as np


class SparseCopy:
    """The entries of a matrix that are not zero, or have ever been so."""

    def __init__(self, Matrix source):
        self.source = self.matrix = source
        if source.dense:
            self.keep(np.flatnonzero(source.data != 0))

    def keep(self, places):
        rows, columns = self.source.rows, self.source.columns
        indptr = np.searchsorted(places, np.arange(rows + 1, dtype=np.int64) * columns)
        self.places = places
        self.matrix = Matrix(rows, columns, self.source.data.take(places),
                             (places % max(columns, 1)).astype(np.int32), indptr.astype(np.int32))

    def reload(self):
        """Copy the values again, into a new matrix if the pattern has to grow."""
        if self.source.dense:
            nonzero = self.source.data.reshape(-1) != 0
            nonzero[self.places] = True
            if np.count_nonzero(nonzero) > self.places.size:
                self.keep(np.flatnonzero(nonzero))
            else:
                self.source.data.take(self.places, out=self.matrix.data)


@cython.final
cdef class CompressedSolver(KKTSolver):
    """Works through `analyse(H, A)` of sparse copies, and repeats it when a zero fills in."""

    cdef readonly KKTSolver inner
    cdef object hessian, jacobian, analyse

    def __init__(self, Matrix H not None, Matrix A not None, bint convex, analyse):
        KKTSolver.__init__(self, H, A, convex)
        self.hessian, self.jacobian, self.analyse = SparseCopy(H), SparseCopy(A), analyse
        self.renew()

    cdef int renew(self) except -1:
        cdef KKTSolver inner = self.analyse(self.hessian.matrix, self.jacobian.matrix)
        inner.shift = self.shift
        self.inner, self.factor_entries = inner, inner.factor_entries
        self.factor_cost, self.solve_cost = inner.factor_cost, inner.solve_cost
        return 0

    cdef int read_values(self) except -1 nogil:
        with gil:
            self.hessian.reload()
            self.jacobian.reload()
            if self.hessian.matrix is not self.inner.H or self.jacobian.matrix is not self.inner.A:
                return self.renew()
        return self.inner.read_values()

    cdef int decompose(self) except -1 nogil:
        self.inner.decompose()
        self.negative, self.zero = self.inner.negative, self.inner.zero
        return 0

    cdef bint tighten_pivoting(self) noexcept nogil:
        return self.inner.tighten_pivoting()

    cdef int substitute(self, double* v) except -1 nogil:
        return self.inner.substitute(v)

    cdef int subtract_product(self, const double* v, double* out) except -1 nogil:
        return self.inner.subtract_product(v, out)
