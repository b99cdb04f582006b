"""A point of the scaled program, with its residual and its errors."""

cimport cython
from libc.math cimport fabs

from extrapipm.core.optimality cimport error_ratio
from extrapipm.core.passes cimport survey
from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear, copy, dot
from extrapipm.linalg.memory cimport array_of
from extrapipm.qp.program cimport ratios_of

# Ratios of what the data suggest, which stand in where x or the multipliers tend to zero.
cdef double LEAST_X = 1e-8
cdef double LEAST_TYPICAL = 1e-6
cdef double LEAST_OBJECTIVE = 1e-4  # of x times the dual terms, where the objective tends to zero
# An x this many times what the data suggest may have drifted along a ray of solutions. Only the
# second share of its size then excuses a violation.
cdef double DRIFTED = 10, DRIFT_FRACTION = 1e-3
cdef double TINY = 1e-140  # nothing that is divided by is smaller, or than its square


cdef QPIterate new_iterate(Scaled program, Limits limits, Arena arena):
    cdef QPIterate point = QPIterate.__new__(QPIterate)
    point.allocate(limits, arena)
    point.program, point.multiplier = program, arena.doubles(limits.n + limits.m)
    return point


@cython.final
cdef class QPIterate(Iterate):
    """Write `w`, then call `measure`."""

    @property
    def variables(self):
        return array_of(self.x, self.limits.n)

    @property
    def multipliers(self):
        return array_of(self.multiplier, self.limits.n + self.limits.m)

    @property
    def residual(self):
        return array_of(self.r, self.limits.size)

    @property
    def support(self):
        return self.errors.support

    cdef void measure(self) noexcept nogil:
        self.find_residual()
        self.assess()

    cdef void step(self, QPIterate origin, const double* direction, double primal, double dual) noexcept nogil:
        self.advance(origin, direction, primal, dual)
        self.measure()

    cdef void find_residual(self) noexcept nogil:
        cdef int i
        cdef double* r = self.r
        cdef const double* Hx = self.program.Hx
        cdef const double* cost = self.program.cost
        cdef const double* Aty = self.program.Aty
        self.limits.sum_multipliers(self.w)
        self.program.multiply(self.x, self.y)
        for i in range(self.limits.n):
            r[i] = Hx[i] + cost[i] - Aty[i]
        self.limits.fill_residual(self.w, self.program.value + self.limits.n, r)

    cdef void assess(self) noexcept nogil:
        """All that follows from the residual just found."""
        cdef int i, n = self.limits.n, m = self.limits.m, pairs = self.limits.pairs
        cdef const int* index = self.limits.index
        cdef const double* sign = self.limits.sign
        cdef double* s = self.s
        cdef double* gap = self.r + n + m
        cdef double* multiplier = self.multiplier
        cdef Sizes* size = &self.size
        clear(n, multiplier)
        copy(m, self.y, multiplier + n)
        for i in range(self.limits.bounds):
            multiplier[index[i]] += sign[i] * self.z[i]
        self.program.assess(multiplier, &self.errors)
        cdef double x_sum, multiplier_sum, product
        size.multipliers = survey(n + m, multiplier, multiplier, &multiplier_sum, &product)
        size.x = survey(n, self.x, self.r, &x_sum, &product)
        cdef double far = 100 * size.x
        for i in range(pairs):
            if s[i] > far and fabs(gap[i]) < 1e-9 * s[i]:  # a far limit's rounding is no residual
                s[i], gap[i] = s[i] + gap[i], 0
        self.summarize()
        self.mu = max(self.mu, TINY * TINY)
        size.dual_gap = -product
        size.primal_gap = -dot(m, self.y, self.r + n) - dot(pairs, self.z, gap)

        if self.program.origin:
            self.errors.resolution += ROUNDING * self.program.origin_size * multiplier_sum * self.program.objective_unit
        size.primal = max(size.x, LEAST_X * self.program.primal_size, self.program.least_size(), TINY)
        size.dual = self.program.cost_size + self.program.curvature_size * size.primal
        size.dual = max((size.dual or size.primal) + size.multipliers, TINY)
        size.ratio = self.program.dual_size / self.program.primal_size
        if size.x > 0 and size.multipliers > 0:
            size.ratio = (max(multiplier_sum / (n + m), LEAST_TYPICAL * self.program.dual_size)
                          / max(x_sum / n, LEAST_TYPICAL * self.program.primal_size))
        size.ratio = max(TINY, min(size.ratio, 1 / TINY))

    cdef double gap_tolerance(self, Tolerance tolerance) noexcept nogil:
        cdef double typical = LEAST_OBJECTIVE * self.size.primal * self.size.dual * self.program.objective_unit
        if tolerance.is_default:
            tolerance.atol *= min(1, max(typical, TINY * TINY))
        return tolerance.atol + tolerance.rtol * self.errors.gap_scale

    cdef Ratios ratios(self, Tolerance tolerance) noexcept nogil:
        """With no tolerance from the user, the errors must be as small on the scaled program too,
        with no absolute part: data near 1e-12 would otherwise pass at any point.
        """
        cdef Ratios ratios = ratios_of(&self.errors, tolerance)
        cdef double x_size = min(self.size.primal,
                                 max(DRIFTED * self.program.primal_size, DRIFT_FRACTION * self.size.primal))
        if tolerance.is_default:
            ratios.violation = max(ratios.violation, error_ratio(self.primal, tolerance.rtol * x_size))
            ratios.stationarity = max(ratios.stationarity, error_ratio(self.dual, tolerance.rtol * self.size.dual))
            ratios.gap = error_ratio(max(self.errors.gap, self.errors.complementarity),
                                     max(self.gap_tolerance(tolerance), self.errors.resolution))
        return ratios

    cdef void copy_from(self, Iterate other) noexcept nogil:
        Iterate.copy_from(self, other)
        copy(self.limits.n + self.limits.m, (<QPIterate>other).multiplier, self.multiplier)
        self.errors, self.size = (<QPIterate>other).errors, (<QPIterate>other).size

    cdef void swap(self, Iterate other) noexcept nogil:
        Iterate.swap(self, other)
        swap_measures(self, <QPIterate>other)


cdef inline void swap_measures(QPIterate one, QPIterate other) noexcept nogil:
    one.multiplier, other.multiplier = other.multiplier, one.multiplier
    one.errors, other.errors = other.errors, one.errors
    one.size, other.size = other.size, one.size
