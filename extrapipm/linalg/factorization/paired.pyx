"""Pivots of two by two for the sparse factorization of a nonconvex problem.

An equality row has almost nothing on its diagonal, and where H has little too, no order of single
pivots is stable. So each such row is paired with a variable, and a Jacobi rotation makes their
block diagonal. Rotations keep the inertia, and leave two single pivots as good as the block.
"""

cimport cython
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from extrapipm.linalg.kkt cimport KKTSolver
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport ints


cdef inline void rotate(double* first, double* second, double cosine, double sine) noexcept nogil:
    first[0], second[0] = cosine * first[0] + sine * second[0], cosine * second[0] - sine * first[0]


@cython.final
cdef class PairedSolver(KKTSolver):
    """Works through `inner`, a back end for the matrix `pairing.lower`."""

    cdef KKTSolver inner
    cdef object pairing
    cdef int pairs
    cdef int* node
    cdef int* place
    cdef double* cosine
    cdef double* sine
    cdef double* x

    def __init__(self, Matrix H not None, Matrix A not None, pairing, KKTSolver inner not None):
        KKTSolver.__init__(self, H, A, False)
        cdef int size = self.n + self.m
        self.inner, self.pairing, self.pairs = inner, pairing, pairing.count
        self.node, self.place = ints(pairing.node, size), ints(pairing.place, H.size + A.size)
        self.cosine, self.sine = self.arena.doubles(self.pairs), self.arena.doubles(self.pairs)
        self.x = self.arena.doubles(size)
        self.factor_entries = inner.factor_entries
        self.factor_cost = inner.factor_cost + 1.5 * inner.H.size + 10 * self.pairs
        self.solve_cost = inner.solve_cost + 1.5 * size

    cdef void assemble(self) noexcept nogil:
        cdef int k
        cdef double* value = self.inner.H.value
        memset(value, 0, self.inner.H.size * sizeof(double))
        for k in range(self.H.size):
            value[self.place[k]] = self.H.value[k]
        for k in range(self.A.size):
            value[self.place[self.H.size + k]] = self.A.value[k]
        for k in range(self.n + self.m):
            self.inner.shift[k] = self.shift[self.node[k]]

    cdef void diagonalize(self, int pair) noexcept nogil:
        """Find the rotation of a pair, and apply it to the pair's two rows."""
        cdef int k
        cdef const int* start = self.inner.H.start + 2 * pair
        cdef int before = start[1] - start[0] - 2  # each row ends with the pair's own block
        cdef double* upper = self.inner.H.value + start[0]
        cdef double* lower = self.inner.H.value + start[1]
        cdef double* pivot = self.inner.shift + 2 * pair
        cdef double tangent = 0, coupling = lower[before], ratio
        pivot[0] += upper[before]
        upper[before] = lower[before] = 0
        if coupling != 0:
            ratio = (pivot[0] - pivot[1]) / (2 * coupling)
            tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio))
        pivot[0] += tangent * coupling
        pivot[1] -= tangent * coupling
        self.cosine[pair] = 1 / sqrt(1 + tangent * tangent)
        self.sine[pair] = tangent * self.cosine[pair]
        for k in range(before):
            rotate(upper + k, lower + k, self.cosine[pair], self.sine[pair])

    cdef int decompose(self) except -1 nogil:
        cdef int i, k, pair
        cdef double* value = self.inner.H.value
        cdef const int* start = self.inner.H.start
        cdef const int* column = self.inner.H.column
        self.assemble()
        for pair in range(self.pairs):
            self.diagonalize(pair)
        for i in range(self.n + self.m):
            k = start[i]
            while column[k] < 2 * min(i // 2, self.pairs):
                pair = column[k] // 2
                rotate(value + k, value + k + 1, self.cosine[pair], self.sine[pair])
                k += 2
        self.inner.read_values()
        self.inner.decompose()
        self.negative, self.zero = self.inner.negative, self.inner.zero
        return 0

    cdef int substitute(self, double* v) except -1 nogil:
        cdef int k
        cdef double* x = self.x
        for k in range(self.n + self.m):
            x[k] = v[self.node[k]]
        for k in range(self.pairs):
            rotate(x + 2 * k, x + 2 * k + 1, self.cosine[k], self.sine[k])
        self.inner.substitute(x)
        for k in range(self.pairs):
            rotate(x + 2 * k, x + 2 * k + 1, self.cosine[k], -self.sine[k])
        for k in range(self.n + self.m):
            v[self.node[k]] = x[k]
        return 0
