"""A guess at which limits are active, and the steps that solve the program under that guess."""

from libc.string cimport memcmp, memcpy

from extrapipm.linalg.memory cimport Arena
from extrapipm.path.newton cimport NewtonSystem
from extrapipm.qp.iterate cimport Iterate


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
        is free of units. Count the pairs whose two factors are within `margin` of each other.
        """
        cdef int k, unclear = 0
        cdef double slack, multiplier
        self.expect(before)
        self.expect(after)
        for k in range(self.pairs):
            slack, multiplier = after.s[k] * before.z[k], after.z[k] * before.s[k]
            self.active[k] = slack < multiplier
            unclear += (slack < margin * multiplier) & (multiplier < margin * slack)
        self.keep_one_side(after.z)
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
        cdef int k, wrong = 0, pairs = self.pairs, bounds = self.point.limits.bounds
        cdef const int* index = self.point.limits.index
        cdef double* s = self.point.s
        cdef double* z = self.point.z
        cdef double* gap = self.point.r + self.point.limits.size - 2 * pairs
        for k in range(pairs):
            if not self.active[k]:
                z[k] = 0
                continue
            s[k] = 0
            if k < bounds:
                self.point.point[index[k]] = self.point.limits.limit[k]
        self.point.evaluate()
        self.point.primal = 0
        for k in range(pairs):
            if not self.active[k]:
                s[k], gap[k] = s[k] + gap[k], 0
            wrong += (s[k] < 0) | (z[k] < 0)
        for k in range(self.point.limits.n, self.point.limits.size - pairs):
            self.point.primal = max(self.point.primal, abs(self.point.r[k]))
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
        """Make `point` a candidate solution, with no multiplier of the wrong sign."""
        cdef int k
        if self.wrong:
            for k in range(self.pairs):
                self.point.z[k] = max(self.point.z[k], 0)
            self.point.measure()
