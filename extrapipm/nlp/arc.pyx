"""Trial points on the series at an iterate, with the nonlinear part of F fed back into it.

The products s z are the only nonlinear terms that cost no evaluation. The rest of F is sampled at
a trial point, and what its linear model missed there goes into the series' second term. Each such
sample raises the order of the step by one, up to p + 1 for p terms.
"""

cimport cython
from libc.math cimport pow

from extrapipm.path.record cimport MEHROTRA, NEWTON, TAYLOR, Move
from extrapipm.path.step cimport Lengths, arc_to_boundary, fraction_to_boundary
from extrapipm.core.vectors cimport add_scaled, clear, copy, dot, largest
from extrapipm.linalg.memory cimport array_of, doubles, new_array
from extrapipm.nlp.point cimport new_point
from extrapipm.path.limits cimport Limits

import numpy as np

cdef double KEEP = 0.01, LEAST_KEEP = 1e-14  # the range of `keep`, which falls with mu
cdef double KEEP_SIGMA = 0.3  # a slack need not shrink by much more than the products do
cdef double LATER_TERMS = 1e3  # are solved this much less accurately, being corrections
# Exact terms pay once Newton's step gets this far, and while they shrink at this rate.
cdef double EXACT_REACH = 0.5, EXACT_DECAY = 0.5


