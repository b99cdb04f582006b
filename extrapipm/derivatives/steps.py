"""The length of each variable's difference step."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.stencil import Estimate, Stencil

TINY_START = 1e-4  # a start below this suggests the variable's units
FARTHEST = 0.05  # of a variable's size: no change by here means that the function ignores it
LONGEST = 30  # times the usual step, where no curvature shows
CAUTION = 4  # shortens a guess of the distance over which the curvature changes,
LEAST_SCALE = 1e-2  # down to this fraction of the variable's size
NEAR_BOUND = 1e-3  # the most that a bound, where a function may be singular, shortens a scale
LEAST_RANGE = 1e3  # of a function's values, over its noise


class Steps:
    """A step is a power of the function's `precision` times the variable's size.

    The size is the larger of `typical` and `fraction` of its magnitude, up to `width`. The user's
    own steps come before these, and those that were fitted to the curvature replace central ones.
    """

    def __init__(
        self, region: Region, x0: Array, relative: Array | None, absolute: Array | None
    ) -> None:
        self.region, self.relative, self.absolute = region, relative, absolute
        self.adapts = relative is None and absolute is None
        self.unit = np.minimum(1.0, region.width)
        magnitude = np.abs(x0)
        self.guess = np.where(
            (x0 != 0) & (magnitude < TINY_START * self.unit), magnitude, self.unit
        )
        self.start_over(EPSILON)

    def start_over(self, precision: float) -> None:
        self.precision, self.typical, self.width = precision, self.guess, self.region.width
        self.fraction: Array | float = 1.0
        self.fitted: Array | None = None
        self.are_lengthened = False
        self.smooth_over = np.full(self.guess.size, np.nan)  # where a search has measured it

    def size(self, x: Array) -> Array:
        return np.minimum(
            np.maximum(self.typical, self.fraction * self.region.magnitude(x)), self.width
        )

    def at(self, x: Array, central: bool, at_least_usual: bool = False) -> Array:
        if central and self.fitted is not None:
            return self.fitted * self.size(x)
        size = self.size(x)
        usual = self.precision_at(x, size) ** (1 / 3 if central else 1 / 2) * size
        if self.relative is not None:
            chosen = self.relative * np.abs(x)
        elif self.absolute is not None:
            chosen = self.absolute
        else:
            return usual
        chosen = np.where(x + chosen != x, chosen, usual)
        return np.maximum(chosen, usual) if at_least_usual else chosen

    def precision_at(self, x: Array, size: Array) -> Array | float:
        """Far from zero, terms that are linear in x lose digits to its offset."""
        if not self.region.has_origin:
            return self.precision
        return np.maximum(self.precision, EPSILON * np.abs(self.region.origin) / size)

    def adopt(self, x: Array, columns: Mask, step: Array) -> None:
        """Take the sizes of some columns from their best central steps."""
        size = np.abs(step) / self.precision ** (1 / 3)
        if self.region.has_origin:  # the inverse of `at`
            size = np.fmin(
                size, np.sqrt(np.abs(step) ** 3 / (EPSILON * np.abs(self.region.origin)))
            )
        self.typical = np.where(columns, size, self.typical)
        self.fraction = np.where(
            columns, size / np.maximum(size, self.region.magnitude(x)), self.fraction
        )
        self.width = np.where(columns, np.inf, self.width)
        self.are_lengthened = bool((self.size(x) > LONGEST * self.usual_size(x)).any())

    def usual_size(self, x: Array) -> Array:
        return np.minimum(np.maximum(self.unit, self.region.magnitude(x)), self.region.width)

    def restore(self, x: Array, columns: Mask) -> bool:
        """Give those of some columns whose size was raised the usual one, if there are any."""
        if not (columns := columns & (self.size(x) > LONGEST * self.usual_size(x))).any():
            return False
        self.typical = np.where(columns, self.unit, self.typical)
        self.width = np.where(columns, self.region.width, self.width)
        self.are_lengthened = bool((self.size(x) > LONGEST * self.usual_size(x)).any())
        return True

    def smoothness(self, stencil: Stencil, x: Array, bend: Array, magnitude: Array) -> Array:
        """For each entry, the distance over which its curvature is taken to change by itself.

        Unless it was measured, it is that over which the curvature changes the row by its size.
        """
        size = self.size(x)[stencil.column]
        guess = np.fmin(size, np.sqrt(magnitude[stencil.row] / np.abs(bend))) / CAUTION
        measured = np.fmin(self.smooth_over[stencil.column], size)
        return np.where(
            np.isnan(self.smooth_over)[stencil.column], np.fmax(guess, LEAST_SCALE * size), measured
        )

    def fit(
        self,
        stencil: Stencil,
        x: Array,
        estimate: Estimate,
        noise: Array,
        magnitude: Array,
        rows: Mask | None,
        clearance: float,
    ) -> None:
        """Balance the noise of `rows` against truncation, as Gill, Murray, Saunders and Wright do.

        Each second difference also stays `clearance` times above the noise.
        """
        magnitude = np.maximum(magnitude, LEAST_RANGE * noise)
        level, step = noise[stencil.row], np.abs(estimate.step)
        bend = np.maximum(np.abs(estimate.bend), level / step[stencil.column] ** 2)
        scale = self.smoothness(stencil, x, bend, magnitude)
        distance = np.minimum(x - self.region.lb, self.region.ub - x)[stencil.column]
        balanced = np.cbrt(3 * level * np.clip(distance, NEAR_BOUND * scale, scale) / bend)
        best = np.maximum(balanced, np.sqrt(clearance * level / bend))
        counts = (best > 0) if rows is None else (best > 0) & rows[stencil.row]
        worst = np.max(noise / magnitude, where=noise > 0, initial=self.precision)
        size = self.size(x)
        step = min(FARTHEST, LONGEST * np.cbrt(worst)) * size
        np.minimum.at(step, stencil.column[counts], best[counts])
        self.fitted = step / size
