"""Newton's step on a guess of the active limits, which meets them exactly."""

cimport cython
from libc.string cimport memset

from extrapipm.core.precision cimport ROUNDING
from extrapipm.path.record cimport ACTIVE_SET, Move
from extrapipm.core.vectors cimport add_scaled, clear, copy
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport LEAST_SLACK
from extrapipm.nlp.system cimport NO_HESSIAN
from extrapipm.path.limits cimport Limits

cdef double RIGID = 1e-40  # s / z of an active limit, and z / s of an inactive one
cdef double FLAT_SHIFT = 1e-10  # makes a direction without curvature solvable
cdef double OVERSHOOT = 1e-12  # of an inactive limit, which counts as rounding


@cython.final
cdef class ActiveSet:
    """Steps with the derivatives that `system` holds."""

    def __init__(self, System system not None, OptimalityTest test not None):
        self.system, self.scaled, self.test = system, system.scaled, test
        self.active = <char*>self.scaled.arena.take(self.scaled.limits.pairs, 1)
        self.weights = self.scaled.arena.doubles(self.scaled.limits.size)

    cdef void guess(self, Point point) noexcept:
        cdef int k
        for k in range(point.limits.pairs):
            self.active[k] = point.s[k] < point.z[k]

    cdef void release_all(self) noexcept:
        memset(self.active, 0, self.scaled.limits.pairs)

    cdef bint factor(self, double shift) except -1:
        cdef int k, pairs = self.scaled.limits.pairs
        cdef double* s = self.weights + self.scaled.n + self.scaled.m
        for k in range(pairs):
            s[k], s[pairs + k] = RIGID if self.active[k] else 1, 1 if self.active[k] else RIGID
        self.system.newton.tolerance = ROUNDING  # or the perturbation would show in the limits
        return self.system.factor(self.weights, shift, 0, NULL)

    cdef Point solve_model(self, Point origin, int guesses, const double* bend):
        """The solution of the quadratic model, with `bend` added to its rows unless that is NULL.

        None if no guess is consistent. Each costs a factorization, and moves the limits that the
        last got wrong.
        """
        cdef Point point
        cdef int _, wrong, before = self.scaled.limits.pairs
        for _ in range(guesses):
            if not (self.factor(0) or self.factor(FLAT_SHIFT)):
                break
            if not (wrong := self.count_contradictions(point := self.solve(origin, bend), True)):
                return point
            if wrong > 2 * before:  # the guesses diverge
                break
            before = wrong
        return None

    cdef int fit_multipliers(self, Point point, double size) except -1:
        """By least squares, for the limits that are active at `point`. They may be of this `size`."""
        cdef int k
        self.guess(point)
        self.system.load(point, NO_HESSIAN)
        if not self.factor(1 / (size * size)):
            return 0
        cdef Point fit = self.solve(point, NULL)
        copy(self.scaled.m, fit.y, point.y)
        for k in range(point.limits.pairs):
            point.z[k] = max(fit.z[k], min(point.z[k], 2 * point.s[k])) if self.active[k] else 0
        self.scaled.refresh(point)
        return 0

    cdef bint shrink_multipliers(self, Point point) except -1:
        """Move them towards those of least norm, and say whether one reached zero on the way."""
        cdef int k, m = self.scaled.m, pairs = point.limits.pairs, blocking = -1
        cdef Point least = point.duplicate()
        cdef double fraction = 1
        self.guess(point)
        self.system.load(point, NO_HESSIAN)
        if self.factor(1):
            clear(m, least.y)
            clear(pairs, least.z)
            least = self.solve(least, NULL)
        for k in range(pairs):
            if self.active[k] and fraction * (point.z[k] - least.z[k]) > point.z[k]:
                fraction, blocking = point.z[k] / (point.z[k] - least.z[k]), k
        for k in range(m):
            point.y[k] += fraction * (least.y[k] - point.y[k])
        for k in range(pairs):
            point.z[k] = 0 if k == blocking else max(point.z[k] + fraction * (least.z[k] - point.z[k]), 0.0)
        self.scaled.refresh(point)
        return blocking >= 0

    cdef Point step(self, Point origin, int guesses, int samples):
        """None if no guess is consistent, or the point is undefined."""
        cdef Point point, again
        cdef int _
        self.guess(origin)
        point = self.solve_model(origin, guesses, NULL)
        if point is None or not (self.evaluate(point) and self.differentiate(point)):
            return None
        for _ in range(samples):
            if self.test.passes(point) or self.count_contradictions(again := self.solve(point, NULL), False):
                break
            if not (self.evaluate(again) and self.differentiate(again)):
                break
            if not self.test.error(again) < self.test.error(point):
                break
            point = again
        return point

    cdef int count_contradictions(self, Point point, bint flips) noexcept:
        cdef int k, count = 0
        for k in range(point.limits.pairs):
            if point.z[k] < -self.test.tolerance.atol / 2 if self.active[k] else point.s[k] < -OVERSHOOT:
                self.active[k] ^= flips
                count += 1
        return count

    cdef Point solve(self, Point origin, const double* bend):
        cdef System system = self.system
        cdef ScaledProblem scaled = self.scaled
        cdef Limits limits = scaled.limits
        cdef Point point = new_point(scaled.pool)
        cdef int k, n = scaled.n
        cdef double* dx = point.reduced_cost
        copy(limits.size, origin.w, point.w)
        point.move = Move(0, 1, 1, ACTIVE_SET)
        # Moving to the bounds first keeps their huge weights out of the right-hand side.
        hold_bounds(self, point)
        add_scaled(n, point.x, -1, origin.x, dx)
        copy(scaled.m, origin.rows, point.rows)
        if bend:
            add_scaled(scaled.m, point.rows, 1, bend, point.rows)
        system.kkt.A.add_product(1, dx, point.rows)
        scaled.find_margins(point.x, point.rows, point.s)
        for k in range(limits.pairs):
            if self.active[k]:
                point.s[k] = 0
            else:
                point.z[k] = 0
        limits.sum_multipliers(point.w)
        scaled.find_reduced_cost(origin, scaled.weight, point.y, point.r)
        system.add_hessian_product(1, dx, point.r)
        clear(scaled.m, point.r + n)
        limits.fill_residual(point.w, point.rows, point.r)
        system.solve(point.r)
        add_scaled(limits.size, point.w, -1, point.r, point.w)
        hold_bounds(self, point)
        system.kkt.A.add_product(-1, point.r, point.rows)
        scaled.find_margins(point.x, point.rows, point.s)
        return point

    cdef bint evaluate(self, Point point) except -1:
        cdef Limits limits = point.limits
        cdef int k
        point.is_on_limits = True
        if not self.scaled.evaluate(point):
            return False
        for k in range(limits.pairs):
            point.s[k] = LEAST_SLACK if self.active[k] else max(point.margin[k], LEAST_SLACK)
            point.z[k] = max(point.z[k], 0.0) if self.active[k] else 0
        self.scaled.measure(point)
        return True

    cdef bint differentiate(self, Point point) except -1:
        cdef Limits limits = point.limits
        cdef int k
        if not self.scaled.differentiate(point):
            return False
        for k in range(limits.bounds):
            if self.active[k]:
                point.z[k] = max(limits.sign[k] * point.reduced_cost[limits.index[k]], 0.0)
        self.scaled.refresh(point)
        return True


cdef void hold_bounds(ActiveSet guess, Point point) noexcept:
    cdef int k
    for k in range(point.limits.bounds):
        if guess.active[k]:
            point.x[point.limits.index[k]] = point.limits.limit[k]
