"""The end of a solve that does not simply converge. These paths are rare, so they are in Python."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from extrapipm.arrays import Array
from extrapipm.options import STALL_TOLERANCE, Options
from extrapipm.qp.certificates import (
    ZERO_ERROR,
    Certificate,
    falls_for_ever,
    refutes,
    weighed,
    zero_errors,
)
from extrapipm.qp.diagnosis import Diagnosis, Proposal
from extrapipm.qp.loop import DIVERGING, Loop
from extrapipm.qp.magnitudes import propagated_units
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.scaling import Scaled
from extrapipm.qp.solution import Solution
from extrapipm.qp.workspace import PASSES, Workspace
from extrapipm.status import INFEASIBLE, LIMIT, NUMERICAL, SOLVED, STOPPED, UNBOUNDED

# After so many diverging steps with no certificate, the auxiliary programs are asked.
SUSPICIOUS_STEPS = 15
STALLS, STALLS_WHEN_NEAR = 2, 5
SHIFTS = 3  # of the origin; each gains at least four digits
OFFSET_ACCEPTED = 10


def restarted(
    loop: Loop, passes: int = PASSES, units: Array | None = None, origin: Solution | None = None
) -> Loop:
    """A loop that carries on the counts of this one, in a new workspace."""
    old, presolve = loop.work, loop.work.program.presolve
    if not passes and units is None and presolve.is_thorough:  # the program as the user wrote it
        presolve = Presolve(presolve.program, None, False)
    x = None if origin is None else presolve.restricted(origin.x, origin.multipliers)[0]
    work = Workspace(presolve, loop.options.linear_solver, passes, units, False, x)
    work.kkt.nfactor, work.kkt.nsolve = old.kkt.nfactor, old.kkt.nsolve
    return Loop(work, loop.options, loop.budget, loop.record, loop.watcher)


def settle(loop: Loop, status: int) -> tuple[Loop, Proposal]:
    """The last loop of a run that diverged, stalled or ended far from its origin, and its proposal.

    A point that is right only in its leading digits becomes the origin of another run, as in the
    iterative refinement of Gleixner, Steffy and Wolter. Where not even those are right,
    equilibration, which sees only the matrices, has failed, and other units get a turn.
    """
    with np.errstate(all="ignore"):
        best, shifts, units = persist(loop, status), 0, other_units(loop.work.program)
        while not is_final(best):
            if shifts < SHIFTS and has_leading_digits(best.solution):
                shifts, loop = shifts + 1, restarted(loop, origin=best.solution)
            elif best.status == NUMERICAL and (choices := list(islice(units, 1))):
                loop = restarted(loop, 0, choices[0])
            else:
                break
            loop.start_cold()
            latest = persist(loop, loop.run())
            if latest.status in (LIMIT, STOPPED):
                return loop, latest._replace(solution=min(best, latest, key=rank).solution)
            if rank(latest) > rank(best):
                shifts = SHIFTS  # the same origin would give the same run
            best = min(best, latest, key=rank)
    return loop, best


def rank(proposal: Proposal) -> tuple[bool, bool, float]:
    solution = proposal.solution
    excess = max(solution.excess, solution.componentwise, solution.offset_excess)
    return proposal.proof is None, proposal.status != SOLVED, excess


def is_final(proposal: Proposal) -> bool:
    if proposal.status == SOLVED:
        return proposal.solution.offset_excess <= OFFSET_ACCEPTED
    return proposal.status != NUMERICAL


def has_leading_digits(solution: Solution) -> bool:
    """Whether a shift of the origin can help: tolerances that grow with x excuse what is amiss."""
    is_amiss = solution.offset_excess > OFFSET_ACCEPTED or not solution.is_feasible
    return is_amiss and solution.ratios(0, STALL_TOLERANCE)[0] <= 1


def other_units(program: Scaled) -> Iterator[Array | None]:
    if (units := propagated_units(program)) is not None:
        yield units
    yield None  # the user's own


def patience(best: Solution) -> int:
    """The stalls that a run may have: more where only the last digits are missing."""
    is_near = max(best.ratios(STALL_TOLERANCE, STALL_TOLERANCE)) <= 1
    return STALLS_WHEN_NEAR if is_near and best.is_feasible else STALLS


def persist(loop: Loop, status: int) -> Proposal:
    """Go on while the run diverges or stalls, and look for a certificate on the way."""
    diagnosis, suspicious, stalls, last = Diagnosis(loop), 0, 0, 0
    while status in (NUMERICAL, DIVERGING):
        calm, last = max(0, loop.record.count - last - 1), loop.record.count
        suspicious, stalls = max(0, suspicious - calm) + 1, stalls + (status == NUMERICAL)
        if status == NUMERICAL and loop.accepts_stall():
            return Proposal(SOLVED, loop.solution())
        proposal = diagnosis.from_iterates()
        is_last = stalls > 0 and stalls >= patience(loop.solution())
        if proposal is None and (is_last or suspicious >= SUSPICIOUS_STEPS):
            proposal = diagnosis.from_auxiliary_programs
        if proposal is None and is_last:
            proposal = diagnosis.last_resort or Proposal(NUMERICAL, loop.solution())
        if proposal is not None:
            return proposal
        status = loop.run()
    return Proposal(status, loop.solution())


def first_guess(program: Program, options: Options, warm: Solution | None) -> Solution:
    """The point of a solve that ends before its first step."""
    n = program.n
    x = np.minimum(np.maximum(warm.x if warm else 0, program.lower[:n]), program.upper[:n])
    return Solution.at(program, x, np.zeros(n + program.m), options)


def runaway(presolve: Presolve) -> Certificate | None:
    """The ray that presolve has found, if it holds."""
    program = presolve.program
    return falls_for_ever(program, presolve.runaway_ray(), np.ones(program.n))


def unbounded_if_feasible(
    program: Program, proof: Certificate, feasibility: Proposal, options: Options
) -> Proposal:
    """`feasibility` is for the program without its objective."""
    point = Solution.at(program, feasibility.solution.x, np.zeros(program.n + program.m), options)
    if feasibility.status == SOLVED:
        return Proposal(UNBOUNDED, point, proof)
    return feasibility._replace(solution=point)


def conflict(presolve: Presolve, options: Options) -> Proposal | None:
    """The proof that limits which presolve found to cross do so by more than the tolerance."""
    program = presolve.program
    n, lower, upper = program.n, program.lower, program.upper
    atol, rtol = options.tolerances()
    ray, relative = presolve.conflict_ray(), rtol * presolve.conflict_size
    if options.atol is None:  # in proportion to data in tiny units, but not to a far origin
        errors, relative = zero_errors(program), min(relative, STALL_TOLERANCE)
        atol *= errors[ray != 0].min(initial=errors.max()) / ZERO_ERROR
    if presolve.conflict <= atol + relative:
        return None
    point = first_guess(program, options, None)
    if (crossed := np.flatnonzero(lower > upper)).size:
        worst = int(crossed[np.argmax(lower[crossed] - upper[crossed])])
        return Proposal(INFEASIBLE, point, Certificate(ray, np.abs(ray), worst))
    if not refutes(program, ray, point.x, np.ones(n), origin=point.x):
        return None
    return Proposal(INFEASIBLE, point, weighed(program, ray, np.ones(n)))
