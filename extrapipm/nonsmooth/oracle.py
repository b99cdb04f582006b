"""The problem as the bundle method sees it: values anywhere, and gradients off the kinks.

Function 0 is the objective. Each finite limit of a row is one more, whose level is the excess over
that limit, so that an equality makes two.
"""

from typing import NamedTuple, Protocol

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.nlp.problem import AnyMatrix, Problem, State

ROUNDINGS = 10.0  # how many a value may have gathered
SLOPE_ERROR = 1e-6  # relative: what rounding may leave in a difference, which sets its least step
CLEARANCE = 100.0  # the least offset of a sample from its point, in difference steps
AMPLE_CLEARANCE = 1e4  # beyond this the steps grow with the offset,
USUAL_STEP = EPSILON**0.5  # up to this
MISFIT = 1e-3  # of the change over a difference step, beyond which it has crossed a kink
TRIES, RETRY_GROWTH = 12, 3.0
REFLECTIONS = 50
STEEP = 4.0  # the most that the objective changes over one size, in multiples of its extent
LEAST_EXTENT = 1e-2  # of the greatest so far
MEMORY = 0.5
SMALL = 1e-2
FIRST_OFFSET, RESIZINGS, FAR_OFF = 1e-5, 3, 100.0
NOISE_OFFSET, NOISE_SPACING, NOISE_LINES, NOISE_GROWTH = 1e-2, 3e-6, 3, 10.0
NOISE_NODES = np.sqrt([0, 1, 3, 7, 11, 17])  # uneven, or rounded values could lie on a line


class Sampled(Problem, Protocol):
    def plain_derivatives(self, x: Array, steps: Array) -> tuple[Array, AnyMatrix]:
        """Like `derivatives`, with one forward difference of these lengths where one is needed."""


class Point(NamedTuple):
    x: Array
    constr: Array
    levels: Array

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.levels).all())


class Sample(NamedTuple):
    """A point, and a gradient there for each function."""

    point: Point
    slopes: Array


def magnitudes(problem: Problem, x: Array) -> Array:
    return np.minimum(np.abs(x), np.abs(x - problem.origin))


def typical_sizes(problem: Problem, state: State) -> Array:
    """The unit in which each variable's distances are measured."""
    slope, magnitude = float(np.abs(state.gradient).max()), magnitudes(problem, state.x)
    unit = max(np.abs(state.x).max(), np.abs(problem.x0).max())
    if unit < SMALL:  # either x is in small units, or it is zero in ordinary ones
        start = np.clip(problem.x0, problem.lb, problem.ub)
        if (distance := np.abs(state.x - start).max()) > 0:
            fall = problem.values(start)[0] - state.fun
            if fall <= 0:  # a move that gained nothing tells nothing of the units
                unit, slope = np.abs(start).max(), 0.0
            slope = max(slope, fall / distance)
    reach = abs(state.fun) / slope if 0 < slope < np.inf else 0.0
    unit = min(1.0, max(unit, reach) or 1.0)
    return np.minimum(np.maximum(magnitude, unit), problem.ub - problem.lb)


def narrowed(size: Array, x: Array, steepness: Array, extent: float) -> Array:
    """A variable near zero gets a smaller size if the objective is steep along it."""
    reach = STEEP * extent / steepness
    return np.where(reach > 0, np.minimum(size, np.maximum(np.abs(x), reach)), size)


