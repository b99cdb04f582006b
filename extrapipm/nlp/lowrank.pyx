"""KKT systems whose Hessian has a part of low rank, by the Sherman-Morrison-Woodbury formula."""

cimport cython

from extrapipm.core.vectors cimport clear, copy
from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.nlp.secants cimport Estimate

import numpy as np

from extrapipm.linalg.factorization.pivoted import PivotedSolver


@cython.final
cdef class LowRankSolver(KKTSolver):
    """Adds the estimate, which has at most `rank` terms, to the H of another back end."""

    cdef KKTSolver inner, capacitance
    cdef Estimate estimate
    cdef int rank
    cdef double* images  # of the estimate's vectors under the inner inverse
    cdef double* weights

    def __init__(self, KKTSolver inner not None, Estimate estimate not None, int rank):
        KKTSolver.__init__(self, inner.H, inner.A, False)
        self.inner, self.estimate, self.rank = inner, estimate, rank
        self.capacitance = PivotedSolver(
            Matrix(rank, rank, np.zeros(rank * rank)), Matrix(0, rank, np.zeros(0)))
        self.images = self.arena.doubles(<Py_ssize_t>rank * (self.n + self.m))
        self.weights = self.arena.doubles(rank)
        self.factor_cost = inner.factor_cost + rank * inner.solve_cost
        self.solve_cost, self.factor_entries = inner.solve_cost, inner.factor_entries

    cdef int read_values(self) except -1 nogil:
        return self.inner.read_values()

    cdef bint tighten_pivoting(self) noexcept nogil:
        return self.inner.tighten_pivoting()

    cdef int decompose(self) except -1 nogil:
        cdef int i, n = self.n, terms = self.estimate.terms, positive = 0
        cdef Py_ssize_t k, size = n + self.m
        cdef double* small = self.capacitance.H.value
        cdef double* shift = self.inner.shift
        cdef double* image
        copy(size, self.shift, shift)
        for i in range(n):
            shift[i] += self.estimate.diagonal[i]
        self.inner.decompose()
        clear(self.rank * self.rank, small)
        for k in range(self.rank):
            small[k * (self.rank + 1)] = self.estimate.signs[k] if k < terms else 1
            positive += small[k * (self.rank + 1)] > 0
        for k in range(terms):
            image = self.images + k * size
            copy(n, self.estimate.vectors + k * n, image)
            clear(self.m, image + n)
            self.inner.substitute(image)
            kernels.add_dots(n, terms, 1, self.estimate.vectors, n, image, small + k * self.rank)
        self.nsolve += terms
        self.capacitance.decompose()
        # Haynsworth's formula, applied to both Schur complements of the bordered matrix.
        self.negative = self.inner.negative + self.rank - self.capacitance.negative - positive
        self.zero = self.inner.zero + self.capacitance.zero
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int size = self.n + self.m, terms = self.estimate.terms
        self.inner.substitute(v)
        clear(self.rank, self.weights)
        kernels.add_dots(self.n, terms, 1, self.estimate.vectors, self.n, v, self.weights)
        self.capacitance.substitute(self.weights)
        kernels.add_columns(size, terms, -1, self.images, size, self.weights, v)
        return 0

    cdef int subtract_product(self, const double* v, double* out) except -1 nogil:
        self.estimate.add_product(-1, v, out)
        return KKTSolver.subtract_product(self, v, out)
