"""The optimality test, on the user's own problem."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Indices
from extrapipm.nlp.scaled import NEAR_BOUND, ROUNDING, Iterate, ScaledProblem, largest, nudged
from extrapipm.options import STALL_TOLERANCE, Options

GREATEST_TERMS = 1e4  # caps the size of a row's terms, so that a runaway x does not look feasible
GREATEST_GRADIENT = 1e3  # scaled, so ten times the largest that a start can have
NEARLY = 100.0  # a violation up to this many tolerances ranks a point as feasible
PROBE = 1e-4  # the least relative step over which a stalled run measures the curvature
NOISE_MARGIN = 10.0  # times the expected error of the gradient, which a stalled run is allowed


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
        atol, self.rtol = options.tolerances()
        self.atol, self.row_atol = atol * scaled.weight, np.full(scaled.m, atol)  # scaled, and not
        if options.atol is None:
            self.atol = min(self.atol, atol)
            self.row_atol /= np.maximum(scaled.row_scale, 1)
        self.tolerance = max(atol, self.rtol)
        self._last: tuple[Array, Errors] | None = None

    def gap_tolerance(self, point: Iterate) -> float:
        """A constant in f must not loosen it, so the size of f's linear terms caps f."""
        terms = self.scaled.weight * float(np.abs(point.gradient) @ np.abs(point.x))
        return self.atol + self.rtol * min(abs(point.f), terms)

    def gradient_tolerance(self, point: Iterate) -> Array:
        """One entry that has grown huge, as a root's does at zero, does not excuse the others."""
        sizes = self.scaled.weight * np.abs(point.gradient)
        return self.atol + self.rtol * np.maximum(sizes, min(sizes.max(), GREATEST_GRADIENT))

    def errors(self, point: Iterate) -> Errors:
        if self._last is None or self._last[0] is not point.residual:
            self._last = point.residual, self._measure(point)
        return self._last[1]

    def worst(self, point: Iterate) -> float:
        return max(self.errors(point))

    def passes(self, point: Iterate) -> bool:
        return self.worst(point) <= 1

    def _measure(self, point: Iterate) -> Errors:
        scaled, problem = self.scaled, self.scaled.problem
        dual, size = np.abs(point.residual[: scaled.n]), np.abs(point.x)
        stationarity, violation = _ratio(dual, self.gradient_tolerance(point)), 0.0
        if self.is_default:  # a slope is not small if x is so large that it still changes f
            allowed = self.tolerance**0.5 * (self.atol / self.tolerance + abs(point.f))
            stationarity = max(stationarity, _ratio(dual * size, allowed))
        if scaled.m:
            terms = abs(point.jacobian) @ size
            excess = np.maximum(problem.low - point.constr, point.constr - problem.high)
            scale = np.maximum(np.abs(point.constr), np.minimum(terms, GREATEST_TERMS))
            allowed = self.row_atol + np.maximum(
                self.rtol * scale, min(self.rtol, ROUNDING) * terms
            )
            violation = _ratio(excess, allowed)
            if self.is_default and violation <= NEARLY and self._is_out_of_reach(point, excess):
                violation = NEARLY**2
            size = np.concatenate((size, terms * scaled.row_scale))
        distance = np.maximum(np.abs(point.room) - ROUNDING * size[scaled.index], 0)
        gap = _ratio(np.array(point.z @ distance), self.gap_tolerance(point))
        return Errors(stationarity, violation, gap)

    def _is_out_of_reach(self, point: Iterate, excess: Array) -> bool:
        """Whether a row is so small that, within atol, it would take another x to meet it."""
        reach = 2 * (abs(point.jacobian) @ (np.abs(point.x) + STALL_TOLERANCE))
        return bool((excess > reach + ROUNDING / self.scaled.row_scale).any())

    def gradient_noise(self, point: Iterate, curvature: Array | float) -> Array | float:
        """The error that rounding x, and differences, may leave in the Lagrangian's gradient.

        `curvature` is the size of the Hessian's entries, or of those in each row.
        """
        error, size = self.scaled.problem.derivative_error, max(1.0, largest(point.x))
        values = abs(point.f) + float(np.abs(point.y) @ np.abs(point.rows))
        return max(error, ROUNDING) * curvature * size + error * values / size

    def excuses(self, point: Iterate) -> bool:
        """Whether a run that can get no further than `point` counts as solved."""
        errors, leeway = self.errors(point), max(1.0, STALL_TOLERANCE / self.tolerance)
        if not self.is_default or max(errors.violation, errors.gap) > leeway:
            return False
        if errors.stationarity <= leeway:
            return True
        noise = NOISE_MARGIN * self.gradient_noise(point, self._measure_curvature(point))
        allowed = np.maximum(noise, leeway * self.gradient_tolerance(point))
        dual = np.abs(point.residual[: self.scaled.n])
        dual[self._bracketed(point)] = 0
        is_within = _ratio(dual, allowed) <= 1
        return is_within and largest(allowed) < np.inf

    def _bracketed(self, point: Iterate) -> Indices:
        """The variables near a bound whose slope, a little further inside, leads back to it.

        Each is then that near to its best value, though a logarithm's or a root's slope is not.
        """
        scaled, bounds = self.scaled, slice(self.scaled.bounds)
        width = self.tolerance * scaled.near_bound / NEAR_BOUND
        near = np.flatnonzero(point.room[bounds] < width)
        index, sign = scaled.index[near], scaled.sign[near]
        other = Iterate(scaled.limits, point.w.copy())
        other.x[index] = scaled.limit[near] + sign * width[near]
        if not (near.size and scaled.evaluate(other) and scaled.differentiate(other)):
            return index[:0]
        return index[sign * other.pull[index] > 0]

    def _measure_curvature(self, point: Iterate) -> Array | float:
        """From one more gradient, since an estimate may date from far away."""
        scaled = self.scaled
        share = max(PROBE, scaled.problem.derivative_error**0.5)
        other = Iterate(scaled.limits, point.w.copy())
        other.x[:] = nudged(point.x, share)
        if not (scaled.evaluate(other) and scaled.differentiate(other)):
            return 0.0
        distance = largest(other.x - point.x)
        return np.abs(other.pull - point.pull) / distance if distance else 0.0


def _ratio(errors: Array, allowed: Array | float) -> float:
    """The largest among the errors that are not zero or less. NaN counts as infinite."""
    worst = float(np.max(errors / allowed, initial=0.0, where=~(errors <= 0)))
    return worst if worst < np.inf else np.inf
