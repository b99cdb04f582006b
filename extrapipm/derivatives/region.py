"""The box in which functions may be evaluated, and points in it that have no special property."""

from functools import lru_cache

import numpy as np

from extrapipm.arrays import Array

GOLDEN = 0.6180339887498949
ORDINARY = 64.0  # sizes within this factor of 1 need no unit or origin of their own


@lru_cache(32)
def generic(size: int, seed: int = 0) -> Array:
    """Fixed numbers from 1/2 to 1, in no relation that could make a sum of multiples cancel."""
    numbers = 1 - (np.arange(1, size + 1) + seed * GOLDEN) ** 1.5 * GOLDEN % 1 / 2
    numbers.flags.writeable = False
    return numbers


class Region:
    """A variable is taken to vary over its distance from zero or from `origin`, whichever is less.

    A start that is large in its own unit may be a timestamp or a coordinate, so it is the origin.
    """

    typical: Array  # the unit: the size of a variable that is near either

    def __init__(self, lb: Array, ub: Array, x0: Array | None = None) -> None:
        self.lb, self.ub, self.width = lb, ub, ub - lb
        self.adopt_units(np.ones(lb.size), np.zeros(lb.size) if x0 is None else x0)

    def adopt_units(self, unit: Array, x0: Array) -> None:
        self.typical, self.origin = unit, x0 * (np.abs(x0) > ORDINARY * unit)
        self.has_origin = bool(np.count_nonzero(self.origin))

    def magnitude(self, x: Array) -> Array:
        """Stands for |x|, where a shift of the variables must make no difference."""
        return np.minimum(np.abs(x), np.abs(x - self.origin)) if self.has_origin else np.abs(x)

    def size(self, x: Array) -> Array:
        return np.minimum(np.maximum(self.magnitude(x), self.typical), self.width)

    def inward(self, x: Array, length: Array, multiple: float = 1) -> Array:
        """Steps of up to `length`, each to a side where `multiple` times as much has room."""
        above, below = (self.ub - x) / multiple, (x - self.lb) / multiple
        upward = above >= np.minimum(length, below)
        return np.where(upward, np.minimum(length, above), -np.minimum(length, below))

    def direction(self, x: Array, length: Array, multiple: float, seed: int = 0) -> Array:
        """As `inward`, with generic lengths, and generic signs where both sides have room."""
        length = length * generic(x.size, seed)
        step = self.inward(x, length, multiple)
        may_turn = (x - self.lb >= multiple * length) & (generic(x.size, seed + 7) < 0.75)
        return np.where(may_turn, -length, step)

    def moved(self, x: Array, step: Array) -> Array:
        return np.minimum(np.maximum(x + step, self.lb), self.ub)

    def nearby(self, x: Array, reach: float) -> tuple[Array, Array]:
        """A generic point off the bounds, and a step from it of which any part stays off them."""
        length = reach * self.size(x)
        point = x + self.inward(x, length * generic(x.size, 1), 4)
        step = self.inward(point, length * generic(x.size, 2), 2)
        return point, (point + step) - point
