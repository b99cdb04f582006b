"""The step of one central difference, in any origin and unit: where it agrees best with the next.

The steps form a geometric ladder. A first guess that agrees well enough is kept. Otherwise the
ladder is searched downwards first, since far away a function may settle on another curvature.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array

RATIO = 4.2731  # between steps. Values that are rounded to a few digits cannot have it by chance.
RUNGS = 30  # each way
AGREEMENT = 100  # times what the precision allows
RESOLVED = 0.1  # a disagreement below which the estimates mean something
SHORTEST = 64  # spacings of the floating-point numbers


class Rung(NamedTuple):
    step: float
    estimate: Array
    change: float  # the weighted size of the difference itself


class Ladder:
    """`difference` takes a step, and gives the estimate of a derivative of this `order`."""

    def __init__(
        self,
        difference: Callable[[float], Array],
        order: int,
        at: float,
        length: float,
        precision: float,
        weights: Array,
    ) -> None:
        """`length` is a guess at the distance over which the derivative changes."""
        self.difference, self.order, self.at, self.weights = difference, order, at, weights
        self.shortest = SHORTEST * math.ulp(at)
        self.first = max(length * precision ** (1 / (order + 2)), self.shortest)
        self.tolerance = AGREEMENT * precision ** (2 / (order + 2))
        self.rungs: dict[int, Rung] = {}
        self.disagreements: dict[int, float] = {}  # of each rung with the next

    def rung(self, k: int) -> Rung:
        if k not in self.rungs:
            step = abs(math.copysign(self.first * RATIO**k, self.at) + self.at - self.at)
            estimate = self.difference(step)
            change = float(self.weights @ np.abs(estimate)) * step**self.order
            self.rungs[k] = Rung(step, estimate, change)
        return self.rungs[k]

    def disagreement(self, k: int) -> float:
        low, high = self.rung(k).estimate, self.rung(k + 1).estimate
        found = float(self.weights @ np.abs(high - low) / (self.weights @ np.abs(low)))
        self.disagreements[k] = found if found < math.inf else math.inf
        return self.disagreements[k]

    def search(self, rounding: float, usual: float, longest: float) -> Rung | None:
        """The best rung, or None if no derivative shows.

        `rounding` is the least error of a difference. Steps grow beyond `usual`, and up to
        `longest`, only while the agreement improves.
        """
        self.first = min(self.first, longest / RATIO)
        for k in range(0, -RUNGS, -1):
            if self.disagreement(k) <= self.tolerance:
                return self.rung(k)
            step, _, change = self.rung(k)
            least = min(1.0, *self.disagreements.values())
            if change * least <= rounding * RATIO**self.order or step < RATIO * self.shortest:
                break
        for k in range(1, RUNGS):
            last, least = self.disagreements[k - 1], min(self.disagreements.values())
            step, _, change = self.rung(k)
            is_improving = last == least < RESOLVED
            if step * RATIO > (longest if is_improving else min(usual, longest)):
                break
            if not change < math.inf or (least < RESOLVED**2 and last > RATIO**2 * least):
                break
            if self.disagreement(k) <= self.tolerance:
                return self.rung(k)
        best = min(self.disagreements, key=self.error)
        return self.rung(best) if self.error(best) < RESOLVED else None

    def error(self, k: int) -> float:
        """Noisy estimates may agree by chance, which those of the rung below then show."""
        below = self.disagreements.get(k - 1, 0.0) / RATIO**self.order
        return max(self.disagreements[k], min(below, RESOLVED / 2))
