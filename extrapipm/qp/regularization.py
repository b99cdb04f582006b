"""The proximal terms that keep the KKT matrix quasi-definite, and the refinement of solves.

The terms pull towards the present point, so they change no solution, but they slow the fall of
the residuals. Smaller ones let rounding into the solves. Nothing is done until a residual falls
less than its step promised: then the cause decides which way to turn.
"""

from math import inf

import numpy as np

from extrapipm.qp.iterate import Iterate
from extrapipm.qp.workspace import Workspace

# rho and delta are these, times and over the ratio of the multipliers to x. Their product, which
# decides the stability of a factorization without pivoting, is then free of units.
FIRST, LEAST, GREATEST = 1e-9, 1e-16, 1e-5
ALWAYS_STABLE = 1e-16  # a product that needs no raising
CUT, RAISE = 30, 10
REFINEMENTS = 5
USELESS = 0.1  # the relative residual of a solve that refinement could not mend
RUINOUS = 100  # a step that makes a residual this many times larger is taken back
PROMISED = 0.7  # of theta: the least share by which a step should cut a residual
ROUNDING = 1e-15


class Regularization:
    """A `tether` adds tether * mu * |x|^2 / 2 to the objective, which vanishes with mu."""

    __slots__ = ("dual", "least_product", "primal", "tether", "work")

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.primal = self.dual = FIRST
        self.tether = 0.0
        self.least_product = 0.0  # that rounding has been seen to need
        work.system.refinements = 0

    def factor(self, point: Iterate) -> None:
        work, setting = self.work, (self.primal, self.dual)
        if not work.limits.pairs and work.factored_with == setting:
            return
        balance, work.factored_with = point.balance, setting
        rho = self.primal * balance
        if self.tether:
            point.measure()  # or a step that is tried again would add it twice
            point.residual[: point.x.size] += self.tether * point.mu * point.x
            rho += self.tether * point.mu
        if not work.system.factor(point.w, rho, self.dual / balance):
            work.system.refinements = REFINEMENTS

    def accepts(
        self, before: Iterate, after: Iterate, theta: float, leads: tuple[bool, bool]
    ) -> bool:
        """Learn from a step. `leads` says whether the primal and the dual residual matter now."""
        system = self.work.system
        failed = system.refinements and not system.error < USELESS
        if not after.errors.gap < inf or (failed and min(self.primal, self.dual) < GREATEST):
            self.stiffen()
            return False
        left = 1 - PROMISED * theta
        primal_lag = after.primal - left * before.primal if leads[0] else 0.0
        held = 2 * self.tether * before.mu * after.x_size
        dual_lag = after.dual - left * before.dual - held if leads[1] else 0.0
        if primal_lag <= 0 and dual_lag <= 0:
            return True
        x_size, force = after.sizes()
        n, m = system.limits.n, system.limits.m
        change = np.abs(after.w[: n + m] - before.w[: n + m])
        primal_pull = 1.5 * system.delta * change[n:].max(initial=0)
        dual_pull = 1.5 * system.rho * change[:n].max(initial=0)
        primal_noise = primal_lag > primal_pull + ROUNDING * x_size
        dual_noise = dual_lag > dual_pull + ROUNDING * force
        if not (primal_noise or dual_noise):
            self.soften(
                ROUNDING * x_size < primal_lag,
                ROUNDING * after.multiplier_size < dual_lag and after.dual <= 2 * dual_pull,
            )
            return True
        if system.refinements:
            self.stiffen()
        system.refinements = REFINEMENTS
        return not (
            (primal_noise and after.primal > RUINOUS * before.primal)
            or (dual_noise and after.dual > RUINOUS * before.dual)
        )

    def soften(self, primal_lags: bool, dual_lags: bool) -> None:
        """delta holds back the primal residual, and rho the dual one."""
        if primal_lags:
            self.dual = max(self.dual / CUT, LEAST)
        if dual_lags:
            self.primal = max(self.primal / CUT, LEAST)
        if not dual_lags:
            self.primal = max(self.primal, min(self.least_product / self.dual, GREATEST))
        if not primal_lags:
            self.dual = max(self.dual, min(self.least_product / self.primal, GREATEST))

    def stiffen(self) -> None:
        self.work.system.refinements = REFINEMENTS
        self.primal, self.dual = (
            min(RAISE * self.primal, GREATEST),
            min(RAISE * self.dual, GREATEST),
        )
        self.least_product = min(self.primal * self.dual, ALWAYS_STABLE)
