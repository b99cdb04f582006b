"""A nonlinear program's way through the loop, which may take several runs, to its result."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm import status
from extrapipm.arrays import Array
from extrapipm.diagnostics import Extrapolation, LiveTable, Step
from extrapipm.inputs.callbacks import STOP_MESSAGE, Notify
from extrapipm.inputs.calls import OutOfTime
from extrapipm.inputs.derivative_check import check_derivatives
from extrapipm.inputs.directional_check import Finding, wrong_derivative
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.inputs.rescaled import Rescaled
from extrapipm.inputs.units import Units, first_units, has_outgrown
from extrapipm.nlp.problem import Outcome, State, Watcher
from extrapipm.nlp.solver import MESSAGES
from extrapipm.nonsmooth.solver import KinkOutcome, solve_with_kinks
from extrapipm.options import STALL_TOLERANCE, Options, warn
from extrapipm.results.covariance import LazyResult
from extrapipm.results.nlp import advise, describe, read_multipliers

RESCALINGS = 5
LEAST_FALL = 1e-12  # of the objective, by which one solution beats another
LATE = "The time limit was reached."
WRONG = "The optimality test cannot be trusted."

Multipliers = tuple[Array, Array]


class Driver:
    def __init__(self, program: NonlinearProgram, notify: Notify | None, has_bounds: bool) -> None:
        self.program, self.notify, self.has_bounds = program, notify, has_bounds
        self.options, self.started = program.setting.options, time.perf_counter()
        self.table = LiveTable() if self.options.disp else None
        self.nit = 0
        self.unit: Array | None = None  # of the last run
        self.outgrown: Array | None = None  # where a run was ended since its units were too small
        self.earlier: Outcome | None = None  # of the runs so far

    def solve(self) -> OptimizeResult:
        if self.options.workers == 1:
            return self.finish()
        with self.program.spread_over(self.options.workers):
            return self.finish()

    def finish(self) -> OptimizeResult:
        program, options = self.program, self.options
        earlier = options.warm_start
        warm = None if earlier is None else read_multipliers(earlier, program)
        program.attach_hessians()
        if mismatch := self.check_at_start():
            warn(mismatch)
        outcome = self.search(warm) if program.x0.size else judge_fixed(program, options)
        state, code, self.nit = outcome.state, outcome.status, len(outcome.steps)
        finding = self.check_at_end(outcome)
        if finding is not None and finding.matters and code == status.SOLVED:
            code, outcome.message = status.NUMERICAL, WRONG
        result = self.report(
            state,
            success=code == status.SOLVED,
            status=code,
            nfactor=outcome.nfactor,
            nsolve=outcome.nsolve,
            extrapolation=Extrapolation(outcome.steps),
        )
        advice = finding.message if finding else advise(program, state, code, result["optimality"])
        message = " ".join(filter(None, (outcome.message, advice, mismatch)))
        result["message"] = STOP_MESSAGE if code == status.STOPPED else message
        result.offer(program, state)
        if self.table is not None:
            self.table.close(result)
        return result

    def check_at_start(self) -> str:
        if not (self.options.check_derivatives and self.program.x0.size):
            return ""
        try:
            return check_derivatives(self.program)
        except OutOfTime:
            self.program.is_late = True
            return ""

    def check_at_end(self, outcome: Outcome) -> Finding | None:
        state, program = outcome.state, self.program
        if outcome.status == status.STOPPED or not (state.x.size and state.optimality < np.inf):
            return None
        try:
            return wrong_derivative(program, state)
        except OutOfTime:
            return None

    def search(self, warm: Multipliers | None) -> Outcome:
        program = self.program
        hides_limits = program.hide_huge_limits()
        outcome = self.run_in_units(warm)
        if hides_limits and outcome.status not in (status.LIMIT, status.STOPPED):
            c, (low, high) = outcome.state.constr, program.row_limits
            crossed = ((c < low) & (low > program.low)) | ((c > high) & (high < program.high))
            if crossed.any() or (program.met_hidden_bound and outcome.status != status.SOLVED):
                program.show_huge_limits()
                program.x0 = outcome.state.x
                outcome = self.run_in_units(None)
        return outcome

    def run_in_units(self, warm: Multipliers | None) -> Outcome:
        """Run, and run on from the end for as long as it shows that the units were far off."""
        program, is_default = self.program, self.options.atol is None
        unit = first_units(program, is_default)
        if unit is not None:
            program.adopt_units(unit, is_fresh=False)
        outcome, units = self.run(unit, warm), Units(program, unit)
        better: Array | None
        for left in reversed(range(RESCALINGS)):
            if self.outgrown is not None:
                start, better = self.outgrown, units.after_growth(self.outgrown)
            elif outcome.status in (status.LIMIT, status.STOPPED, status.UNBOUNDED):
                break
            elif isinstance(outcome, KinkOutcome):
                start, better = outcome.state.x, units.after_slow_run(outcome.state)
            elif is_default or unit is not None or outcome.status != status.SOLVED:
                start = outcome.state.x
                better = units.after_run(outcome.state, outcome.status == status.SOLVED)
            else:
                break
            if better is None:
                break
            program.x0, unit = start, better
            program.adopt_units(unit, is_fresh=True)
            later = self.run(unit, None, may_grow=left > 0)
            if self.outgrown is None:  # else it was cut short, and has nothing to offer
                outcome = preferred(program, outcome, later)
        if unit is not None and not is_default and outcome.status == status.SOLVED:
            # A tolerance that the user set refers to the user's own units.
            program.x0 = outcome.state.x
            outcome = self.run(None, (outcome.state.v, outcome.state.z))
        return outcome

    def run(self, unit: Array | None, warm: Multipliers | None, may_grow: bool = True) -> Outcome:
        """One run from `program.x0`, within what is left of the limits, added to earlier ones."""
        program, options, earlier = self.program, self.options, self.earlier
        if options.time_limit is not None:
            left = max(0.0, program.setting.deadline - time.monotonic())
            options = replace(options, time_limit=left)
        if earlier is not None and options.maxiter is not None:
            options = replace(options, maxiter=max(0, options.maxiter - len(earlier.steps)))
        watch: Watcher | None = self.watch if self.notify or self.table else None
        self.unit, self.outgrown = unit, None
        if unit is None:
            outcome = solve_with_kinks(program, options, watch, warm)
        else:
            rescaled, may_grow = Rescaled(program, unit), may_grow and unit.min() < 1

            def watch_rescaled(state: State, step: Step) -> bool:
                if watch is not None and watch(rescaled.user_state(state), step):
                    return True
                if may_grow and has_outgrown(state.x, unit).any():
                    self.outgrown = rescaled.user_point(state.x)
                return self.outgrown is not None

            scaled_watch = watch_rescaled if watch or may_grow else None
            outcome = solve_with_kinks(
                rescaled, options, scaled_watch, warm and (warm[0], warm[1] * unit)
            )
            outcome.state = rescaled.user_state(outcome.state)
        if program.is_late and outcome.status not in (status.SOLVED, status.STOPPED):
            outcome = self.ended_late(outcome)
        if earlier is not None:
            outcome.steps = [*earlier.steps, *outcome.steps]
            outcome.nfactor += earlier.nfactor
            outcome.nsolve += earlier.nsolve
        self.earlier, program.other_x0 = outcome, None
        return outcome

    def ended_late(self, outcome: Outcome) -> Outcome:
        program, state = self.program, outcome.state
        if np.isnan(state.fun):  # not even the first derivatives were finished
            program.is_late = False
            state.fun, state.constr = program.values(state.x)
            state.violation = program.violations(state.constr).max(initial=0.0)
            program.is_late = True
        return replace(outcome, status=status.LIMIT, message=LATE)

    def watch(self, state: State, step: Step) -> bool:
        self.nit += 1
        if self.table is not None:
            self.table.row(step, state.fun, state.violation, state.optimality)
        return self.notify is not None and self.notify(
            self.program.variables.expand(state.x),
            partial(self.report, state, barrier_parameter=step[0]),
        )

    def describe(self, state: State) -> dict[str, Any]:
        return describe(self.program, state, self.has_bounds)

    def report(self, state: State, **fields: Any) -> LazyResult:
        return LazyResult(
            self.describe(state),
            **fields,
            nit=self.nit,
            niter=self.nit,
            execution_time=time.perf_counter() - self.started,
        )


def preferred(program: NonlinearProgram, earlier: Outcome, later: Outcome) -> Outcome:
    """The later outcome, unless the earlier one is a solution on which it has not improved."""
    if later.status in (status.STOPPED, status.UNBOUNDED):
        return later
    old, new = earlier.state, later.state
    if earlier.status != status.SOLVED:
        return later if later.status == status.SOLVED else with_better_point(later, old)
    before, after = program.violations(old.constr), program.violations(new.constr)
    least_fall = (LEAST_FALL if later.status == status.SOLVED else STALL_TOLERANCE) * abs(old.fun)
    is_lower = new.fun < old.fun - least_fall - np.abs(old.v) @ after
    is_lower &= new.violation <= max(old.violation, STALL_TOLERANCE)
    was_loose = before > STALL_TOLERANCE * (abs(old.jacobian) @ np.abs(old.x))
    is_tighter = later.status == status.SOLVED and (was_loose & (after < before / 2)).any()
    if is_lower or is_tighter:
        return later
    return replace(later, state=old, status=earlier.status, message=earlier.message)


def with_better_point(failed: Outcome, old: State) -> Outcome:
    """A failed run must not lose a feasible point of the run before, nor deny that there is one."""
    new = failed.state
    is_level = abs(new.fun - old.fun) <= STALL_TOLERANCE * abs(old.fun)
    is_better = new.optimality <= old.optimality if is_level else new.fun < old.fun
    if (is_better and new.violation <= STALL_TOLERANCE) or not old.violation <= STALL_TOLERANCE:
        return failed
    if failed.status == status.INFEASIBLE:
        failed = replace(failed, status=status.NUMERICAL, message=MESSAGES[status.NUMERICAL])
    return replace(failed, state=old)


def judge_fixed(program: NonlinearProgram, options: Options) -> Outcome:
    """The outcome when the bounds leave only one point."""
    x = program.x0
    f, c = program.values(x)
    excess = program.violations(c)
    atol, rtol = options.tolerances()
    if not (np.isfinite(f) and np.isfinite(c).all()):
        code, optimality = status.NUMERICAL, np.nan
    else:
        holds = np.all(excess <= atol + rtol * np.abs(c))
        code, optimality = status.SOLVED if holds else status.INFEASIBLE, 0.0
    worst = float(excess.max(initial=0.0))
    state = State(x, f, c, x, np.zeros((c.size, 0)), np.zeros(c.size), x, worst, optimality)
    return Outcome(state, code, "All variables are fixed by their bounds.", [], 0, 0)
