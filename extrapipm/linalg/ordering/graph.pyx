"""The graph of a KKT matrix."""

from libc.limits cimport INT_MAX
from libc.math cimport sqrt

# Degrees, as multiples of the root of the number of nodes.
cdef double DENSE_DEGREE = 10  # as in Amestoy, Davis and Duff's code
cdef double HUB_DEGREE = 1
cdef double HUB_RATIO = 2  # of a hub's degree to the mean among its neighbours
cdef int SHORT_LIST = 16  # entries that are always worth scanning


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
            self.postponed = <char*>self.arena.take(self.size, 1)

    def postpone(self, bint hubs):
        """Choose the nodes to order last: the dense ones and, if asked, the hubs.

        Minimum degree scans a node's list each time that a neighbour is eliminated. A hub has many
        neighbours, with short lists of their own. Returns the steps that the hubs would take.
        """
        cdef int i, q, degree
        cdef double around, steps = 0, root = sqrt(self.size)
        cdef const int* start = self.start
        for i in range(self.size):
            degree = start[i + 1] - start[i]
            self.postponed[i] = degree > max(SHORT_LIST, DENSE_DEGREE * root)
            if hubs and degree > max(SHORT_LIST, HUB_DEGREE * root) and not self.postponed[i]:
                around = 0
                for q in range(start[i], start[i + 1]):
                    around += start[self.neighbour[q] + 1] - start[self.neighbour[q]]
                if degree > HUB_RATIO * around / degree:
                    self.postponed[i] = True
                    steps += <double>degree * degree
        return steps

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
