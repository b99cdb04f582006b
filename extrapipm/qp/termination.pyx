"""Whether a run has found a solution, has stalled, or diverges."""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.optimality cimport worst
from extrapipm.qp.resolution cimport TIGHTER

cdef enum:  # what `progress` watches
    PRIMAL, DUAL, MU

cdef double OPEN = 0.3  # of its tolerance: an error above this is not safely small
cdef double LEADING = 0.01  # of the complementarity, each over its tolerance: a residual below this can wait
cdef double FALL = 0.9
cdef double PATIENCE = 8  # factorizations with no new low
cdef double SHORT_PATIENCE = 3  # the same where only small variables are left, or nothing is
cdef double SETTLED = 1e-9  # the relative residuals from which that may be so
cdef double REGROWN = 1e3  # a mu that has been raised this much has a new way down
cdef double LARGE_MULTIPLIERS = 1e2, LARGE_X = 1e3  # times what the data suggest


@cython.final
@cython.no_gc
cdef class Termination:
    """It watches `work.point`, and remembers the best of the points that have been there."""

    def __cinit__(self, Workspace work not None):
        self.work, self.progress = work, Progress.__new__(Progress)
        self.solution = Solution.__new__(Solution, work.program.presolve.program)
        self.fallback = Solution.__new__(Solution, work.program.presolve.program)
        self.least_excess, self.may_resolve = INFINITY, True

    cdef void begin(self) noexcept nogil:
        """Take up a starting point."""
        self.progress.renew()
        self.work.resolution.is_in_use = False
        self.excess = worst(self.work.point.ratios(self.tolerance))
        if self.excess < self.least_excess or self.least_excess == INFINITY:
            self.least_excess, self.is_at_best = self.excess, True

    cdef void keep_best(self, double next_excess) noexcept nogil:
        """Call this before the point is replaced."""
        if self.is_at_best and not next_excess < self.least_excess:
            self.work.best.copy_from(self.work.point)
            self.is_at_best = False

    cdef void note(self, Ratios ratios) noexcept nogil:
        """Take up the next iterate."""
        cdef double primal = self.work.point.primal, dual = self.work.point.dual, mu = self.work.point.mu
        self.excess = worst(ratios)
        if self.excess < self.least_excess:
            self.least_excess, self.is_at_best = self.excess, True
        if self.work.resolution.is_in_use:
            self.unresolved = self.work.resolution.excess(self.work.point, self.tolerance)
            self.progress.note(PRIMAL, max(self.unresolved, 1), self.unresolved / 2)
            self.progress.note(DUAL, self.excess, self.excess / 2)
            if self.unresolved > 1:
                self.progress.note(MU, mu, mu / 2)
            self.verify(self.work.point)
            self.consider_fallback(self.work.point, self.unresolved)
            return
        if max(ratios.violation, ratios.gap) > OPEN:  # the residuals are part of the gap
            self.progress.note(PRIMAL, primal, FALL * primal)
        if max(ratios.stationarity, ratios.gap) > OPEN:
            self.progress.note(DUAL, dual, FALL * dual)
        if ratios.gap > OPEN:
            self.progress.note(MU, 0 if FALL * mu > REGROWN * self.progress.mark[MU] else mu, FALL * mu)

    cdef bint has_stalled(self) noexcept nogil:
        """It says so once, and then waits again."""
        cdef bint is_resolving = self.work.resolution.is_in_use
        if (self.may_resolve and self.progress.has_stalled(SHORT_PATIENCE)
                and self.work.point.primal <= SETTLED * self.work.point.size.primal
                and self.work.point.dual <= SETTLED * self.work.point.size.dual
                and self.work.point.errors.complementarity <= self.work.point.gap_tolerance(self.tolerance)):
            self.may_resolve = False
            if self.tolerance.is_default or self.work.resolution.excess(self.work.point, self.tolerance) > 1:
                self.start_resolving()
                return False
        if not self.progress.has_stalled(SHORT_PATIENCE if is_resolving and self.unresolved <= 1 else PATIENCE):
            return False
        if is_resolving:
            self.progress.renew()
        self.progress.idle, self.work.resolution.is_in_use = 0, False
        return True

    cdef bint diverges(self) noexcept nogil:
        cdef double x = self.work.point.size.x
        if self.work.resolution.is_in_use:
            return False
        if x > LARGE_X * self.work.program.primal_size and x > 1.2 * self.work.previous.size.x:
            return True
        return (self.work.point.size.multipliers > LARGE_MULTIPLIERS * self.work.program.dual_size
                and self.work.point.errors.support > 3 * self.work.point.errors.support_bound)

    cdef (bint, bint) leading_residuals(self, QPIterate trial, Ratios ratios) noexcept nogil:
        """Whether the primal and the dual residual are among the largest errors, or cause them."""
        cdef double least = max(OPEN, LEADING * ratios.gap), part = INFINITY
        if self.excess <= 1:  # it passed here and failed on the user's data, so small residuals count
            return True, True
        if ratios.gap > OPEN and trial.errors.gap > 2 * trial.errors.complementarity:
            least = max(OPEN, LEADING * ratios.gap * trial.errors.complementarity / trial.errors.gap)
            part = 0.1 * trial.errors.gap / trial.program.objective_unit
        return (ratios.violation > least or fabs(trial.size.primal_gap) > part,
                ratios.stationarity > least or fabs(trial.size.dual_gap) > part)

    cdef void verify(self, QPIterate point) noexcept nogil:
        """Make `solution` the point as the user will get it, tested on the user's own data."""
        self.work.program.restore(point.x, point.multiplier, False, self.solution.point, self.solution.multiplier)
        self.solution.test(self.tolerance)

    cdef void verify_best(self) noexcept nogil:
        if self.is_at_best:
            self.verify(self.work.point)
        else:
            self.verify(self.work.best)

    cdef bint resolves(self, QPIterate point) noexcept nogil:
        """Whether the point just accepted has each variable to its own accuracy."""
        cdef double unresolved = self.work.resolution.excess(point, self.tolerance)
        if unresolved > 1:
            self.consider_fallback(point, unresolved * (1 if self.work.resolution.is_in_use else TIGHTER))
        return unresolved <= 1

    cdef void start_resolving(self) noexcept nogil:
        """Go on for the sake of the variables whose terms are too small to show in any norm."""
        if self.work.resolution.is_in_use:
            return
        self.progress.renew()
        self.work.resolution.is_in_use, self.may_resolve = True, False
        self.unresolved = self.work.resolution.excess(self.work.point, self.tolerance)
        self.verify(self.work.point)
        self.consider_fallback(self.work.point, self.unresolved)

    cdef void consider_fallback(self, QPIterate point, double unresolved) noexcept nogil:
        """Keep `solution`, made from `point`, if a stalled run could accept it and there is no better one.

        Multipliers that are huge and cancel can keep the largest dual residual above any
        tolerance, so by default it need only be small beside its own terms.
        """
        cdef bint is_lenient = self.tolerance.is_default and unresolved <= TIGHTER
        cdef Ratios ratios = point.ratios(self.tolerance)
        cdef double excess = max(ratios.violation, ratios.gap)
        if not is_lenient:
            excess = max(excess, ratios.stationarity, self.solution.excess)
        cdef bint is_better = not self.has_fallback or max(unresolved, 1) < self.fallback.unresolved or (
            unresolved <= 1 and self.solution.excess < self.fallback.excess)
        if self.has_fallback and self.fallback.excess <= 1 < self.solution.excess and unresolved > TIGHTER:
            is_better = False
        if is_better and self.solution.is_optimal and excess <= self.tolerance.acceptable:
            self.fallback.copy_from(self.solution)
            self.fallback.unresolved, self.has_fallback = max(unresolved, 1), True

    cdef bint falls_back(self) noexcept nogil:
        if self.has_fallback:
            self.solution.copy_from(self.fallback)
        return self.has_fallback

    cdef bint accepts(self, QPIterate point, double most) noexcept nogil:
        """Whether the point is within `most` times its aims, and passes the test."""
        if not worst(point.ratios(self.tolerance)) <= most:
            return False
        self.verify(point)
        return self.solution.is_optimal and max(self.solution.excess, self.solution.componentwise) <= max(most, 1.0)
