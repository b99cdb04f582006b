"""A matrix of fixed pattern that takes up the values of matrices whose pattern may change."""

cimport cython

from extrapipm.core.vectors cimport clear
from extrapipm.linalg.memory cimport doubles, ints

import numpy as np

cdef double SMALL = 40_000  # entries of a dense matrix below which looking for zeros does not pay
cdef double SPARSE_FRACTION = 0.1  # a larger dense matrix is compressed if it has fewer nonzeros than this


cdef Py_ssize_t merge_row(Matrix old, Matrix new, int i, int* out) noexcept:
    """Count the columns that row i has in either matrix, and list them unless `out` is NULL."""
    cdef int j, k = old.start[i], end = old.start[i + 1]
    cdef Py_ssize_t q, count = 0, first = <Py_ssize_t>i * new.columns if new.dense else new.start[i]
    cdef Py_ssize_t last = first + new.columns if new.dense else new.start[i + 1]
    for q in range(first, last + 1):
        if q < last and new.dense and new.value[q] == 0:
            continue
        j = new.columns if q == last else q - first if new.dense else new.column[q]
        while k < end and old.column[k] <= j:
            if old.column[k] < j:
                if out:
                    out[count] = old.column[k]
                count += 1
            k += 1
        if q < last:
            if out:
                out[count] = j
            count += 1
    return count


@cython.final
cdef class Storage:
    """`matrix` has the union of all patterns so far, and is a new object only when that grows."""

    def __init__(self, Matrix first not None):
        cdef double size = <double>first.rows * first.columns
        if first.dense and (size <= SMALL or first.count_nonzero(size) > SPARSE_FRACTION * size):
            self.matrix = Matrix(first.rows, first.columns, np.zeros(first.size))
        else:
            self.matrix = Matrix(first.rows, first.columns, np.zeros(0), np.zeros(0, np.int32),
                                 np.zeros(first.rows + 1, np.int32))
        self.load(first, NULL)

    def take(self, Matrix source not None, row_scale):
        self.load(source, doubles(row_scale, source.rows))

    cdef int load(self, Matrix source, const double* row_scale) except -1:
        """A source of None is zero."""
        cdef Matrix M = self.matrix
        cdef int i, j
        cdef double* row = M.value
        if source is None:
            clear(M.size, M.value)
        elif source.rows != M.rows or source.columns != M.columns:
            raise ValueError("a matrix has changed its shape")
        elif M.dense:
            for i in range(M.rows):
                source.copy_row(i, 0, row)
                for j in range(M.columns if row_scale and row_scale[i] != 1 else 0):
                    row[j] *= row_scale[i]
                row += M.columns
        elif not self.fits(source, row_scale):
            self.widen(source)
            self.fits(source, row_scale)
        return 0

    cdef bint fits(self, Matrix source, const double* row_scale) noexcept:
        """Copy the values, unless the pattern lacks an entry."""
        cdef Matrix M = self.matrix
        cdef int i, k, q, missing
        cdef double scale
        cdef const double* row
        for i in range(M.rows):
            scale, missing = row_scale[i] if row_scale else 1, 0
            if source.dense:
                row = source.value + <Py_ssize_t>i * M.columns
                for q in range(M.columns):
                    missing += row[q] != 0
                for k in range(M.start[i], M.start[i + 1]):
                    M.value[k], missing = scale * row[M.column[k]], missing - (row[M.column[k]] != 0)
            else:
                q = source.start[i]
                for k in range(M.start[i], M.start[i + 1]):
                    if q < source.start[i + 1] and source.column[q] == M.column[k]:
                        M.value[k], q = scale * source.value[q], q + 1
                    else:
                        M.value[k] = 0
                missing = source.start[i + 1] - q
            if missing:
                return False
        return True

    cdef int widen(self, Matrix source) except -1:
        cdef Matrix M = self.matrix
        cdef int i
        cdef Py_ssize_t size = 0
        for i in range(M.rows):
            size += merge_row(M, source, i, NULL)
        if size > 2**31 - 1:
            raise MemoryError(f"a matrix with {size} entries overflows 32-bit indices")
        indices, indptr = np.empty(size, np.int32), np.zeros(M.rows + 1, np.int32)
        cdef int* column = ints(indices, size)
        cdef int* start = ints(indptr, M.rows + 1)
        for i in range(M.rows):
            start[i + 1] = start[i] + merge_row(M, source, i, column + start[i])
        self.matrix = Matrix(M.rows, M.columns, np.zeros(size), indices, indptr)
        return 0
