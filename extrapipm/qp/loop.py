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
from extrapipm.qp.progress import Progress, leading
from extrapipm.qp.regularization import Regularization
from extrapipm.qp.strategies import choose_strategy
from extrapipm.qp.workspace import Workspace
from extrapipm.status import LIMIT, NUMERICAL, SOLVED, STOPPED

# Called after each iteration. Returning True ends the run.
Watcher = Callable[[Solution, Step], bool]

# What `run` returns beside the statuses.
DIVERGING = -1  # the point may hold a certificate
PAUSED = -2

MAXITER, MONOTONE_MAXITER = 300, 1000
START = 0.5  # of the sizes that the data suggest
SHORT = 0.05  # a step below this hints that they were too small
OUTGROWN, ENLARGEMENTS = 100, 2
ABSURD = 1e30
FLOOR = 1e-3  # of the gap allowed. A lower mu would only spoil the matrix while the residuals fall
NEAR = 1e-2  # the relative error from which the active set may be guessed
CLEAR = 2.0  # the factor by which each slack must have fallen faster or slower than its multiplier
UNCLEAR, CORRECTIONS = 0.05, 2  # for a cheap try: the share of such pairs allowed, and the retries
NEGLIGIBLE = 1e-3  # of the tolerance: errors below this are equally good
LARGE_MULTIPLIERS, LARGE_X = 1e2, 1e3  # times what the data suggest


