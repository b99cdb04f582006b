"""What a run has achieved so far: its best points, and whether it still gets anywhere."""

cimport cython
from libc.math cimport INFINITY, fabs, isinf

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport largest, largest_change
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.path.record cimport MODEL

from extrapipm.nlp.problem import DIVERGENCE

cdef double CLOSE = 1e4  # errors up to this many tolerances rank a point as close to a solution
cdef double NEARLY = 100  # a violation up to this many ranks it as feasible
cdef double USUAL = 1e-8  # a tighter tolerance does not tighten those two
cdef int PATIENCE = 8  # iterations without progress that make a stall, close to a solution
cdef int FAR_PATIENCE = 40  # and elsewhere
cdef int FRUITLESS = 3  # steps that make a stall, once the value has stopped improving
cdef int STANDSTILL = 4  # a step counts as so many if it moves no variable by more than this fraction:
cdef double LEAST_MOVE = 1e-10
cdef double SLOW_FRACTION = 0.2  # of all iterations, in a run that converges only linearly
cdef double GAIN = 0.9  # the fraction of an error that counts as progress
cdef double LEAST_DESCENT = 1e-11  # the same for the objective, relatively
cdef double ATOL_DESCENT = 1e-4  # and as a fraction of atol
cdef double BEYOND = 1e3  # x has run away if it has diverged, to this many times any finite limit,
cdef double PLUNGE = 1e150  # or if the objective falls by this, which is near overflow


cdef bint stands_still(Point before, Point after) noexcept:
    cdef int i
    for i in range(after.limits.n):
        if fabs(after.x[i] - before.x[i]) > LEAST_MOVE * fabs(after.x[i]):
            return False
    return before is not after


@cython.final
cdef class History:
    def __init__(self, OptimalityTest test not None, Point first not None, bint is_slow):
        self.test, self.progress, self.is_slow = test, Progress(), is_slow
        self.first = self.before = self.last = self.best = self.closest = first
        self.close, self.nearly = max(CLOSE, CLOSE * USUAL / test.accuracy), max(NEARLY, NEARLY * USUAL / test.accuracy)
        self.far, self.least_error = DIVERGENCE * max(1.0, largest(first.limits.n, first.x)), INFINITY

    cdef void forget_errors(self) noexcept:
        """They were measured with worse derivatives, or at a saddle."""
        self.least_error = INFINITY
        self.renew_patience()

    cdef void renew_patience(self) noexcept:
        self.fruitless = 0
        self.progress.renew()

    cdef bint is_outdone(self, Point point) noexcept:
        """Whether `point` proves that the closest one was not near a minimum after all."""
        cdef double drop = self.closest.f - point.f - largest(point.limits.m, point.y) * point.infeasibility
        cdef double explained = max(self.close, 2 * self.test.ratios(self.closest).gap)
        return self.test.is_feasible(point) and drop > explained * self.test.gap_tolerance(self.closest)

    cdef void count_fruitless(self, Point point) noexcept:
        """Steps by a model that gain nothing in f, at rounding or on a rough line, nor in the error."""
        cdef double fall = self.last.f - point.f, negligible = self.test.negligible_fall(point)
        cdef bint is_cut = point.is_rough and fall <= self.test.tolerance.acceptable * negligible
        cdef bint is_feasible = self.test.can_compare_values(self.last) and self.test.can_compare_values(point)
        if point.move.kind != MODEL or not is_feasible or self.error < self.least_error / 2:
            self.fruitless = 0
        elif is_cut or fall <= 0:
            self.fruitless += 1
        elif fall > negligible:
            self.fruitless = 0

    cdef void note(self, Point point) noexcept:
        cdef OptimalityTest test = self.test
        cdef Progress progress = self.progress
        cdef double violation = test.ratios(point).violation
        cdef double rank = max(violation, self.nearly), best = max(test.ratios(self.best).violation, self.nearly)
        cdef double lower = point.f - max(LEAST_DESCENT * fabs(point.f), ATOL_DESCENT * test.tolerance.atol)
        self.error = test.error(point)
        if point is not self.last:
            self.count_fruitless(point)
        if rank < best or rank == best and point.f <= self.best.f:
            self.best = point
        if self.error <= self.least_error or self.is_outdone(point):
            self.closest, self.least_error = point, self.error
        progress.idle += STANDSTILL if stands_still(self.last, point) else 1
        if largest_change(point.limits.n, point.x, self.last.x):
            self.before = self.last
        self.last, self.count = point, self.count + 1
        if progress.note(0, self.error, GAIN * self.error):
            progress.mark[1], progress.mark[2] = GAIN * rank, lower  # both start again from here
            return
        if violation > self.nearly or violation > 0 and point.ratios.gap > 1:
            progress.note(1, violation, GAIN * violation)
        # An objective that falls far outside the constraints says nothing.
        if violation <= self.nearly or largest(point.limits.n, point.x) <= self.far:
            progress.note(2, point.f, lower)

    cdef bint has_feasible_point(self) noexcept:
        return self.test.ratios(self.best).violation <= self.nearly

    cdef bint is_sliding(self) noexcept:
        """Whether one more step like the last would still lower f, as on a flat tail with its tiny slope."""
        cdef int i
        cdef double fall = 0
        for i in range(self.last.limits.n):
            fall -= self.last.r[i] * (self.last.x[i] - self.before.x[i])
        return fall > self.test.gap_tolerance(self.last) + ROUNDING * fabs(self.last.f)

    cdef bint has_settled(self) noexcept:
        """Whether the last step, shortened as the residual has fallen, puts x within the aim."""
        cdef Point point = self.last
        cdef int i
        cdef double rate = min(1.0, point.dual / self.before.dual), aim = self.test.tolerance.rtol
        if point.move.kind != MODEL or point.move.theta != 1 or self.before is point:
            return False
        for i in range(point.limits.n):
            if rate * fabs(point.x[i] - self.before.x[i]) > aim * self.test.scaled.size(point.x, i):
                return False
        return self.error <= self.close

    cdef bint is_closest_feasible(self) noexcept:
        return self.is_close() or self.test.ratios(self.closest).violation <= self.nearly

    cdef bint is_close(self) noexcept:
        return self.least_error <= self.close

    cdef bint has_stalled(self) noexcept:
        cdef double patience = PATIENCE if self.error <= self.close else FAR_PATIENCE
        patience = max(patience, self.is_slow * SLOW_FRACTION * self.count)
        return self.fruitless >= FRUITLESS or self.progress.has_stalled(patience)

    cdef bint has_run_away(self, Point point) noexcept:
        """Whether x or the objective has run off while the constraints hold."""
        cdef ScaledProblem scaled = self.test.scaled
        cdef double drop = (self.first.f - point.f) / max(1.0, fabs(self.first.f)), size = -1
        cdef int i
        if not drop > 0 or self.test.ratios(point).violation > self.nearly:
            return False
        for i in range(scaled.n):
            if isinf(scaled.upper[i] if point.x[i] > 0 else scaled.lower[i]):
                size = max(size, fabs(point.x[i]))
        # A huge limit of a row may yet stop it.
        return size >= 0 and drop > PLUNGE or size > self.far and (
            largest(scaled.n, point.x) > BEYOND * largest(scaled.limits.pairs, scaled.limits.limit))
