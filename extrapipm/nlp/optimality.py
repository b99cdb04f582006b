"""The optimality test, on the user's own problem."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.scaled import ROUNDING, Iterate, ScaledProblem, largest, scatter
from extrapipm.options import STALL_TOLERANCE, Options

GREATEST_TERMS = 1e4  # caps the size of a row's terms, so that a runaway x does not look feasible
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
        self.rtol = options.target if options.rtol is None else options.rtol
        atol = options.target if options.atol is None else options.atol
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

    def gradient_tolerance(self, point: Iterate) -> float:
        return self.atol + self.rtol * self.scaled.weight * largest(point.gradient)

    def errors(self, point: Iterate) -> Errors:
        if self._last is None or self._last[0] is not point.residual:
            self._last = point.residual, self._measure(point)
        return self._last[1]

    def worst(self, point: Iterate) -> float:
        return max(self.errors(point))

    def passes(self, point: Iterate) -> bool:
        stationarity = largest(point.residual[: self.scaled.n])
        return stationarity <= self.gradient_tolerance(point) and self.worst(point) <= 1

    def _measure(self, point: Iterate) -> Errors:
        scaled, problem = self.scaled, self.scaled.problem
        stationarity = _ratio(largest(point.residual[: scaled.n]), self.gradient_tolerance(point))
        violation, size = 0.0, np.abs(point.x)
        if scaled.m:
            terms = abs(point.jacobian) @ size
            excess = np.maximum(problem.low - point.constr, point.constr - problem.high)
            scale = np.maximum(np.abs(point.constr), np.minimum(terms, GREATEST_TERMS))
            allowed = self.row_atol + np.maximum(
                self.rtol * scale, min(self.rtol, ROUNDING) * terms
            )
            violation = float((excess / allowed).max(initial=0.0, where=excess > 0))
            size = np.concatenate((size, terms * scaled.row_scale))
        distance = np.maximum(np.abs(point.room) - ROUNDING * size[scaled.index], 0)
        gap = _ratio(float(point.z @ distance), self.gap_tolerance(point))
        return Errors(stationarity, violation, gap)

    def gradient_noise(self, point: Iterate, curvature: float) -> float:
        """The error that rounding x, and differences, may leave in the Lagrangian's gradient.

        `curvature` is the size of the Hessian's entries.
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
        return largest(point.residual[: self.scaled.n]) <= noise < np.inf

    def _measure_curvature(self, point: Iterate) -> float:
        """From one more gradient, since an estimate may date from far away."""
        scaled = self.scaled
        share = max(PROBE, scaled.problem.derivative_error**0.5)
        other = Iterate(scaled.limits, point.w.copy())
        other.x += share * np.maximum(1, np.abs(point.x)) * scatter(scaled.n)
        if not (scaled.evaluate(other) and scaled.differentiate(other)):
            return 0.0
        distance = largest(other.x - point.x)
        return largest(other.pull - point.pull) / distance if distance else 0.0


def _ratio(error: float, allowed: float) -> float:
    if error == 0:
        return 0.0
    return error / allowed if allowed > 0 and error < np.inf else np.inf