class Oracle:
    """Offsets and difference steps are multiples of `size`, which grows and shrinks with x."""

    def __init__(self, problem: Sampled, state: State) -> None:
        self.problem = problem
        upper, lower = (np.flatnonzero(np.isfinite(side)) for side in (problem.high, problem.low))
        self.row = np.concatenate((upper, lower))
        self.sign = np.repeat([1.0, -1.0], (upper.size, lower.size))
        self.limit = np.concatenate((problem.high[upper], problem.low[lower]))
        self.is_kept: Mask = np.append(False, problem.keep_feasible[self.row])
        self.size = typical_sizes(problem, state)
        self.unit = np.minimum(self.size, 1.0)
        self.steepness, self.extent = np.zeros_like(self.size), 0.0
        self.slopes = self.stack(state.gradient, state.jacobian)  # the latest
        self.has_differences = problem.derivative_error > 0
        self.noise = np.zeros(self.is_kept.size)
        self.least_step = self.slope_error = 0.0
        self.random = np.random.default_rng(0)

    @property
    def least_offset(self) -> float:
        return CLEARANCE * self.least_step

    def resize(self, sample: Sample) -> None:
        x, slope = magnitudes(self.problem, sample.point.x), np.abs(sample.slopes[0])
        self.steepness = np.maximum(slope, MEMORY * self.steepness)
        extent = max(abs(sample.point.levels[0]), self.steepness @ x)
        self.extent = max(self.extent, extent)
        size = np.minimum(np.maximum(x, self.unit), self.problem.ub - self.problem.lb)
        self.size = narrowed(size, x, self.steepness, max(extent, LEAST_EXTENT * self.extent))

    def point(self, x: Array, f: float, c: Array) -> Point:
        return Point(x, c, np.concatenate(([f], self.sign * (c[self.row] - self.limit))))

    def evaluate(self, x: Array) -> Point:
        x = np.clip(x, self.problem.lb, self.problem.ub)
        return self.point(x, *self.problem.values(x))

    def stack(self, gradient: Array, jacobian: AnyMatrix) -> Array:
        rows = jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray()
        return np.vstack((gradient, self.sign[:, None] * rows[self.row]))

    def weights(self, v: Array) -> Array:
        """Each function's weight in the Lagrangian whose rows have the multipliers v."""
        return np.append(1.0, np.maximum(self.sign * v[self.row], 0))

    def uncertainty(self, point: Point, slopes: Array) -> Array:
        """How far each level may be off, from rounding or noise."""
        values = np.abs(np.append(point.levels[0], point.constr[self.row]))
        return np.maximum(EPSILON * (values + np.abs(slopes) @ np.abs(point.x)), self.noise)

    def choose_steps(self, point: Point) -> None:
        """Find how short a difference can be, from the misfit of parabolas on lines near `point`.

        A line may cross a kink, so one that shows noise is tried again elsewhere. One on which a
        function is constant may lie within one rounding of it, so the next is longer.
        """
        if not self.has_differences:
            return
        noise, slope = np.full_like(self.noise, np.inf), np.zeros_like(self.noise)
        spacing, powers = NOISE_SPACING, np.vander(NOISE_NODES, 3)
        for _ in range(NOISE_LINES):
            start = self.nearby(point, NOISE_OFFSET)
            stride = spacing / NOISE_OFFSET * (point.x - start)
            levels = np.array([self.evaluate(start + t * stride).levels for t in NOISE_NODES])
            rise = levels - levels[0]
            misfit = np.abs(rise - powers @ (np.linalg.pinv(powers) @ rise)).max(axis=0)
            noise = np.fmin(noise, np.where(rise.any(axis=0), misfit, np.inf))
            slope = np.fmax(slope, np.abs(rise[-1]) / (NOISE_NODES[-1] * spacing))
            if (noise <= ROUNDINGS * self.uncertainty(point, self.slopes)).all():
                break
            spacing *= NOISE_GROWTH if np.isinf(noise).any() else 1.0
        self.noise = np.where(np.isfinite(noise), noise, 0.0)
        slope = np.fmax(slope, np.linalg.norm(self.slopes * self.size, axis=1))
        fractions = self.uncertainty(point, np.nan_to_num(self.slopes)) / slope
        fraction = float(np.max(fractions, initial=EPSILON, where=slope > 0))
        # With much noise, the error of the slopes is balanced against the offset.
        self.least_step = min(fraction / SLOPE_ERROR, (fraction / CLEARANCE) ** 0.5)
        self.slope_error = fraction / self.least_step

    def first_sample(self, point: Point) -> Sample | None:
        """Sizes and steps depend on the slopes, so a large change of them takes another sample."""
        for _ in range(RESIZINGS):
            self.choose_steps(point)
            size, sample = self.size, self.sample(point, FIRST_OFFSET)
            if sample is None:
                break
            self.resize(sample)
            if not self.has_differences or (FAR_OFF * self.size > size).all():
                break
        return sample

    def sample(self, point: Point, offset: float) -> Sample | None:
        """Gradients at `point`, or about `offset` away if they are differenced or undefined there.

        The method's points lie on kinks by design, and a difference across one is no subgradient.
        """
        if not self.has_differences:
            slopes = self.stack(*self.problem.derivatives(point.x))
            if np.isfinite(slopes).all():
                self.slopes = slopes
                return Sample(point, slopes)
        offset = max(offset, self.least_offset, ROUNDINGS * EPSILON)
        for _ in range(TRIES):
            near = self.evaluate(self.nearby(point, offset))
            if near.is_defined:
                steps = self.size * max(self.least_step, min(offset / AMPLE_CLEARANCE, USUAL_STEP))
                found = Sample(near, self.stack(*self.problem.plain_derivatives(near.x, steps)))
                if np.isfinite(found.slopes).all() and self.is_on_one_piece(found, steps):
                    self.slopes = found.slopes
                    return found
                offset = min(RETRY_GROWTH * offset, max(offset, NOISE_OFFSET))
        return None

    def nearby(self, point: Point, offset: float) -> Array:
        """A random point, reflected in the bounds and in the rows that must hold."""
        lb, ub, size = self.problem.lb, self.problem.ub, self.size
        x = point.x + offset * size * self.random.standard_normal(size.size)
        levels, normals = point.levels[self.is_kept], np.nan_to_num(self.slopes[self.is_kept])
        for _ in range(REFLECTIONS):
            x = np.where(x < lb, 2 * lb - x, np.where(x > ub, 2 * ub - x, x))
            excess = levels + normals @ (x - point.x)
            if not (excess > 0).any():
                break
            normal = normals[excess.argmax()] * size
            x = x - 2 * excess.max() / (normal @ normal) * normal * size
        return np.clip(x, lb, ub)

    def is_on_one_piece(self, sample: Sample, steps: Array) -> bool:
        """Whether the slopes foretell one more point, as they do if no step crossed a kink."""
        if not self.has_differences:
            return True
        point, slopes = sample
        other = self.evaluate(point.x + steps * self.random.uniform(0.3, 1, steps.size))
        misfit = np.abs(other.levels - point.levels - slopes @ (other.x - point.x))
        allowed = MISFIT * np.linalg.norm(slopes * steps, axis=1)
        allowed += ROUNDINGS * steps.size**0.5 * self.uncertainty(point, slopes)
        return not (misfit > allowed).any()
