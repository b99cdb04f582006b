"""Users' matrices to `Matrix` objects: checked, and with no repeated or zero entries."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport doubles, ints

import numpy as np

from extrapipm.inputs.bounds import ABSENT

cdef double SPARSE_SHARE = 0.25  # with fewer nonzeros than this, compressed rows are faster
cdef Py_ssize_t MOST_ENTRIES = 2**31 - 1
cdef uint64_t MAGNITUDE = 0x7FFFFFFFFFFFFFFF  # all bits of a double but its sign
cdef object INDEX = np.dtype(np.int32)

cdef enum:
    TILE = 32  # a dense matrix is compared with its transpose in tiles that fit the cache


cdef Matrix compressed(int rows, int columns, Py_ssize_t size):
    """Room for `size` entries. Its rows are filled in by the caller."""
    if size > MOST_ENTRIES:
        raise MemoryError(f"a matrix with {size} entries overflows 32-bit indices")
    indptr = np.zeros(rows + 1, INDEX)
    ints(indptr, rows + 1)[rows] = size
    return Matrix(rows, columns, np.empty(size), np.empty(size, INDEX), indptr)


cdef Matrix trimmed(Matrix M):
    cdef int size = M.start[M.rows]
    if size == M.size:
        return M
    return Matrix(M.rows, M.columns, M.data[:size], M.indices[:size], M.indptr)


cdef Matrix transposed(int rows, int columns, const double* value, const int* column, const int* start):
    """The transpose, with each row sorted."""
    cdef int i, k, at
    cdef Matrix T = compressed(columns, rows, start[rows])
    cdef int* free = T.start
    free[columns] = 0
    with nogil:
        for k in range(start[rows]):
            free[column[k]] += 1
        for i in range(columns):
            free[i + 1] += free[i]
        for i in range(rows - 1, -1, -1):
            for k in range(start[i + 1] - 1, start[i] - 1, -1):
                at = free[column[k]] = free[column[k]] - 1
                T.column[at], T.value[at] = i, value[k]
    return T


cdef Matrix tidied(Matrix M):
    """Add up repeats and drop zeros in sorted rows."""
    cdef int i, k = 0, kept = 0, end, j
    cdef double total
    with nogil:
        for i in range(M.rows):
            end = M.start[i + 1]
            while k < end:
                j, total = M.column[k], 0
                while k < end and M.column[k] == j:
                    total += M.value[k]
                    k += 1
                if total != 0:
                    M.column[kept], M.value[kept] = j, total
                    kept += 1
            M.start[i + 1] = kept
    return trimmed(M)


cdef Py_ssize_t count_nonzeros(str name, const double* value, Py_ssize_t size) except -1:
    # By integer arithmetic on the bits, which every compiler turns into vector code.
    cdef Py_ssize_t k
    cdef uint64_t bits = 0, nonzeros = 0, spoiled = 0
    with nogil:
        for k in range(size):
            memcpy(&bits, value + k, 8)
            bits &= MAGNITUDE
            nonzeros += (bits + MAGNITUDE) >> 63
            spoiled |= bits + (<uint64_t>1 << 52)  # the exponent of NaN and inf carries into the sign
    if spoiled >> 63:
        raise ValueError(f"{name} contains NaN or inf")
    return nonzeros


def finite_copy(str name, vector):
    count_nonzeros(name, doubles(vector, len(vector)), len(vector))
    return vector.copy()


def from_compressed(str name, int rows, int columns, data, indices, indptr, bint by_columns):
    """From the arrays of a CSR or CSC matrix, which may be unsorted, or malformed."""
    cdef int k, size = len(data)
    cdef int major = columns if by_columns else rows, minor = rows if by_columns else columns
    cdef bint sound = len(indptr) == major + 1 and len(indices) == size
    if not sound:
        raise ValueError(f"{name} is a sparse matrix whose arrays differ in length")
    cdef const int* start = ints(indptr, major + 1)
    cdef const int* index = ints(indices, size)
    cdef const double* value = doubles(data, size)
    sound = start[0] == 0 and start[major] <= size
    for k in range(major):
        sound &= start[k] <= start[k + 1]
    for k in range(start[major] if sound else 0):
        sound &= 0 <= index[k] < minor
    if not sound:
        raise ValueError(f"{name} is a sparse matrix with indices out of range")
    cdef Matrix M = transposed(major, minor, value, index, start)
    if not by_columns:
        M = transposed(minor, major, M.value, M.column, M.start)
    M = tidied(M)
    count_nonzeros(name, M.value, M.size)
    return M


cdef Matrix compress(int rows, int columns, const double* value, Py_ssize_t nonzeros):
    cdef Matrix M = compressed(rows, columns, nonzeros)
    cdef int i, j, k = 0
    for i in range(rows):
        for j in range(columns):
            if value[j] != 0:
                M.column[k], M.value[k] = j, value[j]
                k += 1
        value += columns
        M.start[i + 1] = k
    return M


def from_dense(str name, array, bint borrow):
    """From a C-contiguous 2-D float64 array, whose memory it may `borrow`."""
    cdef int rows, columns
    rows, columns = array.shape
    cdef Py_ssize_t size = <Py_ssize_t>rows * columns
    cdef const double* value = doubles(array, size)
    cdef Py_ssize_t nonzeros = count_nonzeros(name, value, size)
    if nonzeros < SPARSE_SHARE * size:
        return compress(rows, columns, value, nonzeros)
    return Matrix(rows, columns, array.ravel() if borrow else array.flatten())


def empty(int rows, int columns):
    return compressed(rows, columns, 0)


def stack(list blocks, int columns):
    """The blocks, one above the other."""
    cdef Matrix block, M
    cdef int i, row = 0, at = 0
    cdef Py_ssize_t size = 0
    cdef bint dense = True
    blocks = [block for block in blocks if block.rows]
    if len(blocks) < 2:
        return blocks[0] if blocks else compressed(0, columns, 0)
    for block in blocks:
        row += block.rows
        dense &= block.dense
    if dense:
        return Matrix(row, columns, np.concatenate([block.data for block in blocks]))
    for i, block in enumerate(blocks):
        if block.dense:
            block = blocks[i] = compress(block.rows, columns, block.value,
                                         count_nonzeros("", block.value, block.size))
        size += block.size
    M, row = compressed(row, columns, size), 0
    for block in blocks:
        memcpy(M.value + at, block.value, block.size * sizeof(double))
        memcpy(M.column + at, block.column, block.size * sizeof(int))
        for i in range(block.rows):
            M.start[row + i] = at + block.start[i]
        row, at = row + block.rows, at + block.size
    return M


def symmetrized(Matrix H not None):
    """(H + H') / 2, and the largest difference between the two."""
    cdef double gap = 0
    cdef Py_ssize_t i, j, top, left, n = H.rows
    if not H.dense:
        return symmetrized_sparse(H)
    cdef double* value = H.value
    with nogil:
        for top in range(n // TILE + 1):
            for left in range(top + 1):
                for i in range(top * TILE, min((top + 1) * TILE, n)):
                    for j in range(left * TILE, min((left + 1) * TILE, i)):
                        if value[i * n + j] != value[j * n + i]:
                            gap = max(gap, fabs(value[i * n + j] - value[j * n + i]))
    if gap == 0:
        return H, gap
    half = H.unwrap() / 2
    return Matrix(n, n, (half + half.T).ravel()), gap


cdef tuple symmetrized_sparse(Matrix H):
    cdef Matrix T = transposed(H.rows, H.rows, H.value, H.column, H.start)
    cdef int i, j, a, b, k = 0
    cdef double gap = 0, mine, mirrored
    cdef bint same = True
    for i in range(H.size):
        same &= H.column[i] == T.column[i] and H.value[i] == T.value[i]
    for i in range(H.rows):
        same &= H.start[i] == T.start[i]
    if same:
        return H, 0.0
    cdef Matrix S = compressed(H.rows, H.rows, 2 * H.size)
    for i in range(H.rows):
        a, b = H.start[i], T.start[i]
        while a < H.start[i + 1] or b < T.start[i + 1]:
            j = min(H.column[a] if a < H.start[i + 1] else H.rows,
                    T.column[b] if b < T.start[i + 1] else H.rows)
            mine = mirrored = 0
            if a < H.start[i + 1] and H.column[a] == j:
                mine, a = H.value[a], a + 1
            if b < T.start[i + 1] and T.column[b] == j:
                mirrored, b = T.value[b], b + 1
            gap = max(gap, fabs(mine - mirrored))
            S.column[k], S.value[k] = j, mine / 2 + mirrored / 2
            k += 1
        S.start[i + 1] = k
    return tidied(S), gap


def stack_limits(list parts, double absent):
    """One side of the limits, from a (name, vector or None, size, exact) for each part.

    A limit of 1e20 or more becomes `absent`, an infinity, unless it is `exact`: an equality's.
    A vector of one entry serves the whole part.
    """
    cdef Py_ssize_t k, size, total = 0, stride
    cdef double value, sign = 1 if absent > 0 else -1, largest = ABSENT
    cdef const double* given
    cdef bint exact
    for part in parts:
        total += <Py_ssize_t>part[2]
    limits = np.empty(total)
    cdef double* out = doubles(limits, total)
    for name, vector, size, exact in parts:
        stride = vector is not None and len(vector) != 1
        given = &absent if vector is None else doubles(vector, size if stride else 1)
        for k in range(size):
            value = given[k * stride]
            if value != value:
                raise ValueError(f"{name} contains NaN")
            if sign * value == -INFINITY or exact and fabs(value) == INFINITY:
                raise ValueError(f"{name}[{k}] is {value}, which no point can meet")
            out[k] = absent if not exact and sign * value >= largest else value
        out += size
    return limits
