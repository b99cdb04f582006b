"""Newton's method on the equalities alone, where there are at least as many as variables.

They fix x, so the objective, the barrier and the Hessian have no say in a step. Steps are damped by
Deuflhard's natural monotonicity test: the correction at a trial point, from the same factors, must
be shorter than Newton's. No scaling of the rows changes that test.
"""

cimport cython
from libc.math cimport fabs, sqrt

from extrapipm.core.precision cimport ROUNDING
from extrapipm.core.vectors cimport clear, copy, dot, largest, largest_change
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport doubles
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport scatter
from extrapipm.nlp.system cimport NO_HESSIAN
from extrapipm.path.limits cimport Limits
from extrapipm.path.record cimport NEWTON, SAMPLED, Move

import numpy as np

cdef double KEEP = 0.01  # the fraction of its distance to a bound that a variable keeps
cdef double SHORTEST = 1e-3  # a shorter step shows that the Jacobian is nearly singular,
cdef int MOST_DAMPED = 15  # and so do this many steps that do not converge as Newton's should
cdef double CONTRACTION = 0.5  # of the corrections, where Newton's method converges quadratically


@cython.final
cdef class SquareNewton:
    def __init__(self, ActiveSet active_set not None, Point first not None, int chord_steps):
        self.active_set, self.system, self.scaled = active_set, active_set.system, active_set.scaled
        self.first, self.chord_steps = first, chord_steps
        self.newton = self.scaled.arena.doubles(self.scaled.limits.size)
        self.chord = self.scaled.arena.doubles(self.scaled.limits.size)

    cdef Point step(self, Point origin):
        """None if the method has failed."""
        cdef Point point
        cdef double theta = 1, length, left
        cdef bint is_first = origin is self.first
        origin = self.unpushed(origin) if is_first else origin
        if self.damped_steps > MOST_DAMPED or not self.factor(origin) or is_first and self.seems_singular(origin):
            return None
        length = self.find_correction(origin, self.newton)
        while theta >= SHORTEST:
            if (point := self.trial(origin, theta, self.newton)) is not None:
                left = self.find_correction(point, self.chord)
                if left <= (1 - theta / 4) * length:
                    self.damped_steps += left >= CONTRACTION * length
                    point.move = Move(0, 1, theta, NEWTON)
                    if left < CONTRACTION * length:
                        point = self.extrapolate(point, left)
                    if self.scaled.differentiate(point):
                        self.find_multipliers(point)
                        return point
            theta /= 2
        return None

    cdef Point unpushed(self, Point first):
        """The user's start, if the push from the bounds that the barrier needs made it worse."""
        x0 = np.ascontiguousarray(self.scaled.problem.x0)
        cdef Point start = self.scaled.inside(doubles(x0, self.scaled.n), 0, KEEP**6)
        if not largest_change(self.scaled.n, start.x, first.x):
            return first
        self.active_set.release_all()
        is_better = self.active_set.evaluate(start) and start.violation() < first.violation()
        return start if is_better and self.scaled.differentiate(start) else first

    cdef bint factor(self, Point point) except -1:
        self.active_set.release_all()
        self.system.load(point, NO_HESSIAN)
        if not self.active_set.factor(0):
            return False
        self.system.demand(point.primal)
        return True

    cdef bint seems_singular(self, Point point) except -1:
        """Whether errors like those of the Jacobian's entries could move x by much: Skeel's
        condition number, along one direction. Dependent rows leave the objective a say.
        """
        cdef Matrix A = self.system.kkt.A
        cdef int i, j, n = self.scaled.n
        cdef Py_ssize_t k, start
        cdef double error = max(<double>self.scaled.problem.derivative_error, ROUNDING)
        clear(point.limits.size, self.chord)
        for i in range(self.scaled.m):
            start = <Py_ssize_t>i * n if A.dense else A.start[i]
            for k in range(start, start + n if A.dense else A.start[i + 1]):
                j = k - start if A.dense else A.column[k]
                self.chord[n + i] += point.limits.is_equality[i] * fabs(A.value[k]) * self.scaled.size(point.x, j)
            self.chord[n + i] *= error * scatter(i)
        self.system.solve(self.chord)
        for j in range(n):
            if not fabs(self.chord[j]) < SHORTEST * self.scaled.size(point.x, j):
                return True
        return False

    cdef double find_correction(self, Point point, double* correction) except -1:
        """The step that would meet the equalities from `point`, and its length."""
        cdef Limits limits = point.limits
        cdef int i, k
        clear(limits.size, correction)
        for k in range(limits.equal_count):
            i = limits.equal_row[k]
            correction[limits.n + i] = limits.equal_value[k] - point.rows[i]
        self.system.solve(correction)
        return sqrt(dot(limits.n, correction, correction))

    cdef Point trial(self, Point point, double theta, const double* correction):
        """A variable that nears a bound stops alone, and does not hold the others back."""
        cdef ScaledProblem scaled = self.scaled
        cdef Limits limits = scaled.limits
        cdef Point trial = new_point(scaled.pool)
        cdef double keep = min(KEEP, point.infeasibility), least
        cdef int i, k
        clear(limits.size, trial.w)
        for i in range(scaled.n):
            trial.x[i] = point.x[i] + theta * correction[i]
        for k in range(limits.bounds):
            i, least = limits.index[k], keep * point.margin[k]
            if limits.sign[k] * (trial.x[i] - limits.limit[k]) < least:
                trial.x[i] = limits.limit[k] + limits.sign[k] * least
        return trial if self.active_set.evaluate(trial) else None

    cdef Point extrapolate(self, Point point, double length):
        """Each chord step costs only the rows' values, and raises the order by one."""
        cdef Point further
        cdef double left
        for _ in range(self.chord_steps):
            if not length or (further := self.trial(point, 1, self.chord)) is None:
                break
            if not (left := self.find_correction(further, self.chord)) < CONTRACTION * length:
                break
            further.move = Move(0, point.move.order + 1, 1, SAMPLED)
            point, length = further, left
        return point

    cdef int find_multipliers(self, Point point) except -1:
        """They matter only at the root."""
        if self.active_set.test.is_feasible(point) and largest(self.scaled.n, point.g) and self.factor(point):
            clear(point.limits.size, self.chord)
            for i in range(self.scaled.n):
                self.chord[i] = -point.r[i]
            self.system.solve(self.chord)
            copy(self.scaled.m, self.chord + self.scaled.n, point.y)
            self.scaled.refresh(point)
        return 0
