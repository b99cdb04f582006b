"""A matrix by rows, dense or compressed, that kernels can read without the GIL."""

cimport cython
from libc.limits cimport INT_MAX
from libc.string cimport memcpy, memset

from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.memory cimport Arena, doubles, int_view, ints, view

import numpy as np

cdef enum:
    LONG_ROW = 12  # entries, from which the additions of one running sum would hold up the loop


cdef inline bint is_full(Matrix M) noexcept nogil:
    """Whether M is dense, or stores every entry and so is laid out as if it were."""
    return M.size == <Py_ssize_t>M.rows * M.columns


cdef double long_dot(int size, const double* value, const int* column,
                     const double* x) noexcept nogil:
    cdef int k = 0, j
    cdef double[4] total = [0, 0, 0, 0]
    if column[size - 1] - column[0] == size - 1:
        kernels.add_dots(size, 1, 1, value, 0, x + column[0], total)
        return total[0]
    while k + 4 <= size:
        for j in range(4):
            total[j] += value[k + j] * x[column[k + j]]
        k += 4
    for j in range(k, size):
        total[0] += value[j] * x[column[j]]
    return (total[0] + total[1]) + (total[2] + total[3])


cdef Matrix borrowed_matrix(int rows, int columns, double* value, object owner):
    cdef Matrix M = Matrix.__new__(Matrix)
    M.rows, M.columns, M.size, M.dense = rows, columns, <Py_ssize_t>rows * columns, True
    M.value, M.owner = value, owner
    return M


cdef Matrix dense_matrix(int rows, int columns):
    """Of zeros."""
    cdef Arena arena = Arena.__new__(Arena)
    cdef Py_ssize_t size = <Py_ssize_t>rows * columns
    cdef double* value = arena.aligned(size) if size > 1000 else <double*>arena.add_block(8 * size)
    return borrowed_matrix(rows, columns, value, arena)


cdef Matrix sparse_matrix(int rows, int columns, Py_ssize_t size):
    """With room for `size` entries, whose rows the caller fills in."""
    if size > INT_MAX:
        raise MemoryError(f"a matrix with {size} entries overflows 32-bit indices")
    cdef Arena arena = Arena.__new__(Arena)
    cdef Matrix M = Matrix.__new__(Matrix)
    M.rows, M.columns, M.size, M.owner = rows, columns, size, arena
    M.value = <double*>arena.add_block(sizeof(double) * size + sizeof(int) * (size + rows + 1))
    M.start = <int*>(M.value + size)
    M.column = M.start + rows + 1
    M.start[rows] = size if rows else 0
    return M


@cython.no_gc
cdef class Matrix:
    """Shares `data`, so writing into that array changes the matrix.

    Without `indices`, `data` holds the rows one after another. With them it is in CSR form, and
    the caller vouches that each row's indices are in range, sorted and distinct.
    """

    def __init__(self, int rows, int columns, data, indices=None, indptr=None):
        self.rows, self.columns = rows, columns
        self.arrays = data, indices, indptr
        self.dense = indices is None
        if self.dense:
            self.size = <Py_ssize_t>rows * columns
        else:
            self.start = ints(indptr, rows + 1)
            self.size = self.start[rows]
            self.column = ints(indices, self.size)
        self.value = doubles(data, self.size)

    cdef tuple as_arrays(self):
        if self.arrays is None:
            self.arrays = (view(self.owner, self.value, self.size),
                           None if self.dense else int_view(self.owner, self.column, self.size),
                           None if self.dense else int_view(self.owner, self.start, self.rows + 1))
        return self.arrays

    @property
    def data(self):
        return self.as_arrays()[0]

    @property
    def indices(self):
        return self.as_arrays()[1]

    @property
    def indptr(self):
        return self.as_arrays()[2]

    def __reduce__(self):
        return Matrix, (self.rows, self.columns, self.data, self.indices, self.indptr)

    cdef void add_product(self, double alpha, const double* x, double* y) noexcept nogil:
        cdef int i, k
        cdef double total
        cdef const double* value = self.value
        cdef const int* column = self.column
        cdef const int* start = self.start
        if self.size == 0:
            return
        if is_full(self):
            kernels.add_dots(self.columns, self.rows, alpha, value, self.columns, x, y)
            return
        for i in range(self.rows):
            total, k = 0, start[i]
            if start[i + 1] - k >= LONG_ROW:
                total = long_dot(start[i + 1] - k, value + k, column + k, x)
            else:
                for k in range(start[i], start[i + 1]):
                    total += value[k] * x[column[k]]
            y[i] += alpha * total

    cdef void add_transposed_product(self, double alpha, const double* x, double* y) noexcept nogil:
        cdef int i, k
        cdef double weight
        cdef const double* value = self.value
        cdef const int* column = self.column
        cdef const int* start = self.start
        if self.size == 0:
            return
        if is_full(self):
            kernels.add_columns(self.columns, self.rows, alpha, value, self.columns, x, y)
            return
        for i in range(self.rows):
            weight = alpha * x[i]
            for k in range(start[i], start[i + 1]):
                y[column[k]] += value[k] * weight

    cdef void add_both_products(self, double alpha, const double* x, const double* y, double* Mx,
                                double* Mty) noexcept nogil:
        """In one pass, since the ends of short rows cost more than their entries."""
        cdef int i, k
        cdef double total, weight
        cdef const double* value = self.value
        cdef const int* column = self.column
        cdef const int* start = self.start
        if is_full(self) or self.size > <Py_ssize_t>4 * LONG_ROW * self.rows:
            self.add_product(alpha, x, Mx)
            self.add_transposed_product(alpha, y, Mty)
            return
        for i in range(self.rows):
            total, weight = 0, alpha * y[i]
            for k in range(start[i], start[i + 1]):
                total += value[k] * x[column[k]]
                Mty[column[k]] += value[k] * weight
            Mx[i] += alpha * total

    cdef void add_symmetric_product(self, double alpha, const double* x, double* y) noexcept nogil:
        if is_full(self):
            kernels.add_symmetric(self.rows, alpha, self.value, x, y)
        else:
            self.add_product(alpha, x, y)

    cdef void copy_row(self, int i, int first, double* out) noexcept nogil:
        cdef int k
        cdef size_t size = (self.columns - first) * sizeof(double)
        if is_full(self):
            memcpy(out + first, self.value + <Py_ssize_t>i * self.columns + first, size)
            return
        memset(out + first, 0, size)
        for k in range(self.start[i], self.start[i + 1]):
            if self.column[k] >= first:
                out[self.column[k]] = self.value[k]

    def count_nonzero(self, double enough):
        """The stored entries, less the zeros of a dense matrix. It may stop at `enough`."""
        cdef Py_ssize_t j, i = 0, count = 0
        if not self.dense:
            return self.size
        while i < self.size and count < enough:
            for j in range(i, i + self.columns):
                count += self.value[j] != 0
            i += self.columns
        return count

    def dot(self, x):
        """M x"""
        y = np.zeros(self.rows)
        self.add_product(1, doubles(x, self.columns), doubles(y, self.rows))
        return y

    def transposed_dot(self, x):
        """M' x"""
        y = np.zeros(self.columns)
        self.add_transposed_product(1, doubles(x, self.rows), doubles(y, self.columns))
        return y

    def unwrap(self):
        """The same entries, shared, as a NumPy array or a SciPy CSR array."""
        if self.dense:
            return self.data.reshape(self.rows, self.columns)
        from scipy.sparse import csr_array

        return csr_array((self.data, self.indices, self.indptr), (self.rows, self.columns))
