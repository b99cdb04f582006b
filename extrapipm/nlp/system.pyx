"""The Newton system of an iterate, shifted until its step leads downhill."""

cimport cython
from libc.math cimport fabs

from extrapipm.core.vectors cimport add_scaled, clear, dot, largest
from extrapipm.linalg.matrix cimport Matrix
from extrapipm.nlp.scaled cimport scatter

import numpy as np

from extrapipm.linalg import backends
from extrapipm.nlp.lowrank import LowRankSolver

# Wächter and Biegler's inertia correction.
cdef double FIRST_SHIFT = 1e-4, FIRST_GROWTH = 100, GROWTH = 8, DECAY = 3
cdef double LEAST_SHIFT = 1e-20
cdef double GREATEST_SHIFT = 1e30  # relative to the Hessian

# The perturbation makes dependent rows solvable. It is no part of the system: refinement takes it out.
cdef double FIRST_PERTURBATION = 1e-12, LEAST_PERTURBATION = 1e-40, GREATEST_PERTURBATION = 1e-8
cdef double HELD_BACK = 0.1  # the fraction of the rows' residual that it may leave,
cdef double MET = 1e-8, NEARLY_MET = 1e-3  # where that residual is in this range,
cdef double LEAST_GAP = 1e-8  # or is smaller, but with its multipliers still moves f by this much

cdef double DRIFT = 1e-3  # of a multiplier in one solve, where rows disagree

cdef int REFINEMENTS = 5
cdef double INEXACT = 1e-5  # a solve's relative error, as a fraction of the iterate's residual,
cdef double LEAST_ERROR = 1e-12, GREATEST_ERROR = 1e-7  # but within this range
cdef double BREAKDOWN = 1e-5  # the error of a refined solve that calls for tighter pivoting
cdef int LOW_RANK = 16


