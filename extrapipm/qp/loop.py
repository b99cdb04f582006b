"""The interior-point iteration."""

from collections.abc import Callable
from math import inf
from time import monotonic

from extrapipm.arrays import Array
from extrapipm.diagnostics import Step
from extrapipm.options import Options
from extrapipm.qp.iterate import Iterate
from extrapipm.qp.optimality import OptimalityTest, Solution
from extrapipm.qp.polish import polish
from extrapipm.qp.regularization import Regularization
from extrapipm.qp.strategies import Monotone, choose_strategy
from extrapipm.qp.tune import T
from extrapipm.qp.workspace import Workspace
from extrapipm.status import LIMIT, NUMERICAL, SOLVED, STOPPED

# Called after each iteration. Returning True ends the run.
Watcher = Callable[[Solution, Step], bool]

DIVERGING = -1  # not a status: the caller looks for a certificate, and may then go on
PAUSED = -2
MAXITER = 300
MONOTONE_MAXITER = 1000


class Loop:
    """`run` can be called again after it returns. `solution` is set once the program is solved."""

    def __init__(
        self, work: Workspace, options: Options, deadline: float, watcher: Watcher | None = None
    ) -> None:
        self.options, self.deadline, self.watcher = options, deadline, watcher
        self.steps: list[Step] = []
        self.solution: Solution | None = None
        self.attach(work)
        default = MONOTONE_MAXITER if options.strategy == "monotone" else MAXITER
        self.maxiter = default if options.maxiter is None else options.maxiter

    def attach(self, work: Workspace) -> None:
        self.work, self.test = work, OptimalityTest(work.program, self.options)
        self.point = self.previous = self.best = work.points[0]
        self.least_excess = inf

    def is_at_limit(self) -> bool:
        return len(self.steps) >= self.maxiter or (self.deadline < inf and monotonic() >= self.deadline)

    def may_guess(self) -> bool:
        options = self.options
        return options.polish and options.strategy != "monotone" and not self.is_at_limit()

    def accepts_stall(self) -> bool:
        """Whether the best point, or its polish, is good enough for a run that can get no further."""
        test, best = self.test, self.best
        if self.least_excess <= test.leeway() and (solution := test.verify(best)).excess <= test.leeway():
            self.solution = solution
        return self.solution is not None

    def start(self, x: Array | None, multipliers: Array | None, slack: float, multiplier: float) -> None:
        """Begin near a point, with every pair centred on the product `slack * multiplier`."""
        self.point = self.previous = self.spare()
        self.point.place(x, multipliers)
        self.point.centre(slack, multiplier)
        self.sizes = slack, multiplier
        self.regularization = Regularization(self.work)
        self.strategy = choose_strategy(self.work, self.options)
        self.lows, self.idle = [inf, inf, inf], 0
        self.resizes = 0

    def start_cold(self) -> None:
        program = self.work.program
        self.start(None, None, T.s0 * program.primal_size, T.z0 * program.dual_size)
        self.resizes = T.rs

    def spare(self) -> Iterate:
        a, b, c = self.work.points
        point, best = self.point, self.best
        return a if a is not point and a is not best else b if b is not point and b is not best else c

    def run(self, pause: float = inf) -> int:
        work, test, steps = self.work, self.test, self.steps
        pairs, worth = work.limits.pairs, work.program.worth
        shares = test.shares(self.point)
        while True:
            point, excess = self.point, max(shares)
            if not excess >= self.least_excess and excess == excess or self.least_excess == inf:
                self.best, self.least_excess = point, excess
            if excess <= 1 and self.finish():
                return SOLVED
            if self.is_at_limit():
                return LIMIT
            if len(steps) >= pause:
                return PAUSED
            if self.idle >= T.st:
                self.idle = 0
                return NUMERICAL
            if self.guesses_solution():
                return SOLVED

            self.regularization.factor(point)
            if type(self.strategy) is not Monotone:
                work.series.start(point.w, point.residual, 0.0)
                if not self.regularization.trusts_solves():
                    self.idle += 1
                    continue
                if self.resizes and self.enlarges_start():
                    shares = test.shares(self.point)
                    continue
            trial, tolerance = self.spare(), test.gap_tolerance(point) / worth
            mu, order, theta, kind = self.strategy.step(point, trial, T.fl * tolerance / (pairs or 1))

            reached = primal, dual, gap = test.shares(trial)
            unexplained = gap > 0.3 and trial.errors.gap > 2 * trial.errors.complementarity
            primal_open = primal > 0.3 or excess <= 1 or (unexplained and trial.primal * trial.multiplier_size > 0.1 * tolerance)
            dual_open = dual > 0.3 or (unexplained and trial.dual * trial.x_size > 0.1 * tolerance)
            lead = max(0.3, T.lead * min(gap, trial.errors.complementarity / (tolerance * worth)))
            big = 0.1 * max(tolerance, T.lead2*trial.errors.gap / worth)
            primal_leads = primal > lead or excess <= 1 or (unexplained and trial.primal * trial.multiplier_size > big)
            dual_leads = dual > lead or (unexplained and trial.dual * trial.x_size > big)
            ok = self.regularization.accepts(point, trial, theta, primal_leads, dual_leads)
            if T.v:
                reg = self.regularization
                print(len(steps),f'mu {trial.mu:.1e} c {trial.least_product/max(trial.mu,1e-300):.0e} p {trial.primal:.1e} d {trial.dual:.1e} | {primal:.0e} {dual:.0e} {gap:.0e} x {trial.x_size:.0e} y {trial.multiplier_size:.0e} reg {reg.rho:.0e} {reg.delta:.0e} z{work.kkt.zero} e {work.system.error:.0e}',order,round(theta,3),kind,reg.note,'' if ok else 'REJECT')
            self.idle += 1
            if not ok:
                self.previous = point
                continue
            self.previous, self.point, shares = point, trial, reached
            self.note_progress(primal_open, dual_open, gap > 0.3)
            if self.record((mu, trial.distance(mu), order, theta, kind, work.series.norms())):
                if max(shares) < self.least_excess:
                    self.best = trial
                return STOPPED
            if self.diverges():
                return DIVERGING

    def record(self, step: Step) -> bool:
        self.steps.append(step)
        return self.watcher is not None and self.watcher(self.solution or self.test.verify(self.point), step)

    def note_progress(self, primal_open: bool, dual_open: bool, gap_open: bool) -> None:
        point, lows = self.point, self.lows
        if primal_open and point.primal < 0.9 * lows[0]:
            lows[0], self.idle = point.primal, 0
        if dual_open and point.dual < 0.9 * lows[1]:
            lows[1], self.idle = point.dual, 0
        if gap_open and (point.mu < 0.9 * lows[2] or point.mu > 1e3 * lows[2]):
            lows[2], self.idle = point.mu, 0

    def enlarges_start(self) -> bool:
        """Start again, larger, if Newton's first step goes far beyond the sizes that were guessed."""
        (slack, multiplier), left = self.sizes, self.resizes - 1
        slack_needed, multiplier_needed = self.point.overshoot(self.work.series[1])
        self.resizes = 0
        if not T.over < max(slack_needed / slack, multiplier_needed / multiplier) < 1e100:
            return False
        self.start(None, None, max(slack, T.grow * slack_needed), max(multiplier, T.grow * multiplier_needed))
        self.resizes = left
        return True

    def diverges(self) -> bool:
        point, program = self.point, self.work.program
        if point.multiplier_size > 100 * program.dual_size and point.errors.support > 3 * point.errors.work:
            return True
        return point.x_size > 1e3 * program.primal_size and point.x_size > 1.2 * self.previous.x_size

    def guesses_solution(self) -> bool:
        """Jump to the solution, once the last step has made plain which limits are active."""
        point, active = self.point, self.work.active_set
        if self.previous is point or not self.work.limits.pairs or not self.may_guess():
            return False
        if point.errors.excess(T.early, T.early) > 1:
            return False
        if active.guess(self.previous, point, T.margin) > T.unclear or not active.is_new():
            return False
        return self.accepts(polish(self.work, point, 0))

    def accepts(self, polished: Iterate) -> bool:
        if max(self.test.shares(polished)) > 1 or (solution := self.test.verify(polished)).excess > 1:
            if T.v: print('   early failed')
            return False
        self.solution = solution
        T.polished = 1
        self.record((0.0, polished.distance(0.0), 1, 1.0, "active set", ()))
        return True

    def finish(self) -> bool:
        """Test the point on the user's data, and polish it where that is better."""
        point, test, work = self.point, self.test, self.work
        if self.options.polish and work.limits.pairs and self.previous is not point and T.pol:
            work.active_set.guess(self.previous, point, 1.0)
            if work.active_set.is_new():
                polished = polish(work, point, T.corr, T.stale)
                if max(test.shares(polished)) <= max(*test.shares(point), 1e-3) and (solution := test.verify(polished)).excess <= 1:
                    self.solution = solution
                    T.polished = 1
                    return True
        if (solution := test.verify(point)).excess <= 1:
            self.solution = solution
        return self.solution is not None
