"""Several interior-point steps on the quadratic model, between two evaluations.

Without Hessians each iteration costs the user a gradient, and factorizations are cheap beside it.
Following the model's own path to a small mu makes the step that of sequential quadratic
programming, while the iterates stay strictly inside the bounds.
"""

cimport cython
from libc.math cimport INFINITY, log

from extrapipm.core.record cimport CORRECTED, MODEL, Move
from extrapipm.core.step cimport Lengths, line_to_boundary, mehrotra_target, product_after
from extrapipm.core.vectors cimport add_scaled, clear, copy, dot, largest, largest_change
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport least_share
from extrapipm.path.limits cimport Limits
from extrapipm.path.series cimport Series

cdef int STEPS = 30  # the most on one model
cdef double MU_SHARE = 1e-7  # of the squared residual: the barrier must not slow a superlinear rate
cdef double FLOOR_SHARE = 0.1  # of the least mu, since the products only come near their target
cdef double FIRST_PRODUCT = 0.1  # the least s z at which the model's path is joined, as a share of the error
cdef double GREATEST_MULTIPLIER = 1e6  # relative to the gradient; beyond it the model is taken as infeasible
cdef double SOLVED = 1e-10  # the share of the model's residual that may be left
cdef double CENTRED = 0.9  # and how far the products may be from mu, relatively
cdef double KEEP = 0.01, LEAST_KEEP = 1e-6  # the share of a slack or multiplier that a step leaves
cdef double SHORT_PROBE = 0.1  # the corrector misleads after an affine step shorter than this
cdef double RADIUS = 2  # the longest step, relative to 1 + |x|: the model knows nothing of far points
cdef double LEAST_CUT = 0.1, GREATEST_CUT = 0.5  # the range of the factor that shortens a rejected step


@cython.final
cdef class Subproblem:
    """Steps to the central point, for a small mu, of the model that `system` holds."""

    def __init__(self, System system not None, Filter filter not None, int order):
        cdef ScaledProblem scaled = system.scaled
        self.system, self.scaled, self.filter, self.order = system, scaled, filter, order
        self.direction, self.mu = scaled.arena.doubles(scaled.limits.size), INFINITY
        self.dx, self.bend = scaled.arena.doubles(scaled.n), scaled.arena.doubles(scaled.m)

    cdef Point step(self, Point origin, double floor):
        cdef double error = min(1.0, origin.distance(0))
        self.origin = origin
        self.mu = max(FLOOR_SHARE * floor, min(self.mu, MU_SHARE * error * error)) if origin.limits.pairs else 0
        cdef Point point = self.solve(NULL)
        if point is None:
            return None
        self.system.perturb_less(origin, largest_change(self.scaled.m, point.y, origin.y))
        if (point := self.search(point)) is not None:
            self.filter.leave(point.move.theta)
        return point

    cdef Point search(self, Point end):
        """Along the line to `end`, whose multipliers every trial point takes."""
        cdef ScaledProblem scaled = self.scaled
        cdef Point origin = self.origin, point, corrected
        cdef int k, n = scaled.n, order = self.system.series.order
        cdef double logs = 0, curvature, lowest, theta = 1
        add_scaled(n, end.x, -1, origin.x, self.dx)
        cdef double descent = scaled.weight * dot(n, origin.g, self.dx), length = largest(n, self.dx)
        for k in range(scaled.limits.pairs):
            logs += log(end.s[k] / origin.s[k])
        # The barrier's chord, since its tangent is far too steep at a slack near zero.
        self.filter.aim(origin, self.mu, descent - self.mu * logs)
        if length:
            theta = min(1.0, RADIUS * (1 + largest(n, origin.x)) / length)
        cdef double least = min(max(self.filter.least_step(), least_share(n, origin.x, self.dx)), GREATEST_CUT * theta)
        while theta > least:
            point = new_point(scaled.pool)
            copy(scaled.limits.size, end.w, point.w)
            point.move = Move(self.mu, order, theta, MODEL)
            if theta < 1:
                add_scaled(n, origin.x, theta, self.dx, point.x)
                for k in range(scaled.limits.pairs):
                    point.s[k] = theta * end.s[k] + (1 - theta) * origin.s[k]
            if not scaled.visit(point):
                theta *= LEAST_CUT
                continue
            if self.filter.accepts(point, theta) and scaled.differentiate(point):
                return point
            self.system.find_bend(origin, point, self.bend)
            if theta == 1 and (corrected := self.correct(point)) is not None:
                return corrected
            # The least point of the Lagrangian's parabola along the line.
            curvature = 2 * (point.f - origin.f - dot(scaled.m, end.y, self.bend) - theta * descent) / (theta * theta)
            lowest = self.system.hessian_form(self.dx) / curvature if curvature > 0 else 1
            theta = min(GREATEST_CUT * theta, max(LEAST_CUT * theta, lowest))
        return None

    cdef Point correct(self, Point point):
        """The second-order correction of a step that the rows' curvature spoils."""
        cdef ScaledProblem scaled = self.scaled
        if not (scaled.is_curved and 0 < point.infeasibility >= self.origin.infeasibility):
            return None
        cdef Point other = self.solve(self.bend)
        if other is None or largest_change(scaled.n, other.x, point.x) > largest(scaled.n, self.dx):
            return None
        other.move = Move(self.mu, point.move.order, 1, CORRECTED)
        if (scaled.visit(other) and other.infeasibility < point.infeasibility
                and self.filter.accepts(other, 1) and scaled.differentiate(other)):
            return other
        return None

    cdef Point solve(self, const double* bend):
        """The central point, where `bend` is added to the rows unless it is NULL.

        None if the model is not convex along the way, or seems infeasible.
        """
        cdef System system = self.system
        cdef ScaledProblem scaled = self.scaled
        cdef Point origin = self.origin, point = new_point(scaled.pool)
        cdef int _, i, n = scaled.n, m = scaled.m
        cdef double left = 1, ceiling = GREATEST_MULTIPLIER * max(1.0, scaled.slope(origin))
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
            if not largest(m, point.y) < ceiling:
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
