"""What may be tried when a verdict is not a success, in the order of their cost.

A remedy that suits the verdict prepares the run to go on, and returns True.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.control import units
from extrapipm.control.run import Run
from extrapipm.control.verdict import Flaw, Verdict
from extrapipm.nlp.problem import Stop
from extrapipm.nlp.solver import Loop
from extrapipm.nonsmooth import kinks
from extrapipm.nonsmooth.solver import BundleMethod

TIGHTEST = 1e-6  # the most by which one remedy tightens the aim
UNITS_TRIED = 5
HAS_ENDED = (Stop.CONVERGED, Stop.STALLED, Stop.LEAST_VIOLATION)


def is_final(run: Run, verdict: Verdict) -> bool:
    is_undefined = verdict.flaw is Flaw.UNDEFINED and not run.is_on_shortcut
    is_hopeless = is_undefined or verdict.flaw is Flaw.WRONG_DERIVATIVE or not run.program.x0.size
    return is_hopeless or verdict.status not in (status.NUMERICAL, status.INFEASIBLE)


class Remedies:
    def __init__(self, run: Run) -> None:
        self.run, self.uses = run, Counter[str]()
        self.pauses = self.looks = 0
        self.has_seen_kink = False

    def apply(self, verdict: Verdict) -> bool:
        """Apply the first that suits, and say whether there was one."""
        for remedy, most_uses in REMEDIES[:2] if is_final(self.run, verdict) else REMEDIES:
            if self.uses[remedy.__name__] < most_uses and remedy(self, verdict):
                self.uses[remedy.__name__] += 1
                return True
        return False

    @property
    def loop(self) -> Loop | None:
        return self.run.attempt if isinstance(self.run.attempt, Loop) else None

    def use_loop(self, verdict: Verdict) -> bool:
        """A shortcut that fails hands its point on."""
        run, program = self.run, self.run.program
        if not run.is_on_shortcut:
            return False
        program.x0 = program.x0 if verdict.measures is None else verdict.measures.state.x
        run.start(program.x0, units.first_units(program), None)
        return True

    def leave_saddle(self, verdict: Verdict) -> bool:
        if verdict.flaw is not Flaw.SADDLE or self.loop is None:
            return False
        self.loop.leave_saddle()
        return True

    def show_huge_limits(self, verdict: Verdict) -> bool:
        """The loop is not shown limits that likely stand for none, until it meets one."""
        run, program, measures = self.run, self.run.program, verdict.measures
        is_over = (
            verdict.status in (status.LIMIT, status.STOPPED) or verdict.stop is Stop.STRUGGLING
        )
        if not program.hides_bounds or measures is None or is_over:
            return False
        c, (low, high) = measures.state.constr, program.row_limits
        crossed = ((c < low) & (low > program.low)) | ((c > high) & (high < program.high))
        if not (crossed.any() or (program.met_hidden_bound and verdict.status != status.SOLVED)):
            return False
        program.show_huge_limits()
        x = measures.state.x
        run.start(
            x, units.powers_of_two(np.maximum(np.abs(x), program.setting.region.typical)), None
        )
        return True

    def move_neglected_variable(self, verdict: Verdict) -> bool:
        """fun is right, but a huge term in it has kept the updates from learning of another."""
        measures, is_estimated = verdict.measures, not self.run.program.has_hessians
        if verdict.status != status.SOLVED or verdict.stop is not Stop.STALLED or not measures:
            return False
        return (
            is_estimated and measures.has_neglected_variable() and self.restart_cautiously(verdict)
        )

    def change_units(self, verdict: Verdict) -> bool:
        run, measures = self.run, verdict.measures
        assert measures is not None
        state, unit = (
            measures.state,
            np.broadcast_to(run.program.setting.region.typical, measures.size.shape),
        )
        run.may_grow = self.uses["change_units"] < UNITS_TRIED - 1
        better: Array | None
        if run.has_outgrown:
            better = units.after_growth(state.x, run.program.origin, unit)
        elif verdict.flaw in (Flaw.SLOPE, Flaw.VIOLATION, Flaw.LOWER_POINT):
            better = units.from_lengths(measures.lengths, measures.size, unit)
            if better is None and (verdict.flaw is Flaw.VIOLATION or verdict.stop is Stop.STALLED):
                better = units.for_tiny_variables(run.program, state, unit)
        else:
            return False
        if better is None:
            return False
        run.start(state.x, better, None)
        return True

    def descend_from_incumbent(self, verdict: Verdict) -> bool:
        run, x = self.run, self.run.incumbent.x
        if verdict.flaw is not Flaw.LOWER_POINT or x is None:
            return False
        if self.loop is not None:
            return self.loop.restart_below(run.scaled(x))
        run.start(x, run.unit, None)
        return True

    def tighten_aim(self, verdict: Verdict) -> bool:
        if (
            verdict.stop is not Stop.CONVERGED
            or verdict.flaw in (Flaw.KINK, Flaw.LOWER_POINT)
            or self.loop is None
        ):
            return False
        return self.loop.tighten(max(TIGHTEST, min(1e-2, 1e-2 / verdict.excess)))

    def use_bundle_method(self, verdict: Verdict) -> bool:
        run, proposal = self.run, verdict.proposal
        assert proposal is not None
        if verdict.flaw is Flaw.KINK:
            self.has_seen_kink = True
        elif verdict.stop in HAS_ENDED:
            self.has_seen_kink = kinks.is_at_kink(run.problem, proposal.state, is_sure=False)
        elif verdict.stop is Stop.STRUGGLING and kinks.is_small(run.problem):
            self.pauses += 1
            if self.pauses >= 2**self.looks:  # each look waits twice as long as the last
                self.looks += 1
                self.has_seen_kink = kinks.is_near_kink(run.problem, proposal.state, self.looks)
        if not (self.has_seen_kink and kinks.is_small(run.problem)):
            return False
        incumbent = run.incumbent
        is_lower = incumbent.is_feasible and incumbent.fun < proposal.state.fun
        start = (
            run.scaled(incumbent.x) if is_lower and incumbent.x is not None else proposal.state.x
        )
        run.replace_attempt(
            BundleMethod(run.problem, run.options, run.watcher, proposal.state, start)
        )
        return True

    def go_on(self, verdict: Verdict) -> bool:
        return verdict.stop is Stop.STRUGGLING

    def tune_differences(self, verdict: Verdict) -> bool:
        if verdict.status == status.INFEASIBLE and not self.run.program.groups:
            return False
        return verdict.stop in HAS_ENDED and self.loop is not None and self.loop.tune_differences()

    def reset_memory(self, verdict: Verdict) -> bool:
        """Of the filter, or of the quasi-Newton updates."""
        return verdict.stop is Stop.STALLED and self.loop is not None and self.loop.reset()

    def restart_cautiously(self, verdict: Verdict) -> bool:
        """Another path may avoid what stopped the first, unless that is a proof for linear rows."""
        is_proved = verdict.status == status.INFEASIBLE and not self.run.program.nonlinear
        if verdict.stop not in HAS_ENDED or is_proved or self.has_seen_kink or self.loop is None:
            return False
        self.loop.restart_cautiously()
        return True


# Each with the most times that it is used in one run. The first two may follow a final verdict.
REMEDIES: tuple[tuple[Callable[[Remedies, Verdict], bool], float], ...] = (
    (Remedies.show_huge_limits, 1),
    (Remedies.move_neglected_variable, 1),
    (Remedies.use_loop, 1),
    (Remedies.leave_saddle, np.inf),
    (Remedies.change_units, UNITS_TRIED),
    (Remedies.tighten_aim, 3),
    (Remedies.use_bundle_method, 2),
    (Remedies.descend_from_incumbent, 3),
    (Remedies.go_on, np.inf),
    (Remedies.tune_differences, 3),
    (Remedies.reset_memory, 2),
    (Remedies.restart_cautiously, 1),
)
