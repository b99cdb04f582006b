"""The optimality test at a kink: a convex combination of nearby gradients must be nearly zero."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.precision import EPSILON
from extrapipm.nlp.problem import AveragedState, State
from extrapipm.nonsmooth.cuts import Cuts
from extrapipm.nonsmooth.oracle import ROUNDINGS, SLOPE_ERROR, Oracle, Point
from extrapipm.options import STALL_TOLERANCE, Options

# Convergence at a kink is linear, so the default aim is this many times that of a smooth problem.
EASING, EASING_WITH_DIFFERENCES = 10.0, 100.0
LEAST_SCALE = 1e-3  # of the slopes: it stands in for an objective that ends at zero
SLOPE_FACTOR = 10.0  # times the gap's tolerance, for the change over the variables' whole sizes
VIOLATION_FRACTION = 0.1  # of the tolerance
LARGE_ROW = 100.0  # a row's violation is absolute while its terms are from 1 to this, or huge
# Unseen curvature spoils a cut by its distance squared, so the test's radius, in units of the
# variables' sizes, is this multiple of the tolerance's root.
NEARBY = 3.0
OFFSETS = 10.0  # the radius holds at least so many least offsets of a sample
WIDENING, MOST_RADIUS = 1.5, 0.2
ATTAINABLE = 30.0  # times `STALL_TOLERANCE`
BLUR = 3.0  # times the change over the least offset of a sample
MOST_BLUR = 1e-2  # of the objective's terms


class Evidence(NamedTuple):
    """What one set of multipliers shows. Errors are multiples of their tolerances."""

    state: State
    terms: float  # the objective's typical change over the variables' sizes
    allowed: float  # the gap's tolerance
    blur: float  # the gap that differences cannot resolve
    gap: float  # how far the combined cuts lie below the Lagrangian at x
    radius: float  # the gradients' root mean square distance from x, over what is allowed
    stationarity: float
    violation: float

    @property
    def worst(self) -> float:
        return max(self.gap / self.allowed, self.stationarity, self.violation)

    @property
    def error(self) -> float:
        return max(self.gap, self.stationarity * self.allowed)

    @property
    def is_nearby(self) -> bool:
        return self.radius <= 1


class OptimalityTest:
    def __init__(self, oracle: Oracle, options: Options) -> None:
        self.oracle, self.rtol = oracle, max(options.tolerances())
        if options.atol is None:
            easing = EASING_WITH_DIFFERENCES if oracle.has_differences else EASING
            self.rtol = max(self.rtol, min(easing * self.rtol, STALL_TOLERANCE))
        self.steepest, self.least_radius = 0.0, NEARBY * max(self.rtol, EPSILON) ** 0.5

    @property
    def radius(self) -> float:
        offset = OFFSETS * self.oracle.least_offset * self.oracle.size.size**0.5
        return min(max(self.least_radius, offset), MOST_RADIUS)

    def widen(self) -> None:
        """Where the curvature is slight, the gradients that surround zero lie further apart."""
        self.least_radius = WIDENING * self.radius

    def scale(self, f: float, terms: float) -> float:
        """What the objective's errors are relative to. A constant in f must not loosen it."""
        return min(abs(f), terms) + LEAST_SCALE * (terms + min(1.0, self.steepest)) or 1.0

    def violation(self, point: Point, slopes: Array) -> float:
        oracle = self.oracle
        terms = np.abs(slopes[1:]) @ oracle.size
        scale = np.minimum(terms, np.clip(terms / LARGE_ROW, 1, LARGE_ROW))
        noise = ROUNDINGS * oracle.uncertainty(point, slopes)[1:]
        allowed = np.maximum(VIOLATION_FRACTION * self.rtol * scale, noise)
        excess = point.levels[1:]
        return float(np.max(excess / allowed, initial=0.0, where=excess > 0))

    def weigh(self, centre: Point, slopes: Array, cuts: Cuts, weights: Array, z: Array) -> Evidence:
        """`slopes` belong to the centre, and `weights` are the cuts' multipliers."""
        oracle, problem, size = self.oracle, self.oracle.problem, self.oracle.size
        totals = np.bincount(cuts.owner, weights, centre.levels.size)
        v = np.bincount(oracle.row, oracle.sign * totals[1:], problem.low.size).astype(float)
        # Only one side of an equality counts, or its gradients' differences could cancel anything.
        net = oracle.weights(v)
        fractions = np.divide(
            weights, totals[cuts.owner], np.zeros_like(weights), where=weights > 0
        )
        weights = fractions * net[cuts.owner]
        combined = np.where(totals[:, None] > 0, 0.0, slopes)
        np.add.at(combined, cuts.owner, fractions[:, None] * cuts.slope)
        jacobian, order = np.zeros((v.size, size.size)), np.argsort(net[1:])
        jacobian[oracle.row[order]] = (oracle.sign[:, None] * combined[1:])[order]
        residual = combined[0] + v @ jacobian + z

        changes = np.linalg.norm(cuts.slope * size, axis=1)
        is_objective, f = cuts.owner == 0, float(centre.levels[0])
        terms = float(weights[is_objective] @ changes[is_objective])
        self.steepest = max(self.steepest, changes[is_objective].max())
        allowed = self.rtol * self.scale(f, terms)
        stationarity = np.linalg.norm(residual * size) / (SLOPE_FACTOR * allowed)
        distance = np.where(z > 0, problem.ub - centre.x, centre.x - problem.lb)
        gap = float(weights @ cuts.drops(centre, size) + net[1:] @ np.abs(centre.levels[1:]))
        gap += float(np.abs(z[z != 0]) @ distance[z != 0])
        gap += oracle.slope_error**2 * terms  # what the differences' error may hide in the value
        blur = BLUR * oracle.least_offset * size.size**0.5 * (weights @ changes)
        blur += ROUNDINGS * net @ oracle.uncertainty(centre, slopes)
        spread = weights * np.where(is_objective, terms, changes)
        radius = (spread @ cuts.distances(centre.x, size) ** 2 / (spread.sum() or 1.0)) ** 0.5
        radius /= self.radius
        excess = float(centre.levels[1:].max(initial=0.0))
        # A slope that is all rounding has no sign to go by.
        rounding = min(oracle.slope_error, SLOPE_ERROR)
        combined[0, np.abs(combined[0]) * size < ROUNDINGS * rounding * terms] = 0.0
        largest = float(np.abs(combined[0] + v @ jacobian + z).max())
        largest = max(largest, oracle.slope_error * terms / size.max())
        state = AveragedState(
            centre.x, f, centre.constr, combined[0], jacobian, v, z, excess, largest
        )
        violation = self.violation(centre, slopes)
        return Evidence(
            state, terms, allowed, float(blur), gap, float(radius), stationarity, violation
        )

    def resolution(self, evidence: Evidence) -> float:
        """The error that linear convergence, or differences, may leave."""
        attainable = ATTAINABLE * max(1.0, STALL_TOLERANCE / self.rtol) * evidence.allowed
        return max(attainable, min(evidence.blur, MOST_BLUR * evidence.terms))

    def is_attained(self, evidence: Evidence) -> bool:
        """Whether little more accuracy is to be expected."""
        is_feasible = VIOLATION_FRACTION * evidence.violation <= max(
            1.0, STALL_TOLERANCE / self.rtol
        )
        return evidence.is_nearby and is_feasible and evidence.error <= self.resolution(evidence)
