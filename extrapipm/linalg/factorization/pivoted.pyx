"""The whole KKT matrix as one dense front, factored with pivoting for its true inertia."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from extrapipm.core.cost cimport dense_factor, dense_solve, operations
from extrapipm.core.interrupts cimport ENTRY_COST, count_work
from extrapipm.linalg.factorization.front cimport Front, eliminate, front_work
from extrapipm.linalg.factorization.indefinite cimport IndefiniteSolver
from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.matrix cimport Matrix

from extrapipm.linalg.capacity import require_memory


@cython.final
cdef class PivotedSolver(IndefiniteSolver):
    cdef Front front
    cdef double* work

    def __init__(self, Matrix H not None, Matrix A not None):
        cdef Py_ssize_t size = <Py_ssize_t>H.rows + A.rows
        require_memory(<double>size * size)
        IndefiniteSolver.__init__(self, H, A)
        self.front = Front(self.arena.aligned(size * size), size, size, 0, self.arena.ints(size))
        self.work = self.arena.aligned(front_work(size))
        while self.tighten_pivoting():  # nothing can be delayed, so strictness is free
            pass
        self.factor_entries = size * (size + 1.0) / 2
        # Each pivot is searched for, and updates its neighbours one column at a time.
        self.factor_cost = dense_factor(size, 0) + operations(0, 8.0 * size * size, 0, 12.0 * size)
        self.solve_cost = dense_solve(size, 0) + operations(4.0 * size, 0, 0, 0)

    cdef bint assemble(self) except -1 nogil:
        """False if K is not finite."""
        cdef Py_ssize_t i, j, size = self.front.size
        cdef double* column = self.front.a
        cdef double total = 0
        for i in range(self.m):
            self.A.copy_row(i, 0, self.x)
            for j in range(self.n):
                column[j * size + self.n + i] = self.x[j]
        for j in range(size):
            count_work(&self.pivots.unchecked, ENTRY_COST * (size - j))
            if j < self.n:
                self.H.copy_row(j, j, column)
            else:
                memset(column + j, 0, (size - j) * sizeof(double))
            column[j] += self.shift[j]
            for i in range(j, size):
                total += fabs(column[i])
            self.front.node[j], column = j, column + size
        return total < INFINITY

    cdef int decompose(self) except -1 nogil:
        self.front.done = self.pivots.count = self.pivots.negative = self.pivots.zero = 0
        self.negative, self.zero = 0, 1
        if self.assemble():
            eliminate(&self.front, &self.pivots, self.work)
            self.negative, self.zero = self.pivots.negative, self.pivots.zero
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int j, size = self.front.done
        cdef const int* node = self.front.node
        cdef double* x = self.x
        if size == 0:
            return 0
        for j in range(size):
            x[j] = v[node[j]]
        kernels.forward(size, size, self.front.a, size, x)
        for j in range(size):
            v[node[j]] = x[j]
        self.divide(v, self.y)
        for j in range(size):
            x[j] = self.y[node[j]]
        kernels.backward(size, size, self.front.a, size, x)
        for j in range(size):
            v[node[j]] = x[j]
        return 0
