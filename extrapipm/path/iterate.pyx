"""A point w = (x, y, s, z) in the layout of `Limits`, with its residual."""

from libc.math cimport INFINITY, sqrt

from extrapipm.core.passes cimport survey
from extrapipm.core.vectors cimport add_scaled, copy, dot
from extrapipm.linalg.memory cimport view


cdef inline double least(int size, const double* v) noexcept nogil:
    cdef int k
    cdef double a = INFINITY, b = INFINITY
    for k in range(size // 2):
        a, b = min(a, v[2 * k]), min(b, v[2 * k + 1])
    return min(a, b, v[size - 1]) if size else INFINITY


cdef class Iterate:
    """Each loop derives its own kind, which fills `r` from its functions and then summarizes it.

    A loop without the GIL cannot rebind an attribute, so it keeps its iterates and swaps their
    contents. Iterates that are swapped must come from one arena.
    """

    cdef int allocate(self, Limits limits, Arena arena) except -1:
        self.limits, self.arena = limits, arena
        self.point_at(arena.doubles(limits.size))
        self.r = arena.doubles(limits.size)
        return 0

    cdef void point_at(self, double* w) noexcept nogil:
        self.w = self.x = w
        self.y = w + self.limits.n
        self.s = self.y + self.limits.m
        self.z = self.s + self.limits.pairs

    @property
    def entries(self):
        """A view of w, until the next swap."""
        return view(self.arena, self.w, self.limits.size)

    cdef void summarize(self) noexcept nogil:
        cdef int n = self.limits.n, pairs = self.limits.pairs, linear = self.limits.size - pairs
        cdef const double* product = self.r + linear
        cdef double total, unused
        self.dual = survey(n, self.r, self.r, &total, &unused)
        self.primal = survey(linear - n, self.r + n, self.r, &total, &unused)
        self.greatest_product = survey(pairs, product, product, &total, &unused)
        self.mu, self.least_product = total / max(pairs, 1), least(pairs, product)

    cdef double distance(self, double mu) noexcept nogil:
        """The largest entry of F_mu."""
        if not self.limits.pairs:
            return max(self.primal, self.dual)
        return max(self.primal, self.dual, self.greatest_product - mu, mu - self.least_product)

    cdef double residual_norm(self, double mu) noexcept nogil:
        """The 2-norm of F_mu."""
        cdef int k, linear = self.limits.size - self.limits.pairs
        cdef double total = dot(linear, self.r, self.r)
        for k in range(linear, self.limits.size):
            total += (self.r[k] - mu) * (self.r[k] - mu)
        return sqrt(total)

    cdef void advance(self, Iterate origin, const double* direction, double primal, double dual) noexcept nogil:
        """Set w alone, to origin + direction: the share `primal` in x and s, `dual` in y and z."""
        cdef int n = self.limits.n, m = self.limits.m, pairs = self.limits.pairs
        add_scaled(n, origin.x, primal, direction, self.x)
        add_scaled(m, origin.y, dual, direction + n, self.y)
        add_scaled(pairs, origin.s, primal, direction + n + m, self.s)
        add_scaled(pairs, origin.z, dual, direction + n + m + pairs, self.z)

    cdef void copy_from(self, Iterate other) noexcept nogil:
        copy(self.limits.size, other.w, self.w)
        copy(self.limits.size, other.r, self.r)
        self.primal, self.dual, self.mu = other.primal, other.dual, other.mu
        self.least_product, self.greatest_product = other.least_product, other.greatest_product

    cdef void swap(self, Iterate other) noexcept nogil:
        cdef double* w = self.w
        self.point_at(other.w)
        other.point_at(w)
        self.r, other.r = other.r, self.r
        self.primal, other.primal = other.primal, self.primal
        self.dual, other.dual = other.dual, self.dual
        self.mu, other.mu = other.mu, self.mu
        self.least_product, other.least_product = other.least_product, self.least_product
        self.greatest_product, other.greatest_product = other.greatest_product, self.greatest_product
