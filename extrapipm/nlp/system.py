"""The Newton system of an iterate, shifted until its step leads downhill."""

from extrapipm.arrays import Array
from extrapipm.linalg.backends import analyse
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.nlp.curvature import Hessian
from extrapipm.nlp.lowrank import LowRankSolver
from extrapipm.nlp.scaled import Iterate, ScaledProblem, largest
from extrapipm.nlp.storage import Storage
from extrapipm.path.newton import NewtonSystem
from extrapipm.path.series import Series

# Wächter and Biegler's inertia correction.
FIRST_SHIFT = 1e-4
FIRST_GROWTH = 100.0
GROWTH = 8.0
DECAY = 3.0
LEAST_SHIFT = 1e-20
GREATEST_SHIFT = 1e30  # relative to the Hessian
STREAK = 3  # the decay quickens while the first shift tried is enough, up to this power
NO_SHIFT = 1e-6  # a smaller one only mends a singular Hessian

# The lift makes dependent rows solvable. It is no part of the system: refinement takes it out.
FIRST_LIFT = 1e-12
LEAST_LIFT = 1e-24
GREATEST_LIFT = 1e-8
LIFT_CHANGE = 10.0
UNSTABLE = 1e-6  # the share of the first equations that a stable solve may leave
HELD_BACK = 0.1  # the share of the rows' residual that the lift may leave,
NEARLY_MET = (1e-11, 1e-3)  # where that residual is in this range

REFINEMENTS = 5
INEXACT = 1e-5  # a solve's relative error, as a share of the iterate's residual
SOLVE_ERRORS = (1e-12, 1e-7)  # but within this range
LATER_TERMS = 1e3  # are this much less accurate, being corrections


