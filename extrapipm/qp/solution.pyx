"""A point in the user's own variables and rows, and the optimality test on the user's own data."""

cimport cython
from libc.math cimport fabs, fma

from extrapipm.core.optimality cimport Ratios, allowed, read_tolerance, error_ratio, worst
from extrapipm.core.vectors cimport copy
from extrapipm.linalg.memory cimport array_of, doubles
from extrapipm.qp.program cimport ratios_of
from extrapipm.qp.rows cimport Row, row_of

cdef double COMPONENT_LEEWAY = 100  # times atol: what is left to a row or variable with small terms


cdef struct Sum:  # with the rounding errors that were made on the way, after Ogita, Rump and Oishi
    double rounded, error


cdef inline void add_product(Sum* total, double a, double b) noexcept nogil:
    cdef double product = a * b, rounded = total.rounded + product, added = rounded - total.rounded
    total.error += fma(a, b, -product) + ((total.rounded - (rounded - added)) + (product - added))
    total.rounded = rounded


@cython.final
@cython.no_gc
cdef class Solution:
    def __cinit__(self, Program program not None):
        self.program, self.arena = program, Arena.__new__(Arena)
        self.point = <double*>self.arena.add_block((2 * <size_t>program.n + program.m) * sizeof(double))
        self.multiplier = self.point + program.n

    @staticmethod
    def at(Program program not None, x, multipliers, options):
        """The given point, tested with the tolerances of `options`."""
        cdef Solution solution = Solution(program)
        copy(program.n, doubles(x, program.n), solution.point)
        copy(program.n + program.m, doubles(multipliers, program.n + program.m), solution.multiplier)
        solution.test(read_tolerance(options))
        return solution

    @property
    def x(self):
        return array_of(self.point, self.program.n)

    @property
    def multipliers(self):
        return array_of(self.multiplier, self.program.n + self.program.m)

    @property
    def objective(self):
        return self.errors.objective

    @property
    def violation(self):
        return self.errors.primal

    @property
    def stationarity(self):
        return self.errors.dual

    @stationarity.setter
    def stationarity(self, double value):
        self.errors.dual = value

    def ratios(self, double atol, double rtol):
        """The violation, the dual residual and the gap, each over its tolerance."""
        ratios = ratios_of(&self.errors, Tolerance(atol, rtol, False, 1))
        return ratios.violation, ratios.stationarity, ratios.gap

    cdef void copy_from(self, Solution other) noexcept nogil:
        copy(2 * self.program.n + self.program.m, other.point, self.point)
        self.unresolved, self.is_ill_determined = other.unresolved, other.is_ill_determined
        self.errors, self.excess, self.componentwise = other.errors, other.excess, other.componentwise

    cdef void test(self, Tolerance tolerance) noexcept nogil:
        self.program.multiply(self.point, self.multiplier + self.program.n)
        self.program.assess(self.multiplier, &self.errors)
        cdef Ratios ratios = ratios_of(&self.errors, tolerance)
        cdef double permitted = allowed(tolerance, self.errors.gap_scale)
        if permitted < self.errors.resolution:
            ratios.gap = max(ratios.gap, error_ratio(self.exact_gap(), permitted))
        self.excess, self.primal_excess = worst(ratios), max(ratios.violation, ratios.gap)
        self.componentwise = 0
        tolerance.atol *= COMPONENT_LEEWAY
        if self.errors.primal > tolerance.atol:
            self.componentwise = self.componentwise_violation(tolerance)
        if self.errors.dual > tolerance.atol:
            self.componentwise = max(self.componentwise, self.componentwise_stationarity(tolerance))

    cdef double componentwise_violation(self, Tolerance tolerance) noexcept nogil:
        cdef int i, k, n = self.program.n
        cdef const double* x = self.program.value
        cdef double violation, size, excess = 0
        cdef Row row
        for i in range(n + self.program.m):
            violation = max(self.program.low[i] - x[i], x[i] - self.program.high[i])
            if violation > tolerance.atol:
                size = fabs(x[i])
                if i >= n:
                    row = row_of(self.program.A, i - n, self.program.counting)
                    for k in range(row.count):
                        size += fabs(row.value[k] * x[row.column[k]])
                excess = max(excess, violation / allowed(tolerance, size))
        return excess

    cdef double componentwise_stationarity(self, Tolerance tolerance) noexcept nogil:
        """This uses up the products."""
        cdef int i, k, n = self.program.n
        cdef double* residual = self.program.Hx
        cdef double* size = self.program.Aty
        cdef double excess = 0
        cdef Row row
        for i in range(n):
            residual[i] += self.program.cost[i] - size[i] - self.multiplier[i]
            size[i] = fabs(self.program.cost[i]) + fabs(self.multiplier[i])
        for i in range(n + self.program.m):
            if i < n:
                row = row_of(self.program.H, i, self.program.counting)
            else:
                row = row_of(self.program.A, i - n, self.program.counting)
            for k in range(row.count):
                size[row.column[k]] += fabs(row.value[k] * (self.point[i] if i < n else self.multiplier[i]))
        for i in range(n):
            excess = max(excess, error_ratio(fabs(residual[i]), allowed(tolerance, size[i])))
        return excess

    cdef double exact_gap(self) noexcept nogil:
        """The primal objective minus the dual one, as if summed in twice the precision."""
        cdef int i, k, n = self.program.n
        cdef Sum gap = Sum(0, 0), gradient
        cdef Row row
        for i in range(n):
            row, gradient = row_of(self.program.H, i, self.program.counting), Sum(self.program.cost[i], 0)
            for k in range(row.count):
                add_product(&gradient, row.value[k], self.point[row.column[k]])
            add_product(&gap, self.point[i], gradient.rounded)
            gap.error += self.point[i] * gradient.error
        for i in range(n + self.program.m):
            if self.multiplier[i] != 0:
                add_product(&gap, -self.multiplier[i],
                            self.program.low[i] if self.multiplier[i] > 0 else self.program.high[i])
        return fabs(gap.rounded + gap.error)
