"""The solution of the quadratic model at an iterate, as in sequential quadratic programming.

Without Hessians each iteration costs the user a gradient, and factorizations are cheap beside it.
So the model is solved in full: from a guess of its active limits, or else along its central path.
"""

cimport cython

from extrapipm.path.step cimport Lengths, line_to_boundary, mehrotra_target, product_after
from extrapipm.core.vectors cimport add_scaled, copy, largest
from extrapipm.nlp.active_set cimport GUESSES
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport LEAST_SLACK
from extrapipm.path.limits cimport Limits
from extrapipm.path.series cimport Series

cdef int STEPS = 30  # the most on one model's path
cdef double MU_SHARE = 1e-7  # of the squared residual: the barrier must not slow a superlinear rate
cdef double FIRST_PRODUCT = 0.1  # the least s z at which the path is joined, as a share of the residual
cdef double GREATEST_MULTIPLIER = 1e6  # relative to the gradient; beyond it the model is taken as infeasible
cdef double GREATEST_GROWTH = 10  # unless they grew gradually, as at a degenerate solution
cdef double SOLVED = 1e-10  # the share of the model's residual that may be left
cdef double CENTRED = 0.9  # and how far the products may be from mu, relatively
cdef double KEEP = 0.01, LEAST_KEEP = 1e-6  # the share of a slack or multiplier that a step leaves
cdef double SHORT_PROBE = 0.1  # the corrector misleads after an affine step shorter than this


@cython.final
cdef class Subproblem:
    """The model is the one that `system` holds."""

    def __init__(self, ActiveSet active_set not None, int order, bint meets_limits):
        self.active_set, self.system, self.scaled = active_set, active_set.system, active_set.scaled
        self.order, self.meets_limits = order, meets_limits and self.scaled.limits.pairs
        self.direction = self.scaled.arena.doubles(self.scaled.limits.size)

    cdef void begin(self, Point origin, double floor) noexcept:
        cdef double error = min(1.0, origin.distance(0))
        self.origin, self.ceiling = origin, max(GREATEST_MULTIPLIER * max(1.0, self.scaled.slope(origin)), GREATEST_GROWTH * largest(self.scaled.m, origin.y))
        self.mu = max(floor / 10, MU_SHARE * error * error) if origin.limits.pairs else 0
        self.active_set.guess(origin)

    cdef Point solve(self, const double* bend):
        """With `bend` added to the rows, unless it is NULL. The point is not yet evaluated."""
        cdef Point point = None, central
        cdef int k, pairs = self.scaled.limits.pairs
        if pairs:
            point = self.active_set.solve_model(self.origin, GUESSES, bend)
        if point is None or not largest(self.scaled.m, point.y) < self.ceiling:
            if (central := self.follow_path(bend)) is None or not self.meets_limits:
                return central
            self.active_set.guess(central)
            point = self.active_set.solve_model(self.origin, 1, bend)
            if point is None or not largest(self.scaled.m, point.y) < self.ceiling:
                return central
        for k in range(pairs):
            point.s[k], point.z[k] = max(point.s[k], LEAST_SLACK), max(point.z[k], 0.0)
        point.is_on_limits = self.meets_limits
        if not self.meets_limits:
            self.scaled.recentre(point.w, self.mu)
        return point

    cdef Point follow_path(self, const double* bend):
        """To the model's central point for mu.

        None if the model is not convex along the way, or seems infeasible.
        """
        cdef System system = self.system
        cdef ScaledProblem scaled = self.scaled
        cdef Point origin = self.origin, point = new_point(scaled.pool)
        cdef int _, i, n = scaled.n, m = scaled.m
        cdef double left = 1
        cdef double* dx = point.pull
        copy(scaled.limits.size, origin.w, point.w)
        scaled.recentre(point.w, max(self.mu, FIRST_PRODUCT * min(1.0, origin.distance(0))))
        system.demand(0)
        for _ in range(STEPS):
            add_scaled(n, point.x, -1, origin.x, dx)
            for i in range(n):
                point.r[i] = scaled.weight * origin.g[i]
            for i in range(m):
                point.rows[i], point.r[n + i] = origin.rows[i] + (bend[i] if bend else 0), 0
            system.shift = 0
            system.add_hessian_product(1, dx, point.r)
            system.kkt.A.add_transposed_product(-1, point.y, point.r)
            system.kkt.A.add_product(1, dx, point.rows)
            scaled.limits.fill_residual(point.w, point.rows, point.r)
            point.summarize()
            if left < SOLVED and self.target == self.mu and (
                    not scaled.limits.pairs or max(point.greatest_product - self.mu, self.mu - point.least_product) <= CENTRED * self.mu):
                break
            if not system.factor(point.w, 0, 0, NULL):
                return None
            left *= 1 - self.advance(point)
            if not largest(m, point.y) < self.ceiling:
                return None
        return point if left < SOLVED else None

    cdef double advance(self, Point point) except -1:
        """Take one step on the model's path, and return its length."""
        cdef Limits limits = point.limits
        cdef Series series = self.system.series
        cdef Lengths step
        cdef double reach, theta = 1
        series.begin(point.w, point.r, 0)
        self.target = self.mu
        if limits.pairs:
            step = line_to_boundary(limits, point.w, series.term[1])
            reach = min(1.0, step.primal, step.dual)
            self.target = max(self.mu, mehrotra_target(
                point.mu, product_after(limits, point.w, series.term[1], Lengths(reach, reach)), 3))
            if self.order > 1 and reach > SHORT_PROBE:
                series.add_terms(1, self.target, NULL)
            else:
                series.begin(point.w, point.r, self.target)
        series.sum_terms(self.direction)
        if limits.pairs:
            step = line_to_boundary(limits, point.w, self.direction)
            theta = min(1.0, (1 - max(LEAST_KEEP, min(KEEP, self.target / point.mu))) * min(step.primal, step.dual))
        add_scaled(limits.size, point.w, theta, self.direction, point.w)
        return theta if theta >= 0 else 0
