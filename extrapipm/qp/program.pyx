"""A quadratic program, and the errors of a point in it."""

from libc.math cimport INFINITY, fabs

from extrapipm.core.vectors cimport clear, copy
from extrapipm.linalg.memory cimport doubles, view


cdef class Program:
    """Minimize x'Hx / 2 + f'x with lower <= (x, A x) <= upper.

    There is one multiplier for each variable and each row, positive at a lower limit and negative
    at an upper one: H x + f = multipliers[:n] + A' multipliers[n:].
    """

    def __init__(self, Matrix H not None, f, Matrix A not None, lower, upper):
        if H.columns != H.rows or A.columns != H.rows:
            raise ValueError("H must be square, with as many columns as A")
        self.allocate(H, A)
        copy(self.n, doubles(f, self.n), self.cost)
        copy(self.n + self.m, doubles(lower, self.n + self.m), self.low)
        copy(self.n + self.m, doubles(upper, self.n + self.m), self.high)

    cdef int allocate(self, Matrix H, Matrix A) except -1:
        cdef int j, n = H.rows, m = A.rows
        self.H, self.A, self.n, self.m, self.objective_unit = H, A, n, m, 1
        self.arena = Arena.__new__(Arena)
        self.cost, self.Hx, self.Aty = self.arena.doubles(n), self.arena.doubles(n), self.arena.doubles(n)
        self.low, self.high = self.arena.doubles(n + m), self.arena.doubles(n + m)
        self.value, self.counting = self.arena.doubles(n + m), self.arena.ints(n)
        for j in range(n):
            self.counting[j] = j
        return 0

    @property
    def f(self):
        return view(self.arena, self.cost, self.n)

    @property
    def lower(self):
        return view(self.arena, self.low, self.n + self.m)

    @property
    def upper(self):
        return view(self.arena, self.high, self.n + self.m)

    cdef void multiply(self, const double* x, const double* y) noexcept nogil:
        clear(self.n, self.Hx)
        clear(self.n, self.Aty)
        copy(self.n, x, self.value)
        clear(self.m, self.value + self.n)
        self.H.add_symmetric_product(1, x, self.Hx)
        self.A.add_product(1, x, self.value + self.n)
        self.A.add_transposed_product(1, y, self.Aty)

    cdef void assess(self, const double* multiplier, Errors* out) noexcept nogil:
        """The errors at the point last multiplied."""
        cdef int i, n = self.n
        cdef const double* x = self.value
        cdef const double* low = self.low
        cdef const double* high = self.high
        cdef double primal = 0, dual = 0, primal_scale = 0, dual_scale = 0, complementarity = 0
        cdef double quadratic = 0, linear = 0, support = 0, largest = 0, weight = 0, gap = 0, bound = 0
        cdef const double* sides[3]
        sides[0], sides[1], sides[2] = x, low, high
        cdef double size = 1, normal, residual, limit, term, unit = self.objective_unit
        for i in range(n):
            if self.unit != NULL:
                size = self.dual_unit[i]
            normal = self.Aty[i] + multiplier[i]
            residual = self.Hx[i] + self.cost[i] - normal
            dual = max(dual, size * fabs(residual))
            dual_scale = max(dual_scale, size * max(fabs(self.Hx[i]), fabs(self.cost[i]), fabs(normal)))
            quadratic += x[i] * self.Hx[i]
            linear += x[i] * self.cost[i]
            gap += x[i] * residual
            bound += fabs(x[i] * normal)
        for i in range(n + self.m):
            if self.unit != NULL:
                size = self.unit[i]
            primal = max(primal, size * max(low[i] - x[i], x[i] - high[i]))
            primal_scale = max(primal_scale, size * fabs(x[i]))
            largest, weight = max(largest, fabs(x[i])), weight + fabs(multiplier[i])
            # Chosen by index, since a branch on the sign could not be predicted.
            limit = sides[(multiplier[i] > 0) + 2 * (multiplier[i] < 0)][i]
            term = multiplier[i] * (x[i] - limit)
            gap, support = gap + term, support + multiplier[i] * limit
            complementarity += (term + fabs(term)) * (low[i] != high[i])
        out.objective = unit * (quadratic / 2 + linear)
        if not fabs(gap) < INFINITY:
            primal = dual = gap = complementarity = INFINITY
            primal_scale = dual_scale = support = largest = weight = quadratic = linear = 0
        out.primal, out.dual, out.gap = primal, dual, unit * fabs(gap)
        out.support, out.support_bound = unit * support, unit * bound
        out.complementarity = unit * complementarity / 2
        out.primal_scale, out.dual_scale = primal_scale, dual_scale
        out.gap_scale = unit * max(fabs(quadratic), fabs(linear), fabs(support))
        out.resolution = 1e-13 * out.gap_scale + 1e-16 * unit * weight * largest