class Loop:
    """Call `start` or `start_cold`, then `run`, which can be called again after it returns.

    `solution` is set once the program is solved.
    """

    def __init__(
        self, work: Workspace, options: Options, deadline: float, watcher: Watcher | None = None
    ) -> None:
        self.options, self.deadline, self.watcher = options, deadline, watcher
        self.steps: list[Step] = []
        self.solution: Solution | None = None
        is_monotone = options.strategy == "monotone"
        default = MONOTONE_MAXITER if is_monotone else MAXITER
        self.maxiter = default if options.maxiter is None else options.maxiter
        self.guesses = options.polish and not is_monotone  # the paper's method never jumps
        self.attach(work)

    def attach(self, work: Workspace) -> None:
        self.work, self.test = work, OptimalityTest(work.program, self.options)
        self.point = self.previous = self.best = work.points[0]
        self.least_excess = inf

    def start(self, x: Array | None, multipliers: Array | None, slack: float, force: float) -> None:
        """Begin near a point, with every product s z at `slack * force`."""
        self.point = self.previous = self.spare()
        self.point.place(x, multipliers)
        self.point.centre(slack, force)
        self.strategy = choose_strategy(self.work, self.options)
        self.regularization, self.progress = Regularization(self.work), Progress()
        self.sizes, self.enlargements = (slack, force), 0

    def start_cold(self) -> None:
        """Begin at zero. Steps of high order make up for that faster than a factorization would."""
        program = self.work.program
        self.start(None, None, START * program.primal_size, START * program.dual_size)
        self.enlargements = ENLARGEMENTS

    def run(self, pause: float = inf) -> int:
        """Iterate until there is a status to return, or `pause` steps in all."""
        work, test = self.work, self.test
        worth, pairs = work.program.worth, work.limits.pairs or 1
        excess = self.rank(test.shares(self.point))
        while True:
            point, progress = self.point, self.progress
            if excess <= 1 and self.finishes():
                return SOLVED
            if self.is_at_limit():
                return LIMIT
            if len(self.steps) >= pause:
                return PAUSED
            if progress.has_stalled():
                return NUMERICAL
            if self.guesses and self.jumps_to_solution():
                return SOLVED

            self.regularization.factor(point)
            before = self.previous.errors.objective  # the trial may overwrite that point
            trial, floor = self.spare(), FLOOR * test.gap_tolerance(point) / (worth * pairs)
            mu, order, theta, kind = self.strategy.step(point, trial, floor)
            if theta < SHORT and self.enlargements and self.enlarges_start(before):
                excess = self.rank(test.shares(self.point))
                continue
            progress.idle += 1
            shares = test.shares(trial)
            # A point that passes here and fails on the user's data has small residuals to mend.
            leads = (True, True) if excess <= 1 else leading(trial, shares, worth)
            if not self.regularization.accepts(point, trial, theta, leads):
                self.previous = point
                continue

            self.previous, self.point = point, trial
            excess = self.rank(shares)
            progress.note(trial, shares)
            if self.record((mu, trial.distance(mu), order, theta, kind, work.series.norms())):
                return STOPPED
            if self.diverges():
                return DIVERGING

    def enlarges_start(self, objective_before: float) -> bool:
        """After a short step, start again from the sizes that Newton's step shows.

        That is worth it at the very start, and later if a falling objective has drawn x far away.
        """
        point, series, (slack, force) = self.point, self.work.series, self.sizes
        is_drawn = point.errors.objective < min(0.0, objective_before)
        if self.previous is not point and not (is_drawn and point.x_size > OUTGROWN * slack):
            return False
        series.start(point.w, point.residual, 0.0)
        needed = point.overshoot(series[1])
        if not 2 < max(needed[0] / slack, needed[1] / force) < ABSURD:
            return False
        left = self.enlargements - 1
        self.start(None, None, max(needed[0], slack, point.x_size), max(needed[1], force))
        self.enlargements = left
        return True

    def spare(self) -> Iterate:
        a, b, c = self.work.points
        point, best = self.point, self.best
        return (
            a if a is not point and a is not best else b if b is not point and b is not best else c
        )

    def rank(self, shares: tuple[float, float, float]) -> float:
        """The worst share of the present point, which becomes `best` if it is the least so far."""
        if (excess := max(shares)) < self.least_excess or self.least_excess == inf:
            self.best, self.least_excess = self.point, excess
        return excess

    def is_at_limit(self) -> bool:
        deadline = self.deadline
        return len(self.steps) >= self.maxiter or (deadline < inf and monotonic() >= deadline)

    def record(self, step: Step) -> bool:
        """Whether the watcher asks to stop."""
        self.steps.append(step)
        watcher = self.watcher
        return watcher is not None and watcher(self.solution or self.test.verify(self.point), step)

    def diverges(self) -> bool:
        point, program = self.point, self.work.program
        if (
            point.x_size > LARGE_X * program.primal_size
            and point.x_size > 1.2 * self.previous.x_size
        ):
            return True
        is_large = point.multiplier_size > LARGE_MULTIPLIERS * program.dual_size
        return is_large and point.errors.support > 3 * point.errors.work

    def jumps_to_solution(self) -> bool:
        """Try the active set, if the last step has made plain which limits belong to it."""
        point, work = self.point, self.work
        if self.previous is point or not work.limits.pairs or point.errors.excess(NEAR, NEAR) > 1:
            return False
        # With bounds alone, a try factors only the free variables' block: it may well be bolder.
        is_cheap = not work.program.m and work.program.H.dense
        unclear = work.active_set.guess(self.previous, point, CLEAR)
        if unclear > is_cheap * UNCLEAR * work.limits.pairs or not work.active_set.is_new():
            return False
        return self.steps_to(polish(work, point, False, is_cheap * CORRECTIONS))

    def steps_to(self, polished: Iterate) -> bool:
        """End with a step to this point, if it is a solution."""
        if solved := self.accepts(polished, 1.0):
            self.record((0.0, polished.distance(0.0), 1, 1.0, "active set", ()))
        return solved

    def accepts(self, point: Iterate, most: float, most_own: float = 1.0) -> bool:
        if max(self.test.shares(point)) <= most:
            solution = self.test.verify(point)
            if solution.excess <= max(most, 1.0) and solution.own_excess <= most_own:
                self.solution = solution
        return self.solution is not None

    def finishes(self) -> bool:
        """Test the point on the user's data, and take its polish where that is better."""
        point, work = self.point, self.work
        if self.options.polish and work.limits.pairs and self.previous is not point:
            work.active_set.guess(self.previous, point, CLEAR)
            to_beat = max(*self.test.shares(point), NEGLIGIBLE)
            if self.accepts(polish(work, point, True, 1), to_beat):
                return True
        return self.accepts(point, 1.0)

    def accepts_stall(self, is_last_word: bool = False) -> bool:
        """Whether the best point is good enough for a run that can get no further.

        Small rows and variables are left unmended only when no cause for that could be found.
        """
        leeway = self.test.leeway()
        return self.accepts(self.best, leeway, inf if is_last_word else leeway)
