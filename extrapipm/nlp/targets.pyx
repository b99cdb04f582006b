"""The choice of each step's barrier parameter."""

cimport cython

from extrapipm.path.step cimport fraction_to_boundary, mehrotra_target, monotone_target, product_after
from extrapipm.core.vectors cimport largest, magnitude

cdef double FIRST_MU = 0.1
cdef double PROGRESS = 0.9999  # the fraction of the recent residuals that counts as progress
cdef double HOLD_FRACTION = 0.8  # of the mean product, at which mu is held when there is no such progress
cdef double HELD_SOLVED = 10  # a held mu is lowered when the residual is this many times mu
cdef double HELD_KAPPA = 1.5
cdef double LEAST_FRACTION = 1e-6  # of the mean product
cdef double NONCONVEX_FRACTION = 0.5  # the same where the Hessian was shifted: far from a minimum, mu must stay
cdef double NO_SHIFT = 1e-6  # a smaller one only mends a singular Hessian
cdef double ORDINARY = 100  # the mean multiplier


cdef double scaled_error(Point point, double mu) noexcept:
    """max |F_mu|, with Wächter and Biegler's allowance for huge multipliers, which always lag."""
    cdef int m = point.limits.m, pairs = point.limits.pairs
    cdef double scale = max(1.0, (magnitude(m, point.y) + magnitude(pairs, point.z)) / (m + pairs) / ORDINARY)
    return max(point.primal, point.dual / scale, point.greatest_product - mu, mu - point.least_product)


cdef class Target:
    cdef double choose(self, System system, Point point, double floor) noexcept:
        """The next mu, at least `floor`. The system has prepared a step at `point`."""
        return 0


@cython.final
cdef class MonotoneTarget(Target):
    """The paper's rule: mu stays until max |F_mu| <= mu."""

    def __init__(self, double first, double kappa):
        self.mu, self.kappa = first or FIRST_MU, kappa

    cdef double choose(self, System system, Point point, double floor) noexcept:
        while self.mu > floor and point.distance(self.mu) <= self.mu:
            self.mu = max(floor, monotone_target(self.mu, self.kappa))
        return self.mu


@cython.final
cdef class AdaptiveTarget(Target):
    """Mehrotra's rule while the residual keeps falling, and a fixed mu while it does not, after
    Nocedal, Wächter and Waltz.
    """

    def __init__(self, double first, bint is_cautious):
        self.mu, self.first, self.is_cautious, self.is_held = FIRST_MU, first, is_cautious, is_cautious

    cdef double choose(self, System system, Point point, double floor) noexcept:
        cdef const double* affine = system.series.term[1]
        cdef double mean = point.mu, error = scaled_error(point, 0), probed, fraction
        cdef double descent = self.f - point.f
        self.f = point.f
        if not self.count:
            self.ceiling = max(mean, FIRST_MU)
        if self.first:
            self.mu, self.first = self.first, 0
        elif not self.is_cautious and (self.count < MEMORY or error < PROGRESS * largest(MEMORY, self.recent)):
            self.recent[self.count % MEMORY] = error
            self.count += 1
            probed = product_after(
                point.limits, point.w, affine, fraction_to_boundary(point.limits, point.w, affine, 1))
            fraction = LEAST_FRACTION if system.shift < NO_SHIFT else NONCONVEX_FRACTION
            self.mu = min(self.ceiling, max(mehrotra_target(mean, max(probed, 0.0), 3), fraction * mean))
            self.is_held = False
        elif not self.is_held:
            self.mu, self.is_held = min(self.ceiling, HOLD_FRACTION * mean), True
        elif scaled_error(point, self.mu) <= HELD_SOLVED * self.mu:
            self.mu = monotone_target(self.mu, HELD_KAPPA)
        else:  # while f still falls fast, a tiny mu would only make the steps crawl along the limits
            self.mu = min(self.ceiling, max(self.mu, descent / point.limits.pairs))
        self.mu = max(self.mu, floor)
        return self.mu
