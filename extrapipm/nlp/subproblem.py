"""Several interior-point steps on the quadratic model, between two evaluations.

Without Hessians each iteration costs the user a gradient, and factorizations are cheap beside it.
Following the model's own path to a small mu makes the step that of sequential quadratic
programming, while the iterates stay strictly inside the bounds.
"""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.arc import KEEP, Move
from extrapipm.nlp.filter import Filter
from extrapipm.nlp.scaled import Iterate, largest, least_share
from extrapipm.nlp.system import System
from extrapipm.path.barrier import mehrotra_target
from extrapipm.path.boundary import line_reach, mean_product

STEPS = 30  # the most on one model
FIRST_PRODUCT = 0.1  # the least s z at which the model's path is joined, as a share of the error
GREATEST_MULTIPLIER = 1e6  # relative to the gradient; beyond it the model is taken as infeasible
SOLVED = 1e-10  # the share of the model's residual that may be left
CENTRED = 0.9  # and how far the products may be from mu, relatively
LEAST_KEEP = 1e-6  # the share of a slack or multiplier that every step leaves
SHORT_PROBE = 0.1  # the corrector misleads after an affine step shorter than this
RADIUS = 2.0  # the longest step, relative to 1 + |x|: the model knows nothing of far points
SHRINK = (0.1, 0.5)  # the range of the factor that shortens a rejected step


class ModelSearch:
    """A step from `origin` to the central point for mu of the model that `system` holds."""

    def __init__(self, system: System, origin: Iterate, mu: float, order: int) -> None:
        self.system, self.scaled, self.limits = system, system.scaled, system.scaled.limits
        self.origin, self.mu, self.order = origin, mu, order

    def run(self, filter: Filter) -> Move | None:
        """Search the line to that point, whose multipliers every trial point takes."""
        system, scaled, origin, mu = self.system, self.scaled, self.origin, self.mu
        if (end := self._solve(origin.rows)) is None:
            return None
        x, y, s, _ = self.limits.split(end)
        dx, order = x - origin.x, system.series.order
        system.ease_lift(origin, y - origin.y)
        descent = scaled.weight * float(origin.gradient @ dx)
        # The barrier's chord, since its tangent is far too steep at a slack near zero.
        filter.aim(origin, mu, descent - mu * float(np.log(s / origin.s).sum()))
        theta = min(1.0, RADIUS * (1 + largest(origin.x)) / largest(dx)) if dx.any() else 1.0
        least = min(max(filter.least_step(), least_share(origin.x, dx)), SHRINK[1] * theta)
        while theta > least:
            w = end.copy()
            if theta < 1:
                trial_x, _, trial_s, _ = self.limits.split(w)
                trial_x[:], trial_s[:] = origin.x + theta * dx, theta * s + (1 - theta) * origin.s
            if (point := scaled.visit(w)) is None:
                theta *= SHRINK[0]
                continue
            if filter.accepts(point, theta) and scaled.settle(point, mu):
                return Move(point, order, theta, "model")
            bend = system.bend(origin, point)
            if theta == 1 and (corrected := self._correct(point, bend, filter)) is not None:
                return Move(corrected, order, theta, "corrected")
            # The least point of the Lagrangian's parabola along the line.
            curvature = 2 * (point.f - origin.f - y @ bend - theta * descent) / theta**2
            lowest = dx @ system.hessian_product(dx) / curvature if curvature > 0 else 1.0
            theta = float(min(SHRINK[1] * theta, max(SHRINK[0] * theta, lowest)))
        return None

    def _correct(self, point: Iterate, bend: Array, filter: Filter) -> Iterate | None:
        """The second-order correction of a step that the rows' curvature spoils."""
        scaled, origin = self.scaled, self.origin
        if not (scaled.is_curved and 0 < point.infeasibility >= origin.infeasibility):
            return None
        w = self._solve(origin.rows + bend)
        if w is None or largest(w[: scaled.n] - point.x) > largest(point.x - origin.x):
            return None
        other = scaled.visit(w)
        if other is None or other.infeasibility >= point.infeasibility:
            return None
        return other if filter.accepts(other, 1.0) and scaled.settle(other, self.mu) else None

    def _solve(self, rows: Array) -> Array | None:
        """The central point, where the rows have the values `rows` at the origin.

        None if the model is not convex along the way, or seems infeasible.
        """
        system, scaled, origin, mu = self.system, self.scaled, self.origin, self.mu
        w = scaled.recentred(origin.w, max(mu, FIRST_PRODUCT * min(1.0, scaled.error(origin, 0.0))))
        x, y, s, z = self.limits.split(w)
        gradient, left = scaled.weight * origin.gradient, 1.0
        ceiling = GREATEST_MULTIPLIER * max(1.0, largest(gradient))
        system.demand(0.0)
        for _ in range(STEPS):
            if not system.factor(w):
                return None
            dx, A = x - origin.x, system.kkt.A
            pull = gradient + system.hessian_product(dx) - A.transposed_dot(y)
            direction, theta, target = self._step(
                w, self.limits.residual(w, pull, rows + A.dot(dx))
            )
            w += theta * direction
            left *= 1 - theta
            if not largest(y) < ceiling:
                return None
            if left < SOLVED and target == mu and largest(s * z - mu) <= CENTRED * mu:
                break
        return w if left < SOLVED else None

    def _step(self, w: Array, residual: Array) -> tuple[Array, float, float]:
        """A direction on the model's path, its length and its target."""
        limits, series = self.limits, self.system.series
        series.start(w, residual, 0.0)
        if not limits.pairs:
            return series[1], 1.0, self.mu
        direction, mean = series[1], mean_product(limits, w, w, 0.0, 0.0)
        reach = min(1.0, *line_reach(limits, w, direction))
        affine = mean_product(limits, w, direction, reach, reach)
        target = max(self.mu, mehrotra_target(mean, affine))
        if self.order > 1 and reach > SHORT_PROBE:
            series.extend(1, centring=target)
            direction = series.sum_of_terms()
        else:
            series.start(w, residual, target)
        keep = max(LEAST_KEEP, min(KEEP, target / mean))
        return direction, min(1.0, (1 - keep) * min(line_reach(limits, w, direction))), target
