"""The interface that every back end implements."""

from extrapipm.linalg.memory cimport doubles, view


cdef class KKTSolver:
    """Systems with K = [[H, A'], [A, 0]] + diag(diagonal), analysed once, at construction.

    H holds both triangles. The first n entries of `diagonal` are at least zero and the last m at
    most zero. A factorization is good when `negative == m` and `zero == 0`; anything else is
    reported in those two counts, never raised.

    With `convex`, the caller promises that K is quasi-definite. A pivot that rounding has given
    the wrong sign is then replaced, counted in `zero`, and the factors stay usable.

    `factor_cost` and `solve_cost` are in the operation counts of `core.cost`.
    `factor_entries` is the number of entries in the triangular factor.
    """

    def __init__(self, Matrix H not None, Matrix A not None, bint convex):
        if H.rows != H.columns or A.columns != H.rows:
            raise ValueError("H must be square, with as many columns as A")
        self.H, self.A, self.n, self.m, self.convex = H, A, H.rows, A.rows, convex
        self.arena = Arena.__new__(Arena)
        self.shift = self.arena.doubles(self.n + self.m)

    @property
    def diagonal(self):
        return view(self.arena, self.shift, self.n + self.m)

    cdef int read_values(self) except -1 nogil:
        return 0

    cdef int decompose(self) except -1 nogil:
        with gil:
            raise TypeError("KKTSolver is only the interface of the back ends")

    cdef int substitute(self, double* v) except -1 nogil:
        with gil:
            raise TypeError("KKTSolver is only the interface of the back ends")

    cdef bint tighten_pivoting(self) noexcept nogil:
        return False

    cdef int subtract_product(self, const double* v, double* out) except -1 nogil:
        cdef int i, n = self.n
        cdef const double* shift = self.shift
        for i in range(n + self.m):
            out[i] -= shift[i] * v[i]
        self.H.add_symmetric_product(-1, v, out)
        self.A.add_both_products(-1, v, v + n, out + n, out)
        return 0

    def refresh(self):
        """Take up new values in H.data and A.data. The next `factor` uses them."""
        with nogil:
            self.read_values()

    def factor(self):
        """Factor with the present `diagonal`, and say whether the inertia is right."""
        with nogil:
            self.decompose()
        self.nfactor += 1
        return self.negative == self.m and self.zero == 0

    def tighten(self):
        return self.tighten_pivoting()

    def solve(self, v):
        """Overwrite v with the solution of K u = v, from the last factors."""
        cdef double* entries = doubles(v, self.n + self.m)
        with nogil:
            self.substitute(entries)
        self.nsolve += 1
