"""How the solution moves with the data.

With the active limits held as equalities, a change dx of the solution is itself the solution of a
QP that has the same matrices and no inequality. All such QPs share one factorization.
"""

from functools import cached_property
from math import inf

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.budget import Budget
from extrapipm.options import Options
from extrapipm.qp.certificates import magnitudes
from extrapipm.qp.loop import DIVERGING, Loop
from extrapipm.qp.presolve import Presolve
from extrapipm.qp.program import Program
from extrapipm.qp.solver import Solver
from extrapipm.status import SOLVED

# Relative to their terms, a slack and its multiplier that are both this small are both zero.
WEAK = 1e-7
OPTIONS, MAXITER = Options(target=1e-11), 8
NOT_DIFFERENTIABLE = "The solution is not differentiable here: {}. The active set was held fixed."


class Sensitivity:
    """`side` is 1 where a lower limit or an equality is active, -1 at an upper limit, or else 0."""

    def __init__(self, program: Program, x: Array, multipliers: Array, linear_solver: str) -> None:
        self.program, self.x, self.linear_solver = program, x, linear_solver
        self.solver = Solver()
        n, entries = program.n, magnitudes(program.A)
        value = np.concatenate((x, program.A.dot(x)))
        # Slacks and multipliers are measured against the terms of their own variables.
        force = np.abs(program.f) + magnitudes(program.H).dot(np.abs(x))
        force = floored(force + entries.transposed_dot(np.abs(multipliers[n:])))
        curvature = program.H.unwrap().diagonal()
        reach = np.divide(force, curvature, out=np.full(n, inf), where=curvature > 0)
        reach = floored(np.maximum(np.abs(x), np.minimum(reach, np.abs(x).max())))
        size = np.concatenate((reach, entries.dot(reach)))
        below, above = value - program.lower, program.upper - value
        slack = np.minimum(below, above) / np.where(size > 0, size, 1.0)
        force_ratio = np.abs(multipliers) * np.concatenate((1 / force, entries.dot(1 / force)))
        equal = (program.lower == program.upper) & (size > 0)
        active = equal | ((force_ratio > np.maximum(slack, 0)) & (size > 0))
        self.side = np.where(active, np.where(multipliers < 0, -1, 1), 0)
        self.multipliers = np.where(active, multipliers, 0.0)
        # An unpolished point has a product s z that is only small, and both may be its root.
        blur = 10 * np.sqrt(np.clip(slack, 0, 1) * np.minimum(force_ratio, 1))
        is_weak = np.maximum(slack, force_ratio) <= np.maximum(WEAK, blur)
        self.weak = np.count_nonzero(is_weak & ~equal & (size > 0))

    def solve(self, cost: Array, limits: Array) -> tuple[Array, Array, bool]:
        """The x and multipliers with this cost and these active limits, and whether they exist."""
        active, program = self.side != 0, self.program
        lower, upper = np.where(active, limits, -inf), np.where(active, limits, inf)
        presolve = Presolve(Program(program.H, cost, program.A, lower, upper), thorough=False)
        work = self.solver.workspace_for(presolve, self.linear_solver)
        loop = Loop(work, OPTIONS, Budget(MAXITER, inf))
        loop.start_cold()
        while (status := loop.run()) == DIVERGING:
            pass
        exists = status == SOLVED or loop.accepts_stall()
        solution = loop.solution()
        return solution.x, solution.multipliers, exists

    @cached_property
    def is_unique(self) -> bool:
        """A cost that has no special direction gives a solution only if x is unique."""
        return self.solve(generic(self.program.n), np.zeros(self.side.size))[2]

    @cached_property
    def is_independent(self) -> bool:
        """Likewise, such limits can be met only if the active ones are independent."""
        return self.solve(np.zeros(self.program.n), generic(self.side.size))[2]

    def warning(self, is_consistent: bool) -> str:
        if self.weak:
            return NOT_DIFFERENTIABLE.format(f"{self.weak} limits are met but have no multiplier")
        if not self.is_unique:
            return NOT_DIFFERENTIABLE.format("x is not unique")
        return "" if is_consistent else NOT_DIFFERENTIABLE.format("the active limits are dependent")

    def forward(self, tangent: Program) -> tuple[Array, str]:
        """dx, for the changes that `tangent` holds as its data; and any warning about it."""
        n, x = self.program.n, self.x
        cost = tangent.H.dot(x) + tangent.f - tangent.A.transposed_dot(self.multipliers[n:])
        limits = np.where(self.side > 0, tangent.lower, tangent.upper)
        limits[np.isinf(limits)] = 0.0
        limits[n:] -= tangent.A.dot(x)
        dx, _, exists = self.solve(cost, limits)
        return dx, self.warning(exists)

    def backward(self, weights: Array) -> tuple[tuple[Array, Array], str]:
        """The gradients of weights'x in f and in the active limits; and any warning about them."""
        for_cost, multipliers, exists = self.solve(weights, np.zeros(self.side.size))
        return (for_cost, multipliers), self.warning(exists and self.is_independent)


def floored(sizes: Array) -> Array:
    return np.maximum(sizes, WEAK * sizes.max() or 1.0)


def generic(size: int) -> Array:
    return np.random.default_rng(0).uniform(1, 2, size)
