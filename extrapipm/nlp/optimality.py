"""The optimality test, on the user's own problem."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.scaled import Iterate, ScaledProblem, largest
from extrapipm.options import Options

STALL_TOLERANCE = 1e-6  # what a run that can get no further must reach, if no tolerance was set
ROUNDING = 8 * np.finfo(float).eps
GREATEST_TERMS = 1e4  # caps the size of a row's terms, so that a runaway x does not look feasible


class Errors(NamedTuple):
    """Each is a multiple of its tolerance."""

    stationarity: float
    violation: float
    gap: float


class OptimalityTest:
    """Each error must be at most atol plus rtol times the size of what it is made from.

    An atol that was not set shrinks for a function that is in tiny units.
    """

    def __init__(self, scaled: ScaledProblem, options: Options) -> None:
        self.scaled = scaled
        self.is_default = options.atol is None and options.rtol is None
        self.rtol = options.target if options.rtol is None else options.rtol
        atol = options.target if options.atol is None else options.atol
        # Both are in scaled units, where a function in tiny units has the size 1.
        self.atol, self.row_atol = atol * scaled.weight, atol * scaled.row_scale
        if options.atol is None:
            self.atol, self.row_atol = min(self.atol, atol), np.minimum(self.row_atol, atol)
        self.tolerance = max(atol, self.rtol)
        self.leeway = max(1.0, STALL_TOLERANCE / self.tolerance) if self.is_default else 1.0
        self.noise: Array | float = 0.0  # the change in the gradient from rounding x

    def gap_tolerance(self, point: Iterate) -> float:
        return self.atol + self.rtol * abs(point.f)

    def errors(self, point: Iterate) -> Errors:
        scaled, problem = self.scaled, self.scaled.problem
        allowed = self.atol + self.rtol * scaled.weight * largest(point.gradient)
        stationarity = _ratio(largest(point.residual[: scaled.n]), allowed)
        violation, size = 0.0, np.abs(point.x)
        if scaled.m:
            terms = abs(point.jacobian) @ size
            excess = np.maximum(problem.low - point.constr, point.constr - problem.high)
            scale = np.maximum(np.abs(point.constr), np.minimum(terms, GREATEST_TERMS))
            row_allowed = self.row_atol / scaled.row_scale + self.rtol * scale
            violation = float(np.max(excess / row_allowed, initial=0.0, where=excess > 0))
            size = np.concatenate((size, terms * scaled.row_scale))
        distance = np.maximum(np.abs(point.room) - ROUNDING * size[scaled.index], 0)
        gap = _ratio(float(point.z @ distance), self.gap_tolerance(point))
        return Errors(stationarity, violation, gap)


def _ratio(error: float, allowed: float) -> float:
    if error == 0:
        return 0.0
    return error / allowed if allowed > 0 and np.isfinite(error) else np.inf
