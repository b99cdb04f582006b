"""Trial points on the series at an iterate, with the nonlinear part of F fed back into it.

The products s z are the only nonlinear terms that cost no evaluation. The rest of F is sampled at
a trial point, and what its linear model missed there goes into the series' second term. Each such
sample raises the order of the step by one, up to p + 1 for p terms.
"""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.scaled import Iterate, largest
from extrapipm.nlp.system import System
from extrapipm.path.boundary import line_reach, taylor_reach

KEEP = 0.01  # the share of each slack and multiplier that a step leaves, until mu is smaller
LEAST_KEEP = 1e-14
KEEP_SIGMA = 0.3  # a slack need not shrink by much more than the products do


class Trial(NamedTuple):
    w: Array
    order: int
    theta: float


class Move(NamedTuple):
    """A step that was taken."""

    point: Iterate
    order: int
    theta: float
    kind: str


class Arc:
    """The series of `order` terms from `origin` towards mu. `system` holds the factors there."""

    def __init__(self, system: System, origin: Iterate, mu: float, order: int) -> None:
        self.system, self.scaled, self.series = system, system.scaled, system.series
        self.origin, self.mu, self.order = origin, mu, order
        sigma = mu / (origin.mean_product() or 1.0)
        self.keep = max(LEAST_KEEP, min(KEEP, max(mu, KEEP_SIGMA * sigma)))
        self.series.start(origin.w, origin.residual, mu)
        self.newton = self.series[1].copy()
        system.review(origin, self.newton)

    def slope(self) -> float:
        """Of the barrier function, along Newton's step."""
        dx, _, ds, _ = self.scaled.limits.split(self.newton)
        origin = self.origin
        return float(self.scaled.weight * (origin.gradient @ dx) - self.mu * (ds / origin.s).sum())

    def _reach(self, direction: Array) -> tuple[float, float]:
        primal, dual = line_reach(self.scaled.limits, self.origin.w, direction)
        return min(1.0, (1 - self.keep) * primal), min(1.0, (1 - self.keep) * dual)

    def line(self, direction: Array, share: float = 1.0, order: int = 1) -> Trial:
        """`share` of the longest step along a line. The multipliers z take their own length."""
        w, (primal, dual) = self.origin.w, self._reach(direction)
        trial = w + share * primal * direction
        z = slice(w.size - self.scaled.limits.pairs, None)
        trial[z] = w[z] + dual * direction[z]
        return Trial(trial, order, share * primal)

    def first(self) -> Trial:
        """The arc from what is known before any sample."""
        if self.scaled.problem.taylor is not None:
            self._extend_exactly()
        elif self.scaled.limits.pairs:
            self.series.extend(self.order - 1)
        return self._longest(min(self._reach(self.newton)), trusted=1)

    def predictor_corrector(self) -> Trial:
        """Mehrotra's step: the line through the affine step plus its second, centring term."""
        if not self.scaled.limits.pairs:
            return self.line(self.newton)
        self.series.start(self.origin.w, self.origin.residual, 0.0)
        self.series.extend(1, centring=self.mu)
        return self.line(self.series.sum_of_terms(), order=2)

    def bent(self, remainder: Array, theta: float) -> Trial:
        """The arc that cancels `remainder`, which was sampled at `theta`."""
        self.series.truncate(1)
        count = self.order - 1 if self.scaled.limits.pairs else 1
        self.series.extend(count, remainder=remainder / theta**2)
        return self._longest(0.0, trusted=2)

    def corrected_line(self, remainder: Array, theta: float) -> Trial:
        """The classical second-order correction of Newton's step."""
        correction = remainder / theta
        self.system.newton.solve(correction)
        return self.line(self.newton - correction)

    def _longest(self, reach: float, trusted: int) -> Trial:
        """The truncation that goes furthest, or Newton's line if none goes as far as `reach`.

        Past the `trusted` terms, one that has outgrown them shows that the series diverges.
        """
        best, norms = 1, self.series.norms()
        for order in range(self.series.order, 1, -1):
            theta, _ = taylor_reach(self.series, order, self.keep)
            if order > trusted and not norms[order - 1] * theta ** (order - 1) <= max(
                norms[:trusted]
            ):
                continue
            if theta > reach or (theta == reach and best == 1):
                best, reach = order, theta
            if theta == 1:
                break
        if best == 1:
            return self.line(self.newton)
        return Trial(self.series.point(reach, best), best, reach)

    def _extend_exactly(self) -> None:
        """Add terms from the problem's higher derivatives, until they begin to grow."""
        scaled, series, taylor = self.scaled, self.series, self.scaled.problem.taylor
        assert taylor is not None
        terms = [scaled.limits.split(term) for term in (self.origin.w, self.newton)]
        for q in range(2, self.order + 1):
            vs = [-scaled.row_scale * y for _, y, _, _ in terms]
            dual, rows = taylor([x for x, *_ in terms], scaled.weight, vs)
            series.extend(1, remainder=self._layout(dual, scaled.row_scale * rows))
            terms.append(scaled.limits.split(series[q]))
            if not largest(terms[q][0]) <= largest(terms[1][0]):
                series.truncate(q - 1)
                return

    def remainder(self, point: Iterate, with_gradient: bool) -> Array:
        """What the linear model at the origin misses of F at `point`, apart from the products."""
        origin, dual = self.origin, np.zeros(self.scaled.n)
        if with_gradient:
            dual = point.pull - self.scaled.pull(origin, point.y)
            dual -= self.system.hessian_product(point.x - origin.x)
        return self._layout(dual, self.system.bend(origin, point))

    def _layout(self, dual: Array, rows: Array) -> Array:
        """A residual from changes in the Lagrangian's gradient and in the rows."""
        scaled = self.scaled
        residual = np.zeros(scaled.limits.size)
        first, equalities, gaps, _ = scaled.limits.split(residual)
        first[:], equalities[scaled.equal] = dual, rows[scaled.equal]
        pairs = slice(scaled.bounds, None)
        gaps[pairs] = scaled.sign[pairs] * rows[scaled.index[pairs] - scaled.n]
        return residual
