"""A run of the nonlinear method: the loop, when it ends, and with which point."""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.budget cimport Budget, new_budget
from extrapipm.core.interrupts cimport swap_deadline
from extrapipm.path.record cimport ACTIVE_SET, CURVATURE, MODEL, RESTORATION, Record
from extrapipm.core.status cimport INFEASIBLE, LIMIT, NUMERICAL, SOLVED, STOPPED, UNBOUNDED
from extrapipm.core.vectors cimport largest
from extrapipm.nlp.accuracy cimport is_acceptable, limit_of_differences
from extrapipm.nlp.curvature cimport Curvature
from extrapipm.nlp.history cimport History
from extrapipm.nlp.multipliers cimport fit_multipliers
from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.start cimport before_push, first_point, restart, restart_near
from extrapipm.nlp.stepper cimport Stepper
from extrapipm.nlp.system cimport System

import numpy as np
from scipy.sparse import csr_array

from extrapipm.core.interrupts import OutOfTime
from extrapipm.path.record import unpack
from extrapipm.nlp.problem import Outcome, State

cdef int MAXITER = 3000
cdef int FIRST_DOUBT = 50, CUTS = 3  # iterations, and steps cut short, after which a run is in trouble
cdef int RESETS = 2  # stalls that are answered by dropping the filter or the curvature estimate
cdef double FIRST_MARGIN = 10  # differences turn central within this multiple of their error,
cdef double MARGIN = 2  # and a run ends within this one
cdef int VISITS = 3  # to a floor of errors far above the user's tolerance, after which a run ends
cdef double SOUND = 100  # times the tolerance: a smaller error of central differences needs no search,
cdef double SOUND_F = 10  # and by default it may grow with an objective beyond this
cdef double RISE = 20  # tolerances of the gap by which a solution may lie above the start

MESSAGES = {
    SOLVED: "Optimization terminated successfully.",
    INFEASIBLE: "The constraints seem infeasible: the violation has a local minimum here.",
    UNBOUNDED: "The objective seems to fall without bound.",
    NUMERICAL: "No further progress could be made.",
    STOPPED: "The run was stopped.",
}


def solve_nlp(problem, options, watch=None, warm=None, give_up=None):
    """Find a local minimum. `warm` holds the multipliers v and z that belong to x0.

    A run in trouble shows its iterate to `give_up`, and ends there if the answer is True.
    """
    cdef Budget budget = new_budget(MAXITER if options.maxiter is None else options.maxiter, options.deadline())
    cdef ScaledProblem scaled = ScaledProblem(problem)
    with np.errstate(all="ignore"):
        if (point := first_point(scaled, warm)) is None:
            return undefined(problem)
        outer = swap_deadline(budget.deadline)
        try:
            return Run(scaled, point, options, budget, watch, give_up).outcome()
        except OutOfTime:  # before the first step
            return Outcome(scaled.state(point), LIMIT, "The time limit was reached.", [], 0, 0)
        finally:
            swap_deadline(outer)


def undefined(problem):
    n, m = problem.x0.size, problem.low.size
    x = np.clip(problem.x0, problem.lb, problem.ub)
    fun, constr = problem.values(x)
    violation = float(np.maximum(problem.low - constr, constr - problem.high).max(initial=0.0))
    derivatives = np.full(n, np.nan), csr_array((m, n))
    state = State(x, fun, constr, *derivatives, np.zeros(m), np.zeros(n), violation, np.nan)
    return Outcome(state, NUMERICAL, "The problem is not defined at x0.", [], 0, 0)


