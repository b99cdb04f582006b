"""What may be tried when a verdict is not a success, in the order of their cost.

A remedy that suits the verdict prepares the run to go on, and returns True.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.control import units
from extrapipm.control.measures import CAP, Measures
from extrapipm.control.run import Run
from extrapipm.control.verdict import Flaw, Verdict
from extrapipm.nlp.problem import Stop
from extrapipm.nlp.solver import Loop
from extrapipm.nonsmooth import kinks
from extrapipm.nonsmooth.solver import BundleMethod

TIGHTEST = 1e-6  # the most by which one remedy tightens the aim
SPARE_CALLS = 1000  # for all remedies, or else as many as the first attempt took

UNITS_TRIED = 5
HAS_ENDED = (Stop.CONVERGED, Stop.STALLED, Stop.LEAST_VIOLATION)


def is_final(run: Run, verdict: Verdict) -> bool:
    is_undefined = verdict.flaw is Flaw.UNDEFINED and not run.is_on_shortcut
    is_hopeless = is_undefined or verdict.flaw in (Flaw.WRONG_DERIVATIVE, Flaw.NOISE) or not run.program.x0.size
    return is_hopeless or verdict.status not in (status.NUMERICAL, status.INFEASIBLE)


class Remedies:
    def __init__(self, run: Run) -> None:
        self.run, self.uses = run, Counter[str]()
        self.least_units: Array | float = 0.0  # below which they have proved too small
        self.pauses = self.looks = 0
        self.has_seen_kink, self.most_calls = False, math.inf

    def apply(self, verdict: Verdict) -> bool:
        """Apply the first that suits, and say whether there was one."""
        calls = self.run.program.objective.nfev
        if calls > self.most_calls and verdict.flaw is not Flaw.SADDLE:
            return False
        if verdict.stop in HAS_ENDED:
            self.most_calls = min(self.most_calls, calls + max(calls, SPARE_CALLS))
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

    def enlarge_units(self, verdict: Verdict) -> bool:
        """For variables that have outgrown theirs, or along which f falls over a far greater length."""
        run, measures = self.run, verdict.measures
        assert measures is not None
        if not run.has_outgrown:
            return self.go_on_in(units.enlarged(measures.lengths, measures.size, run.units), measures)
        run.may_grow = self.uses["enlarge_units"] < UNITS_TRIED - 1
        better = units.after_growth(measures.state.x, run.program.origin, run.units)
        self.least_units = np.where(better > run.units, better / units.FAR_OFF, self.least_units)
        return self.go_on_in(better, measures)

    def reduce_units(self, verdict: Verdict) -> bool:
        """For variables that matter over a far smaller length, or are needed though tiny."""
        run, measures = self.run, verdict.measures
        if verdict.stop not in HAS_ENDED or verdict.flaw is Flaw.KINK or measures is None:
            return False
        better = units.reduced(measures.lengths, measures.size, run.units)
        if better is None and (verdict.flaw is Flaw.VIOLATION or verdict.stop is Stop.STALLED):
            better = units.for_tiny_variables(run.program, measures.state, run.units)
        return better is not None and self.go_on_in(np.maximum(better, self.least_units), measures)

    def go_on_in(self, unit: Array | None, measures: Measures) -> bool:
        run, state = self.run, measures.state
        if unit is None or np.all(unit == run.units):
            return False
        is_near = measures.is_feasible and measures.gap <= CAP * measures.scale
        run.start(state.x, unit, (state.v, state.z) if is_near else None)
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
        return self.loop.tighten(max(TIGHTEST, 1e-2 / max(1.0, verdict.excess)))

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
        if (
            verdict.status == status.INFEASIBLE
            and verdict.measures
            and verdict.measures.is_far_outside
        ):
            return False
        return verdict.stop in HAS_ENDED and self.loop is not None and self.loop.tune_differences()

    def reset_memory(self, verdict: Verdict) -> bool:
        """Of the filter, or of the quasi-Newton updates."""
        return verdict.stop is Stop.STALLED and self.loop is not None and self.loop.reset()

    def restart_cautiously(self, verdict: Verdict) -> bool:
        """Another path may avoid what stopped the first, unless that is a proof for linear rows."""
        measures = verdict.measures
        is_proved = verdict.status == status.INFEASIBLE and measures and measures.are_rows_affine()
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
    (Remedies.enlarge_units, UNITS_TRIED),
    (Remedies.tighten_aim, 3),
    (Remedies.use_bundle_method, 2),
    (Remedies.descend_from_incumbent, 3),
    (Remedies.go_on, np.inf),
    (Remedies.tune_differences, 3),
    (Remedies.reset_memory, 2),
    (Remedies.reduce_units, 3),
    (Remedies.restart_cautiously, 1),
)
