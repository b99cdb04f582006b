"""One solve from beginning to end: presolve, the start, the loop, and the verdict."""

from dataclasses import dataclass, field

import numpy as np

from extrapipm.arrays import Array
from extrapipm.diagnostics import Step
from extrapipm.options import STALL_TOLERANCE, Options
from extrapipm.qp.certificates import DUST, Certificate, dust, refutes, weighed
from extrapipm.qp.diagnosis import Diagnosis
from extrapipm.qp.loop import DIVERGING, Loop, Watcher
from extrapipm.qp.optimality import Solution
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.warm import start_warm
from extrapipm.qp.workspace import PASSES, Workspace
from extrapipm.status import INFEASIBLE, LIMIT, NUMERICAL, SOLVED

# After so many diverging steps with no certificate, the auxiliary programs are asked.
SUSPICIOUS_STEPS = 15
STALLS, STALLS_WHEN_NEAR = 2, 5


@dataclass(slots=True)
class Outcome:
    status: int
    solution: Solution
    steps: list[Step] = field(default_factory=list)
    nfactor: int = 0
    nsolve: int = 0
    certificate: Certificate | None = None
    crossed: int | None = None  # a variable whose own bounds cross, which no ray can express


class Solver:
    """Keeps its workspace for the next program with the same pattern."""

    __slots__ = ("convex_hessian", "linear_solver", "work")

    def __init__(self) -> None:
        self.work: Workspace | None = None
        self.linear_solver = ""
        self.convex_hessian: object = None  # the last H found to be convex in this workspace

    def prepare(self, presolve: Presolve, linear_solver: str) -> Workspace:
        work, self.work = self.work, None  # an interrupted update must not be used again
        if work is None or linear_solver != self.linear_solver or not work.update(presolve):
            del work
            work, self.convex_hessian = Workspace(presolve, linear_solver), None
        work.kkt.nfactor = work.kkt.nsolve = 0
        self.work, self.linear_solver = work, linear_solver
        return work

    def solve(
        self,
        program: Program,
        options: Options,
        deadline: float,
        watcher: Watcher | None = None,
        warm: tuple[Array, Array] | None = None,
    ) -> Outcome | None:
        """None means that the program is not convex."""
        presolve = Presolve(program)
        if presolve.conflict and (refusal := conflict(presolve, options)):
            return refusal
        kept = self.work
        work = self.prepare(presolve, options.linear_solver)
        is_old, kept = work is kept, None  # or a replaced workspace would stay in memory
        if program.H is not self.convex_hessian:
            if not work.is_convex():
                return None
            self.convex_hessian = program.H
        loop = Loop(work, options, deadline, watcher)
        status = NUMERICAL if warm is None else start_warm(loop, *warm)
        if status in (NUMERICAL, DIVERGING):
            if is_old and work.has_drifted():
                self.work = self.move(loop, presolve, PASSES)
            loop.start_cold()
            status = loop.run()
        proof = None
        if status in (NUMERICAL, DIVERGING):
            with np.errstate(all="ignore"):
                status, proof = self.settle(loop, status)
        solution, kkt = loop.solution or loop.test.verify(loop.best), loop.work.kkt
        return Outcome(status, solution, loop.steps, kkt.nfactor, kkt.nsolve, proof)

    def move(self, loop: Loop, presolve: Presolve, passes: int) -> Workspace:
        """Give the loop a workspace in new units."""
        old, work = loop.work.kkt, Workspace(presolve, self.linear_solver, passes)
        work.kkt.nfactor, work.kkt.nsolve = old.nfactor, old.nsolve
        loop.attach(work)
        return work

    def settle(self, loop: Loop, status: int) -> tuple[int, Certificate | None]:
        """The end of a run that has diverged or stalled.

        Equilibration sees only the matrices. Where it fails, the user's own units get a turn.
        """
        status, proof = persist(loop, status)
        if status != NUMERICAL or is_near(loop):
            return SOLVED if status == NUMERICAL and loop.accepts_stall(True) else status, proof
        first = loop.test.verify(loop.best)
        self.move(loop, loop.work.program.presolve, 0)
        loop.start_cold()
        status, proof = persist(loop, loop.run())
        if status == NUMERICAL and loop.accepts_stall(True):
            return SOLVED, None
        if status in (NUMERICAL, LIMIT) and first.excess < loop.test.verify(loop.best).excess:
            loop.solution = first
        return status, proof


def is_near(loop: Loop) -> bool:
    """Whether only the last digits are missing."""
    return loop.test.verify(loop.best).errors.excess(STALL_TOLERANCE, STALL_TOLERANCE) <= 1


def persist(loop: Loop, status: int) -> tuple[int, Certificate | None]:
    """Go on while the run diverges or stalls, and look for a certificate on the way."""
    diagnosis, suspicious, stalls = Diagnosis(loop), 0, 0
    while status in (NUMERICAL, DIVERGING):
        suspicious, stalls = suspicious + 1, stalls + (status == NUMERICAL)
        if status == NUMERICAL and loop.accepts_stall():
            return SOLVED, None
        verdict = diagnosis.from_iterates()
        is_last = stalls >= (STALLS_WHEN_NEAR if stalls and is_near(loop) else STALLS)
        if verdict is None and (is_last or suspicious >= SUSPICIOUS_STEPS):
            verdict = diagnosis.from_auxiliary_programs
        if verdict is None and is_last:
            verdict = diagnosis.last_resort
        if verdict is not None:
            status, proof, loop.solution = verdict
            return status, proof
        if is_last:
            return NUMERICAL, None
        status = loop.run()
    return status, None


def conflict(presolve: Presolve, options: Options) -> Outcome | None:
    """The outcome for limits that presolve found to cross, unless they do so within tolerance."""
    program = presolve.program
    n, lower, upper = program.n, program.lower, program.upper
    atol, rtol = options.tolerances()
    ray = presolve.conflict_ray()
    if options.atol is None:  # in proportion to data in tiny units
        doubts = dust(program)
        atol *= doubts[ray != 0].min(initial=doubts.max()) / DUST
    if presolve.conflict <= atol + rtol * presolve.conflict_size:
        return None
    x = np.minimum(np.maximum(0, lower[:n]), upper[:n])
    multipliers = np.zeros(n + program.m)
    outcome = Outcome(
        INFEASIBLE, Solution(x, multipliers, *program.check(x, multipliers, atol, rtol))
    )
    if (crossed := np.flatnonzero(lower > upper)).size:
        outcome.crossed = int(crossed[np.argmax(lower[crossed] - upper[crossed])])
        return outcome
    if not refutes(program, ray, x, np.ones(n)):
        return None
    outcome.certificate = weighed(program, ray, np.ones(n))
    return outcome
