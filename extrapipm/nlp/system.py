"""The Newton system of an iterate, shifted until its step leads downhill."""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.linalg.backends import analyse
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.nlp.curvature import Hessian
from extrapipm.nlp.lowrank import LowRankSolver
from extrapipm.nlp.scaled import Iterate, ScaledProblem
from extrapipm.nlp.storage import Storage
from extrapipm.path.newton import NewtonSystem
from extrapipm.path.series import Series

# Wächter and Biegler's inertia correction.
FIRST_SHIFT = 1e-4
FIRST_GROWTH = 100.0
GROWTH = 8.0
DECAY = 3.0
LEAST_SHIFT = 1e-20
GREATEST_SHIFT = 1e30

DUAL_LIFT = 1e-11
PRIMAL_LIFT = 0.0
REFINEMENTS = 5
SOLVE_TOLERANCE = 1e-12


class System:
    """Holds H and A in the form that the back end analysed, with the factors and the series."""

    def __init__(self, scaled: ScaledProblem, backend: str, point: Iterate, first: Hessian) -> None:
        self.scaled, self.backend = scaled, backend
        self.hessian, self.jacobian = Storage(first.matrix), Storage(point.jacobian)
        self.has_low_rank = first.vectors is not None
        self.kkt = self._analyse()
        self.newton = NewtonSystem(scaled.limits, self.kkt)
        self.newton.refinements, self.newton.tolerance = REFINEMENTS, SOLVE_TOLERANCE
        self.series = Series(self.newton)
        self.shift = 0.0  # of the present factors
        self.last_shift = 0.0  # the last that was not zero

    def _analyse(self) -> KKTSolver:
        H, A, equalities = self.hessian.matrix, self.jacobian.matrix, self.scaled.limits.equalities
        kkt = analyse(H, A, convex=False, name=self.backend, equalities=equalities)
        return LowRankSolver(kkt) if self.has_low_rank else kkt

    def load(self, point: Iterate, hessian: Hessian) -> None:
        """Take up the Jacobian at `point`, and a Hessian."""
        self.hessian.load(hessian.matrix)
        self.jacobian.load(point.jacobian, self.scaled.row_scale)
        old = self.kkt
        if self.hessian.matrix is not old.H or self.jacobian.matrix is not old.A:
            self.kkt = self.newton.kkt = self._analyse()
            self.kkt.nfactor, self.kkt.nsolve = old.nfactor, old.nsolve
        if isinstance(self.kkt, LowRankSolver):
            self.kkt.vectors, self.kkt.signs = np.zeros((0, self.scaled.n)), np.zeros(0)
            if hessian.vectors is not None and hessian.signs is not None:
                self.kkt.vectors, self.kkt.signs = hessian.vectors, hessian.signs
        self.kkt.refresh()

    def factor(
        self, w: Array, shift: float = 0.0, softness: float = 0.0, extra: Array | None = None
    ) -> bool:
        """Factor once, with `shift` added to H. Rows yield by `softness` times their multiplier."""
        self.shift = shift
        return self.newton.factor(w, shift, softness, 0.0, PRIMAL_LIFT, DUAL_LIFT, extra)

    def factor_convex(
        self, w: Array, least: float = 0.0, softness: float = 0.0, extra: Array | None = None
    ) -> bool:
        """Factor with about the smallest shift, from `least`, that gives the right inertia."""
        if self.factor(w, least, softness, extra):
            return True
        known = self.last_shift > 0
        shift = max(LEAST_SHIFT, self.last_shift / DECAY) if known else FIRST_SHIFT
        while shift < GREATEST_SHIFT:
            if self.factor(w, least + shift, softness, extra):
                self.last_shift = shift
                return True
            shift *= GROWTH if known else FIRST_GROWTH
        return False

    def hessian_product(self, dx: Array) -> Array:
        """(H + shift) dx"""
        product = self.kkt.H.dot(dx) + self.shift * dx
        return product + self.kkt.extra_product(dx) if self.has_low_rank else product
