"""From one iterate to the next: which kind of step is tried, and what if none is accepted."""

cimport cython
from libc.math cimport INFINITY, fabs

from extrapipm.core.optimality cimport Ratios
from extrapipm.core.vectors cimport dot, largest, magnitude
from extrapipm.nlp.active_set cimport GUESSES
from extrapipm.nlp.arc cimport Arc
from extrapipm.nlp.forcing cimport accept_forced_rows
from extrapipm.nlp.multipliers cimport with_moderate_multipliers
from extrapipm.nlp.plan cimport make_plan
from extrapipm.nlp.saddle cimport leave_by_hessian, leave_by_values
from extrapipm.nlp.search cimport AdaptiveSearch, MehrotraSearch, MonotoneSearch
from extrapipm.nlp.square cimport is_square
from extrapipm.nlp.start cimport enlarged_start
from extrapipm.nlp.subproblem cimport Subproblem
from extrapipm.nlp.system cimport BFGS, RANK_ONE
from extrapipm.nlp.targets cimport AdaptiveTarget, MonotoneTarget
from extrapipm.path.step cimport line_to_boundary

cdef double REJOIN = 0.03  # the least s z, as a fraction of the residual, after a step that left the path
cdef double NEAR_GAIN = 0.1  # the fraction of the residual that a step on the active limits may leave
cdef double WARM_GAIN = 0.9  # the same from a point on its limits, or with an estimated Hessian
cdef int WARM_GUESSES = 6
cdef double OVERLOOKED = 1e-3  # of the tolerance of the gap: a rise in f that may be rounding
cdef double SHORT = 0.05  # steps shorter than this,
cdef double CUT = 0.1
cdef double IDLE = 0.9  # which leave this fraction of the infeasibility,
cdef int SHORT_STEPS = 6  # lead to restoration when there are so many in a row
cdef double DEGENERATE = 100  # multipliers this many times the gradient may be growing without bound
cdef double UNCHANGED = 0.01  # a smaller relative change of the violation is none
cdef double ROUNDED = 1e-6  # a larger violation is not put down to rounded data, however loose the tolerance
cdef int STABILIZATIONS = 3  # after which the multipliers are taken to be truly large
cdef double PROXIMAL = 1e-3  # times the mean product: keeps the barrier from driving a free direction far off
cdef double OVERSHOT = 0.3, LEAST_FRACTION = 0.01  # of a step: the range in which a line search sets the damping
cdef double DAMPING_DECAY = 0.1
cdef int CHORD_STEPS = 2
cdef double ESCAPE_GAIN = 100  # the least decrease worth leaving a saddle for, in tolerances of the gap


