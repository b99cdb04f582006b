"""The graph of a KKT matrix."""

from libc.limits cimport INT_MAX


cdef class Graph:
    """A node for each variable and then each row, and an edge for each entry off the diagonal.

    H and A are sparse. Only the lower triangle of H is read, so the graph is always symmetric.
    """

    def __init__(self, Matrix H not None, Matrix A not None):
        if H.dense or A.dense:
            raise ValueError("a graph needs sparse matrices")
        self.size = H.rows + A.rows
        # The orderings need twice the room of the graph.
        if 2 * (H.size + 2 * A.size + <Py_ssize_t>H.rows + A.rows) > INT_MAX:
            raise MemoryError(f"a KKT matrix of {H.size + 2 * A.size:.3g} entries overflows "
                              "32-bit indices")
        self.arena = Arena()
        with nogil:
            self.start = self.arena.ints(self.size + 2)
            count_edges(H, A, self.start + 2, self.size)
            self.neighbour = self.arena.ints(self.start[self.size + 1])
            self.entry = self.arena.ints(self.start[self.size + 1])
            self.connect(H, A, self.start + 1)

    cdef void connect(self, Matrix H, Matrix A, int* end) noexcept nogil:
        cdef int i, j, k, n = H.rows
        cdef int* neighbour = self.neighbour
        cdef int* entry = self.entry
        for i in range(n):
            for k in range(H.start[i], H.start[i + 1]):
                j = H.column[k]
                if j < i:
                    neighbour[end[i]], neighbour[end[j]] = j, i
                    entry[end[i]] = entry[end[j]] = k
                    end[i] += 1
                    end[j] += 1
        for i in range(A.rows):
            for k in range(A.start[i], A.start[i + 1]):
                j = A.column[k]
                neighbour[end[n + i]], neighbour[end[j]] = j, n + i
                entry[end[n + i]] = entry[end[j]] = H.size + k
                end[n + i] += 1
                end[j] += 1


cdef void count_edges(Matrix H, Matrix A, int* total, int size) noexcept nogil:
    """Make total[i] the sum of the degrees of nodes 0 to i."""
    cdef int i, k
    for i in range(H.rows):
        for k in range(H.start[i], H.start[i + 1]):
            if H.column[k] < i:
                total[i] += 1
                total[H.column[k]] += 1
    for i in range(A.rows):
        total[H.rows + i] = A.start[i + 1] - A.start[i]
    for k in range(A.size):
        total[A.column[k]] += 1
    for i in range(1, size):
        total[i] += total[i - 1]
