"""A run of the nonlinear loop: when it ends, and with which point."""

import time

import numpy as np
from scipy.sparse import csr_array

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.diagnostics import Step
from extrapipm.nlp.curvature import Curvature
from extrapipm.nlp.loop import Loop
from extrapipm.nlp.optimality import OptimalityTest
from extrapipm.nlp.problem import Outcome, Problem, State, Watcher
from extrapipm.nlp.progress import Progress
from extrapipm.nlp.scaled import Iterate, ScaledProblem
from extrapipm.nlp.start import begin, first_hessian, fit_multipliers, restart
from extrapipm.nlp.system import System
from extrapipm.options import Options

MAXITER = 3000
SHAKES = 2  # stalls that are answered by dropping the filter or the curvature estimate
FORWARD_ERROR = 1e-9  # differences with a larger relative error can still turn central
NOISE_REACH = 10.0  # they do so when the residual is within this multiple of their noise

MESSAGES = {
    status.SOLVED: "Optimization terminated successfully.",
    status.INFEASIBLE: "The constraints seem infeasible: the violation has a local minimum here.",
    status.UNBOUNDED: "The objective seems to fall without bound.",
    status.NUMERICAL: "No further progress could be made.",
    status.STOPPED: "The run was stopped.",
}

Ending = tuple[int, Iterate, str]


def solve_nlp(
    problem: Problem,
    options: Options,
    watch: Watcher | None = None,
    warm: tuple[Array, Array] | None = None,
) -> Outcome:
    """Find a local minimum. `warm` holds the multipliers v and z that belong to x0."""
    deadline = options.deadline()
    with np.errstate(all="ignore"):
        if (first := begin(problem, warm)) is None:
            return _undefined(problem)
        run = Run(*first, options, watch, deadline, is_warm=warm is not None)
        code, point, message = run.finish()
        kkt = run.system.kkt
        return Outcome(run.scaled.state(point), code, message, run.steps, kkt.nfactor, kkt.nsolve)


def _undefined(problem: Problem) -> Outcome:
    n, m = problem.x0.size, problem.low.size
    x = np.clip(problem.x0, problem.lb, problem.ub)
    fun, constr = problem.values(x)
    violation = float(np.maximum(problem.low - constr, constr - problem.high).max(initial=0.0))
    derivatives = np.full(n, np.nan), csr_array((m, n))
    state = State(x, fun, constr, *derivatives, np.zeros(m), np.zeros(n), violation, np.nan)
    return Outcome(state, status.NUMERICAL, "The problem is not defined at x0.", [], 0, 0)