@cython.final
cdef class Stepper:
    """One attempt at the problem, from `point`.

    A cautious attempt lowers mu slowly, and lets the infeasibility grow little.
    """

    def __init__(self, System system not None, OptimalityTest test not None, options, Point point not None,
                 bint is_cautious):
        self.system, self.scaled, self.test, self.point = system, system.scaled, test, point
        self.plan, self.filter = make_plan(options, system), Filter(point, is_cautious)
        self.near, self.active_set = self.plan.near, ActiveSet(system, test)
        strategy, first = options.strategy, options.initial_barrier_parameter or 0
        search = {"adaptive": AdaptiveSearch, "mehrotra": MehrotraSearch, "monotone": MonotoneSearch}[strategy]
        self.search = search(Arc(system, self.plan.order), self.filter, test, self.plan.samples)
        self.search.arc.is_selective = self.plan.is_automatic
        self.search.arc.taylor = self.scaled.problem.taylor if self.plan.uses_taylor else None
        self.search.sample_theta = self.plan.sample_theta
        self.is_proximal, self.is_cautious = strategy != "monotone", is_cautious
        if not point.limits.pairs:
            self.target = Target()
        elif strategy == "monotone":
            self.target = MonotoneTarget(first, options.kappa or self.plan.order + 1)
        else:
            self.target = AdaptiveTarget(first, is_cautious)
        if self.plan.uses_model and not is_cautious:
            self.model_search = ModelSearch(Subproblem(self.active_set, options.polish), self.filter)
        self.is_cold = (strategy == "adaptive" and self.model_search is None and not options.initial_barrier_parameter
                        and not (is_cautious or point.is_on_limits or self.scaled.is_curved or self.scaled.keeps_rows))
        if is_square(self.scaled) and strategy == "adaptive" and not is_cautious:
            self.square = SquareNewton(self.active_set, point, min(self.plan.order - 1, CHORD_STEPS))

    cdef bint advance(self) except -1:
        """Move `point` to the next iterate, and say whether there is one."""
        cdef Point point
        if self.square is not None and self.take_square_step():
            return True
        cdef bint is_nearly_feasible = self.test.ratios(self.point).violation <= self.test.tolerance.acceptable
        if is_nearly_feasible and accept_forced_rows(self.scaled, self.point):
            self.filter.clear()
        while not self.restores():
            if self.is_infeasible:
                return False
            may_step = self.short_steps < SHORT_STEPS or self.test.is_feasible(self.point)
            if may_step and (point := self.step()) is not None:
                if point.move.theta < SHORT and point.infeasibility > IDLE * self.point.infeasibility:
                    self.short_steps += 1
                else:
                    self.short_steps = 0
                self.cuts += point.move.theta < CUT
                self.point = self.stabilized(point) if self.rows_disagree(point) else self.fitted(point)
                break
            self.cuts += 1
            if self.rows_disagree(self.point):
                self.point = self.stabilized(self.point)
                break
            if not self.test.is_feasible(self.point):
                self.filter.bar(self.point)
                self.restoration, self.short_steps, self.holds_hessian = Restoration(self.system, self.point), 0, False
            elif self.is_futile() or not self.reset():
                return False
        return True

    cdef bint take_square_step(self) except -1:
        """If Newton's method fails, the general one starts from where that did."""
        cdef Point point = None
        if self.test.is_feasible(self.point):
            self.near = self.plan.near and INFINITY
        elif (point := self.square.step(self.point)) is None:
            self.point = self.square.first
        else:
            self.point, self.holds_hessian = point, False
            return True
        self.square = None
        return False

    cdef bint restores(self) except -1:
        """Take a step of the restoration phase, unless there is no such phase, or it ends."""
        cdef Point point
        if self.restoration is None:
            return False
        if self.restoration.count > 1 and self.restoration.has_gained() and self.filter.admits(self.point):
            return self.end_restoration()
        if (point := self.restoration.step()) is not None:
            self.point = point
            return True
        self.is_infeasible = not self.test.is_feasible(self.point) and not self.refine_differences()
        self.filter.clear()
        return False if self.is_infeasible else self.end_restoration()

    cdef int end_restoration(self) except -1:
        cdef double mu = max(self.filter.mu, self.test.least_mu(self.point))
        self.point, self.restoration = with_moderate_multipliers(self.system, self.point, mu), None
        return 0

    cdef Point step(self):
        cdef System system = self.system
        cdef Point point
        cdef double floor = self.test.least_mu(self.point)
        self.filter.noise = max(self.scaled.noise, OVERLOOKED * self.test.gap_tolerance(self.point))
        if self.test.is_feasible(self.point) and not self.is_cautious:  # the rows may have grown since the start
            self.filter.ceiling = max(self.filter.ceiling, dot(self.scaled.m, self.test.terms, self.scaled.row_scale))
        system.curvature.evaluate(self.point, self.scaled.weight)
        self.holds_hessian = True
        if self.model_search is not None and system.curvature.estimate.count:
            system.load(self.point, RANK_ONE)
            if (point := self.model_search.step(self.point, floor)) is not None or self.is_futile():
                return point
        system.load(self.point, BFGS)
        point = self.active_set_step() if self.model_search is None else self.model_search.step(self.point, floor)
        return self.path_step() if point is None and not self.is_futile() else point

    cdef bint is_futile(self) noexcept:
        """Whether the last search met noise or a kink, which no other kind of step gets past."""
        return self.model_search is not None and self.model_search.is_futile

    cdef Point path_step(self):
        """One factorization, and a step along the series towards the next mu."""
        cdef System system = self.system
        cdef Point point = self.point
        cdef double floor = self.test.least_mu(point)
        cdef int i
        if point.is_on_limits or self.model_search is not None and point.limits.pairs:
            point = point.duplicate()
            self.scaled.recentre(point.w, max(floor, REJOIN * min(1.0, point.distance(0))))
            self.scaled.measure(point)
            self.scaled.refresh(point)
        for i in range(self.scaled.n):
            system.extra[i] = self.damping + PROXIMAL * point.mu / (1 + self.scaled.extent(point.x, i)) ** 2
        if not system.prepare_step(point, system.extra if self.is_proximal else NULL):
            return None
        self.search.arc.begin(point, self.target.choose(system, point, floor))
        if self.is_cold and (enlarged := self.enlarge_start(point)) is not None:
            return enlarged
        self.filter.aim(point, self.search.arc.mu, self.search.arc.slope())
        self.search.backtracked = 1
        if (point := self.search.run()) is not None:
            self.filter.leave(point.move.theta)
        self.adapt_damping(self.search.backtracked)
        return point

    cdef Point enlarge_start(self, Point first):
        """Linear rows can be trusted far from x0, so a start that is too small need not crawl."""
        cdef const double* step = self.search.arc.newton
        cdef Point point
        self.is_cold = False
        if self.test.is_feasible(first) or line_to_boundary(first.limits, first.w, step).primal > CUT:
            return None
        if (point := enlarged_start(self.scaled, first, step)) is not None:
            self.filter.size_by(point, False)
            self.target = AdaptiveTarget(0, False)
        return point

    cdef void adapt_damping(self, double fraction) noexcept:
        """As in Levenberg and Marquardt's method: after a line search has cut Newton's step to
        this fraction, add the curvature that would have made it that short.
        """
        cdef const double* dx = self.search.arc.newton
        cdef double length = dot(self.scaled.n, dx, dx), curvature
        if fraction == 1:
            self.damping *= DAMPING_DECAY
        elif fraction < OVERSHOT and length > 0:
            curvature = fabs(self.system.barrier_form(dx)) / length
            self.damping = max(2 * self.damping, curvature * (1 / max(fraction, LEAST_FRACTION) - 1))

    cdef Point active_set_step(self):
        """Near a solution, a step on the active limits alone converges fastest."""
        cdef Point origin = self.point
        cdef double error = origin.distance(0)
        if not error < self.near:
            return None
        cdef int guesses = WARM_GUESSES if origin.is_on_limits else GUESSES
        cdef Point point = self.active_set.step(origin, guesses, self.plan.chord_steps)
        cdef bint is_lenient = origin.is_on_limits or not self.system.curvature.is_exact
        cdef double wanted = error * (WARM_GAIN if is_lenient else NEAR_GAIN)
        if point is not None and not self.filter.is_uphill(point, origin) and (
                point.distance(0) <= wanted or self.test.passes(point)):
            self.near = error
            return point
        self.near = NEAR_GAIN * error
        return None

    cdef bint rows_disagree(self, Point point) noexcept:
        """Whether `point` keeps the present violation, which is within the tolerance but has driven
        the multipliers too high for the gap. Rounded data in dependent rows do that.
        """
        if self.test.ratios(point).violation > self.test.tolerance.acceptable or point.ratios.gap <= 1:
            return False
        cdef double violation = point.violation()
        return (self.stabilizations < STABILIZATIONS and violation < ROUNDED
                and fabs(violation - self.point.violation()) < UNCHANGED * violation
                and magnitude(self.scaled.m, point.y) * violation > self.test.gap_tolerance(point))

    cdef Point stabilized(self, Point point):
        """Take back the multipliers' growth, and let the rows yield so much that it does not return."""
        cdef Point other = point.duplicate()
        other.move, other.is_on_limits = point.move, True
        self.holds_hessian, self.near = False, self.plan.near and INFINITY
        self.stabilizations += 1
        self.system.absorb(point.violation())
        for _ in range(WARM_GUESSES):
            if not self.active_set.shrink_multipliers(other):
                break
        self.filter.clear()
        return other

    cdef Point fitted(self, Point point):
        """`point`, with least-squares multipliers if it passes the test with those, or nearly.

        Where none exist at the solution, Newton's lag behind for ever, though x converges.
        """
        cdef Ratios ratios = self.test.ratios(point)
        cdef double size = largest(self.scaled.m, point.y) / max(1.0, self.scaled.slope(point))
        cdef double enough = max(1.0, self.test.tolerance.acceptable / 10)
        if size < DEGENERATE or ratios.stationarity <= enough or max(ratios.violation, ratios.gap) > enough:
            return point
        cdef Point other = point.duplicate()
        other.move, other.is_on_limits, self.holds_hessian = point.move, True, False
        self.active_set.fit_multipliers(other, size)
        return other if self.test.error(other) <= enough < ratios.stationarity else point

    cdef bint refine_differences(self) except -1:
        """Turn to central differences, if there are forward ones."""
        return self.scaled.problem.refine_differences() and self.differentiate_again()

    cdef bint differentiate_again(self) except -1:
        cdef Point point = self.point.duplicate()
        self.system.curvature.remember(self.point)
        point.is_on_limits, self.near = self.point.is_on_limits, self.plan.near
        if self.scaled.differentiate(point):
            self.point, self.is_infeasible = point, False
        return True

    cdef bint reset(self) except -1:
        """Drop what may be holding the run back, and say whether there was anything."""
        if not self.test.is_feasible(self.point):
            self.short_steps = SHORT_STEPS
            return True
        return self.refine_differences() or self.filter.clear() or self.system.curvature.forget()

    cdef Point way_down(self):
        """A lower point, if the present one is stationary but its curvature is negative."""
        cdef Point origin = self.point, point
        # The barrier's terms can hide negative curvature, so only factors without them vouch.
        cdef bint is_bare = self.holds_hessian and (origin.is_on_limits or not origin.limits.pairs)
        cdef double floor = self.test.least_mu(origin), gain = ESCAPE_GAIN * self.test.gap_tolerance(origin)
        if not self.system.curvature.is_exact:
            point, self.holds_hessian = leave_by_values(self.active_set, origin, floor, gain), False
        else:
            point = None if is_bare and not self.system.shift else leave_by_hessian(self.system, origin, floor, gain)
        return point

    cdef int move_to(self, Point point) except -1:
        point.move.mu = 0.1 * fabs(self.point.f - point.f) / max(1, point.limits.pairs)
        self.scaled.recentre(point.w, point.move.mu)
        self.scaled.measure(point)
        self.scaled.refresh(point)
        self.filter.clear()
        self.point, self.holds_hessian, self.restoration = point, False, None
        return 0

    cdef Point polish(self, Point point):
        """`point` with its active limits met exactly, if a step to them can be made."""
        if self.holds_hessian:
            self.system.load_jacobian(point)
        else:
            self.system.curvature.evaluate(point, self.scaled.weight)
            self.system.load(point, BFGS)
        return self.active_set.step(point, GUESSES, 0)
