"""When a point counts as a solution."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.options import STALL_TOLERANCE, Options
from extrapipm.qp.iterate import Iterate
from extrapipm.qp.program import Errors, Program
from extrapipm.qp.scaling import Scaled


class Solution(NamedTuple):
    """A point in the user's own variables and rows."""

    x: Array
    multipliers: Array
    errors: Errors
    excess: float  # the worst ratio of an error to its tolerance
    own_excess: float  # the same, with each row and variable measured by its own terms


def objective_gap(program: Program, x: Array, multipliers: Array) -> float:
    """The duality gap as the primal objective minus the dual one, which is how users check it."""
    lower, upper = program.lower, program.upper
    is_row, is_equality = np.arange(lower.size) >= program.n, lower == upper
    below, above = np.maximum(multipliers, 0), np.minimum(multipliers, 0)
    gap = x @ (program.H.unwrap() @ x) + program.f @ x
    for kind, limits, signed in (
        (is_row & ~is_equality, upper, above),
        (is_row & ~is_equality, lower, below),
        (is_row & is_equality, upper, multipliers),
        (~is_row, upper, above),
        (~is_row, lower, below),
    ):
        present = kind & np.isfinite(limits)
        gap -= limits[present] @ signed[present]
    return float(abs(gap))


class OptimalityTest:
    """Each error is at most atol plus rtol times the size of its terms, in the user's units.

    With no tolerance from the user, the errors must be as small on the scaled program too, with
    no absolute part: data near 1e-12 would otherwise pass at any point.
    """

    __slots__ = ("atol", "is_default", "program", "rtol")

    def __init__(self, program: Scaled, options: Options) -> None:
        self.program = program
        self.is_default = options.atol is None
        self.atol, self.rtol = options.tolerances()

    def shares(self, point: Iterate) -> tuple[float, float, float]:
        """The primal error, the dual error and the gap, each over its tolerance."""
        return point.shares(self.atol, self.rtol, self.is_default)

    def gap_tolerance(self, point: Iterate) -> float:
        return point.gap_tolerance(self.atol, self.rtol, self.is_default)

    def verify(self, point: Iterate) -> Solution:
        """The point as the user will get it, tested on the user's own data."""
        return self.verify_values(point.x, point.multipliers)

    def verify_values(self, x: Array, multipliers: Array) -> Solution:
        program = self.program
        x, multipliers = program.restore(x, multipliers)
        errors, excess, own_excess = program.presolve.program.check(
            x, multipliers, self.atol, self.rtol
        )
        allowed = self.atol + self.rtol * errors.gap_scale
        if allowed < errors.resolution:
            excess = max(excess, objective_gap(program.presolve.program, x, multipliers) / allowed)
        return Solution(x, multipliers, errors, excess, own_excess)

    def leeway(self) -> float:
        """The excess within which a run that can get no further still counts as solved."""
        return max(1.0, STALL_TOLERANCE / self.rtol) if self.is_default else 1.0
