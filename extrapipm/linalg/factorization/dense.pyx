"""Dense L D L' of the condensed matrix, for convex problems.

The inequality rows are eliminated first, which adds A' W A to H. The equality rows come last:
their weights would be near 1e13, and adding them to H would round it away. In a problem with few
rows, the variables that a huge diagonal entry pins to a bound are left out of the factor.
"""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from extrapipm.core.cost cimport dense_factor, dense_solve
from extrapipm.core.interrupts cimport ENTRY_COST, count_work
from extrapipm.linalg.kernels.blocks cimport (
    PANEL, Inertia, accept_pivot, factor_panel, kernels, subtract_gram_in_steps, work_size)
from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix

from extrapipm.linalg.capacity import require_memory

cdef enum:
    SHORT_ROW = 6  # a sparse row is copied to a dense one unless it is this many times shorter
    PINNING_SIZE = 100  # variables, from which it pays to leave the pinned ones out,
    FEW_ROWS = 8  # if there are so many for each row

cdef double PINNED = 1e16  # a diagonal entry so many times all of H rounds its coupling away


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    """An odd number of cache lines, so that columns are aligned and share no cache set."""
    return ((size + 7) // 8 | 1) * 8


@cython.final
cdef class DenseSolver(KKTSolver):
    cdef int size, stride, row_stride
    cdef int equalities, long_rows
    cdef int* row  # the rows of A: the equalities, the long inequalities, then the short ones
    cdef double* copies  # of the long inequalities
    cdef double* weight  # of each inequality, by its place in `row`
    cdef int pinned
    cdef int* free  # the other variables
    cdef double* inverse  # of the diagonal entry of a pinned variable, and 0 for the others
    cdef double* lower
    cdef double* x
    cdef double* work
    cdef signed char* sign

    def __init__(self, Matrix H not None, Matrix A not None, equalities=None):
        KKTSolver.__init__(self, H, A, True)
        self.sort_rows(equalities)
        self.size = self.n + self.equalities
        self.stride, self.row_stride = padded(self.size), padded(self.n)
        cdef Py_ssize_t square = <Py_ssize_t>self.stride * self.size
        cdef Py_ssize_t copies = <Py_ssize_t>self.row_stride * self.long_rows
        require_memory(square + copies)
        self.lower, self.copies = self.arena.aligned(square), self.arena.aligned(copies)
        self.x, self.weight = self.arena.aligned(self.n + self.m), self.arena.doubles(self.m)
        self.work = self.arena.aligned(work_size(self.size, self.size, self.size + self.long_rows))
        self.sign = <signed char*>self.arena.take(self.n + self.m, 1)
        memset(self.sign, 1, self.n)
        memset(self.sign + self.n, -1, self.m)
        if H.dense and FEW_ROWS * self.m <= self.n and self.n >= PINNING_SIZE:
            self.free, self.inverse = self.arena.ints(self.n), self.arena.doubles(self.n)
        self.read_values()
        self.factor_entries = self.size * (self.size + 1.0) / 2
        self.factor_cost = dense_factor(self.size, self.factor_entries * self.long_rows) + 4 * self.m
        self.solve_cost = dense_solve(self.size, copies) + 4 * self.m

    cdef int sort_rows(self, object equalities) except -1:
        cdef int i, last = self.m
        cdef Py_buffer view
        cdef char* equal = <char*>self.arena.take(self.m, 1)
        if equalities is not None:
            PyObject_GetBuffer(equalities, &view, PyBUF_C_CONTIGUOUS)
            memcpy(equal, view.buf, min(view.len, self.m))
            PyBuffer_Release(&view)
        self.row = self.arena.ints(self.m)
        for i in range(self.m):
            if equal[i]:
                self.row[self.equalities] = i
                self.equalities += 1
        for i in range(self.m):
            if equal[i]:
                continue
            if self.A.dense or self.A.start[i + 1] - self.A.start[i] > self.n // SHORT_ROW:
                self.row[self.equalities + self.long_rows] = i
                self.long_rows += 1
            else:
                last -= 1
                self.row[last] = i
        return 0

    cdef int read_values(self) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.long_rows):
            self.A.copy_row(self.row[self.equalities + k], 0, self.copies + k * self.row_stride)
        return 0

    cdef int assemble(self, double* unchecked) except -1 nogil:
        cdef int i, j, n = self.n
        cdef double* column
        for j in range(self.size):
            count_work(unchecked, ENTRY_COST * (self.size - j))
            column = self.lower + <Py_ssize_t>j * self.stride
            if j < n:
                self.H.copy_row(j, j, column)
                column[j] += self.shift[j]
            else:
                memset(column + j, 0, (self.size - j) * sizeof(double))
                column[j] = self.shift[n + self.row[j - n]]
        for i in range(self.equalities):
            self.A.copy_row(self.row[i], 0, self.x)
            for j in range(n):
                self.lower[<Py_ssize_t>j * self.stride + n + i] = self.x[j]
        return 0

    cdef int find_pinned(self) noexcept nogil:
        """Count the pinned variables, unless they are too few to repay two products in a solve."""
        cdef Py_ssize_t j, count = 0
        cdef double largest = 0
        for j in range(self.n):
            largest = max(largest, self.H.value[j * (self.n + 1)])
        for j in range(self.n):
            self.inverse[j] = 0
            if 0 < PINNED * largest < self.shift[j] < INFINITY:
                self.inverse[j] = 1 / self.shift[j]
            else:
                self.free[count] = j
                count += 1
        return self.n - count if 4 * count < 3 * self.n else 0

    cdef void assemble_free(self) noexcept nogil:
        cdef Py_ssize_t i, j, count = self.n - self.pinned
        cdef const double* source
        for j in range(count):
            source = self.H.value + <Py_ssize_t>self.free[j] * self.n
            for i in range(j, count):
                self.lower[j * self.stride + i] = source[self.free[i]]
            self.lower[j * self.stride + j] += self.shift[self.free[j]]
        for i in range(self.m):  # the rows come last, and none is condensed
            self.A.copy_row(i, 0, self.x)
            for j in range(count):
                self.lower[j * self.stride + count + i] = self.x[self.free[j]]
            j = count + i
            memset(self.lower + j * self.stride + j, 0, (self.m - i) * sizeof(double))
            self.lower[j * self.stride + j] = self.shift[self.n + i]

    cdef void substitute_pinned(self, double* v) noexcept nogil:
        """One symmetric Gauss-Seidel sweep over the pinned and the free, exact to rounding."""
        cdef int j, count = self.n - self.pinned
        cdef double* x = self.x
        cdef double* guess = self.work
        for j in range(self.n):
            guess[j] = v[j] * self.inverse[j]
        self.H.add_symmetric_product(-1, guess, v)
        for j in range(count):
            x[j] = v[self.free[j]]
        self.A.add_product(-1, guess, v + self.n)
        memcpy(x + count, v + self.n, self.m * sizeof(double))
        kernels.forward(count + self.m, count + self.m, self.lower, self.stride, x)
        kernels.backward(count + self.m, count + self.m, self.lower, self.stride, x)
        memcpy(v + self.n, x + count, self.m * sizeof(double))
        self.A.add_transposed_product(-1, x + count, v)
        memset(guess, 0, self.n * sizeof(double))
        for j in range(count):
            guess[self.free[j]] = x[j]
        self.H.add_symmetric_product(-1, guess, v)
        for j in range(self.n):
            v[j] = guess[j] + v[j] * self.inverse[j]

    cdef int condense(self, Inertia* inertia, double* unchecked) except -1 nogil:
        cdef int i, k, q, count, stop, done = 0
        cdef double scaled
        cdef double* column
        for i in range(self.equalities, self.m):
            self.weight[i] = 1 / accept_pivot(self.shift[self.n + self.row[i]], -1, inertia)
        while done < self.long_rows:
            count = min(PANEL, self.long_rows - done)
            subtract_gram_in_steps(self.n, self.n, count, self.copies + <Py_ssize_t>done * self.row_stride,
                                   self.row_stride, self.weight + self.equalities + done, self.lower,
                                   self.stride, self.work, unchecked)
            done += count
        for i in range(self.equalities + self.long_rows, self.m):
            stop = self.A.start[self.row[i] + 1]
            for k in range(self.A.start[self.row[i]], stop):
                column = self.lower + <Py_ssize_t>self.A.column[k] * self.stride
                scaled = self.weight[i] * self.A.value[k]
                for q in range(k, stop):
                    column[self.A.column[q]] -= scaled * self.A.value[q]
        return 0

    cdef int decompose(self) except -1 nogil:
        self.pinned = self.find_pinned() if self.free else 0
        cdef int width, rest = self.n + self.m - self.pinned if self.pinned else self.size
        cdef const signed char* sign = self.sign + self.pinned
        cdef double* corner = self.lower
        cdef double unchecked = 0
        cdef Inertia inertia = Inertia(True, 0, 0)
        if self.pinned:
            self.assemble_free()
        else:
            self.assemble(&unchecked)
            self.condense(&inertia, &unchecked)
        while rest:
            width = min(rest, PANEL)
            factor_panel(rest, width, corner, self.stride, sign, self.x, &inertia, self.work)
            rest, sign = rest - width, sign + width
            if rest:
                subtract_gram_in_steps(rest, rest, width, corner + width, self.stride, self.x,
                                       corner + width * (self.stride + 1), self.stride, self.work, &unchecked)
                corner += width * (self.stride + 1)
        self.negative, self.zero = inertia.negative, inertia.zero
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int i, k, n = self.n, short_rows = self.equalities + self.long_rows
        cdef double* x = self.x
        cdef double* z = x + n  # by place in `row`
        if self.pinned:
            self.substitute_pinned(v)
            return 0
        memcpy(x, v, n * sizeof(double))
        for i in range(self.equalities):
            z[i] = v[n + self.row[i]]
        for i in range(self.equalities, self.m):
            z[i] = v[n + self.row[i]] * self.weight[i]
        kernels.add_columns(n, self.long_rows, -1, self.copies, self.row_stride, x + self.size, x)
        for i in range(short_rows, self.m):
            for k in range(self.A.start[self.row[i]], self.A.start[self.row[i] + 1]):
                x[self.A.column[k]] -= self.A.value[k] * z[i]

        kernels.forward(self.size, self.size, self.lower, self.stride, x)
        kernels.backward(self.size, self.size, self.lower, self.stride, x)

        for i in range(self.equalities, self.m):
            z[i] = v[n + self.row[i]]
        kernels.add_dots(n, self.long_rows, -1, self.copies, self.row_stride, x, x + self.size)
        for i in range(short_rows, self.m):
            for k in range(self.A.start[self.row[i]], self.A.start[self.row[i] + 1]):
                z[i] -= self.A.value[k] * x[self.A.column[k]]
        memcpy(v, x, n * sizeof(double))
        for i in range(self.equalities):
            v[n + self.row[i]] = z[i]
        for i in range(self.equalities, self.m):
            v[n + self.row[i]] = z[i] * self.weight[i]
        return 0
