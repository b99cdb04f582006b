"""A quadratic program, and the errors of a point in it."""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear, copy
from extrapipm.linalg.memory cimport doubles, view


cdef extern from "../../qp/errors.h" nogil:
    ctypedef struct GradientSums:
        double largest, scale, quadratic, linear, gap, support_bound, value_error, terms

    ctypedef struct LimitSums:
        double violation, scale, largest_value, weight, gap, support, complementarity, value_error

    void sum_gradient(int n, const double* x, const double* Hx, const double* cost, const double* Aty,
                      const double* multiplier, const double* unit, GradientSums* out) noexcept
    void sum_limits(int size, const double* value, const double* low, const double* high,
                    const double* multiplier, const double* unit, LimitSums* out) noexcept


@cython.no_gc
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
        self.unit = self.dual_unit = self.arena.doubles(n + m)
        for j in range(n):
            self.counting[j] = j
        for j in range(n + m):
            self.unit[j] = 1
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
        self.A.add_both_products(1, x, y, self.value + self.n, self.Aty)

    cdef void assess(self, const double* multiplier, Errors* out) noexcept nogil:
        """The errors at the point last multiplied."""
        cdef GradientSums gradient
        cdef LimitSums limits
        cdef double unit = self.objective_unit
        sum_gradient(self.n, self.value, self.Hx, self.cost, self.Aty, multiplier, self.dual_unit, &gradient)
        sum_limits(self.n + self.m, self.value, self.low, self.high, multiplier, self.unit, &limits)
        out.objective = unit * (gradient.quadratic / 2 + gradient.linear)
        out.primal, out.dual, out.gap = limits.violation, gradient.largest, unit * fabs(gradient.gap + limits.gap)
        out.primal_scale, out.dual_scale = limits.scale, gradient.scale
        out.gap_scale = unit * max(fabs(gradient.quadratic), fabs(gradient.linear), fabs(limits.support))
        out.complementarity = unit * limits.complementarity
        out.value_error = unit * (gradient.value_error + limits.value_error + ROUNDING * gradient.terms)
        out.resolution = 1e-13 * out.gap_scale + 1e-16 * unit * limits.weight * limits.largest_value
        out.support, out.support_bound = unit * limits.support, unit * gradient.support_bound
        if not out.gap < INFINITY:
            out.primal = out.dual = out.gap = out.complementarity = out.value_error = INFINITY
            out.primal_scale = out.dual_scale = out.gap_scale = out.resolution = out.support = 0
