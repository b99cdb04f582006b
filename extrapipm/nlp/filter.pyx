"""Wächter and Biegler's filter, which judges trial points by infeasibility and barrier function."""

cimport cython
from libc.math cimport INFINITY, fabs, pow

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport largest

cdef double INFEASIBILITY_MARGIN = 1e-5, BARRIER_MARGIN = 1e-8
cdef double ARMIJO = 1e-4
cdef double SLOPE_POWER = 2.3, INFEASIBILITY_POWER = 1.1
cdef double GREATEST_INFEASIBILITY = 100, SMALL_INFEASIBILITY = 1e-4  # times the first one, or 1
cdef double CAUTIOUS_INFEASIBILITY = 2  # the ceiling of a cautious attempt, times the first one
cdef double CAUTIOUS_UNIT = 0.1  # or times this
cdef double LEAST_STEP_FRACTION = 0.05


@cython.final
cdef class Filter:
    def __init__(self, Point first not None, bint is_cautious):
        self.origin, self.highest = first, INFINITY
        self.size_by(first, is_cautious)

    cdef void size_by(self, Point first, bint is_cautious) noexcept:
        cdef double unit = max(1.0, first.infeasibility)
        self.ceiling, self.small = GREATEST_INFEASIBILITY * unit, SMALL_INFEASIBILITY * unit
        if is_cautious:
            self.ceiling = CAUTIOUS_INFEASIBILITY * max(CAUTIOUS_UNIT, first.infeasibility)

    cdef void aim(self, Point origin, double mu, double slope) noexcept:
        """Judge steps from `origin`, along which the barrier function of `mu` has `slope`."""
        self.origin, self.mu, self.slope = origin, mu, slope

    cdef bint wants_descent(self, double length) noexcept:
        cdef double infeasibility = self.origin.infeasibility
        return (self.slope < 0 and infeasibility <= self.small
                and length * pow(-self.slope, SLOPE_POWER) > pow(infeasibility, INFEASIBILITY_POWER))

    cdef bint admits(self, Point trial) noexcept:
        """Whether no earlier iterate is better in both measures."""
        cdef int k
        cdef Entry entry
        cdef double barrier = trial.barrier(self.mu)
        barrier -= ROUNDING * fabs(barrier) + self.noise
        for k in range(self.count):
            entry = self.entry[k]
            if not (trial.infeasibility <= entry.infeasibility or barrier <= entry.f - self.mu * entry.logs):
                return False
        return trial.infeasibility <= self.ceiling and trial.f <= self.highest

    cdef bint accepts(self, Point trial, double length) noexcept:
        cdef double infeasibility = self.origin.infeasibility, barrier = self.origin.barrier(self.mu)
        cdef double rise = trial.barrier(self.mu) - barrier - ROUNDING * fabs(barrier) - self.noise
        if self.wants_descent(length):
            return rise <= ARMIJO * length * self.slope and self.admits(trial)
        cdef bint is_nearer = trial.infeasibility < (1 - INFEASIBILITY_MARGIN) * infeasibility
        return (is_nearer or rise <= -BARRIER_MARGIN * infeasibility) and self.admits(trial)

    cdef bint is_uphill(self, Point trial, Point origin) noexcept:
        """Whether f rises by more than the violation and the gap at `origin` explain.

        A step that only the residual judges could otherwise end on a high plateau.
        """
        cdef double multiplier = max(largest(origin.limits.m, origin.y), largest(origin.limits.m, trial.y))
        cdef double explained = 2 * (multiplier * origin.infeasibility + origin.mu * origin.limits.pairs)
        return trial.f > min(self.highest, origin.f + explained + ROUNDING * fabs(origin.f) + self.noise)

    cdef bint dominates(self, Point one, Point other) noexcept:
        """Whether `one` is better in both measures."""
        return one.barrier(self.mu) < other.barrier(self.mu) and one.infeasibility < other.infeasibility

    cdef bint clear(self) noexcept:
        """Forget the earlier iterates, and say whether there were any."""
        cdef int count = self.count
        self.count = 0
        return count > 0

    cdef int leave(self, double length) except -1:
        """Bar the way back to the origin, unless the step of `length` was one of descent."""
        return 0 if self.wants_descent(length) else self.bar(self.origin)

    cdef int bar(self, Point point) except -1:
        """Bar the way back to `point`."""
        cdef Entry* old = self.entry
        if self.count == self.capacity:
            self.capacity = 2 * self.capacity + 16
            self.entry = <Entry*>point.arena.take(self.capacity, sizeof(Entry))
            for k in range(self.count):
                self.entry[k] = old[k]
        self.entry[self.count] = Entry((1 - INFEASIBILITY_MARGIN) * point.infeasibility,
                                       point.f - BARRIER_MARGIN * point.infeasibility, point.logs)
        self.count += 1
        return 0

    cdef double least_step(self) noexcept:
        """The length below which no step can be accepted, if the linear models hold."""
        cdef double infeasibility = self.origin.infeasibility, least = INFEASIBILITY_MARGIN
        if self.slope < 0:
            least = min(least, BARRIER_MARGIN * infeasibility / -self.slope)
            if infeasibility <= self.small:
                least = min(least, pow(infeasibility, INFEASIBILITY_POWER) / pow(-self.slope, SLOPE_POWER))
        return LEAST_STEP_FRACTION * least