@cython.final
cdef class Arc:
    """The series of `order` terms from an origin towards mu. Its points are not yet evaluated."""

    def __init__(self, System system not None, int order):
        cdef ScaledProblem scaled = system.scaled
        self.system, self.scaled, self.series, self.order = system, scaled, system.series, order
        self.taylor = scaled.problem.taylor
        self.newton = scaled.arena.doubles(scaled.limits.size)
        self.remainder = scaled.arena.doubles(scaled.limits.size)
        self.work = scaled.arena.doubles(scaled.limits.size)

    cdef int begin(self, Point origin, double mu) except -1:
        """After the system's `prepare_step` at `origin`."""
        cdef long solves = self.system.kkt.nsolve
        self.origin, self.mu = origin, mu
        self.keep = max(LEAST_KEEP, min(KEEP, max(mu, KEEP_SIGMA * mu / (origin.mu or 1))))
        if mu:
            with nogil:
                self.series.begin(origin.w, origin.r, mu)
        copy(self.scaled.limits.size, self.series.term[1], self.newton)
        self.system.perturb_less(origin, largest(self.scaled.m, self.newton + self.scaled.n))
        self.system.newton.tolerance *= LATER_TERMS
        if self.system.kkt.nsolve == solves + 1:  # these factors need no refinement, nor the check for it
            self.system.newton.refinements = 0
        return 0

    cdef double slope(self) noexcept:
        """Of the barrier function, along Newton's step."""
        cdef int k
        cdef const double* ds = self.newton + self.scaled.n + self.scaled.m
        cdef double logs = 0
        for k in range(self.scaled.limits.pairs):
            logs += ds[k] / self.origin.s[k]
        return self.scaled.weight * dot(self.scaled.n, self.origin.g, self.newton) - self.mu * logs

    cdef Point line(self, const double* direction, double fraction):
        """`fraction` of the longest step along a line. The multipliers z take their own length."""
        cdef Limits limits = self.scaled.limits
        cdef Lengths step = fraction_to_boundary(limits, self.origin.w, direction, 1 - self.keep)
        cdef Point trial = new_point(self.scaled.pool)
        cdef int z = limits.size - limits.pairs
        add_scaled(z, self.origin.w, fraction * step.primal, direction, trial.w)
        add_scaled(limits.pairs, self.origin.z, step.dual, direction + z, trial.z)
        trial.move = Move(self.mu, 1, fraction * step.primal, NEWTON)
        return trial

    cdef Point along(self, double theta, int order):
        cdef Point trial = new_point(self.scaled.pool)
        self.series.evaluate(theta, order, trial.w)
        trial.move = Move(self.mu, order, theta, TAYLOR)
        return trial

    cdef int add_terms(self, int count, double centring, const double* remainder) except -1:
        with nogil:
            self.series.add_terms(count, centring, remainder)
        return 0

    cdef Point first(self):
        """The arc from what is known before any sample."""
        cdef Lengths step = fraction_to_boundary(self.scaled.limits, self.origin.w, self.newton, 1 - self.keep)
        cdef double reach = min(step.primal, step.dual)
        self.is_exact = self.taylor is not None and (reach >= EXACT_REACH or not self.is_selective)
        if self.is_exact:
            self.add_exact_terms()
            self.is_exact = self.series.order > 1 or not self.is_selective
        if not self.is_exact and self.scaled.limits.pairs:
            self.add_terms(self.order - 1, 0, NULL)
        return self.longest(reach, 1)

    cdef Point predictor_corrector(self):
        """Mehrotra's step: the line through the affine step plus its second, centring term."""
        cdef Point trial
        if not self.scaled.limits.pairs:
            trial = self.line(self.newton, 1)
        else:
            self.series.begin(self.origin.w, self.origin.r, 0)
            self.add_terms(1, self.mu, NULL)
            self.series.sum_terms(self.work)
            trial = self.line(self.work, 1)
        trial.move.order, trial.move.kind = self.series.order, MEHROTRA
        return trial

    cdef void sample(self, Point point, bint with_gradient) noexcept:
        """Set `remainder` to what the linear model at the origin misses of F at `point`, apart
        from the products.
        """
        cdef ScaledProblem scaled = self.scaled
        clear(scaled.limits.size, self.remainder)
        if with_gradient:
            scaled.find_reduced_cost(self.origin, scaled.weight, point.y, self.remainder)
            add_scaled(scaled.n, point.reduced_cost, -1, self.remainder, self.remainder)
            add_scaled(scaled.n, point.x, -1, self.origin.x, self.work)
            self.system.add_hessian_product(-1, self.work, self.remainder)
        self.system.find_bend(self.origin, point, self.work)
        self.spread_rows(self.work)

    cdef void spread_rows(self, const double* rows) noexcept:
        """Put a change in the rows into the remainder's equalities and inequalities."""
        cdef Limits limits = self.scaled.limits
        cdef int k, n = limits.n
        for k in range(limits.equal_count):
            self.remainder[n + limits.equal_row[k]] = rows[limits.equal_row[k]]
        for k in range(limits.bounds, limits.pairs):
            self.remainder[n + limits.m + k] = limits.sign[k] * rows[limits.index[k] - n]

    cdef Point bent(self, double theta):
        """The arc that cancels the remainder, which was sampled at `theta`."""
        cdef int i
        for i in range(self.scaled.limits.size):
            self.work[i] = self.remainder[i] / (theta * theta)
        self.series.order = 1
        self.add_terms(self.order - 1 if self.scaled.limits.pairs else 1, 0, self.work)
        return self.longest(0, 2)

    cdef Point corrected_line(self, double theta):
        """The classical second-order correction of Newton's step."""
        self.system.solve(self.remainder)
        add_scaled(self.scaled.limits.size, self.newton, -1 / theta, self.remainder, self.work)
        return self.line(self.work, 1)

    cdef Point longest(self, double reach, int trusted):
        """The truncation that goes furthest, or Newton's line if none goes as far as `reach`.

        Past the `trusted` terms, one that has outgrown them shows that the series diverges.
        """
        cdef int order, best = 1
        cdef double theta, size = 0
        for order in range(1, trusted + 1 if self.series.order > trusted else 0):
            size = max(size, self.series.term_norm(order))
        for order in range(self.series.order, 1, -1):
            theta = arc_to_boundary(self.series, order, self.keep)
            if not (theta > reach or theta == reach and best == 1):
                continue
            if order <= trusted or self.series.term_norm(order) * pow(theta, order - 1) <= size:
                best, reach = order, theta
                if theta == 1:
                    break
        return self.line(self.newton, 1) if best == 1 else self.along(reach, best)

    cdef int add_exact_terms(self) except -1:
        """Add terms from the problem's higher derivatives, until they begin to grow."""
        cdef ScaledProblem scaled = self.scaled
        cdef int i, q, n = scaled.n
        cdef double* v
        cdef const double* rows
        cdef double bound = largest(n, self.newton)
        xs, vs = [], []
        for q in range(self.order):
            xs.append(array_of(self.series.term[q], n))
            vs.append(new_array(scaled.m, &v))
            for i in range(scaled.m):
                v[i] = -scaled.row_scale[i] * self.series.term[q][n + i]
            if q == 0:
                continue
            dual, values = map(np.ascontiguousarray, self.taylor(xs, scaled.weight, vs))
            clear(scaled.limits.size, self.remainder)
            copy(n, doubles(dual, n), self.remainder)
            rows = doubles(values, scaled.m)
            for i in range(scaled.m):
                self.work[i] = scaled.row_scale[i] * rows[i]
            self.spread_rows(self.work)
            self.add_terms(1, 0, self.remainder)
            bound *= EXACT_DECAY if self.is_selective else 1
            if not largest(n, self.series.term[q + 1]) <= bound:
                self.series.order = q
                break
        return 0
