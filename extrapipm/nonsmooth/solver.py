"""A run that may meet a kink: the smooth loop first, and the bundle method if one is found."""

import time
from dataclasses import replace

import numpy as np

from extrapipm import status
from extrapipm.arrays import Array, Mask
from extrapipm.diagnostics import Step
from extrapipm.nlp.problem import Outcome, Problem, State, Watcher
from extrapipm.nlp.solver import solve_nlp
from extrapipm.nonsmooth import detection
from extrapipm.nonsmooth.bundle import Bundle
from extrapipm.nonsmooth.optimality import Evidence, OptimalityTest
from extrapipm.nonsmooth.oracle import Oracle, Point, Sampled
from extrapipm.nonsmooth.progress import Progress
from extrapipm.options import STALL_TOLERANCE, Options

MAXITER = 3000
MOST_VARIABLES = 200  # the subproblems are dense
QUICK_LOOKS = 4  # so many may end after two values
BLUNT_FROM = 3
TINY = 1e-4
DIVERGENCE = 1e15

FOUND = "The functions have a kink, as from abs, max or a norm."
ENDINGS = {
    status.SOLVED: "Optimization terminated successfully.",
    status.INFEASIBLE: "The constraints seem infeasible: the violation has a local minimum here.",
    status.UNBOUNDED: "The objective seems to fall without bound.",
    status.NUMERICAL: "No further progress could be made.",
    status.STOPPED: "The run was stopped.",
}
TOO_LARGE = (
    f"{FOUND} The problem is too large for the method that handles kinks. Replace abs(t) by a new "
    "variable u with u >= t and u >= -t, and a maximum likewise."
)


class KinkOutcome(Outcome):
    """Its gradients are averages, and its variables near zero may be on kinks rather than tiny."""


def solve_with_kinks(
    problem: Sampled,
    options: Options,
    watch: Watcher | None = None,
    warm: tuple[Array, Array] | None = None,
) -> Outcome:
    """`solve_nlp`, for functions that need only be piecewise smooth."""
    deadline, lookout = options.deadline(), Lookout(problem)
    if warm is not None and FOUND in str((options.warm_start or {}).get("message")):
        # On a kink the smooth loop takes steps too short to count as trouble, so look first.
        start = solve_nlp(problem, replace(options, maxiter=0), None, warm)
        if start.status == status.LIMIT and lookout.sees_kink(start.state):
            return Takeover(problem, options, watch, deadline, start).finish()
    outcome = solve_nlp(problem, options, watch, warm, lookout.sees_kink)
    if not (lookout.has_seen_kink or lookout.ends_at_kink(outcome, options)):
        return outcome
    if not lookout.can_take_over:
        return replace(outcome, status=status.NUMERICAL, message=TOO_LARGE)
    return Takeover(problem, options, watch, deadline, outcome).finish()


class Lookout:
    """Spends a few values on looking for a kink, and only where there is cause."""

    def __init__(self, problem: Problem) -> None:
        self.problem, n = problem, problem.x0.size
        self.can_take_over = n <= MOST_VARIABLES and n * problem.low.size <= detection.MOST_ENTRIES
        self.has_seen_kink = False
        self.troubles = self.looks = 0
        self.last: Array | None = None  # the point of the last look

    def look(self, state: State, zoom: detection.Zoom, among: Mask) -> bool:
        self.looks += 1
        self.has_seen_kink = detection.has_kink(self.problem, state, zoom, among, self.looks)
        return self.has_seen_kink

    def sees_kink(self, state: State) -> bool:
        """The smooth loop is in trouble at `state`. Each look waits twice as long as the last."""
        self.troubles += 1
        if self.troubles < 2**self.looks or not self.can_take_over:
            return False
        if self.looks < QUICK_LOOKS and detection.is_parabolic(self.problem, state, self.looks):
            self.looks += 1
            return False
        # A variable that stays tiny may be in small units, in which a smooth bend is that sharp.
        x, before = state.x, state.x if self.last is None else self.last
        is_tiny, self.last = (np.abs(x) < TINY) & (np.abs(x - before) < np.abs(x) / 2), x
        usual = detection.WIDE if self.looks < BLUNT_FROM else detection.BLUNT
        zoom = detection.DEEP if is_tiny.any() else usual
        return self.look(state, zoom, np.append(True, ~self.problem.linear))

    def ends_at_kink(self, outcome: Outcome, options: Options) -> bool:
        problem, state = self.problem, outcome.state
        if outcome.status == status.SOLVED:
            # The user's gradient is a subgradient, so a test that it passed holds at a kink too.
            allowed = options.target + STALL_TOLERANCE * np.abs(state.gradient).max()
            is_certain = not problem.derivative_error and state.optimality <= allowed
            if is_certain or detection.slopes_hold(problem, state):
                return False
        elif outcome.status not in (status.NUMERICAL, status.INFEASIBLE):
            return False
        if not np.isfinite(state.fun):
            return False
        among = detection.functions_that_matter(problem, state)
        # A success is given up only for a kink that no closer look shows to be a sharp bend.
        wide = detection.DEEP if outcome.status == status.SOLVED else detection.WIDE
        return self.look(state, detection.NARROW, among) or self.look(state, wide, among)


