"""The verdict on a proposed point. No other module makes a nonlinear program's status.

docs/status.md states the rule.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from extrapipm import status
from extrapipm.control.measures import CAP, Measures
from extrapipm.control.run import Run
from extrapipm.control.wrong_derivatives import wrong_derivative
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


@dataclass
class Verdict:
    status: int
    flaw: Flaw | None = None
    proposal: Proposal | None = None  # in the attempt's units
    measures: Measures | None = None
    fun_error: float = math.inf
    excess: float = math.inf  # the error over what is allowed
    noise: float = 0.0  # that excused an error, in the objective's units
    remark: str | None = None  # on the derivatives, once they have been checked

    @property
    def stop(self) -> Stop | None:
        return None if self.proposal is None else self.proposal.stop


def judge(run: Run, proposal: Proposal | None) -> Verdict:
    if proposal is None:
        return Verdict(status.NUMERICAL, Flaw.UNDEFINED)
    stop, measures = proposal.stop, Measures(run, proposal)
    verdict = Verdict(status.NUMERICAL, Flaw.UNFINISHED, proposal, measures)
    if run.is_stopped:
        verdict.status = status.STOPPED
    elif stop is Stop.BUDGET:
        verdict.status = status.LIMIT
    elif stop is Stop.SADDLE:
        verdict.flaw = Flaw.SADDLE
    elif stop is Stop.RAN_AWAY:
        verdict.status = status.UNBOUNDED if keeps_falling(run, measures) else status.NUMERICAL
    elif stop is Stop.LEAST_VIOLATION and (measures.excess > measures.allowed_violation / 10).any():
        verdict.flaw = Flaw.VIOLATION
        if not run.incumbent.is_feasible and measures.violation_is_least():
            verdict.status = status.INFEASIBLE
    elif stop in (Stop.CONVERGED, Stop.STALLED, Stop.LEAST_VIOLATION):
        if stop is Stop.LEAST_VIOLATION:  # those weights are no multipliers
            measures.state.v = np.zeros_like(measures.state.v)
        verdict.flaw = find_flaw(run, proposal, measures, verdict)
        verdict.status = status.SOLVED if verdict.flaw is None else status.NUMERICAL
    return verdict


def find_flaw(run: Run, proposal: Proposal, measures: Measures, verdict: Verdict) -> Flaw | None:
    """The cheap tests come first. It leaves the errors that it finds in `verdict`."""
    program, state = run.program, measures.state
    is_tested = run.is_on_shortcut and proposal.error is not None  # row by row, as a QP's point is
    if measures.is_far_outside or (measures.is_feasible and not is_tested and measures.has_loose_row()):
        return Flaw.VIOLATION
    cap = CAP * max(abs(state.fun), measures.scale, measures.variation / 100)
    excused = min(EXCUSED * measures.rounding + proposal.resolution, cap)

    def allowed() -> float:
        scale = measures.scale
        if proposal.stop is Stop.STALLED:  # a constant may then count, but only for so much
            scale = max(scale, min(abs(state.fun), scale / CAP))
        return max(run.tolerance * scale, excused)

    def error(jump: float = 0.0) -> float:
        if isinstance(proposal.state, AveragedState) and proposal.error is not None:
            return proposal.error + measures.hidden_decrease(allowed())
        if proposal.error is not None:
            return proposal.error
        left = max(allowed() - measures.gap, allowed() / 2)
        return measures.gap + measures.decrease(left, jump)

    estimate = error() if measures.gap <= cap else measures.gap
    verdict.excess = estimate / allowed()
    shortfall = undercut(run, measures)
    if not max(estimate, shortfall) <= cap:
        return Flaw.LOWER_POINT if shortfall > max(allowed(), 2 * measures.gap) else Flaw.SLOPE
    known = program.noise() if program.derivative_error else None
    noise = 0.0 if known is None else 3 * (known[0] + float(np.abs(state.v) @ known[1]))
    needs_excuse = max(estimate, shortfall) + noise > allowed() or not measures.is_feasible
    if needs_excuse and proposal.error is None:
        noise, holds = measure_noise(
            measures, max(estimate, shortfall) / EXCUSED, known is not None
        )
        if not holds:
            return Flaw.VIOLATION
        excused = min(excused + EXCUSED * noise, cap)
        verdict.noise = noise
    elif not measures.is_feasible:
        return Flaw.VIOLATION
    if shortfall > max(allowed(), 2 * measures.gap):
        return Flaw.LOWER_POINT
    if max(estimate, shortfall, noise) > allowed():
        return Flaw.NOISE if noise > cap else Flaw.SLOPE
    if proposal.error is None and hides_kink(
        run, proposal, verdict, lambda k: error(k) > allowed()
    ):
        return Flaw.KINK
    if check_derivatives(run, state, verdict):
        return Flaw.WRONG_DERIVATIVE
    verdict.fun_error = max(estimate, undercut(run, measures)) + noise + measures.rounding
    return None


def undercut(run: Run, measures: Measures) -> float:
    """How far the incumbent lies below the state, beyond what its own violation explains."""
    incumbent, state = run.incumbent, measures.state
    if not (incumbent.is_feasible and incumbent.fun < state.fun):
        return 0.0
    explained = 2 * float(np.abs(state.v) @ run.program.violations(incumbent.constr))
    return max(state.fun - incumbent.fun - explained, 0.0)


def measure_noise(measures: Measures, needed: float, is_known: bool) -> tuple[float, bool]:
    """The Lagrangian's noise, and whether the rows hold within theirs.

    Jumps and rounded values show only over wider spacings, which are tried while more is needed.
    """
    noise, holds = 0.0, False
    for own, rows in measures.noise():
        noise = own + float(np.abs(measures.state.v) @ rows)
        holds = not (measures.excess > measures.allowed_violation + EXCUSED * rows).any()
        if holds and noise >= needed and (noise or not is_known):
            break
    return noise, holds


def hides_kink(run: Run, proposal: Proposal, verdict: Verdict, matters: object) -> bool:
    """A difference across a kink is no subgradient, and a kink may pass for noise."""
    problem, state = run.problem, proposal.state
    if not verdict.noise:
        if not run.program.groups or not (jump := kinks.missed_slope(problem, state)):
            return False
        assert callable(matters)
        if not matters(jump):
            return False
    return kinks.is_at_kink(problem, state, is_sure=True)


def check_derivatives(run: Run, state: State, verdict: Verdict) -> bool:
    """Say whether a wrong derivative may have led to x, and leave a remark on any that is wrong."""
    is_skipped = run.program.setting.is_exact or not state.x.size
    scale = 0.0 if verdict.measures is None else verdict.measures.scale
    finding = None if is_skipped else wrong_derivative(run.program, state, scale)
    verdict.remark = "" if finding is None else finding.message
    return finding is not None and finding.matters


def keeps_falling(run: Run, measures: Measures) -> bool:
    """A slope that fades faster than a logarithm's may have a floor."""
    fall = run.incumbent.first_fun - measures.state.fun
    return float(measures.gradient_terms @ measures.extent) >= STEADY_FALL * fall > 0


def out_of_budget(last: Verdict | None) -> Verdict:
    """The limit on time or on calls was reached between two attempts."""
    if last is None:
        return Verdict(status.LIMIT, Flaw.UNFINISHED)
    return (
        last
        if last.status == status.SOLVED
        else replace(last, status=status.LIMIT, flaw=Flaw.UNFINISHED)
    )


def prevailing(run: Run, earlier: Verdict | None, later: Verdict) -> Verdict:
    """A success, or evidence of infeasibility, stands until a later point refutes it."""
    if earlier is None or earlier.measures is None or later.status == status.STOPPED:
        return later
    if earlier.status == status.SOLVED and later.status == status.SOLVED and later.measures:
        stands = earlier.measures.state.fun < later.measures.state.fun
    elif earlier.status == status.SOLVED:
        stands = undercut(run, earlier.measures) <= earlier.fun_error
    else:
        is_refuted = run.incumbent.is_feasible or later.status != status.NUMERICAL
        stands = earlier.status == status.INFEASIBLE and not is_refuted
    return earlier if stands else later