class System:
    """Holds H and A in the form that the back end analysed, with the factors and the series."""

    def __init__(self, scaled: ScaledProblem, backend: str, point: Iterate, first: Hessian) -> None:
        self.scaled, self.backend = scaled, backend
        self.hessian, self.jacobian = Storage(first.matrix), Storage(point.jacobian)
        self.has_low_rank = first.vectors is not None
        self.low_rank = first.vectors, first.signs
        self.kkt = self._analyse()
        self.newton = NewtonSystem(scaled.limits, self.kkt)
        self.newton.refinements = REFINEMENTS
        self.lift = self.least_lift = FIRST_LIFT
        self.is_convex = False  # whether the last step needed no shift
        self.series = Series(self.newton)
        self.streak = 0  # corrections in a row whose first shift was enough
        self.shift = 0.0  # of the present factors
        self.last_shift = 0.0  # the last that was not zero

    def _analyse(self) -> KKTSolver:
        H, A, equalities = self.hessian.matrix, self.jacobian.matrix, self.scaled.limits.equalities
        kkt = analyse(H, A, convex=False, name=self.backend, equalities=equalities)
        return LowRankSolver(kkt) if self.has_low_rank else kkt

    def load(self, point: Iterate, hessian: Hessian | None = None) -> None:
        """Take up the Jacobian at `point`, and a Hessian unless the last one is to stay."""
        self.jacobian.load(point.jacobian, self.scaled.row_scale)
        if hessian is not None:
            self.hessian.load(hessian.matrix)
            self.low_rank = hessian.vectors, hessian.signs
        old = self.kkt
        if self.hessian.matrix is not old.H or self.jacobian.matrix is not old.A:
            self.kkt = self.newton.kkt = self._analyse()
            self.kkt.nfactor, self.kkt.nsolve = old.nfactor, old.nsolve
        if isinstance(self.kkt, LowRankSolver):
            self.kkt.take(*self.low_rank)
        self.kkt.refresh()

    def factor(
        self, w: Array, shift: float = 0.0, softness: float = 0.0, extra: Array | None = None
    ) -> bool:
        """Factor once, with `shift` added to H, and say whether the inertia is right.

        Rows yield by `softness` times their multiplier. `extra` adds to each entry's shift.
        """
        self.shift, self.is_convex = shift, shift < NO_SHIFT
        return self.newton.factor(w, shift, softness, self.lift, extra)

    def factor_convex(
        self, w: Array, least: float = 0.0, softness: float = 0.0, extra: Array | None = None
    ) -> bool:
        """Factor with about the smallest shift, from `least`, that gives the right inertia."""
        self.lift = max(self.least_lift, self.lift / LIFT_CHANGE**2)
        while not self.factor(w, least, softness, extra):
            if not self._lifts_dependent_rows():
                break
        else:
            return True
        shift, growth = FIRST_SHIFT, FIRST_GROWTH
        if self.last_shift:
            decay = DECAY ** min(max(self.streak, 1), STREAK)
            shift, growth = max(LEAST_SHIFT, self.last_shift / decay), GROWTH
        self.streak += 1
        greatest = GREATEST_SHIFT * max(1.0, self.curvature())
        while shift < greatest:
            if self.factor(w, least + shift, softness, extra):
                self.last_shift = shift
                return True
            self._lifts_dependent_rows()
            shift, self.streak = growth * shift, 0
        return False

    def _lifts_dependent_rows(self) -> bool:
        """Raise the lift if the factors lack negative pivots, which no shift of H can mend."""
        if self.kkt.negative >= self.scaled.m or self.lift >= GREATEST_LIFT:
            return False
        self.lift = min(GREATEST_LIFT, LIFT_CHANGE**2 * self.lift)
        return True

    def forget_shift(self) -> None:
        self.last_shift, self.streak = 0.0, 0

    def demand(self, error: float) -> None:
        """Refine each solve only as far as a step from a residual of `error` needs."""
        self.newton.tolerance = min(SOLVE_ERRORS[1], max(SOLVE_ERRORS[0], INEXACT * error))

    def review(self, point: Iterate, step: Array) -> None:
        """Learn from how well Newton's `step` at `point`, the last solve, meets its equations.

        Too small a lift makes unpivoted factors unstable, which shows in the first equations. Too
        large a one keeps the step from meeting nearly dependent rows.
        """
        scaled, A, is_rough = self.scaled, self.kkt.A, self.newton.error > self.newton.tolerance
        self.newton.tolerance *= LATER_TERMS
        dx, dy, _, dz = scaled.limits.split(step)
        if is_rough and scaled.m:
            dual = point.residual[: scaled.n]
            forces = A.transposed_dot(dy) + scaled.bound_forces(dz)
            left = largest(self.hessian_product(dx) - forces + dual)
            if left > UNSTABLE * max(largest(dual), largest(forces)):
                self.least_lift = min(GREATEST_LIFT, self.lift * LIFT_CHANGE)
                return
        self.ease_lift(point, dy)

    def ease_lift(self, point: Iterate, dy: Array) -> None:
        """Lower the lift if, with this change in y, it rivals the residual of the rows."""
        limits = self.scaled.limits
        yielded = self.lift * largest(dy)
        if yielded > HELD_BACK * NEARLY_MET[0]:
            size = largest(point.residual[limits.n : limits.size - limits.pairs])
            if NEARLY_MET[0] < size < min(NEARLY_MET[1], yielded / HELD_BACK):
                self.lift = self.least_lift = max(LEAST_LIFT, self.lift / LIFT_CHANGE)

    def hessian_product(self, dx: Array) -> Array:
        """(H + shift) dx"""
        product = self.kkt.H.dot(dx) + self.shift * dx
        if isinstance(self.kkt, LowRankSolver):
            product += self.kkt.extra_product(dx)
        return product

    def curvature(self) -> float:
        """The size of the Hessian's entries."""
        return largest(self.kkt.H.data)

    def bend(self, origin: Iterate, point: Iterate) -> Array:
        """What the rows' linear model at `origin`, whose Jacobian is held, misses at `point`."""
        bend = point.rows - origin.rows - self.kkt.A.dot(point.x - origin.x)
        bend[self.scaled.problem.linear] = 0
        return bend
