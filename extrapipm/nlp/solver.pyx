"""The nonlinear loop. It iterates until it has a reason to stop, and then proposes a point."""

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from extrapipm.core.budget cimport Budget, new_budget
from extrapipm.core.vectors cimport clear, copy, dot
from extrapipm.linalg.memory cimport array_of, doubles
from extrapipm.nlp.curvature cimport Curvature
from extrapipm.nlp.history cimport History
from extrapipm.nlp.model_search cimport ModelSearch
from extrapipm.nlp.multipliers cimport fit_multipliers
from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.point cimport Point, new_point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.start cimport first_point, restart, restart_near
from extrapipm.nlp.stepper cimport Stepper
from extrapipm.nlp.system cimport BFGS, NO_HESSIAN, System
from extrapipm.path.record cimport ACTIVE_SET, CURVATURE, MODEL, RESTORATION, Record

from extrapipm.core.interrupts import OutOfTime
from extrapipm.nlp.problem import Proposal, Stop
from extrapipm.path.record import unpack

cdef int FIRST_PAUSE = 50, CUTS = 3  # iterations, and steps cut short, after which a run is struggling
cdef double FIRST_MARGIN = 10  # differences turn central within this multiple of their error,
cdef double LAST_MARGIN = 1e3  # or within this one after a stall,
cdef double MARGIN = 2  # and the loop stops within this one
cdef double SOUND_F = 10  # the error that central differences may have grows with an objective beyond this
cdef double RISE = 20  # tolerances of the gap by which f may exceed a start that must not be left for a higher point


