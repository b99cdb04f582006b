"""Steps that lower the violation alone, for when the filter accepts no other.

They minimize |violation|^2 / (2 softness) with a barrier, by Levenberg and Marquardt's method.
Rows that yield in proportion to their multipliers give that, with the loop's own KKT matrix.
"""

cimport cython
from libc.math cimport fabs, pow, sqrt

from extrapipm.path.record cimport RESTORATION, Move
from extrapipm.path.step cimport Lengths, fraction_to_boundary
from extrapipm.core.vectors cimport add_scaled, clear, copy, dot
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport LEAST_SLACK
from extrapipm.nlp.system cimport BFGS, NO_HESSIAN
from extrapipm.path.limits cimport Limits

cdef double GAIN = 0.5  # the fraction of the infeasibility at which the loop may take over again
cdef double FIRST_MU = 1, LEAST_MU = 1e-10  # both as fractions of the merit function's size
cdef double MU_DECREASE = 0.1
cdef double FAST = 0.8  # Gauss-Newton steps go on while each leaves at most this fraction of the violation
cdef double ARMIJO = 1e-4, TO_BOUNDARY = 0.99
cdef int HALVINGS = 40
cdef double FIRST_DAMPING = 1e-4, LEAST_DAMPING = 1e-10, UNDAMPED = 1e-30, DAMPING_CHANGE = 5
cdef double CREEP = 0.99  # the fraction of the violation that a window of steps may leave


cdef double distance(Point point) noexcept:
    """The 2-norm of the violation."""
    cdef Limits limits = point.limits
    cdef int k
    cdef double miss, total = 0
    for k in range(limits.equal_count):
        miss = point.rows[limits.equal_row[k]] - limits.equal_value[k]
        total += miss * miss
    for k in range(limits.bounds, limits.pairs):
        total += min(point.margin[k], 0.0) * point.margin[k]
    return sqrt(total)


