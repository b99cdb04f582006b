"""The ways to take a step from one factorization."""

cimport cython
from libc.math cimport INFINITY

from extrapipm.core.cost cimport RESTARTS_FROM, best_order, operations
from extrapipm.core.vectors cimport clear, largest
from extrapipm.path.arcs cimport Arcs
from extrapipm.path.record cimport LINE, MEHROTRA, NEWTON, TAYLOR
from extrapipm.path.step cimport (
    PAPER_ORDER, Lengths, affine_product, arc_to_boundary, fraction_to_boundary, mehrotra_target,
    monotone_target)
from extrapipm.qp.correctors cimport recentre

cdef double OUTGROWN = 0.8  # the residuals' share of the gap, over the products', from which mu is raised
cdef double GREATEST_RISE = 1e3
cdef double GREATEST_FALL = 1e-10  # of mu, or of one slack or multiplier, in a step: digits must be left
cdef double CENTRALITY = 0.02  # no product may fall below this share of the mean
cdef double TO_BOUNDARY = 0.995  # the fraction of the longest step along a line that is taken
cdef double STRONG_CENTRING = 0.3  # a target above this fraction of mu must act from the first term on
# A step this long needs no corrector: with two terms, and where factorizations are dear.
cdef double ENOUGH = 0.75, ENOUGH_IF_DEAR = 0.9
cdef double UNTIED = 0.5  # of the dual residual that is left, or of half its fall: what unequal steps may add
cdef double MISLED = 0.02  # a corrected step this short is replaced by Newton's
cdef double ARMIJO = 1e-9
cdef int BACKTRACKS = 40
cdef double STUCK = 0.99
cdef double MONOTONE_KEEP = 0.05  # the least share left of a slack or multiplier, while mu stays


@cython.no_gc
cdef class Strategy:
    """`step` uses the factors at `point` to write and measure `trial`. mu stays above `least_mu`.

    This one serves a program without inequalities. Its conditions are linear, so that further
    solves only refine.
    """

    def __cinit__(self, Workspace work not None):
        self.work, self.series, self.point, self.trial = work, work.series, work.point, work.trial

    cdef void reset(self) noexcept nogil:
        pass

    cdef int took(self, double mu, int order, double theta, Kind kind) noexcept nogil:
        self.move = Move(mu, order, theta, kind)
        return 0

    cdef int step(self, double least_mu) except -1 nogil:
        cdef int _
        cdef double before
        self.trial.copy_from(self.point)
        for _ in range(4):
            before = self.trial.distance(0)
            self.series.begin(self.trial.w, self.trial.r, 0)
            self.trial.step(self.trial, self.series.term[1], 1, 1)
            if not 1e-15 * min(self.trial.size.primal, self.trial.size.dual) < self.trial.distance(0) < 0.1 * before:
                break
        return self.took(0, 1, 1, NEWTON)


@cython.no_gc
cdef class Mehrotra(Strategy):
    """The predictor-corrector method: a line through the sum of the first two terms."""

    cdef double enough  # a shorter step gets centrality correctors, which the classical method has not

    cdef int step(self, double least_mu) except -1 nogil:
        cdef double target = self.affine_target(least_mu, 3)
        self.series.add_terms(1, target, NULL)
        self.series.sum_terms(self.work.direction)
        return self.along_line(Move(target, 2, 0, LINE if self.enough else MEHROTRA))

    cdef double affine_target(self, double least_mu, int power) except -1 nogil:
        """Begin the series towards mu = 0, and from that predictor take Mehrotra's target.

        Residuals and mu can fall together only if the start was as large as the solution. If it was
        not, the residuals come to outweigh the products in the duality gap, and steps shrink to
        nothing. Raising mu restores the balance, as the scalar tau does in a homogeneous model.
        """
        cdef double mu = self.point.mu
        cdef double target = mehrotra_target(mu, affine_product(self.series, self.point.w, self.point.r), power)
        cdef double by_residuals = max(self.point.size.primal_gap, 0) + max(self.point.size.dual_gap, 0)
        cdef double outgrown = by_residuals / (OUTGROWN * mu * self.point.limits.pairs)
        if outgrown > 1:
            target *= min(GREATEST_RISE, outgrown * outgrown)
        return max(min(least_mu, mu), GREATEST_FALL * mu, target)

    cdef int along_line(self, Move move) except -1 nogil:
        """Step along `work.direction`, unless that is blocked almost at once."""
        cdef double* direction = self.work.direction
        cdef double* bend = self.work.program.Hx
        cdef double enough = self.enough if move.mu <= self.point.mu else 0  # a rising mu needs its outliers
        cdef Lengths step
        recentre(self.work.system, self.point, self.trial, direction, move.mu, enough, &step)
        step = Lengths(min(1.0, TO_BOUNDARY * step.primal), min(1.0, TO_BOUNDARY * step.dual))
        cdef double theta = min(step.primal, step.dual), most = theta
        if not theta >= MISLED:
            return self.along_newton(move.mu)
        if self.work.program.H.size and step.primal != step.dual:  # H ties the dual residual to x
            if not self.work.program.H.dense:
                clear(self.point.limits.n, bend)
                self.work.program.H.add_symmetric_product(1, direction, bend)
                most += UNTIED * min(theta / 2, 1 - theta) * self.point.dual / max(largest(self.point.limits.n, bend),
                                                                                   1e-300)
            step = Lengths(min(step.primal, most), min(step.dual, most))
        self.trial.step(self.point, direction, step.primal, step.dual)
        self.skew = step.dual / step.primal
        return self.took(move.mu, move.order, theta, move.kind)

    cdef int along_newton(self, double target) except -1 nogil:
        """The step of last resort, which stays well clear of the boundary."""
        self.series.begin(self.point.w, self.point.r, target)
        cdef Lengths step = fraction_to_boundary(self.point.limits, self.point.w, self.series.term[1], 0.9)
        cdef double theta = min(step.primal, step.dual)
        self.trial.step(self.point, self.series.term[1], theta, theta)
        return self.took(target, 1, theta, NEWTON)


