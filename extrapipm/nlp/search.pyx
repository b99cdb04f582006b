"""One step from an iterate, by each strategy: the arc first, and else a search along a line."""

cimport cython
from libc.math cimport INFINITY, sqrt

from extrapipm.path.record cimport CORRECTED, SAMPLED, TAYLOR
from extrapipm.core.vectors cimport copy, dot, largest_change
from extrapipm.linalg.memory cimport array_of, doubles
from extrapipm.nlp.curvature cimport Curvature
from extrapipm.nlp.point cimport new_point
from extrapipm.nlp.scaled cimport least_fraction
from extrapipm.nlp.system cimport BFGS, System

cdef int CORRECTIONS = 4  # second-order ones, of a rejected trial point
cdef double CORRECTION_GAIN = 0.99  # the most infeasibility that each may leave
cdef double CRAWL = 0.2  # a line cut to this fraction is bent, for another try

# A sample costs a gradient, so it is taken only where it is likely to save an iteration.
cdef double SAMPLE_NEED = 0.3  # the least fraction of the remainder in what is left of F


cdef class Search:
    """The steps along an arc that has begun. Each gives None if the filter accepts no point."""

    def __init__(self, Arc arc not None, Filter filter not None, OptimalityTest test not None, int samples):
        self.arc, self.filter, self.test, self.scaled, self.samples = arc, filter, test, arc.scaled, samples

    cdef Point run(self):
        return self.backtrack(1)

    cdef Point attempt(self, Point trial, bint is_straight):
        """Try a point, and if the rows' curvature spoils it, correct it from their values."""
        cdef Arc arc = self.arc
        cdef double length = trial.move.theta, least = arc.origin.infeasibility, most = INFINITY
        cdef int left = CORRECTIONS
        while trial.move.theta and self.scaled.visit(trial):
            if self.filter.accepts(trial, length):
                return trial if self.scaled.differentiate(trial) else None
            if not (left and self.scaled.is_curved and least <= trial.infeasibility < most):
                break
            least, most, left = 0, CORRECTION_GAIN * trial.infeasibility, left - 1
            arc.sample(trial, False)
            if is_straight or arc.order == 1:
                trial = arc.corrected_line(trial.move.theta)
            else:
                trial = arc.bent(trial.move.theta)
            trial.move.kind = CORRECTED
        return None

    cdef Point backtrack(self, double fraction):
        """Halve Newton's step, from `fraction` of the longest."""
        cdef Arc arc = self.arc
        cdef Point trial, further
        cdef double least = max(self.filter.least_step(), least_fraction(self.scaled.n, arc.origin.x, arc.newton))
        trial = arc.line(arc.newton, fraction)
        while trial.move.theta > least:
            self.backtracked = fraction
            if self.scaled.visit(trial) and self.filter.accepts(trial, trial.move.theta):
                if fraction < CRAWL and (further := self.follow_rows(trial)) is not None:
                    return further
                if self.scaled.differentiate(trial):
                    return trial
            fraction /= 2
            trial = arc.line(arc.newton, fraction)
        return None

    cdef Point follow_rows(self, Point point):
        """A short step shows how the rows bend, and an arc that bends with them goes further."""
        cdef Arc arc = self.arc
        if not self.scaled.is_curved or arc.order == 1:
            return None
        arc.sample(point, False)
        cdef Point trial = arc.bent(point.move.theta)
        while trial.move.order > 1 and trial.move.theta > point.move.theta:
            if (self.scaled.visit(trial) and not self.filter.dominates(point, trial)
                    and self.filter.accepts(trial, trial.move.theta)):
                trial.move.kind = CORRECTED
                return trial if self.scaled.differentiate(trial) else None
            trial = arc.along(trial.move.theta / 2, trial.move.order)
        return None


@cython.final
cdef class AdaptiveSearch(Search):
    cdef Point run(self):
        cdef Point trial = self.arc.first(), point = self.attempt(trial, False), before
        cdef int _
        if point is None:
            return self.backtrack(0.5 if trial.move.order == 1 else 1)
        for _ in range(0 if self.arc.is_exact else self.samples):
            if self.test.passes(point) or (trial := self.resample(point)) is None:
                break
            before, point = point, trial
            if point.residual_norm(self.arc.mu) > before.residual_norm(self.arc.mu):
                break
        return point

    cdef Point resample(self, Point point):
        """The step again, with the remainder at its end fed back, if that is worth a gradient."""
        cdef Arc arc = self.arc
        cdef int n = self.scaled.n
        cdef double theta = point.move.theta
        if theta < self.sample_theta:
            return None
        arc.sample(point, True)
        cdef double size = sqrt(dot(self.scaled.limits.size, arc.remainder, arc.remainder))
        if size < SAMPLE_NEED * max(point.residual_norm(arc.mu), arc.mu):
            return None
        cdef Point trial = arc.bent(theta)
        cdef bint is_modest = largest_change(n, trial.x, point.x) <= largest_change(n, point.x, arc.origin.x)
        trial.move.kind = SAMPLED
        if (is_modest and trial.move.theta >= theta / 2 and self.scaled.visit(trial)
                and self.filter.accepts(trial, theta) and not self.filter.dominates(point, trial)
                and self.scaled.differentiate(trial)):
            return trial
        return None


@cython.final
cdef class MehrotraSearch(Search):
    cdef Point run(self):
        cdef Point point = self.attempt(self.arc.predictor_corrector(), True)
        return self.backtrack(1) if point is None else point


@cython.final
cdef class MonotoneSearch(Search):
    cdef Point run(self):
        """The paper's inner step: the better of the extrapolated point and Newton's."""
        cdef double mu = self.arc.mu
        cdef Point point = self.extrapolate() if self.arc.order > 1 else None
        if point is not None and point.distance(mu) <= mu:
            return point
        cdef Point newton = self.attempt(self.arc.line(self.arc.newton, 1), True)
        if newton is None:
            newton = self.backtrack(0.5)
        if point is None or not self.filter.accepts(point, point.move.theta):
            return newton
        return point if newton is None or point.residual_norm(mu) <= newton.residual_norm(mu) else newton

    cdef Point extrapolate(self):
        """The point on the arc after all of the samples, unjudged."""
        cdef Point trial = self.arc.first(), point = None
        cdef int left
        for left in range(self.samples, -1, -1):
            if not (trial.move.theta and self.scaled.visit(trial) and self.scaled.differentiate(trial)):
                break
            trial.move.kind, point = TAYLOR if point is None else SAMPLED, trial
            if left:
                self.arc.sample(point, True)
                trial = self.arc.bent(point.move.theta)
        return point


def extrapolate(problem, options, w, double mu, int samples):
    """One unscaled step from w towards mu, and its theta, by which its local order is measured."""
    cdef ScaledProblem scaled = ScaledProblem(problem)
    cdef Point point = new_point(scaled.pool)
    copy(scaled.limits.size, doubles(w, scaled.limits.size), point.w)
    if not (scaled.visit(point) and scaled.differentiate(point)):
        raise ValueError("the problem is not defined at w")
    cdef System system = System(Curvature(scaled), options.linear_solver, point)
    cdef MonotoneSearch search = MonotoneSearch(
        Arc(system, options.order), Filter(point, False), OptimalityTest(scaled, options), samples)
    system.curvature.evaluate(point, 1)
    system.load(point, BFGS)
    system.prepare_step(point, NULL)
    search.arc.begin(point, mu)
    if (point := search.extrapolate()) is None:
        raise ValueError("the problem is not defined at the end of the step")
    return array_of(point.w, scaled.limits.size), point.move.theta
