"""Users' matrices to `Matrix` objects: checked, and with no repeated or zero entries."""

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from extrapipm.core.gil cimport reacquire, release_if_long
from extrapipm.linalg.matrix cimport borrowed_matrix, dense_matrix, sparse_matrix
from extrapipm.linalg.memory cimport doubles, ints

cdef double SPARSE_FRACTION = 0.25  # with fewer nonzeros than this, compressed rows are faster
cdef double DENSE_FRACTION = 0.5  # and with more than this, they are slower and hardly smaller
cdef uint64_t MAGNITUDE = 0x7FFFFFFFFFFFFFFF  # all bits of a double but its sign

cdef enum:
    TILE = 32  # a dense matrix is compared with its transpose in tiles that fit the cache


cdef Matrix transposed(int rows, int columns, const double* value, const int* column, const int* start):
    """The transpose, with each row sorted."""
    cdef int i, k, at
    cdef Matrix T = sparse_matrix(columns, rows, start[rows])
    cdef int* free = T.start
    cdef void* thread = release_if_long(T.size)
    free[columns] = 0
    for k in range(start[rows]):
        free[column[k]] += 1
    for i in range(columns):
        free[i + 1] += free[i]
    for i in range(rows - 1, -1, -1):
        for k in range(start[i + 1] - 1, start[i] - 1, -1):
            at = free[column[k]] = free[column[k]] - 1
            T.column[at], T.value[at] = i, value[k]
    reacquire(thread)
    return T


cdef Matrix tidied(Matrix M):
    """Add up repeats and drop zeros in sorted rows."""
    cdef int i, k = 0, kept = 0, end, j
    cdef double total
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
    M.size = kept
    return M


cdef Py_ssize_t count_nonzeros(str name, const double* value, Py_ssize_t size) except -1:
    """It refuses entries that are not finite."""
    # By integer arithmetic on the bits, which every compiler turns into vector code.
    cdef Py_ssize_t k
    cdef uint64_t bits = 0, nonzeros = 0, spoiled = 0
    cdef void* thread = release_if_long(size)
    for k in range(size):
        memcpy(&bits, value + k, 8)
        bits &= MAGNITUDE
        nonzeros += (bits + MAGNITUDE) >> 63
        spoiled |= bits + (<uint64_t>1 << 52)  # the exponent of NaN and inf carries into the sign
    reacquire(thread)
    if spoiled >> 63:
        raise ValueError(f"{name} contains NaN or inf")
    return nonzeros


cpdef Matrix from_compressed(str name, int rows, int columns, data, indices, indptr, bint by_columns,
                             bint may_be_dense=False):
    """From the arrays of a CSR or CSC matrix, which may be unsorted, or malformed."""
    cdef int k, size = len(data)
    cdef int major = columns if by_columns else rows, minor = rows if by_columns else columns
    if len(indptr) != major + 1 or len(indices) != size:
        raise ValueError(f"{name} is a sparse matrix whose arrays differ in length")
    cdef const int* start = ints(indptr, major + 1)
    cdef const int* index = ints(indices, size)
    cdef const double* value = doubles(data, size)
    cdef bint sound = start[0] == 0 and start[major] <= size
    for k in range(major):
        sound &= start[k] <= start[k + 1]
    for k in range(start[major] if sound else 0):
        sound &= <unsigned>index[k] < <unsigned>minor
    if not sound:
        raise ValueError(f"{name} is a sparse matrix with indices out of range")
    cdef Matrix M
    if may_be_dense and start[major] > DENSE_FRACTION * rows * columns:
        M = expanded(rows, columns, value, index, start, by_columns)
        return from_entries(name, rows, columns, M.value, M, True)
    M = transposed(major, minor, value, index, start)
    if not by_columns:
        M = transposed(minor, major, M.value, M.column, M.start)
    M = tidied(M)
    count_nonzeros(name, M.value, M.size)
    return M


cdef Matrix expanded(int rows, int columns, const double* value, const int* index, const int* start,
                     bint by_columns):
    cdef Matrix M = dense_matrix(rows, columns)
    cdef Py_ssize_t i, k, outer = 1 if by_columns else columns, inner = columns if by_columns else 1
    cdef double* out = M.value
    cdef void* thread = release_if_long(M.size)
    for i in range(columns if by_columns else rows):
        for k in range(start[i], start[i + 1]):
            out[i * outer + index[k] * inner] += value[k]
    reacquire(thread)
    return M


