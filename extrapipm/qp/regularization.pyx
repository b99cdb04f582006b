"""The proximal terms that keep the KKT matrix quasi-definite, and the refinement of solves.

The terms draw towards the present point, so they change no solution, but they slow the fall of
the residuals. Smaller ones let rounding into the solves. Nothing is done until a residual falls
less than its step promised: then the cause decides which way to turn.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport add_scaled, largest_change
from extrapipm.qp.rows cimport Row, row_of

# rho and delta are these, times and over the ratio of the multipliers to x. Their product, which
# decides the stability of a factorization without pivoting, is then free of units.
cdef double FIRST = 1e-9, LEAST = 1e-16, GREATEST = 1e-5
cdef double OWN = 1e-7  # both, where each variable and row has a term in proportion to its own sizes
cdef double ALWAYS_STABLE = 1e-16  # a product that needs no raising
cdef double CUT = 30, RAISE = 10
cdef double OUTLIER = 100  # times the mean of x
cdef int REFINEMENTS = 5
cdef double REFINED = 1e-8  # the relative residual that ends them: the next step removes what is left
cdef double BLOCKED = 0.01  # a step so short, from factors with wrong pivots, is rounding
cdef double USELESS = 0.1  # the relative residual of a solve that refinement could not mend
cdef double RUINOUS = 100  # a step that makes a residual this many times larger is taken back
cdef double PROMISED = 0.7  # of theta: the least share by which a step should cut a residual


@cython.final
@cython.no_gc
cdef class Regularization:
    """`tikhonov` adds that many times mu |x|^2 / 2 to the objective, a term that vanishes with mu."""

    cdef void reset(self) noexcept nogil:
        self.primal = self.dual = FIRST
        self.cutoff, self.work.system.tolerance = OUTLIER * self.work.program.primal_size, REFINED
        self.least_product = self.tikhonov = self.work.system.refinements = 0

    cdef int factor(self, QPIterate point) except -1 nogil:
        cdef double setting = 0 if self.work.resolution.is_in_use else self.primal
        if (setting and not point.limits.pairs
                and self.work.factored_primal == setting and self.work.factored_dual == self.dual):
            return 0
        self.work.factored_primal, self.work.factored_dual = setting, self.dual
        cdef double weight = self.tikhonov * point.mu, ratio = point.size.ratio
        if weight:
            point.measure()  # or a step that is tried again would add it twice
            add_scaled(point.limits.n, point.r, weight, point.x, point.r)
        self.own = NULL
        cdef double rho = self.primal * ratio + weight, delta = self.dual / ratio
        if self.work.resolution.is_in_use:
            self.work.resolution.forgive_rounding(point)
            self.work.system.refinements = REFINEMENTS
            self.work.system.tolerance = 1e-4 * REFINED
            self.own, rho, delta = self.work.resolution.proximal_terms(OWN, OWN), 0, 0
        elif point.size.x > self.cutoff and point.limits.pairs:
            self.weigh_outliers(point)
            rho, delta = weight, 0
        while not self.work.system.decompose(point.w, rho, delta, 0, self.own):
            if not rho < self.work.concavity:
                self.work.system.refinements = REFINEMENTS
                break
            rho = max(RAISE * rho, self.work.concavity / RAISE**2)
        return 0

    cdef void weigh_outliers(self, QPIterate point) noexcept nogil:
        """Give a variable far above the mean the rho that it would have in units of its own size, and
        its rows a delta that is as much larger.

        One rho for all would hold back the few variables that must grow by orders of magnitude.
        """
        cdef int i, k, n = point.limits.n
        cdef double* term = self.work.resolution.proximal
        cdef double total = 0, clipped = 0, growth
        cdef Row row
        for i in range(n):
            total, clipped = total + fabs(point.x[i]), clipped + min(fabs(point.x[i]), self.cutoff)
        self.cutoff = OUTLIER * max(clipped / n, self.work.program.primal_size)
        cdef double ratio = point.size.ratio * total / clipped
        for i in range(n):
            growth = max(1, fabs(point.x[i]) / self.cutoff)
            term[i] = growth * growth
        for i in range(point.limits.m):
            row, growth = row_of(self.work.program.A, i, self.work.program.counting), 1
            for k in range(row.count):
                growth = max(growth, term[row.column[k]] * min(1, row.value[k] * row.value[k]))
            term[n + i] = self.dual / ratio * growth
        for i in range(n):
            term[i] = self.primal * ratio / term[i]
        self.own = term

    cdef double held_back(self, QPIterate before, QPIterate after, int first, int end, double term) noexcept nogil:
        """The most that the proximal terms of these entries of (x, y) have left of a residual."""
        cdef int i
        cdef double held = 0
        if self.own == NULL:
            return term * largest_change(end - first, after.w + first, before.w + first)
        for i in range(first, end):
            held = max(held, (term + self.own[i]) * fabs(after.w[i] - before.w[i]))
        return held

    cdef bint accepts(self, QPIterate before, QPIterate after, double theta, double skew, bint primal_matters,
                      bint dual_matters) noexcept nogil:
        """Learn from a step, and say whether it may stand."""
        if self.work.resolution.is_in_use:
            return after.errors.gap < INFINITY
        cdef int n = after.limits.n
        cdef bint is_refined = self.work.system.refinements > 0
        cdef bint has_failed = is_refined and not self.work.system.error < USELESS
        has_failed |= theta < BLOCKED and self.work.kkt.zero > 0
        if not after.errors.gap < INFINITY or (has_failed and min(self.primal, self.dual) < GREATEST):
            self.increase()
            return False
        cdef double left = 1 - PROMISED * theta, held = 2 * self.tikhonov * before.mu * after.size.x
        cdef double primal_lag = after.primal - left * before.primal if primal_matters else 0
        cdef double dual_lag = after.dual - left * before.dual - held if dual_matters else 0
        if primal_lag <= 0 and dual_lag <= 0:
            return True
        # What the proximal terms explain of each lag. The rest is rounding in the solves.
        cdef double by_delta = 1.5 / min(skew, 1) * self.held_back(before, after, n, n + after.limits.m,
                                                                   self.work.system.delta)
        cdef double by_rho = 1.5 * max(skew, 1) * self.held_back(before, after, 0, n, self.work.system.rho)
        cdef bint primal_noise = primal_lag > by_delta + ROUNDING * after.size.primal
        cdef bint dual_noise = dual_lag > by_rho + ROUNDING * after.size.dual
        if not (primal_noise or dual_noise):
            self.decrease(ROUNDING * after.size.primal < primal_lag,
                          ROUNDING * after.size.multipliers < dual_lag and after.dual <= 2 * by_rho)
            return True
        if is_refined:
            self.increase()
        self.work.system.refinements = REFINEMENTS
        return not ((primal_noise and after.primal > RUINOUS * before.primal)
                    or (dual_noise and after.dual > RUINOUS * before.dual))

    cdef void decrease(self, bint primal_lags, bint dual_lags) noexcept nogil:
        """delta holds back the primal residual, and rho the dual one."""
        if primal_lags:
            self.dual = max(self.dual / CUT, LEAST)
        if dual_lags:
            self.primal = max(self.primal / CUT, LEAST)
        if not dual_lags:
            self.primal = max(self.primal, min(self.least_product / self.dual, GREATEST))
        if not primal_lags:
            self.dual = max(self.dual, min(self.least_product / self.primal, GREATEST))

    cdef void increase(self) noexcept nogil:
        self.work.system.refinements = REFINEMENTS
        self.primal, self.dual = min(RAISE * self.primal, GREATEST), min(RAISE * self.dual, GREATEST)
        self.least_product = min(self.primal * self.dual, ALWAYS_STABLE)
