"""A guess at which limits are active, and the steps that solve the program under that guess."""

from libc.math cimport fabs
from libc.string cimport memcmp, memcpy

from extrapipm.linalg.memory cimport Arena
from extrapipm.path.newton cimport NewtonSystem
from extrapipm.qp.iterate cimport Iterate

cdef double DECISIVE = 1e7  # a slack and a multiplier this far apart need no other evidence


cdef class ActiveSet:
    """Works on `point`, whose slacks are zero where active and whose multipliers are elsewhere.

    `wrong` counts the other slacks and multipliers that are below zero.
    """

    cdef NewtonSystem system
    cdef readonly Iterate point
    cdef readonly int wrong
    cdef int pairs
    cdef char* active
    cdef char* tried
    cdef Arena arena

    def __init__(self, NewtonSystem system not None, Iterate point not None):
        if point.limits is not system.limits:
            raise ValueError("system and point differ in their limits")
        self.system, self.point, self.pairs, self.arena = system, point, point.limits.pairs, Arena()
        self.active = <char*>self.arena.take(self.pairs, 1)
        self.tried = <char*>self.arena.take(self.pairs, 1)
        self.forget()

    def forget(self):
        """Count every guess as new."""
        self.tried[0] = -1

    cdef int expect(self, Iterate other) except -1:
        if other.limits is not self.point.limits:
            raise ValueError("the point has other limits")
        return 0

    def guess(self, Iterate before not None, Iterate after not None, double margin):
        """A limit is active if its slack fell by a larger factor than its multiplier, a test that
        is free of units. Where the two factors are within `margin` of each other, the smaller of
        the two values decides. Count those pairs.
        """
        cdef int k, unclear = 0
        cdef double slack, multiplier, size, balance = after.balance
        cdef char* active = self.active
        cdef bint is_unclear, by_size
        self.expect(before)
        self.expect(after)
        cdef const double* s0 = before.s
        cdef const double* z0 = before.z
        cdef const double* s = after.s
        cdef const double* z = after.z
        with nogil:
            for k in range(self.pairs):
                slack, multiplier = s[k] * z0[k], z[k] * s0[k]
                is_unclear = (slack < margin * multiplier) & (multiplier < margin * slack)
                size = s[k] * balance
                by_size = is_unclear | (size > DECISIVE * z[k]) | (z[k] > DECISIVE * size)
                active[k] = size < z[k] if by_size else slack < multiplier
                unclear += is_unclear
            self.keep_one_side(z)
        return unclear

    def read(self, Iterate placed not None):
        """A limit is active if it has a multiplier."""
        cdef int k
        self.expect(placed)
        for k in range(self.pairs):
            self.active[k] = placed.z[k] > 0

    cdef void keep_one_side(self, const double* z) noexcept nogil:
        cdef int k
        cdef const int* index = self.point.limits.index
        for k in range(1, self.pairs):
            if self.active[k] & self.active[k - 1] & (index[k] == index[k - 1]):
                self.active[k - (z[k] > z[k - 1])] = False

    def is_new(self):
        """Whether the guess differs from the one last given to `weigh`."""
        return self.pairs == 0 or memcmp(self.active, self.tried, self.pairs) != 0

    def weigh(self, double stiff, double soft):
        """Make `point` one at which to factor: z / s is `stiff` where active, `soft` elsewhere."""
        cdef int k
        for k in range(self.pairs):
            self.point.s[k], self.point.z[k] = 1, stiff if self.active[k] else soft
        memcpy(self.tried, self.active, self.pairs)

    def begin(self, Iterate origin not None):
        self.expect(origin)
        memcpy(self.point.point, origin.point, origin.limits.size * sizeof(double))
        with nogil:
            self.impose()

    cdef void impose(self) noexcept nogil:
        """Of the point's measures, this keeps only the residuals and the size of x up to date."""
        cdef int k, wrong = 0, pairs = self.pairs, n = self.point.limits.n
        cdef int total = n + self.point.limits.m
        cdef const char* active = self.active
        cdef const int* index = self.point.limits.index
        cdef const double* limit = self.point.limits.limit
        cdef double* w = self.point.point
        cdef double* s = self.point.s
        cdef double* z = self.point.z
        cdef double* r = self.point.r
        cdef double primal = 0, dual = 0, x_size = 0
        for k in range(pairs):  # by products, since branches here could not be predicted
            s[k], z[k] = s[k] * (1 - active[k]), z[k] * active[k]
        for k in range(self.point.limits.bounds):
            w[index[k]] = limit[k] * active[k] + w[index[k]] * (1 - active[k])
        self.point.find_residual()
        for k in range(n):
            dual, x_size = max(dual, fabs(r[k])), max(x_size, fabs(w[k]))
        for k in range(n, total):
            primal = max(primal, fabs(r[k]))
        r += total
        for k in range(pairs):
            s[k], r[k] = s[k] + r[k] * (1 - active[k]), r[k] * active[k]
            primal, wrong = max(primal, fabs(r[k])), wrong + ((s[k] < 0) | (z[k] < 0))
        self.point.primal, self.point.dual, self.point.x_size = primal, dual, x_size
        self.wrong = wrong

    def improve(self):
        """One Newton step with the system's factors, which need only resemble the right ones."""
        cdef int i, size = self.point.limits.size
        cdef double* w = self.point.point
        cdef double* r = self.point.r
        with nogil:
            self.system.apply_inverse(r)
            for i in range(size):
                w[i] -= r[i]
            self.impose()

    def correct(self, double slack, double multiplier):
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

    def clip(self):
        """Make `point` a measured candidate for the solution, with no multiplier of the wrong sign."""
        cdef int k
        with nogil:
            if self.wrong:
                for k in range(self.pairs):
                    self.point.z[k] = max(self.point.z[k], 0)
                self.point.find_residual()
            self.point.summarize()