cdef Matrix compress(int rows, int columns, const double* value, Py_ssize_t nonzeros):
    cdef Matrix M = sparse_matrix(rows, columns, nonzeros)
    cdef int i, j, k = 0
    for i in range(rows):
        for j in range(columns):
            if value[j] != 0:
                M.column[k], M.value[k] = j, value[j]
                k += 1
        value += columns
        M.start[i + 1] = k
    return M


cdef Matrix copy_of(int rows, int columns, const double* value):
    cdef Matrix M = dense_matrix(rows, columns)
    memcpy(M.value, value, M.size * sizeof(double))
    return M


cdef Matrix from_entries(str name, int rows, int columns, double* value, object owner, bint borrow):
    """From rows that lie one after another in memory, which it may `borrow` from `owner`."""
    cdef Py_ssize_t size = <Py_ssize_t>rows * columns, nonzeros = count_nonzeros(name, value, size)
    if nonzeros < SPARSE_FRACTION * size:
        return compress(rows, columns, value, nonzeros)
    return borrowed_matrix(rows, columns, value, owner) if borrow else copy_of(rows, columns, value)


def from_dense(str name, array, bint borrow):
    """From a C-contiguous 2-D float64 array."""
    cdef int rows, columns
    rows, columns = array.shape
    return from_entries(name, rows, columns, doubles(array, <Py_ssize_t>rows * columns), array, borrow)


cpdef Matrix empty(int rows, int columns):
    return sparse_matrix(rows, columns, 0)


cdef Matrix stack(list blocks, int columns):
    """The blocks, one above the other. Each has some rows."""
    cdef Matrix block, M
    cdef int i, row = 0
    cdef Py_ssize_t size = 0, at = 0
    cdef double dense_entries = 0
    if len(blocks) < 2:
        return blocks[0] if blocks else sparse_matrix(0, columns, 0)
    for block in blocks:
        row += block.rows
        dense_entries += block.size * block.dense
    if dense_entries > DENSE_FRACTION * row * columns:
        M, row = dense_matrix(row, columns), 0
        for block in blocks:
            for i in range(block.rows):
                block.copy_row(i, 0, M.value + <Py_ssize_t>(row + i) * columns)
            row += block.rows
        return M
    for i, block in enumerate(blocks):
        if block.dense:
            block = blocks[i] = compress(block.rows, columns, block.value,
                                         count_nonzeros("", block.value, block.size))
        size += block.size
    M, row = sparse_matrix(row, columns, size), 0
    for block in blocks:
        memcpy(M.value + at, block.value, block.size * sizeof(double))
        memcpy(M.column + at, block.column, block.size * sizeof(int))
        for i in range(block.rows):
            M.start[row + i] = at + block.start[i]
        row, at = row + block.rows, at + block.size
    return M


cdef bint is_symmetric(Py_ssize_t n, const double* value) noexcept nogil:
    cdef Py_ssize_t i, j, top, left
    cdef bint same = True
    for top in range(n // TILE + 1):
        for left in range(top + 1):
            for i in range(top * TILE, min((top + 1) * TILE, n)):
                for j in range(left * TILE, min((left + 1) * TILE, i)):
                    same &= memcmp(value + i * n + j, value + j * n + i, 8) == 0
            if not same:
                return False
    return True


cpdef tuple symmetrized(Matrix H):
    """(H + H') / 2, and the largest difference between the two."""
    if not H.dense:
        return symmetrized_sparse(H)
    cdef Py_ssize_t i, j, top, left, n = H.rows
    cdef const double* value = H.value
    cdef void* thread = release_if_long(H.size)
    cdef bint same = is_symmetric(n, value)
    reacquire(thread)
    if same:
        return H, 0.0
    cdef Matrix S = dense_matrix(n, n)
    cdef double gap = 0
    for top in range(n // TILE + 1):
        for left in range(top + 1):
            for i in range(top * TILE, min((top + 1) * TILE, n)):
                for j in range(left * TILE, min((left + 1) * TILE, i + 1)):
                    gap = max(gap, fabs(value[i * n + j] - value[j * n + i]))
                    S.value[i * n + j] = S.value[j * n + i] = value[i * n + j] / 2 + value[j * n + i] / 2
    return S, gap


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
    cdef Matrix S = sparse_matrix(H.rows, H.rows, 2 * H.size)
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
