# One way to walk the rows of a Matrix, dense or compressed.

from extrapipm.linalg.matrix cimport Matrix


cdef struct Row:
    int count
    const int* column
    double* value


cdef inline Row row_of(Matrix M, int i, const int* counting) noexcept nogil:
    """`counting` holds 0, 1, 2 and so on, one for each column."""
    if M.dense:
        return Row(M.columns, counting, M.value + <Py_ssize_t>i * M.columns)
    return Row(M.start[i + 1] - M.start[i], M.column + M.start[i], M.value + M.start[i])


cdef inline double diagonal_entry(Matrix H, int j) noexcept nogil:
    cdef int k
    if H.dense:
        return H.value[<Py_ssize_t>j * H.rows + j]
    for k in range(H.start[j], H.start[j + 1]):
        if H.column[k] == j:
            return H.value[k]
    return 0
