"""Find out whether a run that diverges or stalls has an infeasible or an unbounded program."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.budget import Budget
from extrapipm.options import Options
from extrapipm.qp.auxiliary import least_violation, steepest_ray
from extrapipm.qp.certificates import LAST_OVERALL, Certificate, falling_ray, farkas_ray
from extrapipm.qp.loop import DIVERGING, PAUSED, Loop
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.solution import Solution
from extrapipm.qp.workspace import Workspace
from extrapipm.status import INFEASIBLE, LIMIT, UNBOUNDED

AUXILIARY = Options(atol=1e-12, rtol=1e-12)
AUXILIARY_MAXITER = 300
# Where x costs nothing, the barrier pushes it off for ever, and its rounding would hide a small
# violation. This holds it near 1e3.
TIKHONOV = 1e-6
FEASIBLE = 1e-11
STEPS_BETWEEN_LOOKS = 3


class Proposal(NamedTuple):
    status: int
    solution: Solution
    proof: Certificate | None = None


class Diagnosis:
    def __init__(self, loop: Loop) -> None:
        self.loop, self.program = loop, loop.work.program
        self.last_resort: Proposal | None = None  # with a ray that is a little less exact

    def from_iterates(self) -> Proposal | None:
        """A diverging point is nearly a ray, and the step that led to it more nearly."""
        point, previous, program = self.loop.work.point, self.loop.work.previous, self.program
        x, before = point.variables, previous.variables
        if point.support > 0:
            for guess in (point.multipliers - previous.multipliers, point.multipliers):
                if proof := farkas_ray(program, guess[program.n :], x):
                    return Proposal(INFEASIBLE, self.loop.solution(), proof)
        if np.abs(x).max(initial=0) > np.abs(before).max(initial=0):
            for guess in (x - before, x):
                if proof := falling_ray(program, guess):
                    return self.unbounded_if_feasible(proof)
        return None

    def unbounded_if_feasible(self, proof: Certificate) -> Proposal | None:
        infeasible, nearest = self.feasibility
        if infeasible:
            return Proposal(INFEASIBLE, nearest, infeasible)
        if nearest.is_feasible:
            return Proposal(UNBOUNDED, nearest, proof)
        return None

    def in_user_units(self, x: Array) -> Solution:
        program = self.program
        point = program.restored(x, np.zeros(program.n + program.m))
        return Solution.at(program.presolve.program, *point, self.loop.options)

    @cached_property
    def feasibility(self) -> tuple[Certificate | None, Solution]:
        """A Farkas ray if there is one, and the point that violates the rows least."""
        program, n = self.program, self.program.n
        nearest = self.in_user_units(np.zeros(n))
        for elastic in self.approach(least_violation(program)) if program.m else ():
            nearest = self.in_user_units(elastic.x[:n])
            guess = program, elastic.multipliers[-program.m :], elastic.x[:n]
            if proof := farkas_ray(*guess):
                return proof, nearest
            if proof := farkas_ray(*guess, LAST_OVERALL):
                self.last_resort = Proposal(INFEASIBLE, nearest, proof)
            if elastic.objective + elastic.violation < FEASIBLE * program.primal_size:
                self.last_resort = None
                break
        return None, nearest

    @cached_property
    def from_auxiliary_programs(self) -> Proposal | None:
        infeasible, nearest = self.feasibility
        if infeasible:
            return Proposal(INFEASIBLE, nearest, infeasible)
        if not self.program.cost_size:
            return None
        for direction in self.approach(steepest_ray(self.program)):
            if proof := falling_ray(self.program, direction.x):
                return self.unbounded_if_feasible(proof)
        return None

    def approach(self, program: Program) -> Iterator[Solution]:
        """Ever better solutions of an auxiliary program."""
        budget = Budget(AUXILIARY_MAXITER, self.loop.budget.deadline)
        loop = Loop(Workspace(Presolve(program, thorough=False), "auto"), AUXILIARY, budget)
        loop.start_cold()
        loop.regularization.tikhonov = TIKHONOV
        mine, counted, status = loop.work.kkt, self.loop.work.kkt, DIVERGING
        while status in (DIVERGING, PAUSED):
            status = loop.run(loop.record.count + STEPS_BETWEEN_LOOKS)
            counted.nfactor += mine.nfactor
            counted.nsolve += mine.nsolve
            mine.nfactor = mine.nsolve = 0
            yield loop.solution(present=True)
        if status != LIMIT:
            yield loop.solution()