class Takeover:
    """Runs the bundle method from where the smooth loop ended, and says when that is done."""

    def __init__(
        self,
        problem: Sampled,
        options: Options,
        watch: Watcher | None,
        deadline: float,
        smooth: Outcome,
    ) -> None:
        self.watch, self.deadline, self.smooth = watch, deadline, smooth
        self.steps: list[Step] = list(smooth.steps)
        self.maxiter = len(self.steps) + MAXITER if options.maxiter is None else options.maxiter
        self.oracle = Oracle(problem, smooth.state)
        self.test = OptimalityTest(self.oracle, options)
        self.state = smooth.state
        self.best: Evidence | None = None

    def start(self) -> Point:
        """The smooth loop's last point, unless the user's start was feasible and lower."""
        oracle, state = self.oracle, self.smooth.state
        first = oracle.evaluate(oracle.problem.x0)
        is_feasible = first.is_defined and self.test.violation(first, oracle.slopes) <= 1
        if is_feasible and first.levels[0] < state.fun:
            return first
        return oracle.evaluate(state.x)

    def finish(self) -> Outcome:
        oracle, smooth, centre = self.oracle, self.smooth, self.start()
        if (sample := oracle.first_sample(centre)) is None:
            message = f"{FOUND} No gradient could be taken beside it."
            return replace(smooth, status=status.NUMERICAL, message=message)
        bundle = Bundle(oracle, self.test, centre, sample)
        code = self.iterate(bundle)
        if code == status.SOLVED and self.best is not None:
            self.state = self.best.state
        nfactor, nsolve = smooth.nfactor + bundle.nfactor, smooth.nsolve + bundle.nsolve
        return KinkOutcome(self.state, code, self.message(code), self.steps, nfactor, nsolve)

    def iterate(self, bundle: Bundle) -> int:
        """An iteration moves the centre. The null steps before it are part of it."""
        far = DIVERGENCE * max(1.0, np.abs(bundle.centre.x).max())
        progress = Progress(bundle)
        theta: float | None = 0.0
        while theta is not None and (proposal := bundle.propose()) is not None:
            evidence = proposal.evidence
            self.state = evidence.state
            if theta and self.record(evidence, theta):
                return status.STOPPED
            progress.note(evidence)
            self.best = progress.best
            if evidence.is_nearby and evidence.worst <= 1:
                return status.SOLVED
            if bundle.is_infeasible(proposal):
                return status.INFEASIBLE
            if np.abs(self.state.x).max() > far and evidence.violation <= 1:
                return status.UNBOUNDED
            if len(self.steps) >= self.maxiter or self.is_late():
                return status.LIMIT
            if progress.has_stalled:
                break
            if progress.lacks_only_feasibility(evidence) and bundle.restore(proposal):
                theta = 1.0
            elif progress.lacks_only_nearness(evidence) and bundle.draw_in(proposal):
                theta = 0.0
            else:
                theta = bundle.step(proposal)
        if self.best is not None and self.test.excuses(self.best):
            return status.SOLVED
        return status.LIMIT if self.is_late() else status.NUMERICAL

    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def record(self, evidence: Evidence, theta: float) -> bool:
        """Add the step that led here, and say whether the callback ends the run."""
        state = evidence.state
        residual = max(state.optimality, state.violation, evidence.gap)
        self.steps.append((0.0, residual, 1, theta, "bundle", []))
        return self.watch is not None and self.watch(state, self.steps[-1])

    def message(self, code: int) -> str:
        if code == status.LIMIT:
            limit = "iteration" if len(self.steps) >= self.maxiter else "time"
            return f"The {limit} limit was reached. {FOUND}"
        if code in (status.INFEASIBLE, status.UNBOUNDED):
            return f"{ENDINGS[code]} {FOUND}"
        ending = ENDINGS[code]
        if (best := self.best) is None or best.state.x is not self.state.x:
            return f"{ending} {FOUND}"
        return (
            f"{ending} {FOUND} Gradients near x cancel to {best.remainder:.1e} of their size, "
            f"and their tangents meet fun to within {best.gap:.1e}."
        )