@cython.final
cdef class Restoration:
    def __init__(self, System system not None, Point first not None):
        cdef int k
        self.system, self.scaled, self.first, self.damping = system, system.scaled, first, FIRST_DAMPING
        self.softness = max(distance(first), LEAST_SLACK)
        self.mu = FIRST_MU * self.softness / max(1, first.limits.pairs)
        cdef Point point = first.duplicate()
        for k in range(first.limits.bounds):
            if first.is_on_limits:
                point.s[k] = max(point.s[k], LEAST_MU)
            point.z[k] = self.mu / point.s[k]
        self.note(point)
        self.is_slow = False

    cdef double stiffness(self, int i) noexcept:
        return 1 / self.scaled.size(self.first.x, i) ** 2

    cdef bint has_gained(self) noexcept:
        return self.point.infeasibility <= GAIN * self.first.infeasibility

    cdef Point note(self, Point point):
        cdef double now = distance(point)
        self.is_slow = now > FAST * self.history[(self.count + WINDOW - 1) % WINDOW]
        self.point, self.history[self.count % WINDOW] = point, now
        self.count += 1
        return point

    cdef Point step(self):
        """The next point, or None if the violation is at a local minimum."""
        cdef Point point = None
        cdef double now = distance(self.point)
        cdef double negligible = LEAST_MU * self.softness * pow(max(now / self.softness, LEAST_MU), 2)
        if self.count > WINDOW and not now < CREEP * self.history[self.count % WINDOW]:
            return None
        while point is None:
            point = self.descend(negligible)
            if point is None and not self.is_slow:
                self.is_slow = True
            elif point is None and not self.mu > negligible:
                # The damping hides a way down if x must grow by many powers of ten.
                self.mu, self.damping, self.is_slow = UNDAMPED * self.softness, UNDAMPED, False
                point = self.descend(negligible)
                if point is None or not distance(point) < CREEP * now:
                    return None
            elif point is None or self.promised < self.mu * max(1, point.limits.pairs):
                self.mu = MU_DECREASE * max(self.mu, negligible)
        return self.note(point)

    cdef double merit(self, Point point) noexcept:
        """Give the rows their best slacks and multipliers, and return the function's value."""
        cdef Limits limits = point.limits
        cdef int i, k
        cdef double margin, larger, squares = 0, drift = 0, product = self.softness * self.mu
        for k in range(limits.bounds, limits.pairs):
            margin = point.margin[k]
            larger = (fabs(margin) + sqrt(margin * margin + 4 * product)) / 2
            point.s[k] = larger if margin > 0 else product / larger
            point.z[k] = self.mu / point.s[k]
            squares += point.z[k] * point.z[k]
        for k in range(limits.equal_count):
            i = limits.equal_row[k]
            point.y[i] = (limits.equal_value[k] - point.rows[i]) / self.softness
            squares += point.y[i] * point.y[i]
        for i in range(limits.n):
            drift += self.stiffness(i) * pow(point.x[i] - self.first.x[i], 2)
        self.scaled.measure(point)
        return self.softness * squares / 2 + self.mu * (drift / 2 - point.logs)

    cdef double find_direction(self, Point point) except? -1:
        """Make term 1 of the series Newton's step if progress is slow, else Gauss and Newton's.

        Return the slope along it, which is zero if there is no step.
        """
        cdef System system = self.system
        cdef Limits limits = point.limits
        cdef int i, n = limits.n, total = n + limits.m
        limits.sum_multipliers(point.w)
        system.curvature.remember(point)
        if self.is_slow:
            system.curvature.evaluate(point, 0)
        system.load(point, BFGS if self.is_slow else NO_HESSIAN)
        for i in range(n):
            system.extra[i] = (self.mu + self.damping * self.softness) * self.stiffness(i)
        if not system.correct_inertia(point.w, 0, self.softness, system.extra):
            return 0
        self.scaled.find_reduced_cost(point, 0, point.y, point.reduced_cost)
        for i in range(n):
            point.reduced_cost[i] += self.mu * self.stiffness(i) * (point.x[i] - self.first.x[i])
        copy(n, point.reduced_cost, point.r)
        limits.fill_residual(point.w, point.rows, point.r)
        clear(limits.m + limits.pairs, point.r + n)
        system.series.begin(point.w, point.r, self.mu)
        cdef double* direction = system.series.term[1]
        cdef double slope = dot(n, point.reduced_cost, direction)
        for i in range(limits.bounds):
            slope -= self.mu * direction[total + i] / point.s[i]
        for i in range(total + limits.bounds, total + limits.pairs):  # `merit` sets the rows' own
            direction[i] = direction[i + limits.pairs] = 0
        return slope

    cdef Point descend(self, double negligible):
        """A point that lowers the merit function, if there is one."""
        cdef Point point = self.point.duplicate(), trial
        cdef Limits limits = point.limits
        cdef double merit = self.merit(point), slope = self.find_direction(point), theta
        cdef const double* direction = self.system.series.term[1]
        cdef int halvings
        if not -slope > negligible:
            return None
        cdef Lengths step = fraction_to_boundary(limits, point.w, direction, TO_BOUNDARY)
        for halvings in range(HALVINGS):
            theta, trial = step.primal / pow(2, halvings), new_point(point.pool)
            add_scaled(limits.size, point.w, theta, direction, trial.w)
            if not (self.scaled.visit(trial) and self.merit(trial) < merit + ARMIJO * theta * slope):
                continue
            add_scaled(limits.bounds, point.z, step.dual, direction + limits.size - limits.pairs, trial.z)
            if self.scaled.differentiate(trial):
                if halvings:
                    self.damping = max(self.damping, LEAST_DAMPING) * DAMPING_CHANGE * pow(2, halvings)
                else:
                    self.damping /= DAMPING_CHANGE
                trial.move, self.promised = Move(self.mu, 1, theta, RESTORATION), -slope
                return trial
        return None
