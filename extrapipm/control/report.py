"""What the user is shown of a run: its iterates, and the point that it returns."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array

from extrapipm import status
from extrapipm.control.measures import Measures
from extrapipm.control.messages import explain
from extrapipm.control.run import Run
from extrapipm.control.verdict import Verdict, check_derivatives
from extrapipm.core.interrupts import OutOfTime
from extrapipm.diagnostics import Extrapolation, LiveTable, Step
from extrapipm.inputs.callbacks import Notify
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State, Watcher
from extrapipm.results.covariance import LazyResult

BESIDE = 1e-4  # of the variables' sizes: a point of a difference, which has its base's derivatives

Describe = Callable[[NonlinearProgram, State], dict[str, Any]]


class Reporter:
    run: Run
    mismatch = ""  # that the option check_derivatives found

    def __init__(
        self, program: NonlinearProgram, notify: Notify | None, describe: Describe
    ) -> None:
        self.program, self.notify, self.describe = program, notify, describe
        self.table = LiveTable() if program.setting.options.disp else None
        self.started = time.perf_counter()

    @property
    def watcher(self) -> Watcher | None:
        return self.watch if self.notify or self.table else None

    def watch(self, state: State, step: Step) -> bool:
        if self.table is not None:
            self.table.row(step, state.fun, state.violation, state.optimality)
        return self.notify is not None and self.notify(
            self.program.variables.expand(state.x),
            partial(self.fields, state, barrier_parameter=step[0]),
        )

    def fields(self, state: State, **more: Any) -> LazyResult:
        nit, seconds = self.run.nit, time.perf_counter() - self.started
        described = self.describe(self.program, state)
        return LazyResult(described, **more, nit=nit, niter=nit, execution_time=seconds)

    def result(self, verdict: Verdict, has_kink: bool) -> OptimizeResult:
        run, program, code = self.run, self.program, verdict.status
        state = returned_state(run, verdict)
        if verdict.remark is None and code != status.STOPPED and state.optimality < math.inf:
            with suppress(OutOfTime):
                check_derivatives(run, state, verdict)
        program.setting.deadline = math.inf
        run.limit_calls(in_reserve=0)
        with suppress(OutOfTime):
            program.rest_at(state.x)
        attempts = run.attempts
        result = self.fields(
            state,
            success=code == status.SOLVED,
            status=code,
            fun_error=verdict.fun_error,
            nfactor=sum(attempt.nfactor for attempt in attempts),
            nsolve=sum(attempt.nsolve for attempt in attempts),
            extrapolation=Extrapolation([step for attempt in attempts for step in attempt.steps]),
        )
        message = explain(run, verdict, state, result["optimality"], has_kink)
        result["message"] = f"{message} {self.mismatch}" if self.mismatch else message
        result.offer(program, state)
        if self.table is not None:
            self.table.close(result)
        return result


def returned_state(run: Run, verdict: Verdict) -> State:
    """The point of the verdict if that makes a claim about it, and otherwise the incumbent."""
    program, incumbent, measures = run.program, run.incumbent, verdict.proposal and verdict.measures
    if isinstance(measures, Measures):
        state = measures.state
        if verdict.status in (status.SOLVED, status.INFEASIBLE, status.UNBOUNDED):
            return state
        # Of two points that are level, the proposed one is the more stationary.
        margin = run.aim * measures.scale * (verdict.status == status.NUMERICAL)
        is_lower = incumbent.is_feasible and incumbent.fun < state.fun - margin
        if (measures.is_feasible and not is_lower) or np.all(incumbent.x == state.x):
            return state
    x = program.variables.x0 if incumbent.x is None else incumbent.x
    f, c = program.values(x) if incumbent.x is None else (incumbent.fun, incumbent.constr)
    n, m, violation = x.size, c.size, float(program.violations(c).max(initial=0.0))
    best = State(
        x, f, c, np.full(n, np.nan), csr_array((m, n)), np.zeros(m), np.zeros(n), violation, np.nan
    )
    if isinstance(measures, Measures):
        if (np.abs(x - state.x) <= BESIDE * measures.size).all() and program.groups:
            return replace(state, x=x, fun=f, constr=c, violation=violation)
        with suppress(OutOfTime):
            best.gradient, best.jacobian = program.derivatives(x)
            best.v, best.z = state.v, state.z
            best.optimality = float(np.abs(best.gradient + best.v @ best.jacobian + best.z).max())
    return best