@cython.no_gc
cdef class Adaptive(Mehrotra):
    """The best of several arcs through one series, with centrality correctors where it is short."""

    cdef int order
    cdef Arcs arcs

    cdef int step(self, double least_mu) except -1 nogil:
        cdef int k
        cdef double theta, mu = self.point.mu
        # A long series goes much further than the predictor, and can aim lower.
        cdef double target = self.affine_target(least_mu, 4 if self.order >= RESTARTS_FROM else 3)
        if 1 < self.order < RESTARTS_FROM and target < STRONG_CENTRING * mu:
            self.series.add_terms(self.order - 1, target, NULL)  # the predictor serves as term 1
        else:
            self.series.begin(self.point.w, self.point.r, target)
            self.series.add_terms(self.order - 1, 0, NULL)
        cdef double centrality = min(CENTRALITY, 0.5 * self.point.least_product / mu)
        if not self.arcs.search(self.trial.w, centrality, GREATEST_FALL, max(mu, 2 * target)):
            return self.along_newton(max(target, mu))
        self.move = self.arcs.move(target)
        if self.move.theta >= self.enough or self.order == 1:
            self.trial.measure()
            return 0
        theta = self.arcs.weights[1]  # how much of the residual the arc removes
        for k in range(self.point.limits.size):
            self.work.direction[k] = (self.trial.w[k] - self.point.w[k]) / theta
        return self.along_line(self.move)


@cython.no_gc
cdef class Monotone(Strategy):
    """The paper's Algorithm 1, with the inner method of its experiments."""

    cdef int order
    cdef double kappa, first_mu, mu
    cdef bint is_stuck  # rounding keeps the residuals above mu

    cdef void reset(self) noexcept nogil:
        self.mu, self.is_stuck = self.first_mu or self.point.mu, False

    cdef int step(self, double least_mu) except -1 nogil:
        cdef bint is_centred = self.point.greatest_product <= 2 * self.mu
        if self.point.distance(self.mu) <= self.mu or (is_centred and self.is_stuck):
            self.mu = max(monotone_target(self.mu, self.kappa), min(least_mu, self.mu / 4))
        self.series.begin(self.point.w, self.point.r, self.mu)
        self.series.add_terms(self.order - 1, 0, NULL)
        # The paper goes right up to the boundary. A margin that shrinks with mu keeps its rate.
        cdef double keep = max(MONOTONE_KEEP * min(1.0, self.mu / self.point.mu), GREATEST_FALL)
        cdef double theta, alpha = self.backtrack(keep), reached = self.trial.residual_norm(self.mu)
        if self.order > 1:
            theta = arc_to_boundary(self.series, self.order, keep)
            self.series.evaluate(theta, self.order, self.trial.w)
            self.trial.measure()
            if self.trial.least_product > 0 and self.trial.residual_norm(self.mu) <= reached:
                return self.took(self.mu, self.order, theta, TAYLOR)
            self.trial.step(self.point, self.series.term[1], alpha, alpha)
        return self.took(self.mu, 1, alpha, NEWTON)

    cdef double backtrack(self, double keep) noexcept nogil:
        """Halve Newton's step until it lowers the 2-norm of F_mu."""
        cdef Lengths longest = fraction_to_boundary(self.point.limits, self.point.w, self.series.term[1], 1 - keep)
        cdef double alpha = 2 * min(longest.primal, longest.dual)
        cdef double merit = self.point.residual_norm(self.mu), reached = INFINITY
        cdef int _
        for _ in range(BACKTRACKS):
            alpha /= 2
            self.trial.step(self.point, self.series.term[1], alpha, alpha)
            if (reached := self.trial.residual_norm(self.mu)) <= (1 - ARMIJO * alpha) * merit:
                break
        self.is_stuck = reached > STUCK * merit
        return alpha


cdef int cheapest_order(Workspace work) noexcept:
    cdef double entries = work.program.H.size + 2 * work.program.A.size
    cdef bint is_dense = work.program.H.dense or work.program.A.dense
    cdef double products = operations(0, entries / 2, 0, 0) if is_dense else operations(entries, 0, 0, 0)
    return best_order(work.kkt.factor_cost, work.kkt.solve_cost, work.limits.size, work.limits.pairs, products)


cdef Strategy choose_strategy(Workspace work, object options):
    cdef Mehrotra line
    cdef Adaptive adaptive
    cdef Monotone monotone
    if not work.limits.pairs:
        return Strategy.__new__(Strategy, work)
    name = options.strategy
    cdef int order = 2 if name != "adaptive" else options.order or cheapest_order(work)
    if name != "monotone" and order == 2:  # no arc through two terms beats the corrected line
        line = Mehrotra.__new__(Mehrotra, work)
        line.enough = ENOUGH if name == "adaptive" else 0
        return line
    if name == "adaptive":
        adaptive = Adaptive.__new__(Adaptive, work)
        adaptive.order, adaptive.enough = order, ENOUGH_IF_DEAR
        if work.arcs is None or work.arcs.terms != adaptive.order:
            work.arcs = Arcs.__new__(Arcs, work.series, adaptive.order)
        adaptive.arcs = work.arcs
        return adaptive
    monotone = Monotone.__new__(Monotone, work)
    monotone.order = options.order or PAPER_ORDER
    monotone.kappa = options.kappa or monotone.order + 1
    monotone.first_mu = options.initial_barrier_parameter or 0
    return monotone