@cython.final
cdef class Run:
    cdef ScaledProblem scaled
    cdef System system
    cdef OptimalityTest test
    cdef Stepper stepper
    cdef History history
    cdef Record record
    cdef Budget budget
    cdef object options, watch, give_up
    cdef Point saddle  # the last stationary point that was left
    cdef int visits_to_floor, resets, next_doubt
    cdef bint is_abandoned, has_refined

    def __init__(self, ScaledProblem scaled, Point point, options, Budget budget, watch, give_up):
        cdef Curvature curvature = Curvature(scaled)
        self.scaled, self.options, self.budget, self.watch = scaled, options, budget, watch
        self.give_up, self.next_doubt = give_up, FIRST_DOUBT
        self.test, self.record = OptimalityTest(scaled, options), Record()
        self.system = System(curvature, options.linear_solver, point)
        if not point.is_on_limits:
            fit_multipliers(self.system, point, is_first=True)
        self.stepper = Stepper(self.system, self.test, options, point, False)
        if point.lacks_multipliers:
            self.stepper.active_set.fit_multipliers(point, 1)
        if point.is_on_limits and self.stepper.near:
            self.stepper.near = INFINITY
        self.history = History(self.test, point, self.system.has_low_rank)

    cdef int iterate(self) except -1:
        """The paper's Algorithm 1, with its ways to end."""
        cdef Stepper stepper = self.stepper
        cdef bint is_limited
        self.resets = RESETS
        self.history.note(stepper.point)
        while True:
            is_limited = self.is_limited_by_differences()
            if is_limited or self.test.passes(stepper.point):
                if self.budget.is_spent(self.record.count) or not self.leaves_saddle():
                    return SOLVED
            elif self.budget.is_spent(self.record.count):
                return LIMIT
            elif self.visits_to_floor > VISITS:
                return NUMERICAL
            elif self.history.diverges(stepper.point):
                return UNBOUNDED
            elif self.is_in_trouble() and self.gives_up():
                return NUMERICAL
            elif self.history.has_stalled() and not self.answers_stall():
                return NUMERICAL
            elif not stepper.advance():
                return SOLVED if self.test.passes(stepper.point) else INFEASIBLE if stepper.is_infeasible else NUMERICAL
            if self.reports(stepper.point):
                return STOPPED

    cdef bint reports(self, Point point) except -1:
        """Record the step to `point`, and say whether the watcher asks to stop."""
        cdef bint has_terms = point.move.kind not in (ACTIVE_SET, CURVATURE, MODEL, RESTORATION)
        self.record.add(point.move, point.distance(point.move.mu), self.system.series if has_terms else None)
        self.history.note(point)
        return self.watch is not None and self.watch(self.scaled.state(point), self.record.last())

    cdef bint is_in_trouble(self) noexcept:
        cdef bint is_long = self.record.count >= self.next_doubt, is_cut = self.stepper.cuts >= CUTS
        self.next_doubt *= 1 + is_long
        self.stepper.cuts -= is_cut
        return is_long or is_cut or self.history.has_stalled()

    cdef bint gives_up(self) except -1:
        self.is_abandoned = self.give_up is not None and self.give_up(self.scaled.state(self.stepper.point))
        return self.is_abandoned

    cdef bint answers_stall(self) except -1:
        """Change something that may help, and say whether there was anything."""
        if self.stepper.restoration is not None:
            return True
        self.history.progress.renew()
        if self.stepper.refine_differences():
            return True
        self.resets -= 1
        return self.resets >= 0 and not is_acceptable(self.test, self.history.closest) and self.stepper.reset()

    cdef bint leaves_saddle(self) except -1:
        cdef Point point = self.stepper.point
        if self.saddle is not None and point.f > self.saddle.f - self.test.gap_tolerance(point):
            return False
        if not self.stepper.leaves_saddle():
            return False
        self.saddle = point
        self.history.forget_errors()
        return True

    cdef bint is_limited_by_differences(self) except -1:
        """Improve them when they are about to limit the accuracy. True if that is of no use."""
        cdef Point point = self.stepper.point
        cdef bint is_first = not self.has_refined
        # Where the tolerance is out of reach, what a stalled run would be allowed is good enough.
        cdef double leeway = self.test.tolerance.acceptable if self.test.tolerance.is_default and not is_first else 1
        cdef double limit = limit_of_differences(self.test, point, FIRST_MARGIN if is_first else MARGIN, leeway)
        if limit <= 1 or not self.test.shares(point).violation <= self.history.close:
            return False
        if not is_first and max(point.shares.violation, point.shares.gap) > 1:
            return False
        self.has_refined = True
        cdef double sound = max(SOUND, leeway * fabs(point.fun) / SOUND_F * self.test.tolerance.is_default, leeway)
        if (is_first or limit > sound) and self.stepper.refine_differences():
            self.history.forget_errors()
            self.history.note(self.stepper.point)
            return self.is_limited_by_differences()
        self.visits_to_floor += limit > FIRST_MARGIN
        return self.test.tolerance.is_default and limit_of_differences(self.test, point, MARGIN, leeway) > 0

    def outcome(self):
        cdef Point point
        try:
            status, point, message = self.conclude(self.attempt())
            if status == SOLVED and (start := self.lower_start(point)) is not None:
                status, point, message = self.descend_from(start, point)
        except OutOfTime:  # within a factorization
            status, point, message = self.conclude(LIMIT)
        return Outcome(self.scaled.state(point), status, message or MESSAGES[status],
                       unpack(self.record.packed()), self.system.kkt.nfactor, self.system.kkt.nsolve)

    cdef int attempt(self) except -1:
        """Iterate, and make a second, cautious attempt if the first fails far from a solution."""
        cdef History history = self.history
        cdef int status = self.iterate()
        cdef bint has_failed = status == NUMERICAL or status == INFEASIBLE and self.scaled.is_curved
        if not has_failed or self.visits_to_floor > VISITS or self.is_abandoned or self.gives_up() or history.is_close() or is_acceptable(self.test, history.closest):
            return status
        point = restart(self.system, history.best if history.has_feasible_point() else history.first)
        self.stepper = Stepper(self.system, self.test, self.options, point, True)
        history.progress.renew()
        cdef int second = self.iterate()
        return status if second == NUMERICAL else second

    cdef bint is_above(self, Point end, Point start) noexcept:
        cdef double allowance = self.test.gap_tolerance(end) * max(RISE, self.test.shares(end).gap)
        return end.f > start.f + allowance + 2 * largest(self.scaled.m, end.y) * start.violation()

    cdef Point lower_start(self, Point end):
        """The user's start, if it is feasible and lower than `end`."""
        cdef Point start = before_push(self.scaled, self.history.first, end.f)
        is_lower = start is not None and start.violation() <= self.test.accuracy and self.is_above(end, start)
        return start if is_lower else None

    cdef tuple descend_from(self, Point start, Point higher):
        """The barrier, or steps outside the constraints, led to a higher minimum. Forbid that."""
        cdef Point point = restart_near(self.system, start)
        if point is None:  # no solution can be told at or near the start
            return SOLVED, higher, None
        self.stepper, self.saddle = Stepper(self.system, self.test, self.options, point, False), None
        self.stepper.filter.highest = max(start.f, point.f) + RISE * max(self.test.gap_tolerance(point), point.mu * point.limits.pairs)
        self.history = History(self.test, point, self.system.has_low_rank)
        status, point, message = self.conclude(self.iterate())
        if status == INFEASIBLE or status == SOLVED and self.is_above(point, start):
            return NUMERICAL, self.history.best, "Only a local minimum that is higher than x0 was found."
        return status, point, message

    cdef tuple conclude(self, int status):
        """The status, the point, and a message unless it is the usual one."""
        cdef History history = self.history
        cdef Point point = self.stepper.point
        if self.is_abandoned:
            return NUMERICAL, point, None
        if status == SOLVED or status == STOPPED and self.test.passes(point):
            point = self.polished(point)
            return status, point, None if self.is_certain(point) else self.accuracy(point)
        if status == LIMIT:
            return status, history.best, f"The {'iteration' if self.record.count >= self.budget.maxiter else 'time'} limit was reached."
        if status == UNBOUNDED or status == STOPPED:
            return status, point if status == UNBOUNDED else history.best, None
        point = self.polished(history.closest) if history.is_close() else history.closest
        if self.test.passes(point) or is_acceptable(self.test, point):
            return SOLVED, point, None if self.is_certain(point) else self.accuracy(point)
        if status == INFEASIBLE and not history.has_feasible_point():
            return INFEASIBLE, history.least_violated, None
        if self.saddle is not None:
            return SOLVED, self.saddle, "A stationary point was found. It may be a saddle: leaving it led nowhere."
        return NUMERICAL, point if history.is_close() else history.best, None

    cdef bint is_certain(self, Point point) except -1:
        """Whether it passes the test, on differences whose error is not far above the tolerance."""
        return self.test.passes(point) and limit_of_differences(self.test, point, MARGIN, 1) <= max(SOUND, self.test.tolerance.acceptable)

    cdef str accuracy(self, Point point):
        cdef double error = 0 if point.gradient_error is None else point.gradient_error.max()
        optimality = (point.dual + error) / self.scaled.weight
        return f"Solved to an optimality of {optimality:.1e}, the best that could be reached."

    cdef Point polished(self, Point point):
        cdef Point other
        if not (self.options.polish and point.limits.pairs) or point.is_on_limits:
            return point
        try:
            other = self.stepper.polish(point)
        except OutOfTime:
            return point
        return other if other is not None and self.test.error(other) <= max(1.0, self.test.error(point)) else point
