"""The whole KKT matrix, dense, factored with Bunch and Kaufman's pivoting for its true inertia."""

cimport cython
from libc.math cimport isfinite
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dsytrf, dsytrs

from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix

from extrapipm.linalg.capacity import require_room

cdef int LAPACK_BLOCK = 64  # columns of the workspace that dsytrf asks for


@cython.final
cdef class PivotedSolver(KKTSolver):
    cdef Py_ssize_t size
    cdef double* lower
    cdef double* work
    cdef int* pivots

    def __init__(self, Matrix H not None, Matrix A not None):
        KKTSolver.__init__(self, H, A, False)
        cdef Py_ssize_t size = <Py_ssize_t>self.n + self.m
        require_room(<double>size * size)
        self.size, self.lower = size, self.arena.doubles(size * size)
        self.work, self.pivots = self.arena.doubles(LAPACK_BLOCK * size), self.arena.ints(size)
        self.factor_entries = size * (size + 1.0) / 2
        self.factor_cost = 300 + size * size * (2.3 + size / 130.0)
        self.solve_cost = 100 + size * (40 + size / 5.0)

    cdef void assemble(self) noexcept nogil:
        cdef Py_ssize_t i, j, size = self.size
        for j in range(size):
            if j < self.n:
                self.H.copy_row(j, j, self.lower + j * size)
            else:
                memset(self.lower + j * size + j, 0, (size - j) * sizeof(double))
            self.lower[j * size + j] += self.shift[j]
        for i in range(self.m):
            self.A.copy_row(i, 0, self.work)
            for j in range(self.n):
                self.lower[j * size + self.n + i] = self.work[j]

    cdef void count_inertia(self) noexcept nogil:
        cdef Py_ssize_t j = 0
        cdef double* pivot
        while j < self.size:
            pivot = self.lower + j * (self.size + 1)
            if self.pivots[j] < 0:  # a block of two is chosen to have one eigenvalue of each sign
                self.negative += 1
                self.zero += not isfinite(pivot[0] + pivot[1] + pivot[self.size + 1])
                j += 1
            elif pivot[0] == 0 or not isfinite(pivot[0]):
                self.zero += 1
                pivot[0] = 1
            else:
                self.negative += pivot[0] < 0
            j += 1

    cdef int decompose(self) except -1 nogil:
        cdef int info, size = self.size, room = LAPACK_BLOCK * size
        self.negative = self.zero = 0
        if size:
            self.assemble()
            dsytrf(b"L", &size, self.lower, &size, self.pivots, self.work, &room, &info)
            self.count_inertia()
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int info, one = 1, size = self.size
        if size and self.pivots[0]:  # LAPACK counts from one, so zero means not yet factored
            dsytrs(b"L", &size, &one, self.lower, &size, self.pivots, v, &size, &info)
        return 0
