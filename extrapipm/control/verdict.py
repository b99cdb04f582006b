"""The verdict on a proposed point. No other module makes a nonlinear program's status.

docs/status.md states the rule.
"""

import math
from enum import Enum, auto

import numpy as np

from extrapipm import status
from extrapipm.control.measures import CAP, Measures
from extrapipm.control.probes import TAIL, Probes
from extrapipm.control.run import Run
from extrapipm.control.wrong_derivatives import wrong_derivative
from extrapipm.derivatives.noise import MARGIN
from extrapipm.nlp.problem import AveragedState, Proposal, State, Stop
from extrapipm.nonsmooth import kinks

EXCUSED = 30  # times the noise or the rounding that was measured
STEADY_FALL = 1e-3  # of all the fall so far, which an unbounded objective repeats as x doubles


class Flaw(Enum):
    """What keeps a point from being a solution."""

    UNDEFINED = auto()
    UNFINISHED = auto()
    VIOLATION = auto()
    SLOPE = auto()
    NOISE = auto()
    SADDLE = auto()
    LOWER_POINT = auto()
    KINK = auto()
    WRONG_DERIVATIVE = auto()


class Verdict:
    """Without a `proposal`, no attempt got as far as a first iterate, and nothing was measured."""

    proposal: Proposal | None = None  # in the attempt's units
    stop: Stop | None = None
    measures: Measures
    probes: Probes
    fun_error = math.inf
    excess = math.inf  # the error over what is allowed
    noise = 0.0  # that was measured, in the objective's units
    remark: str | None = None  # on the derivatives, once they have been checked

    def __init__(self, code: int, flaw: Flaw | None) -> None:
        self.status, self.flaw = code, flaw


def judge(run: Run, proposal: Proposal | None) -> Verdict:
    if proposal is None:
        return Verdict(status.NUMERICAL, Flaw.UNDEFINED)
    verdict, stop = Verdict(status.NUMERICAL, Flaw.UNFINISHED), proposal.stop
    state = run.user_state(proposal.state)
    if stop is not Stop.STRUGGLING:
        run.program.confirm(state)
    measures = verdict.measures = Measures(run, state)
    probes = verdict.probes = Probes(run, proposal, measures)
    verdict.proposal, verdict.stop = proposal, stop
    if run.is_stopped:
        verdict.status = status.STOPPED
    elif stop is Stop.BUDGET:
        verdict.status = status.LIMIT
    elif stop is Stop.SADDLE:
        verdict.flaw = Flaw.SADDLE
    elif stop is not Stop.CONVERGED and is_unbounded(run, verdict):
        run.program.confirm(state)
        verdict.status = status.UNBOUNDED
    elif stop is Stop.LEAST_VIOLATION and (measures.excess > measures.allowed_violation / 10).any():
        verdict.flaw = Flaw.VIOLATION
        if not run.incumbent.is_feasible and probes.violation_is_least():
            verdict.status = status.INFEASIBLE
    elif stop not in (Stop.STRUGGLING, Stop.WATCHER):
        if stop is Stop.LEAST_VIOLATION:  # those weights are no multipliers
            state.v = np.zeros_like(state.v)
            verdict.measures = probes.measures = Measures(run, state)
        verdict.flaw = OptimalityTest(run, proposal, verdict).find_flaw()
        verdict.status = status.SOLVED if verdict.flaw is None else status.NUMERICAL
        goes_down = stop is Stop.CONVERGED and verdict.flaw in (Flaw.SLOPE, Flaw.LOWER_POINT)
        if goes_down and is_unbounded(run, verdict):
            verdict.status = status.UNBOUNDED
    return verdict


