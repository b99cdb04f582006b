"""The second-order term along a step: Transtrum and Sethna's geodesic acceleration.

The trial point x + p shows what the linear model missed of the residuals, which is about quadratic
in the step. One more solve with the same factors gives the a that cancels most of it. Along the arc
x + t p + t^2 a the residuals are then a parabola, so the best t costs no evaluation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from extrapipm.arrays import Array
from extrapipm.fit.kernels import lowest_on_parabola
from extrapipm.fit.model import Model, Point

LONGEST = 2.0  # t, which lands on a double root
SHORTEST = 0.25  # an arc that bends sooner says too little of the residuals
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

    def is_worth_a_call(self, decrease: float, best: Point) -> bool:
        achieved = self.model.point.cost - best.cost
        return decrease > 0 and decrease - achieved > WORTHWHILE * min(achieved, best.cost)

    def search(self, end: Point, evaluate: Callable[[Array], Point]) -> Trial | None:
        """The arc's best point, brought closer to the parabola while that promises enough."""
        model, subproblem = self.model, self.model.subproblem
        longest = min(LONGEST, self.reach)
        if not longest >= SHORTEST:
            return None
        longest = min(longest, subproblem.longest(self.p))
        t, predicted = lowest_on_parabola(model.b, self.first, self.second, longest)
        if not (
            self.is_worth_a_call(predicted, end)
            and subproblem.keeps_rows(step := t * (self.p + t * self.a))
        ):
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
