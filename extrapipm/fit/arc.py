"""The second-order term along a step: Transtrum and Sethna's geodesic acceleration.

The trial point x + p shows what the linear model missed of the residuals, which is about quadratic
in the step. One more solve with the same factors gives the a that cancels most of it. Along the arc
x + t p + t^2 a the residuals are then a parabola, so the best t costs no evaluation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.fit.model import Model, Point

LONGEST = 2.0  # t, which lands on a double root
SHORTEST = 0.25  # an arc that bends sooner says too little of the residuals
GRID = np.linspace(0, 1, 17)[1:]
WORTHWHILE = 0.1  # of the decrease so far, or of the cost that is left: a gain that is worth a call
CORRECTIONS = 2


class Trial(NamedTuple):
    point: Point
    predicted: float  # the decrease
    t: float = 1.0
    terms: tuple[float, ...] = ()  # the norms of p and a


class Arc:
    def __init__(self, model: Model, p: Array, damping: float, end: Point) -> None:
        self.model, self.p, self.damping = model, p, damping
        self.first = model.J @ p
        missed = model.change(end) - self.first
        self.a = self.correction(missed)
        self.second = missed + model.J @ self.a
        self.terms = math.sqrt(p @ p), math.sqrt(self.a @ self.a)
        # Beyond this t, the second term is larger than the first.
        self.reach = self.terms[0] / self.terms[1] if self.terms[1] else math.inf

    def correction(self, missed: Array) -> Array:
        return -self.model.subproblem.system.solve(missed @ self.model.J, self.damping)

    def lowest(self, longest: float) -> tuple[float, float]:
        """The best t up to `longest`, and the decrease there."""
        b, u, w = self.model.b, self.first, self.second
        c1, c2, c3, c4 = float(b @ u), float(u @ u / 2 + b @ w), float(u @ w), float(w @ w / 2)
        grid = GRID * longest
        t = float(grid[(grid * (c1 + grid * (c2 + grid * (c3 + grid * c4)))).argmin()])
        for _ in range(3):
            if (curvature := 2 * c2 + t * (6 * c3 + 12 * c4 * t)) > 0:
                slope = c1 + t * (2 * c2 + t * (3 * c3 + 4 * c4 * t))
                t = min(longest, max(t / 2, t - slope / curvature))
        return t, -t * (c1 + t * (c2 + t * (c3 + t * c4)))

    def is_worth_a_call(self, decrease: float, best: Point) -> bool:
        achieved = self.model.point.cost - best.cost
        return decrease > 0 and decrease - achieved > WORTHWHILE * min(achieved, best.cost)

    def search(self, end: Point, evaluate: Callable[[Array], Point]) -> Trial | None:
        """The arc's best point, brought closer to the parabola while that promises enough."""
        model, subproblem = self.model, self.model.subproblem
        longest = min(LONGEST, self.reach)
        if not longest >= SHORTEST:
            return None
        t, predicted = self.lowest(min(longest, subproblem.longest(self.p)))
        step = t * (self.p + t * self.a)
        if not (self.is_worth_a_call(predicted, end) and subproblem.keeps_rows(step)):
            return None
        best, size = evaluate(step), t * t * self.terms[1]
        for _ in range(CORRECTIONS if best.cost < math.inf else 0):
            change = model.change(best)
            correction = self.correction(change - t * (self.first + t * self.second))
            change += model.J @ correction
            if not (
                correction @ correction < size * size / 2
                and self.is_worth_a_call(-float(change @ (model.b + change / 2)), best)
                and subproblem.keeps_rows(step := step + correction)
                and (closer := evaluate(step)).cost < best.cost
            ):
                break
            best = closer
        return Trial(best, predicted, t, self.terms)