class OptimalityTest:
    """It leaves the errors that it finds in the verdict."""

    def __init__(self, run: Run, proposal: Proposal, verdict: Verdict) -> None:
        self.run, self.proposal, self.verdict = run, proposal, verdict
        measures = self.measures = verdict.measures
        self.use_scale(measures.scale)
        self.excused = EXCUSED * measures.rounding + proposal.resolution

    def use_scale(self, scale: float) -> None:
        fun = abs(self.measures.state.fun)
        fall = abs(self.run.incumbent.first_fun - self.measures.state.fun)
        self.cap = CAP * max(fun, scale, fall / 100)
        # A constant in f takes digits from differences, and from a search that stalls.
        if self.proposal.stop is Stop.STALLED or self.run.program.groups:
            scale = max(scale, min(fun, scale / CAP))
        self.tolerance = self.run.tolerance * scale

    @property
    def allowed(self) -> float:
        return max(self.tolerance, min(self.excused + EXCUSED * self.verdict.noise, self.cap))

    def find_flaw(self) -> Flaw | None:
        """Each test is made only if the cheaper ones before it leave the verdict open."""
        run, verdict, measures = self.run, self.verdict, self.measures
        if measures.is_far_outside or self.is_feasible_by_accident():
            return Flaw.VIOLATION
        known = max(measures.gap, measures.rounding)
        is_plausible = known <= max(self.cap, CAP * measures.scale_of_zero)
        estimate = self.estimate() if is_plausible else known
        if measures.scale_of_zero > measures.scale and abs(measures.state.fun) <= 2 * max(
            estimate, known
        ):
            self.use_scale(measures.scale_of_zero)  # f cannot be told from zero
        shortfall = undercut(run, measures.state)
        error, noise, holds = max(estimate, shortfall), self.known_noise(), measures.is_feasible
        if error <= self.cap and self.proposal.error is None:
            if error + noise > self.allowed or not holds:
                noise, holds = self.measure_noise(error, noise > 0)
        elif not error <= self.cap:
            holds = True  # the error is the graver flaw
        verdict.excess = estimate / self.allowed
        if not holds:
            return Flaw.VIOLATION
        if shortfall > max(self.allowed, 2 * measures.gap):
            return Flaw.LOWER_POINT
        if not max(error, verdict.noise) <= self.allowed:
            return Flaw.NOISE if verdict.noise > self.cap else Flaw.SLOPE
        if self.hides_kink():
            return Flaw.KINK
        if check_derivatives(run, measures.state, verdict):
            return Flaw.WRONG_DERIVATIVE
        verdict.fun_error = max(estimate, undercut(run, measures.state)) + noise + measures.rounding
        return None

    def is_feasible_by_accident(self) -> bool:
        run, measures = self.run, self.measures
        if not (measures.may_be_loose and measures.is_feasible):
            return False
        # A warm start has no way to come, and a QP's point has been tested row by row.
        if run.options.warm_start is not None or (
            run.is_on_shortcut and self.proposal.error is not None
        ):
            return False
        return self.verdict.probes.has_loose_row()

    def estimate(self, jump: float = 0.0) -> float:
        """How far f may be from its value at the minimum."""
        proposal, probes = self.proposal, self.verdict.probes
        gap = TAIL * self.measures.gap
        if proposal.error is None:
            return gap + probes.decrease(max(self.allowed - gap, self.allowed / 2), jump)
        if isinstance(proposal.state, AveragedState):
            return proposal.error + probes.hidden_decrease(self.allowed)
        return proposal.error

    def known_noise(self) -> float:
        """As differences found it, perhaps far from here."""
        program = self.run.program
        if not program.derivative_error or (noise := program.noise()) is None:
            return 0.0
        return MARGIN * (noise[0] + float(np.abs(self.measures.state.v) @ noise[1]))

    def measure_noise(self, error: float, is_known: bool) -> tuple[float, bool]:
        """The Lagrangian's noise, and whether the rows hold within theirs.

        Jumps and rounded values show only over wider spacings, so those follow if need be.
        """
        verdict, measures, holds = self.verdict, self.measures, False
        for own, rows in verdict.probes.noise():
            verdict.noise = own + float(np.abs(measures.state.v) @ rows)
            holds = not (measures.excess > measures.allowed_violation + EXCUSED * rows).any()
            if holds and error <= self.allowed and (verdict.noise or not is_known):
                break
        return verdict.noise, holds

    def hides_kink(self) -> bool:
        """A difference across a kink is no subgradient, and a kink may pass for noise."""
        problem, state = self.run.problem, self.proposal.state
        if self.proposal.error is not None:
            return False
        if not self.verdict.noise:
            jump = kinks.missed_slope(problem, state) if self.run.program.groups else 0.0
            if not jump or self.estimate(jump) <= self.allowed:
                return False
        return kinks.is_at_kink(problem, state, is_sure=True)


def undercut(run: Run, state: State) -> float:
    """How far the incumbent lies below the state, beyond what its own violation explains."""
    incumbent = run.incumbent
    if not (incumbent.is_feasible and incumbent.fun < state.fun):
        return 0.0
    explained = 2 * float(np.abs(state.v) @ run.program.violations(incumbent.constr))
    return max(state.fun - incumbent.fun - explained, 0.0)


def check_derivatives(run: Run, state: State, verdict: Verdict) -> bool:
    """Say whether a wrong derivative may have led to x, and leave a remark on any that is wrong."""
    is_skipped = run.program.setting.is_exact or not state.x.size
    scale = verdict.measures.scale if verdict.proposal else 0.0
    finding = None if is_skipped else wrong_derivative(run.program, state, scale)
    verdict.remark = "" if finding is None else finding.message
    return finding is not None and finding.matters


def is_unbounded(run: Run, verdict: Verdict) -> bool:
    """A slope that fades faster than a logarithm's may have a floor."""
    measures = verdict.measures
    if (
        not measures.slope_change
        >= STEADY_FALL * (run.incumbent.first_fun - measures.state.fun)
        > 0
    ):
        return False
    return verdict.stop is Stop.RAN_AWAY or (
        measures.is_feasible and verdict.probes.falls_along_ray()
    )


def out_of_budget(last: Verdict | None) -> Verdict:
    """The limit on time or on calls was reached outside an attempt."""
    last = last or Verdict(status.LIMIT, Flaw.UNFINISHED)
    if last.status != status.SOLVED:
        last.status, last.flaw = status.LIMIT, Flaw.UNFINISHED
    return last


def prevailing(run: Run, earlier: Verdict | None, later: Verdict) -> Verdict:
    """A success, or evidence of infeasibility, stands until a later point refutes it."""
    if earlier is None or later.status == status.STOPPED:
        return later
    if earlier.status == status.SOLVED and later.status == status.SOLVED:
        stands = earlier.measures.state.fun < later.measures.state.fun
    elif earlier.status == status.SOLVED:
        stands = undercut(run, earlier.measures.state) <= earlier.fun_error
    else:
        is_refuted = run.incumbent.is_feasible or later.status != status.NUMERICAL
        stands = earlier.status == status.INFEASIBLE and not is_refuted
    return earlier if stands else later
