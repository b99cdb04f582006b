"""The box in which functions may be evaluated, and points in it that have no special property."""

from functools import lru_cache

import numpy as np

from extrapipm.arrays import Array

GOLDEN = 0.6180339887498949


@lru_cache(32)
def generic(size: int, seed: int = 0) -> Array:
    """Fixed numbers from 1/2 to 1, in no relation that could make a sum of multiples cancel."""
    numbers = 1 - (np.arange(1, size + 1) + seed * GOLDEN) ** 1.5 * GOLDEN % 1 / 2
    numbers.flags.writeable = False
    return numbers


class Region:
    def __init__(self, lb: Array, ub: Array) -> None:
        self.lb, self.ub, self.width = lb, ub, ub - lb
        self.typical: Array | float = 1.0  # the size of a variable that is near zero

    def size(self, x: Array) -> Array:
        return np.minimum(np.maximum(np.abs(x), self.typical), self.width)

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
