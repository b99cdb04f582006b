"""The line search towards the solution of the quadratic model.

It spends values to save gradients: a quasi-Newton estimate learns most from steps that end near
the least point of their line.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.path.record cimport CORRECTED, MODEL, Move
from extrapipm.core.vectors cimport add_scaled, copy, dot, largest, largest_change
from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport least_fraction
from extrapipm.path.limits cimport Limits

cdef double RADIUS = 2  # the longest step, relative to 1 + |x|: the model knows nothing of far points
cdef double GROWTH = 4  # and relative to the last, if that was shortened
cdef double LEAST_CUT = 0.1, GREATEST_CUT = 0.5  # the range of the factor that shortens a rejected step
cdef double PENALTY = 1.5  # times each row's multiplier
cdef double OFF = 1.5  # an accepted step that misses the line's least point by this factor is retried,
cdef double FURTHEST = 10  # at most so many times as long,
cdef double CLEAR = 1e3  # if its descent is this many times the noise
cdef double ROUGH = 1.5  # a parabola's least point that recedes by this between trials shows noise or a kink
cdef double OVERSHOOT = 1e-6  # of a limit, on such a longer step


@cython.final
cdef class ModelSearch:
    def __init__(self, Subproblem subproblem not None, Filter filter not None):
        self.subproblem, self.scaled, self.filter = subproblem, subproblem.scaled, filter
        self.radius = INFINITY
        self.dx, self.bend = self.scaled.arena.doubles(self.scaled.n), self.scaled.arena.doubles(self.scaled.m)

    cdef Point step(self, Point origin, double floor):
        """None if the model has no solution, or no point on the way to it is accepted."""
        self.is_futile = self.is_rough = False
        self.subproblem.begin(origin, floor)
        self.origin, self.end = origin, self.subproblem.solve(NULL)
        if self.end is None:
            return None
        self.subproblem.system.perturb_less(origin, largest_change(self.scaled.m, self.end.y, origin.y))
        add_scaled(self.scaled.n, self.end.x, -1, origin.x, self.dx)
        self.descent = self.scaled.weight * dot(self.scaled.n, origin.g, self.dx)
        self.filter.aim(origin, 0, self.descent)
        cdef Point point = self.search()
        if point is not None:
            self.filter.leave(point.move.theta)
            point.is_rough, length = self.is_rough, largest_change(self.scaled.n, point.x, origin.x)
            self.radius = GROWTH * length if point.move.theta < 1 and not self.is_rough else INFINITY
        return point

    cdef Point search(self):
        cdef OptimalityTest test = self.subproblem.active_set.test
        cdef Point point, other, first = None
        cdef int i, n = self.scaled.n
        cdef double lowest, earlier = 0, length = largest(n, self.dx), size = 0
        cdef double negligible = test.negligible_fall(self.origin) if test.can_compare_values(self.origin) else 0
        for i in range(n):
            size = max(size, self.scaled.extent(self.origin.x, i))
        cdef double theta = min(1.0, min(self.radius, RADIUS * (1 + size)) / length) if length else 1
        cdef double least = min(max(self.filter.least_step(), least_fraction(n, self.origin.x, self.dx)),
                                GREATEST_CUT * theta)
        while theta > least:
            if not self.visit(point := self.trial(theta)):
                theta *= GREATEST_CUT if point.is_on_limits else LEAST_CUT
                continue
            lowest = self.least_of_parabola(point)
            if self.accepts(point):
                if (other := self.interpolate(point, lowest)) is not point and self.settles(other):
                    return other
                if self.settles(point):
                    return point
            elif theta == 1 and (other := self.correct(point)) is not None:
                return other
            self.is_rough |= 0 < ROUGH * lowest < earlier and not self.is_thorough
            if self.is_rough and theta * fabs(self.descent) < negligible:
                # If the value cannot tell the full step from none, the next gradient may.
                if self.merit(first) - self.merit(self.origin) <= negligible and self.settles(first):
                    return first
                self.is_futile = True
                break
            first, earlier = point if first is None else first, lowest
            theta = min(GREATEST_CUT * theta, max(LEAST_CUT * theta, lowest))
        return None

    cdef Point trial(self, double theta):
        """Every trial point takes the multipliers of the model's solution."""
        cdef Point origin = self.origin, end = self.end, point = new_point(self.scaled.pool)
        cdef int k
        copy(self.scaled.limits.size, end.w, point.w)
        point.is_on_limits = end.is_on_limits and theta == 1
        point.move = Move(0 if end.is_on_limits else self.subproblem.mu, 1, min(theta, 1.0), MODEL)
        if theta != 1:
            add_scaled(self.scaled.n, origin.x, theta, self.dx, point.x)
            for k in range(self.scaled.limits.pairs):
                point.s[k] = max(theta * end.s[k] + (1 - theta) * origin.s[k],
                                 min(origin.s[k], end.s[k], self.subproblem.mu))
        return point

    cdef bint visit(self, Point point) except -1:
        """A function that is undefined on a limit keeps all later steps inside the limits."""
        if not point.is_on_limits:
            return self.scaled.visit(point)
        self.subproblem.meets_limits = self.subproblem.active_set.evaluate(point)
        return self.subproblem.meets_limits

    cdef bint differentiate(self, Point point) except -1:
        if not point.is_on_limits:
            return self.scaled.differentiate(point)
        self.subproblem.meets_limits = self.subproblem.active_set.differentiate(point)
        return self.subproblem.meets_limits

    cdef bint settles(self, Point point) except -1:
        """Whether an accepted point can be an iterate."""
        cdef OptimalityTest test = self.subproblem.active_set.test
        return self.differentiate(point) and (not test.is_trapped(point) or test.is_trapped(self.origin))

    cdef double merit(self, Point point) noexcept:
        """Han and Powell's exact penalty function."""
        cdef Limits limits = point.limits
        cdef const double* y = self.end.y
        cdef int i, k
        cdef double total = 0
        for k in range(limits.equal_count):
            i = limits.equal_row[k]
            total += fabs(y[i]) * max(fabs(point.rows[i] - limits.equal_value[k]) - self.scaled.row_noise[i], 0.0)
        for k in range(limits.bounds, limits.pairs):
            i = limits.index[k] - limits.n
            total += fabs(y[i]) * max(-point.margin[k] - self.scaled.row_noise[i], 0.0)
        return point.f + PENALTY * total

    cdef bint accepts(self, Point point) noexcept:
        """The filter alone would let a poor estimate trade much violation for a little of f."""
        cdef double theta = point.move.theta
        return self.filter.accepts(point, theta) and (
            self.merit(point) - self.merit(self.origin) <= self.filter.noise + theta * fabs(self.descent))

    cdef double least_of_parabola(self, Point point) noexcept:
        """The theta at which the Lagrangian is least along the line. It leaves `bend` at `point`."""
        cdef double theta = point.move.theta
        self.subproblem.system.find_bend(self.origin, point, self.bend)
        cdef double rise = point.f - self.origin.f - dot(self.scaled.m, self.end.y, self.bend) - theta * self.descent
        return self.subproblem.system.hessian_form(self.dx) * theta * theta / (2 * rise) if rise > 0 else INFINITY

    cdef Point interpolate(self, Point point, double lowest):
        """The point at `lowest` if it is better, on a step that mainly lowers f."""
        cdef Point origin = self.origin, other
        cdef int k
        cdef double theta = min(lowest, FURTHEST * point.move.theta)
        if -self.descent < max(CLEAR * self.filter.noise, 2 * (self.merit(origin) - origin.f)):
            return point
        for k in range(point.limits.pairs):
            if origin.s[k] + theta * (self.end.s[k] - origin.s[k]) < -OVERSHOOT:
                theta = origin.s[k] / (origin.s[k] - self.end.s[k])
        if not theta > 0 or theta == 1 or 1 / OFF < theta / point.move.theta < OFF:
            return point
        cdef bint is_defined = self.scaled.visit(other := self.trial(theta))
        return other if is_defined and self.merit(other) < self.merit(point) and self.accepts(other) else point

    cdef Point correct(self, Point point):
        """The second-order correction of a step that the rows' curvature spoils."""
        if not (self.scaled.is_curved and 0 < point.infeasibility >= self.origin.infeasibility):
            return None
        cdef Point other = self.subproblem.solve(self.bend)
        if other is None or largest_change(self.scaled.n, other.x, point.x) > largest(self.scaled.n, self.dx):
            return None
        if not self.visit(other):
            return None
        other.move = Move(point.move.mu, 1, 1, CORRECTED)
        is_better = other.infeasibility < point.infeasibility and self.filter.accepts(other, 1)
        return other if is_better and self.settles(other) else None