@cython.final
cdef class Loop:
    """Implements `Attempt` and `Model`. `warm` holds the multipliers v and z that belong to the problem's x0.

    After a stop, `iterate` goes on with the multipliers and the curvature that it has.
    """

    cdef ScaledProblem scaled
    cdef System system
    cdef OptimalityTest test
    cdef Stepper stepper
    cdef History history
    cdef Record record
    cdef object options, watch, warm
    cdef Point proposed
    cdef Point saddle  # the last stationary point with a way down,
    cdef Point below_saddle  # and the end of that way, until it is taken
    cdef int next_pause
    cdef bint is_central, leaves_saddle, holds_projection

    def __init__(self, problem, options, watch=None, warm=None):
        self.scaled, self.record, self.next_pause = ScaledProblem(problem), Record(), FIRST_PAUSE
        self.options, self.watch, self.warm = options, watch, warm

    @property
    def steps(self):
        return unpack(self.record.packed())

    @property
    def nit(self):
        return self.record.count

    @property
    def nfactor(self):
        return 0 if self.stepper is None else self.system.kkt.nfactor

    @property
    def nsolve(self):
        return 0 if self.stepper is None else self.system.kkt.nsolve

    def iterate(self, int maxiter, double deadline):
        if self.stepper is None and not self.start():
            return None
        try:
            return self.propose(self.follow_path(new_budget(maxiter, deadline), self.record.count))
        except OutOfTime:
            return self.propose(Stop.BUDGET)

    cdef bint start(self) except -1:
        cdef Point point = first_point(self.scaled, self.warm)
        if point is None:
            return False
        self.test = OptimalityTest(self.scaled, self.options)
        self.test.first_f = point.f
        self.system = System(Curvature(self.scaled), self.options.linear_solver, point)
        if not point.is_on_limits:
            fit_multipliers(self.system, point, is_first=True)
        self.begin(point, False)
        if point.lacks_multipliers:
            self.stepper.active_set.fit_multipliers(point, 1)
        if point.is_on_limits and self.stepper.near:
            self.stepper.near = INFINITY
        return True

    cdef int begin(self, Point point, bint is_cautious) except -1:
        self.stepper, self.saddle = Stepper(self.system, self.test, self.options, point, is_cautious), None
        self.history = History(self.test, point, self.system.has_low_rank)
        return 0

    cdef object follow_path(self, Budget budget, int earlier_steps):
        """The paper's Algorithm 1, with its reasons to stop."""
        cdef Stepper stepper = self.stepper
        cdef History history = self.history
        history.note(stepper.point)
        if self.leaves_saddle:
            if budget.is_spent(0):
                return Stop.BUDGET
            self.leaves_saddle = False
            stepper.move_to(self.below_saddle)
            history.forget_errors()
            if self.report(stepper.point):
                return Stop.WATCHER
        while True:
            self.refine_in_time()
            if self.has_converged():
                return Stop.SADDLE if self.find_way_down() else Stop.CONVERGED
            if budget.is_spent(self.record.count - earlier_steps):
                return Stop.BUDGET
            if history.has_run_away(stepper.point):
                return Stop.RAN_AWAY
            if history.has_stalled():
                history.renew_patience()
                if stepper.restoration is None and not self.turn_central_if_to_blame():
                    return Stop.STALLED
            if self.record.count >= self.next_pause or stepper.cuts >= CUTS:
                self.next_pause *= 1 + (self.record.count >= self.next_pause)
                stepper.cuts = 0
                return Stop.STRUGGLING
            if not stepper.advance():
                if stepper.is_futile() and self.turn_central_if_to_blame():
                    continue
                return Stop.LEAST_VIOLATION if stepper.is_infeasible else Stop.STALLED
            if self.report(stepper.point):
                return Stop.WATCHER

    cdef bint report(self, Point point) except -1:
        """Record the step to `point`, and say whether the watcher asks to stop."""
        cdef bint has_terms = point.move.kind not in (ACTIVE_SET, CURVATURE, MODEL, RESTORATION)
        self.record.add(point.move, point.distance(point.move.mu), self.system.series if has_terms else None)
        self.history.note(point)
        return self.watch is not None and self.watch(self.scaled.state(point), self.record.last())

    cdef bint has_converged(self) noexcept:
        cdef Point point = self.stepper.point
        if self.test.passes(point):
            return not self.history.is_sliding()
        if not self.is_central or max(point.ratios.violation, point.ratios.gap) > 1:
            return False
        return (self.test.limit_of_differences(point, MARGIN, self.test.tolerance.acceptable) > 1
                or self.history.has_settled())

    cdef int refine_in_time(self) except -1:
        """Improve the differences when their error is about to hide the gradient."""
        cdef Point point = self.stepper.point
        cdef double acceptable = self.test.tolerance.acceptable
        if point.gradient_error is None or not self.test.ratios(point).violation <= self.history.close:
            return 0
        if not self.is_central and self.test.limit_of_differences(point, FIRST_MARGIN, 1) > 1:
            self.turn_central()
            point = self.stepper.point
        if (self.is_central and max(self.test.ratios(point).violation, point.ratios.gap) <= 1
                and self.test.limit_of_differences(point, MARGIN, acceptable)
                > acceptable * max(1.0, fabs(point.fun) / SOUND_F)):
            self.tune_differences()
        return 0

    cdef bint turn_central_if_to_blame(self) except -1:
        return self.test.limit_of_differences(self.stepper.point, LAST_MARGIN, 1) > 0 and self.turn_central()

    cdef bint turn_central(self) except -1:
        self.is_central = True
        return self.stepper.refine_differences() and self.forget_errors()

    cpdef bint tune_differences(self) except -1:
        """Go on with steps that are fitted to the functions here, and say whether they are new."""
        if self.turn_central():
            return True
        return self.scaled.problem.tune_differences() and self.stepper.differentiate_again() and self.forget_errors()

    cdef bint forget_errors(self) except -1:
        self.history.forget_errors()
        self.history.note(self.stepper.point)
        return True

    cdef bint find_way_down(self) except -1:
        cdef Point point = self.stepper.point
        if self.saddle is not None and point.f > self.saddle.f - self.test.gap_tolerance(point):
            return False
        self.below_saddle = self.stepper.way_down()
        self.saddle = self.saddle if self.below_saddle is None else point
        return self.below_saddle is not None

    cdef object propose(self, stop):
        cdef History history = self.history
        cdef Point point = self.stepper.point
        if stop is Stop.BUDGET or stop is Stop.WATCHER:
            point = point if self.test.passes(point) else history.best
        elif stop is Stop.STALLED or stop is Stop.LEAST_VIOLATION and history.is_close():
            point, stop = history.closest if history.is_closest_feasible() else history.best, Stop.STALLED
        if stop is Stop.CONVERGED or stop is Stop.STALLED and history.is_close():
            point = self.polished(point)
        self.proposed, self.holds_projection = point, False
        return Proposal(self.scaled.state(point), stop, self)

    cdef Point polished(self, Point point):
        if not (self.options.polish and point.limits.pairs) or point.is_on_limits:
            return point
        cdef Point other = self.stepper.polish(point)
        return other if other is not None and self.test.error(other) <= max(1.0, self.test.error(point)) else point

    def decrement(self):
        cdef System system = self.system
        cdef Point point = self.proposed, centred = point.duplicate()
        cdef int i, n = self.scaled.n
        cdef const double* error = NULL if point.gradient_error is None else doubles(point.gradient_error, n)
        system.curvature.evaluate(point, self.scaled.weight)
        system.load(point, BFGS)
        self.stepper.holds_hessian = self.holds_projection = False
        self.scaled.recentre(centred.w, self.test.least_mu(point))
        if not (system.curvature.is_exact or system.curvature.estimate.count):
            return INFINITY
        if not system.correct_inertia(centred.w, 0, 0, NULL):
            return INFINITY
        clear(point.limits.size, centred.r)
        for i in range(n):
            centred.r[i] = centred.reduced_cost[i] = point.r[i] + (copysign(error[i], point.r[i]) if error else 0)
        system.solve(centred.r)
        return fabs(dot(n, centred.reduced_cost, centred.r)) / self.scaled.weight

    def project(self, direction):
        cdef int n = self.scaled.n
        if not self.holds_projection:
            self.stepper.active_set.guess(self.proposed)
            self.system.load(self.proposed, NO_HESSIAN)
            self.stepper.holds_hessian, self.holds_projection = False, self.stepper.active_set.factor(1)
        if not self.holds_projection:
            return direction
        cdef Point scratch = new_point(self.scaled.pool)
        cdef double* w = scratch.w
        clear(self.scaled.limits.size, w)
        copy(n, doubles(direction, n), w)
        self.system.solve(w)
        return array_of(w, n)

    def leave_saddle(self):
        self.leaves_saddle = True

    def tighten(self, double factor):
        """Aim for errors that are smaller by `factor`, and say whether that leaves anything to do."""
        self.test.tighten(factor)
        self.stepper.point.is_tested = False
        self.history = History(self.test, self.stepper.point, self.system.has_low_rank)
        return not self.has_converged()

    def ignore_roughness(self):
        """Search each line to its end from now on, and say whether a stall was put down to roughness."""
        cdef ModelSearch search = self.stepper.model_search
        if search is None or search.is_thorough or not (search.is_futile or self.stepper.point.is_rough):
            return False
        search.is_thorough, search.is_futile = True, False
        return True

    def reset(self):
        """Drop what may be holding the loop back, and say whether there was anything."""
        return not self.stepper.is_infeasible and self.system.curvature.forget() | self.stepper.reset()

    def restart_cautiously(self):
        """From near the best feasible point, or else the first, with a mu that falls slowly."""
        cdef History history = self.history
        self.begin(restart(self.system, history.best if history.has_feasible_point() else history.first), True)

    def restart_below(self, x):
        """From a feasible point, with so weak a barrier that f need not rise. False if it has no derivatives."""
        cdef Point start = self.scaled.inside(doubles(x, self.scaled.n), 0, 0), point
        if not self.scaled.evaluate(start) or (point := restart_near(self.system, start)) is None:
            return False
        self.begin(point, False)
        self.stepper.filter.highest = max(start.f, point.f) + RISE * max(
            self.test.gap_tolerance(point), point.mu * point.limits.pairs)
        return True
