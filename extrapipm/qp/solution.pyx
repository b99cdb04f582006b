"""A point in the user's own variables and rows, and the one test that decides its success.

docs/status.md states the rule. Loops propose a point once it meets their aims, which are stricter.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.optimality cimport Ratios, allowed, read_tolerance, error_ratio, worst
from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport copy, largest, magnitude
from extrapipm.linalg.memory cimport array_of, doubles
from extrapipm.qp.program cimport ratios_of
from extrapipm.qp.rows cimport Row, row_of
from extrapipm.qp.sums cimport Sum, add_product, row_sum

cdef double BORROWED = 100  # times atol: the most that other rows' terms, or the origin, can excuse
cdef double LONGEST = 100  # no longer distance to a limit counts as the size of x
cdef double OFFSET_AIM = 10  # times rtol
cdef double LEAST_SIZE = 1e-4  # of the terms, where what is left of them after cancellation tends to zero


@cython.final
@cython.no_gc
cdef class Solution:
    def __cinit__(self, Program program not None):
        self.program, self.arena = program, Arena.__new__(Arena)
        self.point = <double*>self.arena.add_block((2 * <size_t>program.n + program.m) * sizeof(double))
        self.multiplier = self.point + program.n

    @staticmethod
    def at(Program program not None, x, multipliers, options, double feasibility=0):
        """The given point, tested with the tolerances of `options`."""
        cdef Solution solution = Solution(program)
        copy(program.n, doubles(x, program.n), solution.point)
        copy(program.n + program.m, doubles(multipliers, program.n + program.m), solution.multiplier)
        solution.feasibility = feasibility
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

    @property
    def fun_error(self):
        return self.errors.value_error

    def ratios(self, double atol, double rtol):
        """The violation, the dual residual and the gap, each over its tolerance."""
        ratios = ratios_of(&self.errors, Tolerance(atol, rtol, False, 1))
        return ratios.violation, ratios.stationarity, ratios.gap

    cdef void copy_from(self, Solution other) noexcept nogil:
        copy(2 * self.program.n + self.program.m, other.point, self.point)
        self.unresolved, self.is_ill_determined = other.unresolved, other.is_ill_determined
        self.errors, self.is_feasible, self.is_optimal = other.errors, other.is_feasible, other.is_optimal
        self.excess, self.componentwise, self.offset_excess = other.excess, other.componentwise, other.offset_excess

    cdef void test(self, Tolerance tolerance) noexcept nogil:
        cdef Errors* errors = &self.errors
        self.program.multiply(self.point, self.multiplier + self.program.n)
        self.program.assess(self.multiplier, errors)
        cdef Ratios ratios = ratios_of(errors, tolerance)
        cdef double permitted = allowed(tolerance, errors.gap_scale)
        if permitted < errors.resolution and not tolerance.is_default:
            ratios.gap = max(ratios.gap, error_ratio(self.exact_gap(), permitted))
        self.excess, self.componentwise, self.offset_excess = worst(ratios), 0, 0
        cdef double least_gap = tolerance.atol * min(1, LEAST_SIZE * errors.gap_scale)
        cdef double least_gradient = tolerance.atol * min(1, LEAST_SIZE * errors.dual_scale)
        permitted = allowed(tolerance, fabs(errors.objective))
        self.is_feasible = errors.primal <= tolerance.atol
        self.is_optimal = (self.is_feasible and errors.primal <= BORROWED * ROUNDING * errors.primal_scale
                           and errors.dual <= least_gradient and errors.complementarity <= least_gap
                           and errors.value_error <= permitted)
        if self.is_optimal or not errors.gap < INFINITY:  # no need to measure the terms
            return

        cdef double weight, extent, gradient
        cdef double row_rounding = self.test_rows(tolerance, &weight, &extent)
        self.is_feasible = self.componentwise <= tolerance.acceptable
        cdef double rounding = row_rounding + self.test_variables(tolerance, &gradient)
        permitted += rounding + self.feasibility * magnitude(self.program.n + self.program.m, self.multiplier)
        ratios.gap = min(error_ratio(errors.value_error, permitted), INFINITY if tolerance.is_default else ratios.gap)
        if tolerance.is_default:
            extent = min(extent, LONGEST, largest(self.program.n, self.point) * gradient / (errors.dual_scale or 1))
            self.offset_excess = max(self.offset_excess, error_ratio(
                errors.complementarity, OFFSET_AIM * (least_gap + tolerance.rtol * weight * extent) + row_rounding))
        self.is_optimal = max(self.componentwise, ratios.gap) <= tolerance.acceptable

    cdef double test_rows(self, Tolerance tolerance, double* weight, double* slack) noexcept nogil:
        """Find the sum of the multipliers and the largest slack too, as if each row had the norm 1.
        Return what the rounding of the rows does to the objective.
        """
        cdef int i, k, n = self.program.n
        cdef const double* value = self.program.value
        cdef double distance, terms, norm, permitted, rounding = 0
        cdef Row row
        weight[0] = slack[0] = 0
        for i in range(n + self.program.m):
            distance = min(value[i] - self.program.low[i], self.program.high[i] - value[i])
            terms, norm = fabs(value[i]), i < n
            if i >= n:
                row = row_of(self.program.A, i - n, self.program.counting)
                for k in range(row.count):
                    terms += fabs(row.value[k] * value[row.column[k]])
                    norm += fabs(row.value[k])
            if -distance > self.feasibility:
                permitted = min(BORROWED * tolerance.atol, tolerance.rtol * max(terms, self.errors.primal_scale))
                permitted += tolerance.atol + terms * (ROUNDING if tolerance.is_default else tolerance.rtol)
                self.componentwise = max(self.componentwise, error_ratio(-distance, permitted))
                if tolerance.is_default and norm:
                    permitted = tolerance.rtol * LONGEST * norm + ROUNDING * terms
                    self.offset_excess = max(self.offset_excess, -distance / permitted)
            elif distance < INFINITY and norm:
                slack[0] = max(slack[0], distance / norm)
            weight[0] += fabs(self.multiplier[i]) * norm
            rounding += ROUNDING * terms * fabs(self.multiplier[i])
        return rounding

    cdef double test_variables(self, Tolerance tolerance, double* gradient) noexcept nogil:
        """Likewise with the gradient, and its largest entry. This uses up the products."""
        cdef int i, k, n = self.program.n
        cdef double* residual = self.program.Hx
        cdef double* terms = self.program.Aty
        cdef double permitted, rounding = 0, scale = self.errors.dual_scale
        cdef Row row
        gradient[0] = 0
        for i in range(n):
            gradient[0] = max(gradient[0], fabs(residual[i] + self.program.cost[i]))
            residual[i] = fabs(residual[i] + self.program.cost[i] - terms[i] - self.multiplier[i])
            terms[i] = fabs(self.program.cost[i]) + fabs(self.multiplier[i])
        for i in range(n + self.program.m):
            if i < n:
                row = row_of(self.program.H, i, self.program.counting)
            else:
                row = row_of(self.program.A, i - n, self.program.counting)
            for k in range(row.count):
                terms[row.column[k]] += fabs(row.value[k] * (self.point[i] if i < n else self.multiplier[i]))
        cdef double borrowed = min(BORROWED * tolerance.atol, tolerance.rtol * scale)
        cdef double aim = OFFSET_AIM * (tolerance.atol * min(1, LEAST_SIZE * scale) + tolerance.rtol * gradient[0])
        for i in range(n):
            permitted = borrowed + allowed(tolerance, terms[i])
            self.componentwise = max(self.componentwise, error_ratio(residual[i], permitted))
            if tolerance.is_default and gradient[0] < scale / OFFSET_AIM:
                self.offset_excess = max(self.offset_excess, error_ratio(residual[i], aim + ROUNDING * terms[i]))
            rounding += ROUNDING * terms[i] * fabs(self.point[i])
        return rounding

    cdef double exact_gap(self) noexcept nogil:
        """The primal objective minus the dual one, as if summed in twice the precision."""
        cdef int i, n = self.program.n
        cdef Sum gap = Sum(0, 0), gradient
        for i in range(n):
            gradient = row_sum(row_of(self.program.H, i, self.program.counting), self.point, self.program.cost[i])
            add_product(&gap, self.point[i], gradient.rounded)
            gap.error += self.point[i] * gradient.error
        for i in range(n + self.program.m):
            if self.multiplier[i] != 0:
                add_product(&gap, -self.multiplier[i],
                            self.program.low[i] if self.multiplier[i] > 0 else self.program.high[i])
        return fabs(gap.rounded + gap.error)
