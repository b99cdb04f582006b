"""The polish: a guess at which limits are active, and the solution with those held as equalities."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcmp, memcpy

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport add_scaled, copy, largest

# A guess is clear for a pair if its slack fell by this factor more, or less, than its multiplier.
cdef double CLEAR = 2
cdef double DECISIVE = 1e7  # a slack and a multiplier this far apart need no other evidence
cdef double STIFF = 1e20  # z / s of an active pair, and s / z of an inactive one
# Active limits are often dependent, and x not unique. Refinement removes so large a term, and it
# keeps the answer near the interior point, whose signs are right.
# Smaller ones follow where nearly dependent limits, or a nearly singular H, make refinement slow.
cdef double[3] RHO = [1e-7, 1e-12, 3e-16]
cdef double[3] DELTA = [1e-7, 1e-12, 1e-12]
cdef int ROUNDS = 6
# A sign that is wrong by this many times the residual, and by this share, ends the rounds.
cdef double PLAINLY = 1e4, PLAINLY_WRONG = 1e-5
# With more wrong signs than these together, corrections seldom end.
cdef double FEW = 3, SMALL_FRACTION = 0.2
cdef double EXACT = 5 * ROUNDING  # a relative residual
cdef double NEGLIGIBLE = 1e-11  # a slack or multiplier that is this little below zero, relatively, is zero


@cython.final
@cython.no_gc
cdef class ActiveSet:
    def __cinit__(self, NewtonSystem system not None, QPIterate point not None, Resolution resolution not None):
        self.resolution = resolution
        self.system, self.point, self.pairs = system, point, point.limits.pairs
        self.active = <char*>point.arena.take(self.pairs, 1)
        self.tried = <char*>point.arena.take(self.pairs, 1)
        self.forget()

    cdef void forget(self) noexcept nogil:
        """Count every guess as new."""
        self.tried[0] = -1

    cdef bint is_new(self) noexcept nogil:
        return self.pairs == 0 or memcmp(self.active, self.tried, self.pairs) != 0

    cdef int guess(self, QPIterate before, QPIterate after) noexcept nogil:
        """A limit is active if its slack fell by a larger factor than its multiplier. This is
        Tapia's indicator, which is free of units. Where it is not clear, the smaller of the two
        values decides. Count those pairs.
        """
        cdef int k, unclear = 0
        cdef double slack, multiplier, size, ratio = after.size.ratio
        cdef char* active = self.active
        cdef bint is_unclear, by_size
        cdef const double* s0 = before.s
        cdef const double* z0 = before.z
        cdef const double* s = after.s
        cdef const double* z = after.z
        for k in range(self.pairs):
            slack, multiplier = s[k] * z0[k], z[k] * s0[k]
            is_unclear = (slack < CLEAR * multiplier) & (multiplier < CLEAR * slack)
            size = s[k] * ratio
            by_size = is_unclear | (size > DECISIVE * z[k]) | (z[k] > DECISIVE * size)
            active[k] = by_size & (size < z[k]) | (not by_size) & (slack < multiplier)
            unclear += is_unclear
        self.keep_one_side(z)
        return unclear

    cdef void read(self, QPIterate placed) noexcept nogil:
        """A limit is active if it has a multiplier."""
        cdef int k
        for k in range(self.pairs):
            self.active[k] = placed.z[k] > 0

    cdef void keep_one_side(self, const double* z) noexcept nogil:
        cdef int k
        cdef const int* index = self.point.limits.index
        for k in range(1, self.pairs):
            if self.active[k] & self.active[k - 1] & (index[k] == index[k - 1]):
                self.active[k - (z[k] > z[k - 1])] = False

    cdef int solve(self, QPIterate origin, bint try_old_factors, int corrections) except -1 nogil:
        """Make `point` the measured point to which the guess leads. It may be no solution.

        The guess is corrected up to `corrections` times, while few signs are wrong, and ever fewer.
        """
        cdef int k, rung = 0, refinements = self.system.refinements
        cdef double before = INFINITY, wrong = FEW + SMALL_FRACTION * self.pairs
        self.system.refinements = 0
        while True:
            if not (try_old_factors and self.converges(origin)):
                self.factor(rung, origin.size.ratio)
                self.converges(origin)
            try_old_factors = False
            if rung == 2 and not self.error < before:  # rounding has won, so go back
                self.factor(1, origin.size.ratio)
                self.converges(origin)
                break
            if not self.wrong and (self.is_held_by_rho and rung < 2 or self.error > 10 * EXACT and rung < 1):
                rung, before = rung + 1, self.error
            elif corrections and 0 < self.wrong < wrong:
                corrections, wrong, before = corrections - 1, self.wrong, INFINITY
                if not self.correct(NEGLIGIBLE * self.point.size.x, NEGLIGIBLE * origin.size.dual):
                    break
            else:
                break
        self.is_nearly_singular = rung == 2
        self.system.refinements = refinements
        if self.wrong:
            for k in range(self.pairs):
                self.point.z[k] = max(self.point.z[k], 0)
            self.point.find_residual()
        self.point.assess()
        return 0

    cdef bint is_inexact(self) noexcept nogil:
        """Where H is ill conditioned, a wrong guess can have errors that pass any test."""
        cdef bint is_rounding = (self.point.dual <= EXACT * self.point.size.dual
                                 and self.point.errors.primal <= 10 * EXACT * self.point.errors.primal_scale)
        return self.system.kkt.H.dense and not (is_rounding or self.is_nearly_singular)

    cdef int factor(self, int rung, double ratio) except -1 nogil:
        cdef int k
        cdef double* s = self.point.s
        cdef double* z = self.point.z
        cdef double[2] weight = [ratio / STIFF, ratio * STIFF]
        for k in range(self.pairs):
            s[k], z[k] = 1, weight[self.active[k]]
        memcpy(self.tried, self.active, self.pairs)
        if self.resolution.is_in_use:
            return self.system.decompose(self.point.w, 0, 0, 0, self.resolution.proximal_terms(RHO[rung], DELTA[rung]))
        return self.system.decompose(self.point.w, RHO[rung] * ratio, DELTA[rung] / ratio, 0, NULL)

    cdef int converges(self, QPIterate origin) except -1 nogil:
        """Take Newton steps from `origin` with the present factors, which need only resemble the
        right ones. Say whether the residual came near to rounding, or showed the guess to be wrong.
        """
        cdef int k, size = origin.limits.size
        cdef double before, change, x_size = origin.size.primal, terms = origin.size.dual
        cdef bint is_dense = self.system.kkt.H.dense
        cdef double aim = EXACT / 10 if is_dense else EXACT
        copy(size, origin.w, self.point.w)
        self.impose()
        cdef double error = max(self.point.primal / x_size, self.point.dual / terms)
        for k in range(ROUNDS):
            self.system.apply_inverse(self.point.r)
            change = largest(origin.limits.n, self.point.r)
            add_scaled(size, self.point.w, -1, self.point.r, self.point.w)
            self.impose()
            x_size = max(x_size, self.point.size.x)
            if is_dense:  # where H is nearly singular, the barrier may have pushed x far out
                terms = min(terms, origin.program.cost_size + origin.size.multipliers
                            + origin.program.curvature_size * self.point.size.x) or terms
            before, error = error, max(self.point.primal / x_size, self.point.dual / terms)
            if self.wrong and self.worst_sign(x_size, terms) > max(PLAINLY * error, PLAINLY_WRONG):
                self.error, self.is_held_by_rho = error, False
                return True
            if not aim < error < 0.1 * before and (k > 1 or not self.resolution.is_in_use):
                break
        self.error = error
        self.is_held_by_rho = is_dense and aim * terms < self.point.dual < 2 * self.system.rho * change
        return error <= 10 * EXACT and not self.is_held_by_rho

    cdef double worst_sign(self, double slack_size, double multiplier_size) noexcept nogil:
        """The most that a slack or a multiplier is below zero, relatively."""
        cdef int k
        cdef double slack = 0, multiplier = 0
        for k in range(self.pairs):
            slack, multiplier = min(slack, self.point.s[k]), min(multiplier, self.point.z[k])
        return -min(slack / slack_size, multiplier / multiplier_size)

    cdef void impose(self) noexcept nogil:
        """Of the point's measures, this keeps only the residuals and the size of x up to date."""
        cdef int k, wrong = 0, pairs = self.pairs, n = self.point.limits.n, m = self.point.limits.m
        cdef const char* active = self.active
        cdef const int* index = self.point.limits.index
        cdef const double* limit = self.point.limits.limit
        cdef double* x = self.point.x
        cdef double* s = self.point.s
        cdef double* z = self.point.z
        cdef double* gap = self.point.r + n + m
        for k in range(pairs):  # by products, since branches here could not be predicted
            s[k], z[k] = s[k] * (1 - active[k]), z[k] * active[k]
        for k in range(self.point.limits.bounds):
            x[index[k]] = limit[k] * active[k] + x[index[k]] * (1 - active[k])
        self.point.find_residual()
        for k in range(pairs):
            s[k], gap[k] = s[k] + gap[k] * (1 - active[k]), gap[k] * active[k]
            wrong += (s[k] < 0) | (z[k] < 0)
        self.point.primal, self.point.dual = largest(m + pairs, self.point.r + n), largest(n, self.point.r)
        self.point.size.x, self.wrong = largest(n, x), wrong

    cdef int correct(self, double slack, double multiplier) noexcept nogil:
        """Flip the pairs whose slack is below -`slack` or multiplier below -`multiplier`, and
        count them.
        """
        cdef int k, flipped = 0
        for k in range(self.pairs):
            if self.point.s[k] < -slack or self.point.z[k] < -multiplier:
                self.active[k] = not self.active[k]
                flipped += 1
        self.keep_one_side(self.point.s)
        return flipped
