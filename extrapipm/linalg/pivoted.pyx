"""The whole KKT matrix, dense, factored with Bunch and Kaufman's pivoting for its true inertia."""

from libc.math cimport isfinite
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dsytrf, dsytrs

from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix

from extrapipm.linalg.limits import require_room


cdef class PivotedSolver(KKTSolver):
    cdef double* lower
    cdef double* work
    cdef int* pivots
    cdef int work_size

    def __init__(self, Matrix H not None, Matrix A not None, bint convex):
        super().__init__(H, A, convex)
        cdef Py_ssize_t size = self.n + self.m
        require_room(size * size)
        self.factor_entries = size * (size + 1.0) / 2
        self.work_size = 64 * size + 1
        self.lower = self.arena.doubles(size * size)
        self.work = self.arena.doubles(self.work_size)
        self.pivots = self.arena.ints(size)
        self.factor_cost = 500 + size * size * (2 + size / 100.0)
        self.solve_cost = 100 + size * (30 + size / 4.0)

    cdef int decompose(self) except -1 nogil:
        cdef int i, j, k, info, n = self.n, size = self.n + self.m
        cdef double* lower = self.lower
        self.negative = self.zero = 0
        if size == 0:
            return 0
        memset(lower, 0, sizeof(double) * size * size)
        for i in range(n):
            if self.H.dense:
                for j in range(n):
                    lower[i * size + j] = self.H.value[i * n + j]
            else:
                for k in range(self.H.start[i], self.H.start[i + 1]):
                    lower[i * size + self.H.column[k]] = self.H.value[k]
        for i in range(self.m):
            if self.A.dense:
                for j in range(n):
                    lower[j * size + n + i] = self.A.value[i * n + j]
            else:
                for k in range(self.A.start[i], self.A.start[i + 1]):
                    lower[self.A.column[k] * size + n + i] = self.A.value[k]
        for i in range(size):
            lower[i * size + i] += self.shift[i]
        dsytrf(b"L", &size, lower, &size, self.pivots, self.work, &self.work_size, &info)
        i = 0
        while i < size:
            if self.pivots[i] < 0:
                self.negative += 1
                i += 1
            elif lower[i * size + i] == 0 or not isfinite(lower[i * size + i]):
                self.zero += 1
                lower[i * size + i] = 1
            elif lower[i * size + i] < 0:
                self.negative += 1
            i += 1
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int info, one = 1, size = self.n + self.m
        if size:
            dsytrs(b"L", &size, &one, self.lower, &size, self.pivots, v, &size, &info)
        return 0
