"""What may be tried when a verdict is not a success.

A remedy that suits the verdict prepares the run to go on, and returns True.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.control import units
from extrapipm.control.measures import CAP
from extrapipm.control.run import Run
from extrapipm.control.verdict import Flaw, Verdict
from extrapipm.nlp.problem import Stop
from extrapipm.nlp.solver import Loop
from extrapipm.nonsmooth import kinks
from extrapipm.nonsmooth.solver import BundleMethod

TIGHTEST = 1e-6  # the most by which one remedy tightens the aim
SPARE_CALLS = 2000  # for all remedies, or else as many as the first attempt took
GROWTHS = 8  # of the units
RESETS = 2
HAS_ENDED = (Stop.CONVERGED, Stop.STALLED, Stop.LEAST_VIOLATION)
HOPELESS = (Flaw.UNDEFINED, Flaw.WRONG_DERIVATIVE, Flaw.NOISE)


class Remedies:
    has_seen_kink = False
    most_calls = math.inf
    pauses = looks = 0  # in a loop that is struggling, and for a kink in them
    least_units: Array | float = 0.0  # below which they have proved too small

    def __init__(self, run: Run) -> None:
        self.run, self.uses = run, Counter[str]()

    def apply(self, verdict: Verdict) -> bool:
        """Apply the first that suits, and say whether there was one."""
        program, calls = self.run.program, self.run.program.objective.nfev
        if verdict.status == status.SOLVED:
            if verdict.stop is Stop.STALLED:
                return self.move_neglected_variable(verdict)
            return self.resolve_small_value(verdict)
        if self.run.is_on_shortcut and verdict.status == status.NUMERICAL:
            return verdict.flaw is not Flaw.WRONG_DERIVATIVE and self.use_loop(verdict)
        if verdict.status not in (status.NUMERICAL, status.INFEASIBLE) or verdict.flaw in HOPELESS:
            return False
        if not program.x0.size or (calls > self.most_calls and verdict.flaw is not Flaw.SADDLE):
            return False
        if verdict.stop in HAS_ENDED:
            self.most_calls = min(self.most_calls, calls + max(calls, SPARE_CALLS))
        for remedy, most_uses in REMEDIES:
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
        program.x0 = verdict.measures.state.x if verdict.proposal else program.x0
        run.start(program.x0, units.first_units(program), None)
        return True

    def move_neglected_variable(self, verdict: Verdict) -> bool:
        """fun is right, but a huge term in it has kept the updates from learning of another."""
        run, measures = self.run, verdict.measures
        if run.program.has_hessians or self.uses["reset_memory"]:
            return False
        change, fun = (
            measures.first_order_decrease(0 * measures.size, False)[1],
            abs(measures.state.fun),
        )
        is_still = measures.travel < run.tolerance * measures.size
        is_neglected = is_still & (2 * np.abs(measures.slope) > measures.slope_terms)
        is_neglected &= (10 * measures.rounding < change) & (change < run.aim * fun)
        self.uses["reset_memory"] += 1
        return bool(is_neglected.any() and not is_still.all()) and self.reset_memory(verdict)

    def resolve_small_value(self, verdict: Verdict) -> bool:
        """fun passed as a zero would, but it is clearly none, and may get its own digits."""
        fun, error = abs(verdict.measures.state.fun), verdict.fun_error
        if verdict.noise or self.loop is None or self.uses["tighten_aim"]:
            return False
        if not (self.run.tolerance * fun < error < CAP * fun and fun < verdict.measures.scale):
            return False
        self.uses["tighten_aim"] += 1
        return self.loop.tighten(CAP * fun / verdict.measures.scale)

    def show_huge_limits(self, verdict: Verdict) -> bool:
        """The loop is not shown limits that likely stand for none, until it meets one."""
        run, program, state = self.run, self.run.program, verdict.measures.state
        if not program.hides_bounds or verdict.stop is Stop.STRUGGLING:
            return False
        is_hidden = (state.constr >= program.low) & (state.constr <= program.high)
        if not (program.met_hidden_bound or verdict.measures.excess[is_hidden].any()):
            return False
        program.show_huge_limits()
        run.start(state.x, units.powers_of_two(np.maximum(np.abs(state.x), run.units)), None)
        return True

    def undo_presolve(self, verdict: Verdict) -> bool:
        """Evidence of infeasibility must weigh the rows that presolve removed, too."""
        run = self.run
        if run.presolved is None or verdict.stop is not Stop.LEAST_VIOLATION:
            return False
        run.may_presolve = False
        run.start(verdict.measures.state.x, run.unit, None)
        return True

    def leave_saddle(self, verdict: Verdict) -> bool:
        if verdict.flaw is not Flaw.SADDLE or self.loop is None:
            return False
        self.loop.leave_saddle()
        return True

    def enlarge_units(self, verdict: Verdict) -> bool:
        """For variables that have outgrown theirs, or along which f falls a far longer way."""
        run, x = self.run, self.run.outgrown
        if x is None:
            # A nonconvex row may ease far off in any units, so another path comes first.
            if verdict.stop is Stop.LEAST_VIOLATION and not self.uses["restart_cautiously"]:
                return False
            better = units.enlarged(verdict.probes.lengths, verdict.measures.size, run.units)
            return self.go_on_in(better, verdict)
        run.may_grow = self.uses["enlarge_units"] < GROWTHS - 1
        better = units.after_growth(x, run.program.origin, run.units)
        self.least_units = np.where(better > run.units, better / units.FAR_OFF, self.least_units)
        run.start(x, better, None)
        return True

    def reduce_units(self, verdict: Verdict) -> bool:
        """For variables that matter over a far smaller length, or are needed though tiny."""
        run, measures = self.run, verdict.measures
        if verdict.stop not in HAS_ENDED or verdict.flaw is Flaw.KINK:
            return False
        better = units.reduced(verdict.probes.lengths, measures.size, run.units)
        if better is None and (verdict.flaw is Flaw.VIOLATION or verdict.stop is Stop.STALLED):
            better = units.for_tiny_variables(run.program, measures.state, run.units)
        return better is not None and self.go_on_in(np.maximum(better, self.least_units), verdict)

    def resolve_tiny_rows(self, verdict: Verdict) -> bool:
        """Rows whose terms are all tiny have hardly counted. Start again in their units."""
        if verdict.flaw is not Flaw.VIOLATION or not verdict.measures.is_feasible:
            return False
        if (found := units.of_first_correction(self.run.program)) is not None:
            self.run.start(*found, None)
            self.most_calls = math.inf  # this is a first attempt again
        return found is not None

    def go_on_in(self, unit: Array | None, verdict: Verdict) -> bool:
        measures, state = verdict.measures, verdict.measures.state
        if unit is None or np.all(unit == self.run.units):
            return False
        has_multipliers = measures.is_feasible and measures.gap <= CAP * measures.scale
        self.run.start(state.x, unit, (state.v, state.z) if has_multipliers else None)
        return True

    def tighten_aim(self, verdict: Verdict) -> bool:
        is_short = verdict.stop is Stop.CONVERGED and verdict.flaw in (Flaw.SLOPE, Flaw.VIOLATION)
        factor = max(TIGHTEST, 1e-2 / max(1.0, verdict.excess))
        return is_short and self.loop is not None and self.loop.tighten(factor)

    def use_bundle_method(self, verdict: Verdict) -> bool:
        run, incumbent = self.run, self.run.incumbent
        assert verdict.proposal is not None
        problem, state = run.problem, verdict.proposal.state
        if verdict.flaw is Flaw.KINK:
            self.has_seen_kink = True
        elif verdict.stop in HAS_ENDED:
            self.has_seen_kink = kinks.is_at_kink(problem, state, is_sure=False)
        elif verdict.stop is Stop.STRUGGLING and kinks.is_small(problem):
            self.pauses += 1
            if self.pauses >= 2**self.looks:  # each look waits twice as long as the last
                self.looks += 1
                self.has_seen_kink = kinks.is_near_kink(problem, state, self.looks)
        if not (self.has_seen_kink and kinks.is_small(problem)):
            return False
        start = state.x
        if incumbent.is_feasible and incumbent.fun < state.fun and incumbent.x is not None:
            start = run.scaled(incumbent.x)
        run.replace_attempt(BundleMethod(problem, run.options, run.watcher, state, start))
        return True

    def descend_from_incumbent(self, verdict: Verdict) -> bool:
        run, x = self.run, self.run.incumbent.x
        if verdict.flaw is not Flaw.LOWER_POINT or x is None:
            return False
        if self.loop is not None:
            return self.loop.restart_below(run.scaled(x))
        run.start(x, run.unit, None)
        return True

    def go_on(self, verdict: Verdict) -> bool:
        return verdict.stop is Stop.STRUGGLING

    def tune_differences(self, verdict: Verdict) -> bool:
        measures = verdict.measures
        if verdict.status == status.INFEASIBLE and measures.is_far_outside:
            return False
        has_gap = (
            verdict.stop is Stop.STALLED and measures.gap > self.run.tolerance * measures.scale
        )
        if has_gap and self.uses["reset_memory"] < RESETS:  # which is no fault of the slopes
            return False
        return verdict.stop in HAS_ENDED and self.loop is not None and self.loop.tune_differences()

    def search_thoroughly(self, verdict: Verdict) -> bool:
        """A line seemed rough, but it has neither a kink nor noise, nor differences to blame."""
        is_smooth = verdict.stop is Stop.STALLED and not (verdict.noise or self.run.program.groups)
        return is_smooth and self.loop is not None and self.loop.ignore_roughness()

    def reset_memory(self, verdict: Verdict) -> bool:
        """Of the filter, or of the quasi-Newton updates."""
        return verdict.stop is Stop.STALLED and self.loop is not None and self.loop.reset()

    def restart_cautiously(self, verdict: Verdict) -> bool:
        """Another path may avoid what stopped the first, unless that is a proof for affine rows."""
        if verdict.stop not in HAS_ENDED or self.has_seen_kink or self.loop is None:
            return False
        if verdict.status == status.INFEASIBLE and self.are_rows_affine(verdict):
            return False
        self.loop.restart_cautiously()
        return True

    def are_rows_affine(self, verdict: Verdict) -> bool:
        """Whether x has moved, and the Jacobian has not."""
        run, measures, J = self.run, verdict.measures, verdict.measures.state.jacobian
        change = abs(J - run.program.first_jacobian) @ measures.size
        is_constant = (change <= run.tolerance * (abs(J) @ measures.size)).all()
        return bool(is_constant and (measures.travel.any() or not run.program.nonlinear))


# In the order in which they are tried, each with the most times that it is used in one run.
REMEDIES: tuple[tuple[Callable[[Remedies, Verdict], bool], float], ...] = (
    (Remedies.show_huge_limits, 1),
    (Remedies.undo_presolve, 1),
    (Remedies.leave_saddle, math.inf),
    (Remedies.enlarge_units, GROWTHS),
    (Remedies.resolve_tiny_rows, 1),
    (Remedies.tighten_aim, 3),
    (Remedies.use_bundle_method, 2),
    (Remedies.search_thoroughly, math.inf),
    (Remedies.descend_from_incumbent, 3),
    (Remedies.go_on, math.inf),
    (Remedies.tune_differences, 3),
    (Remedies.reset_memory, RESETS),
    (Remedies.reduce_units, 3),
    (Remedies.restart_cautiously, 1),
)
