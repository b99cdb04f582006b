"""Find out whether a run that diverges or stalls has an infeasible or an unbounded program."""

from functools import cached_property

import numpy as np

from extrapipm.options import Options
from extrapipm.qp.auxiliary import least_violation, steepest_ray
from extrapipm.qp.certificates import REACH, Certificate, falling_ray, farkas_ray
from extrapipm.qp.loop import DIVERGING, Loop
from extrapipm.qp.optimality import Solution
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.workspace import Workspace
from extrapipm.status import INFEASIBLE, UNBOUNDED

# The status, its proof, and a better point to return than the run's own, if there is one.
Verdict = tuple[int, Certificate, Solution | None]

AUXILIARY_TOLERANCE = 1e-12
# An auxiliary optimum is no guess, so its ray may prove less.
AUXILIARY_REACHES = (REACH, 1e3)


class Diagnosis:
    def __init__(self, loop: Loop) -> None:
        self.loop, self.program = loop, loop.work.program

    def from_iterates(self) -> Verdict | None:
        """A diverging point is nearly a ray, and the step that led to it more nearly."""
        point, previous, program = self.loop.point, self.loop.previous, self.program
        n, x_size = program.n, min(point.x_size, self.loop.best.x_size)
        if point.errors.support > 0:
            for guess in (point.multipliers - previous.multipliers, point.multipliers):
                if proof := farkas_ray(program, guess[n:], x_size, REACH):
                    return INFEASIBLE, proof, None
        if point.x_size > previous.x_size:
            for guess in (point.x - previous.x, point.x):
                if proof := falling_ray(program, guess, REACH):
                    return self.unbounded_if_feasible(proof)
        return None

    def unbounded_if_feasible(self, proof: Certificate) -> Verdict | None:
        infeasible, nearest = self.feasibility
        if infeasible:
            return INFEASIBLE, infeasible, nearest
        test, errors = self.loop.test, nearest.errors
        if errors.shares(test.atol, test.rtol)[0] <= test.leeway():
            return UNBOUNDED, proof, nearest
        return None

    @cached_property
    def feasibility(self) -> tuple[Certificate | None, Solution]:
        """A Farkas ray if there is one, and the point that violates the rows least."""
        program = self.program
        x, proof = np.zeros(program.n), None
        if program.m:
            elastic = self.solve(least_violation(program))
            x, rows = elastic.x[: program.n], elastic.multipliers[-program.m :]
            for reach in AUXILIARY_REACHES:
                proof = proof or farkas_ray(program, rows, np.abs(x).max(initial=0), reach)
        return proof, self.loop.test.verify_values(x, np.zeros(program.n + program.m))

    @cached_property
    def from_auxiliary_programs(self) -> Verdict | None:
        infeasible, nearest = self.feasibility
        if infeasible:
            return INFEASIBLE, infeasible, nearest
        if not self.program.cost_size:
            return None
        direction = self.solve(steepest_ray(self.program)).x
        for reach in AUXILIARY_REACHES:
            if proof := falling_ray(self.program, direction, reach):
                return self.unbounded_if_feasible(proof)
        return None

    def solve(self, program: Program) -> Solution:
        outer = self.loop
        options = Options(atol=AUXILIARY_TOLERANCE, rtol=AUXILIARY_TOLERANCE)
        loop = Loop(Workspace(Presolve(program), "auto"), options, outer.deadline)
        loop.start_cold()
        while loop.run() == DIVERGING:
            pass
        outer.work.kkt.nfactor += loop.work.kkt.nfactor
        outer.work.kkt.nsolve += loop.work.kkt.nsolve
        return loop.solution or loop.test.verify(loop.best)
