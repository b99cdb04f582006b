"""The attempt when the bounds leave only one point."""

import numpy as np

from extrapipm.diagnostics import Step
from extrapipm.nlp.problem import Problem, Proposal, State, Stop


class FixedPoint:
    nit = nfactor = nsolve = 0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.steps: list[Step] = []

    def iterate(self, maxiter: int, deadline: float) -> Proposal | None:
        problem, x = self.problem, self.problem.x0
        f, c = problem.values(x)
        if not np.isfinite(f + c.sum()):
            return None
        excess = c - np.clip(c, problem.low, problem.high)
        violation = float(np.abs(excess).max(initial=0.0))
        state = State(x, f, c, x, np.zeros((c.size, 0)), excess, x, violation, 0.0)
        return Proposal(state, Stop.LEAST_VIOLATION, error=0.0)
