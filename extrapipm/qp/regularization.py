"""The proximal terms that keep the KKT matrix quasi-definite, and the refinement of solves.

The terms pull towards the present point, so they change no solution, but they slow the fall of
the residuals. Smaller ones let rounding into the solves. Nothing is measured until a residual
falls less than its step promised: then the cause decides which way to turn.
"""

from math import inf

import numpy as np

from extrapipm.qp.iterate import Iterate
from extrapipm.qp.tune import T
from extrapipm.qp.workspace import Workspace

REFINEMENTS = 5
GREATEST = 1e-5
RUINOUS = 100  # a step that makes a residual this many times larger is taken back


class Regularization:
    __slots__ = ("delta", "dual", "primal", "rho", "work", "note", "floor")

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.primal = self.dual = T.eps
        self.rho = self.delta = self.floor = 0.0
        work.system.refinements = T.ref
        self.note = ""

    def factor(self, point: Iterate) -> None:
        work = self.work
        if not work.limits.pairs and work.fixed_factors == (self.primal, self.dual):
            self.rho, self.delta = work.fixed_shifts
            return
        balance = point.balance if point.x_size and point.multiplier_size else self.work.balance()
        balance = min(max(balance, work.balance() / T.bc), work.balance() * T.bc)
        self.rho, self.delta = self.primal * balance, self.dual / balance
        if not work.system.factor(point.w, self.rho, self.delta) and T.zr:
            work.system.refinements = REFINEMENTS
        work.fixed_factors, work.fixed_shifts = (self.primal, self.dual), (self.rho, self.delta)

    def trusts_solves(self) -> bool:
        system = self.work.system
        if system.refinements and not system.error < T.bad and min(self.primal, self.dual) < GREATEST:
            if T.v: print("bad solve", system.error)
            self.stiffen()
            return False
        return True

    def accepts(
        self, before: Iterate, after: Iterate, theta: float, primal_open: bool, dual_open: bool
    ) -> bool:
        """Learn from a step. A residual is open while it keeps the run from ending."""
        self.note = ""
        if not after.errors.gap < inf:
            self.stiffen()
            return False
        share = 1 - 0.7 * theta
        primal_lag = after.primal - share * before.primal - T.rnd * after.x_size if primal_open else 0.0
        dual_lag = after.dual - share * before.dual - T.rnd * after.sizes()[1] if dual_open else 0.0
        if primal_lag <= 0 and dual_lag <= 0:
            return True
        n, m = self.work.limits.n, self.work.limits.m
        change = np.abs(after.w[: n + m] - before.w[: n + m])
        primal_noise = primal_lag > 1.5 * self.delta * change[n:].max(initial=0)
        dual_noise = dual_lag > 1.5 * self.rho * change[:n].max(initial=0)
        if primal_noise or dual_noise:
            self.note = f"noise {primal_noise:d}{dual_noise:d}"
            if self.work.system.refinements:
                self.stiffen()
            self.work.system.refinements = REFINEMENTS
            return not (
                (primal_noise and after.primal > RUINOUS * before.primal)
                or (dual_noise and after.dual > RUINOUS * before.dual)
            )
        self.note = f"pull {primal_lag>0:d}{dual_lag>0:d}"
        if primal_lag > 0:
            self.dual = max(self.dual / T.cut, T.emin)
            if dual_lag <= 0:
                self.primal = max(self.primal, min(T.pf*self.floor / self.dual, GREATEST))
        if dual_lag > 0:
            self.primal = max(self.primal / T.cut, T.emin)
            if primal_lag <= 0:
                self.dual = max(self.dual, min(T.pf*self.floor / self.primal, GREATEST))
        return True

    def stiffen(self) -> None:
        self.work.system.refinements = REFINEMENTS
        self.primal, self.dual = min(10 * self.primal, GREATEST), min(10 * self.dual, GREATEST)
        self.floor = min(self.primal * self.dual, 1e-16)
