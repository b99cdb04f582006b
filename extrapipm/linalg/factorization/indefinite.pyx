"""What the dense and the sparse factorization with pivoting share."""

from extrapipm.linalg.matrix cimport Matrix

# A loose threshold delays few pivots, and refinement mends what it costs in accuracy.
cdef double FIRST_THRESHOLD = 1e-6
cdef double LAST_THRESHOLD = 0.1
cdef double TIGHTENING = 100


cdef class IndefiniteSolver(KKTSolver):
    def __init__(self, Matrix H not None, Matrix A not None):
        KKTSolver.__init__(self, H, A, False)
        cdef int j, size = self.n + self.m
        cdef Pivots* d = &self.pivots
        d.diagonal, d.coupling = self.arena.doubles(size), self.arena.doubles(size)
        d.inverse_diagonal, d.inverse_coupling = self.arena.doubles(size), self.arena.doubles(size)
        d.partner, d.rank = self.arena.ints(size), self.arena.ints(size)
        d.threshold = FIRST_THRESHOLD
        self.x, self.y = self.arena.doubles(size), self.arena.doubles(size)
        for j in range(size):
            d.rank[j] = j

    cdef bint tighten_pivoting(self) noexcept nogil:
        if self.pivots.threshold >= LAST_THRESHOLD:
            return False
        self.pivots.threshold = min(TIGHTENING * self.pivots.threshold, LAST_THRESHOLD)
        return True

    cdef void divide(self, const double* x, double* y) noexcept nogil:
        """Solve D y = x."""
        cdef int j
        cdef Pivots d = self.pivots
        for j in range(self.n + self.m):
            y[j] = d.inverse_diagonal[j] * x[j] + d.inverse_coupling[j] * x[d.partner[j]]
