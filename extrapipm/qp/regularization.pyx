"""The proximal terms that keep the KKT matrix quasi-definite, and the refinement of solves.

The terms pull towards the present point, so they change no solution, but they slow the fall of
the residuals. Smaller ones let rounding into the solves. Nothing is done until a residual falls
less than its step promised: then the cause decides which way to turn.
"""

cimport cython
from libc.math cimport INFINITY

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport add_scaled, largest_change

# rho and delta are these, times and over the ratio of the multipliers to x. Their product, which
# decides the stability of a factorization without pivoting, is then free of units.
cdef double FIRST = 1e-9, LEAST = 1e-16, GREATEST = 1e-5
cdef double OWN = 1e-7  # both, where each variable and row has a term in proportion to its own sizes
cdef double ALWAYS_STABLE = 1e-16  # a product that needs no raising
cdef double CUT = 30, RAISE = 10
cdef int REFINEMENTS = 5
cdef double USELESS = 0.1  # the relative residual of a solve that refinement could not mend
cdef double RUINOUS = 100  # a step that makes a residual this many times larger is taken back
cdef double PROMISED = 0.7  # of theta: the least share by which a step should cut a residual


@cython.final
@cython.no_gc
cdef class Regularization:
    """`tikhonov` adds that many times mu |x|^2 / 2 to the objective, a term that vanishes with mu."""

    cdef void reset(self) noexcept nogil:
        self.primal = self.dual = FIRST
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
        cdef const double* own = NULL
        cdef double rho = self.primal * ratio + weight, delta = self.dual / ratio
        if self.work.resolution.is_in_use:
            self.work.resolution.forgive_rounding(point)
            self.work.system.refinements = REFINEMENTS
            own, rho, delta = self.work.resolution.proximal_terms(OWN, OWN), 0, 0
        while not self.work.system.decompose(point.w, rho, delta, 0, own):
            if not rho < self.work.concavity:
                self.work.system.refinements = REFINEMENTS
                break
            rho = max(RAISE * rho, self.work.concavity / RAISE**2)
        return 0

    cdef bint accepts(self, QPIterate before, QPIterate after, double theta, bint primal_matters, bint dual_matters) noexcept nogil:
        """Learn from a step, and say whether it may stand."""
        if self.work.resolution.is_in_use:
            return after.errors.gap < INFINITY
        cdef bint is_refined = self.work.system.refinements > 0
        cdef bint has_failed = is_refined and not self.work.system.error < USELESS
        if not after.errors.gap < INFINITY or (has_failed and min(self.primal, self.dual) < GREATEST):
            self.increase()
            return False
        cdef double left = 1 - PROMISED * theta, held = 2 * self.tikhonov * before.mu * after.size.x
        cdef double primal_lag = after.primal - left * before.primal if primal_matters else 0
        cdef double dual_lag = after.dual - left * before.dual - held if dual_matters else 0
        if primal_lag <= 0 and dual_lag <= 0:
            return True
        # What the proximal terms explain of each lag. The rest is rounding in the solves.
        cdef double by_delta = 1.5 * self.work.system.delta * largest_change(after.limits.m, after.y, before.y)
        cdef double by_rho = 1.5 * self.work.system.rho * largest_change(after.limits.n, after.x, before.x)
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
