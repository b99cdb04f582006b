"""Find out whether a run that diverges or stalls has an infeasible or an unbounded program."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from extrapipm.options import Options
from extrapipm.qp.auxiliary import least_violation, steepest_ray
from extrapipm.qp.certificates import LAST_OVERALL, Certificate, falling_ray, farkas_ray
from extrapipm.qp.loop import DIVERGING, PAUSED, Loop
from extrapipm.qp.optimality import Solution
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.workspace import Workspace
from extrapipm.status import INFEASIBLE, LIMIT, UNBOUNDED

# The status, its proof, and a better point to return than the run's own, if there is one.
Verdict = tuple[int, Certificate, Solution | None]

AUXILIARY_TOLERANCE = 1e-12
# Where x costs nothing, the barrier pushes it off for ever, and its rounding would hide a small
# violation. This holds it near 1e3.
TETHER = 1e-6
FEASIBLE = 1e-11
STEPS_BETWEEN_LOOKS = 3


class Diagnosis:
    def __init__(self, loop: Loop) -> None:
        self.loop, self.program = loop, loop.work.program
        self.last_resort: Verdict | None = None  # with a ray that is a little less exact

    def from_iterates(self) -> Verdict | None:
        """A diverging point is nearly a ray, and the step that led to it more nearly."""
        point, previous, program = self.loop.point, self.loop.previous, self.program
        if point.errors.support > 0:
            for guess in (point.multipliers - previous.multipliers, point.multipliers):
                if proof := farkas_ray(program, guess[program.n :], point.x):
                    return INFEASIBLE, proof, None
        if point.x_size > previous.x_size:
            for guess in (point.x - previous.x, point.x):
                if proof := falling_ray(program, guess):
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
        n, test, none = program.n, self.loop.test, np.zeros(program.n + program.m)
        nearest = test.verify_values(np.zeros(n), none)
        for elastic in self.approach(least_violation(program)) if program.m else ():
            nearest = test.verify_values(elastic.x[:n], none)
            guess = program, elastic.multipliers[-program.m :], elastic.x[:n]
            if proof := farkas_ray(*guess):
                return proof, nearest
            if proof := farkas_ray(*guess, LAST_OVERALL):
                self.last_resort = INFEASIBLE, proof, nearest
            if elastic.errors.objective + elastic.errors.primal < FEASIBLE * program.primal_size:
                self.last_resort = None
                break
        return None, nearest

    @cached_property
    def from_auxiliary_programs(self) -> Verdict | None:
        infeasible, nearest = self.feasibility
        if infeasible:
            return INFEASIBLE, infeasible, nearest
        if not self.program.cost_size:
            return None
        for direction in self.approach(steepest_ray(self.program)):
            if proof := falling_ray(self.program, direction.x):
                return self.unbounded_if_feasible(proof)
        return None

    def approach(self, program: Program) -> Iterator[Solution]:
        """Ever better solutions of an auxiliary program."""
        outer = self.loop
        options = Options(atol=AUXILIARY_TOLERANCE, rtol=AUXILIARY_TOLERANCE)
        loop = Loop(Workspace(Presolve(program), "auto"), options, outer.deadline)
        loop.start_cold()
        loop.regularization.tether = TETHER
        mine, counted, status = loop.work.kkt, outer.work.kkt, DIVERGING
        while status in (DIVERGING, PAUSED):
            status = loop.run(len(loop.steps) + STEPS_BETWEEN_LOOKS)
            counted.nfactor, counted.nsolve = (
                counted.nfactor + mine.nfactor,
                counted.nsolve + mine.nsolve,
            )
            mine.nfactor = mine.nsolve = 0
            yield loop.solution or loop.test.verify(loop.point)
        if status != LIMIT:
            yield loop.solution or loop.test.verify(loop.best)
