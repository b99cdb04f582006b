"""The end of a solve that does not simply converge. These paths are rare, so they are in Python."""

from collections.abc import Iterator

import numpy as np

from extrapipm.arrays import Array
from extrapipm.options import STALL_TOLERANCE, Options
from extrapipm.qp.certificates import ZERO_ERROR, Certificate, refutes, weighed, zero_errors
from extrapipm.qp.diagnosis import Diagnosis, Verdict
from extrapipm.qp.loop import DIVERGING, Loop
from extrapipm.qp.magnitudes import propagated_units
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.scaling import Scaled
from extrapipm.qp.solution import Solution
from extrapipm.qp.workspace import Workspace
from extrapipm.status import INFEASIBLE, LIMIT, NUMERICAL, SOLVED

# After so many diverging steps with no certificate, the auxiliary programs are asked.
SUSPICIOUS_STEPS = 15
STALLS, STALLS_WHEN_NEAR = 2, 5


def in_new_units(loop: Loop, passes: int, units: Array | None = None) -> Loop:
    """A loop that carries on the counts of this one, in a new workspace."""
    old = loop.work
    work = Workspace(old.program.presolve, loop.options.linear_solver, passes, units)
    work.kkt.nfactor, work.kkt.nsolve = old.kkt.nfactor, old.kkt.nsolve
    return Loop(work, loop.options, loop.budget, loop.record, loop.watcher)


def settle(loop: Loop, status: int) -> tuple[Loop, Verdict]:
    """The last loop of a run that has diverged or stalled, and its verdict.

    Equilibration sees only the matrices. Where it fails, other units get a turn.
    """
    with np.errstate(all="ignore"):
        verdict = persist(loop, status)
        for units in other_units(loop.work.program) if has_failed(verdict) else ():
            best, loop = verdict.solution, in_new_units(loop, 0, units)
            loop.start_cold()
            verdict = persist(loop, loop.run())
            if verdict.status in (NUMERICAL, LIMIT) and best.excess < verdict.solution.excess:
                verdict = verdict._replace(solution=best)
            if not has_failed(verdict):
                break
    if verdict.status == NUMERICAL and loop.accepts_stall(True):
        verdict = Verdict(SOLVED, loop.solution())
    return loop, verdict


def has_failed(verdict: Verdict) -> bool:
    return verdict.status == NUMERICAL and not is_near(verdict.solution)


def other_units(program: Scaled) -> Iterator[Array | None]:
    if (units := propagated_units(program)) is not None:
        yield units
    yield None  # the user's own


def is_near(solution: Solution) -> bool:
    """Whether only the last digits are missing."""
    return max(solution.ratios(STALL_TOLERANCE, STALL_TOLERANCE)) <= 1


def persist(loop: Loop, status: int) -> Verdict:
    """Go on while the run diverges or stalls, and look for a certificate on the way."""
    diagnosis, suspicious, stalls = Diagnosis(loop), 0, 0
    while status in (NUMERICAL, DIVERGING):
        suspicious, stalls = suspicious + 1, stalls + (status == NUMERICAL)
        if status == NUMERICAL and loop.accepts_stall():
            return Verdict(SOLVED, loop.solution())
        verdict = diagnosis.from_iterates()
        is_last = stalls >= (STALLS_WHEN_NEAR if stalls and is_near(loop.solution()) else STALLS)
        if verdict is None and (is_last or suspicious >= SUSPICIOUS_STEPS):
            verdict = diagnosis.from_auxiliary_programs
        if verdict is None and is_last:
            verdict = diagnosis.last_resort or Verdict(NUMERICAL, loop.solution())
        if verdict is not None:
            return verdict
        status = loop.run()
    return Verdict(status, loop.solution())


def first_guess(program: Program, options: Options, warm: Solution | None) -> Solution:
    """The point of a solve that ends before its first step."""
    n = program.n
    x = np.minimum(np.maximum(warm.x if warm else 0, program.lower[:n]), program.upper[:n])
    return Solution.at(program, x, np.zeros(n + program.m), options)


def conflict(
    presolve: Presolve, options: Options
) -> tuple[int, Solution, Certificate | None, int | None] | None:
    """The verdict on limits that presolve found to cross, unless they do so within tolerance.

    It ends with a variable whose own bounds cross, if there is one.
    """
    program = presolve.program
    n, lower, upper = program.n, program.lower, program.upper
    atol, rtol = options.tolerances()
    ray = presolve.conflict_ray()
    if options.atol is None:  # in proportion to data in tiny units
        doubts = zero_errors(program)
        atol *= doubts[ray != 0].min(initial=doubts.max()) / ZERO_ERROR
    if presolve.conflict <= atol + rtol * presolve.conflict_size:
        return None
    point = first_guess(program, options, None)
    if (crossed := np.flatnonzero(lower > upper)).size:
        return INFEASIBLE, point, None, int(crossed[np.argmax(lower[crossed] - upper[crossed])])
    if not refutes(program, ray, point.x, np.ones(n)):
        return None
    return INFEASIBLE, point, weighed(program, ray, np.ones(n)), None