@cython.final
cdef class System:
    """Holds H and A in the form that the back end analysed, with the factors and the series."""

    def __init__(self, Curvature curvature not None, str backend, Point point not None):
        cdef ScaledProblem scaled = curvature.scaled
        cdef Matrix first = None
        cdef Point generic
        cdef int i, n = scaled.n
        self.scaled, self.curvature, self.backend = scaled, curvature, backend
        self.has_low_rank = not (curvature.is_exact or curvature.is_dense)
        if curvature.has_given_part and not curvature.is_dense:
            # Multipliers that hide no entry, so that one analysis serves the run.
            generic = point.duplicate()
            for i in range(scaled.m):
                generic.y[i] = 2 + scatter(i)
            curvature.evaluate(generic, scaled.weight)
            first = curvature.given
        if curvature.is_dense:
            first = Matrix(n, n, np.zeros(n * n))
        elif first is None:
            first = Matrix(n, n, np.zeros(0), np.zeros(0, np.int32), np.zeros(n + 1, np.int32))
        self.hessian, self.jacobian = Storage(first), Storage(point.J)
        if curvature.is_dense:
            self.hessian.matrix = first
        self.analyse()
        self.newton = NewtonSystem(scaled.limits, self.kkt)
        self.series = Series(self.newton)
        self.perturbation = self.least_perturbation = FIRST_PERTURBATION
        self.extra, self.work = scaled.arena.doubles(n + scaled.m), scaled.arena.doubles(n)

    cdef int analyse(self) except -1:
        cdef KKTSolver old = self.kkt
        self.kkt = backends.analyse(
            self.hessian.matrix, self.jacobian.matrix, convex=False, name=self.backend)
        if self.has_low_rank:
            self.kkt = LowRankSolver(self.kkt, self.curvature.estimate, LOW_RANK)
        if old is not None:
            self.kkt.nfactor, self.kkt.nsolve, self.newton.kkt = old.nfactor, old.nsolve, self.kkt
        return 0

    cdef int load(self, Point point, Update update) except -1:
        """Take up the Jacobian at `point`, and the Hessian that `curvature` last evaluated."""
        cdef Curvature curvature = self.curvature
        self.hessian.load(None if update == NO_HESSIAN else curvature.given, NULL)
        if curvature.is_exact:
            return self.load_jacobian(point)
        if update == BFGS:
            curvature.estimate.bfgs()
        elif update == RANK_ONE:
            curvature.estimate.rank_one()
        else:
            curvature.estimate.terms = 0
            clear(self.scaled.n, curvature.estimate.diagonal)
        if curvature.is_dense:
            curvature.estimate.add_to(self.hessian.matrix.value)
        return self.load_jacobian(point)

    cdef int load_jacobian(self, Point point) except -1:
        self.jacobian.load(point.J, self.scaled.row_scale)
        if self.hessian.matrix is not self.kkt.H or self.jacobian.matrix is not self.kkt.A:
            self.analyse()
        return self.kkt.read_values()

    cdef bint factor(self, const double* w, double shift, double softness, const double* extra) except -1:
        """Factor once, with `shift` added to H, and say whether the inertia is right.

        Rows yield by `softness` times their multiplier. `extra` may be NULL.
        """
        cdef bint is_right
        self.shift, self.newton.refinements = shift, REFINEMENTS
        with nogil:
            is_right = self.newton.decompose(w, shift, softness, self.perturbation, extra)
        return is_right

    cdef bint correct_inertia(self, const double* w, double least, double softness, const double* extra) except -1:
        """Factor with about the smallest shift, from `least`, that gives the right inertia."""
        cdef double shift = FIRST_SHIFT, growth = FIRST_GROWTH
        self.perturbation = max(self.least_perturbation, self.perturbation / 100)
        while not self.factor(w, least, softness, extra):
            if not self.perturbs_more():
                break
        else:
            return True
        if self.last_shift:
            shift = max(LEAST_SHIFT, self.last_shift / DECAY)
            growth = GROWTH
        while shift < GREATEST_SHIFT * max(1.0, self.hessian_size()):
            if self.factor(w, least + shift, softness, extra):
                self.last_shift = shift
                return True
            self.perturbs_more()
            shift *= growth
        return False

    cdef bint perturbs_more(self) noexcept:
        """Raise the perturbation if the factors lack negative pivots, which no shift can mend."""
        if self.kkt.negative >= self.scaled.m or self.perturbation >= GREATEST_PERTURBATION:
            return False
        self.perturbation = min(GREATEST_PERTURBATION, 100 * self.perturbation)
        return True

    cdef bint prepare_step(self, Point point, const double* extra) except -1:
        """Factor at `point`, and make Newton's step towards mu = 0 the first term of the series.

        A solve that refinement cannot mend shows unstable pivots, which are then chosen again.
        """
        cdef double last_shift = self.last_shift
        self.demand(point.distance(0))
        while self.correct_inertia(point.w, 0, 0, extra):
            with nogil:
                self.series.begin(point.w, point.r, 0)
            if self.newton.error <= BREAKDOWN or not self.kkt.tighten_pivoting():
                return True
            self.last_shift = last_shift
        return False

    cdef int solve(self, double* v) except -1:
        with nogil:
            self.newton.apply_inverse(v)
        return 0

    cdef void demand(self, double error) noexcept:
        """Refine each solve only as far as a step from a residual of `error` needs."""
        self.newton.tolerance = min(GREATEST_ERROR, max(LEAST_ERROR, INEXACT * error))

    cdef void perturb_less(self, Point point, double change) noexcept:
        """Lower the perturbation if, with this `change` in y, it rivals the residual of the rows."""
        cdef int i
        cdef double gap = largest(self.scaled.m, point.y) * point.primal, limit = self.perturbation * change / HELD_BACK
        for i in range(self.scaled.m):
            gap += fabs(point.y[i] * point.r[self.scaled.n + i])
        if (point.primal > MET or gap > LEAST_GAP) and point.primal < min(NEARLY_MET, limit):
            self.perturbation = self.least_perturbation = max(LEAST_PERTURBATION, self.perturbation / 10)

    cdef void absorb(self, double violation) noexcept:
        """Perturb the rows so much that a violation which no step removes hardly moves y."""
        self.perturbation = self.least_perturbation = violation / DRIFT

    cdef void add_hessian_product(self, double alpha, const double* dx, double* out) noexcept:
        """out += alpha (H + shift) dx"""
        self.kkt.H.add_symmetric_product(alpha, dx, out)
        add_scaled(self.scaled.n, out, alpha * self.shift, dx, out)
        if self.has_low_rank:
            self.curvature.estimate.add_product(alpha, dx, out)

    cdef double hessian_form(self, const double* dx) noexcept:
        """dx' (H + shift) dx"""
        clear(self.scaled.n, self.work)
        self.add_hessian_product(1, dx, self.work)
        return dot(self.scaled.n, dx, self.work)

    cdef double barrier_form(self, const double* dx) noexcept:
        """The same with all of the diagonal that was last factored."""
        cdef double total = self.hessian_form(dx)
        for i in range(self.scaled.n):
            total += (self.kkt.shift[i] - self.shift) * dx[i] * dx[i]
        return total

    cdef double hessian_size(self) noexcept:
        cdef double size = largest(self.kkt.H.size, self.kkt.H.value)
        return max(size, largest(self.scaled.n, self.curvature.estimate.diagonal)) if self.has_low_rank else size

    cdef void find_bend(self, Point origin, Point point, double* bend) noexcept:
        """What the rows' linear model at `origin`, whose Jacobian is held, misses at `point`."""
        cdef int i
        add_scaled(self.scaled.n, point.x, -1, origin.x, self.work)
        add_scaled(self.scaled.m, point.rows, -1, origin.rows, bend)
        self.kkt.A.add_product(-1, self.work, bend)
        for i in range(self.scaled.m):
            if self.scaled.is_linear[i]:
                bend[i] = 0