class Run:
    """Draws iterates from the loop, and makes a second, cautious attempt if the first fails."""

    def __init__(
        self,
        scaled: ScaledProblem,
        point: Iterate,
        options: Options,
        watch: Watcher | None,
        deadline: float,
        is_warm: bool,
    ) -> None:
        self.scaled, self.options, self.watch = scaled, options, watch
        self.deadline = deadline
        self.maxiter = MAXITER if options.maxiter is None else options.maxiter
        self.test, self.curvature = OptimalityTest(scaled, options), Curvature(scaled)
        self.curvature.remember(point)
        hessian = first_hessian(self.curvature, point)
        self.system = System(scaled, options.linear_solver, point, hessian)
        if not is_warm:
            fit_multipliers(self.system, self.curvature, point)
        self.loop = Loop(self.system, self.curvature, self.test, options, point)
        if is_warm and self.loop.near:
            self.loop.near = np.inf
        self.progress = Progress(
            self.test, point, not (self.curvature.is_exact or self.curvature.is_dense)
        )
        self.steps: list[Step] = []
        self.saddle: Iterate | None = None  # the last stationary point that was left
        self.may_sharpen, self.shakes = True, SHAKES

    def finish(self) -> Ending:
        progress = self.progress
        code = first_code = self._attempt()
        if self._deserves_second_attempt(code):
            origin = progress.best if progress.has_feasible_point else progress.first
            point = restart(self.system, self.curvature, origin)
            self.loop = Loop(self.system, self.curvature, self.test, self.options, point, True)
            progress.renew()
            code = self._attempt()
        if code == status.SOLVED or (code == status.STOPPED and self.test.passes(self.loop.point)):
            return code, self._polished(self.loop.point), MESSAGES[code]
        if code == status.UNBOUNDED:
            return code, self.loop.point, MESSAGES[code]
        if code == status.LIMIT:
            limit = "iteration" if len(self.steps) >= self.maxiter else "time"
            return code, progress.best, f"The {limit} limit was reached."
        if code == status.STOPPED:
            return code, progress.best, MESSAGES[code]
        is_infeasible = status.INFEASIBLE in (code, first_code) and not progress.has_feasible_point
        if is_infeasible and not self.test.excuses(progress.closest):
            return status.INFEASIBLE, progress.least_violated, MESSAGES[status.INFEASIBLE]
        return self._stalled()

    def _deserves_second_attempt(self, code: int) -> bool:
        if code not in (status.INFEASIBLE, status.NUMERICAL) or self.progress.is_close:
            return False
        is_certain = code == status.INFEASIBLE and not self.scaled.is_curved
        return not (is_certain or self.test.excuses(self.progress.closest))

    def _attempt(self) -> int:
        loop, progress, self.shakes = self.loop, self.progress, SHAKES
        iterates = loop.iterates()
        progress.note(loop.point)
        while True:
            if self._needs_better_differences() and loop.sharpen():
                progress.forget_errors()
                progress.note(loop.point)
            is_stationary = self.test.passes(loop.point)
            if len(self.steps) >= self.maxiter or time.monotonic() > self.deadline:
                return status.SOLVED if is_stationary else status.LIMIT
            if progress.diverges(loop.point):
                return status.UNBOUNDED
            is_stalled = progress.is_stalled and not is_stationary and not loop.is_restoring
            if is_stalled and not self._answers_stall():
                return status.NUMERICAL
            try:
                taken = self._leave_saddle() if is_stationary else next(iterates)
            except StopIteration as end:
                return status.SOLVED if self.test.passes(loop.point) else int(end.value)
            if taken is None:
                return status.SOLVED
            point, step = taken
            self.steps.append(step)
            progress.note(point)
            if self.watch is not None and self.watch(self.scaled.state(point), step):
                return status.STOPPED

    def _answers_stall(self) -> bool:
        """Change something that may help, and say whether there was anything."""
        self.progress.renew()
        if self.loop.sharpen():
            return True
        self.shakes -= 1
        is_open = self.shakes >= 0 and not self.test.excuses(self.progress.closest)
        return is_open and self.loop.shake()

    def _leave_saddle(self) -> tuple[Iterate, Step] | None:
        point = self.loop.point
        if self.saddle is not None and point.f > self.saddle.f - self.test.gap_tolerance(point):
            return None
        if (taken := self.loop.leave_saddle()) is not None:
            self.saddle = point
            self.progress.forget_errors()
        return taken

    def _needs_better_differences(self) -> bool:
        """Whether forward differences are about to limit the accuracy. True at most once."""
        point, test = self.loop.point, self.test
        if not (self.may_sharpen and self.scaled.problem.derivative_error > FORWARD_ERROR):
            return False
        noise = float(test.gradient_noise(point, self.system.curvature()))
        allowed = test.gradient_tolerance(point).min()
        is_near = self.scaled.error(point, 0.0) < NOISE_REACH * noise or test.passes(point)
        self.may_sharpen = not (is_near and (noise > allowed or not self.steps))
        return not self.may_sharpen

    def _polished(self, point: Iterate) -> Iterate:
        if self.options.polish and point.z.size and not point.is_on_limits:
            polished = self.loop.polish(point)
            if polished is not None and self.test.worst(polished) <= max(1, self.test.worst(point)):
                return polished
        return point

    def _stalled(self) -> Ending:
        progress = self.progress
        point = self._polished(progress.closest) if progress.is_close else progress.closest
        if self.test.passes(point):
            return status.SOLVED, point, MESSAGES[status.SOLVED]
        if self.test.excuses(point):
            optimality = self.scaled.state(point).optimality
            message = (
                f"Solved to an optimality of {optimality:.1e}, the best that could be reached."
            )
            return status.SOLVED, point, message
        if self.saddle is not None:
            message = "A stationary point was found. It may be a saddle: leaving it led nowhere."
            return status.SOLVED, self.saddle, message
        point = point if progress.is_close else progress.best
        return status.NUMERICAL, point, MESSAGES[status.NUMERICAL]
