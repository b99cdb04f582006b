"""One step from an iterate, by each strategy: the arc first, and else a search along a line."""

import numpy as np

from extrapipm.nlp.arc import Arc, Move, Trial
from extrapipm.nlp.filter import Filter
from extrapipm.nlp.optimality import OptimalityTest
from extrapipm.nlp.scaled import Iterate, largest, least_share

CORRECTIONS = 4  # second-order ones, of a rejected trial point
CORRECTION_GAIN = 0.99  # the most infeasibility that each may leave
CRAWL = 0.2  # a line cut to this share is bent, for another try
RESIDUAL_GAIN = 0.99  # the same for the residual, in a step that the filter does not judge

# A sample costs a gradient, so it is taken only where it is likely to save an iteration.
SAMPLE_THETA = 0.5  # after a step at least this long,
SAMPLE_NEED = 0.3  # whose remainder is at least this share of what is left of F,
SAMPLE_RATIO = 1.0  # and whose correction is at most this multiple of the step


class Search:
    """The steps along one `Arc`. Each gives None if the filter accepts no trial point."""

    def __init__(self, arc: Arc, filter: Filter) -> None:
        self.arc, self.filter = arc, filter
        self.scaled, self.origin, self.mu = arc.scaled, arc.origin, arc.mu
        filter.aim(arc.origin, arc.mu, arc.slope())

    def adaptive(self, samples: int, test: OptimalityTest) -> Move | None:
        trial = self.arc.first()
        move = self._attempt(trial, "newton" if trial.order == 1 else "taylor")
        if move is None:
            return self._backtrack(0.5 if trial.order == 1 else 1.0)
        for _ in range(samples):
            if test.passes(move.point) or (better := self._sample(move)) is None:
                break
            move, before = better, self.scaled.distance(move.point, self.mu)
            if self.scaled.distance(move.point, self.mu) > before:
                break
        return move

    def mehrotra(self) -> Move | None:
        trial = self.arc.predictor_corrector()
        return self._attempt(trial, "mehrotra", straight=True) or self._backtrack(1.0)

    def monotone(self, samples: int) -> Move | None:
        """The paper's inner step: the better of the extrapolated point and Newton's."""
        scaled, mu = self.scaled, self.mu
        move = self.extrapolate(samples) if self.arc.order > 1 else None
        if move is not None and scaled.error(move.point, mu) <= mu:
            return move
        if move is not None and not self.filter.accepts(move.point, move.theta):
            move = None
        newton = self._attempt(self.arc.line(self.arc.newton), "newton", straight=True)
        moves = [each for each in (move, newton or self._backtrack(0.5)) if each is not None]
        return min(moves, key=lambda each: scaled.distance(each.point, mu), default=None)

    def extrapolate(self, samples: int) -> Move | None:
        """The point on the arc after all of the samples, unjudged."""
        trial, move = self.arc.first(), None
        for left in range(samples, -1, -1):
            point = self.scaled.visit(trial.w)
            if point is None or not trial.theta or not self.scaled.settle(point, self.mu):
                break
            move = Move(point, trial.order, trial.theta, "sampled" if move else "taylor")
            if left:
                trial = self.arc.bent(self.arc.remainder(point, with_gradient=True), trial.theta)
        return move

    def force(self) -> Move | None:
        """Newton's longest step, if it lowers the residual: rounding can blind the filter."""
        scaled, trial = self.scaled, self.arc.line(self.arc.newton)
        point = scaled.visit(trial.w)
        if point is None or point.is_far_above(self.origin) or not scaled.settle(point, self.mu):
            return None
        gain = scaled.distance(point, self.mu) < RESIDUAL_GAIN * scaled.distance(
            self.origin, self.mu
        )
        return Move(point, 1, trial.theta, "newton") if gain else None

    def _attempt(self, trial: Trial, kind: str, straight: bool = False) -> Move | None:
        """Try a point, and if the rows' curvature spoils it, correct it from their values."""
        scaled, arc, length = self.scaled, self.arc, trial.theta
        least, most = self.origin.infeasibility, np.inf
        for _ in range(1 + CORRECTIONS):
            point = scaled.visit(trial.w) if trial.theta else None
            if point is None:
                break
            if self.filter.accepts(point, length):
                is_finite = scaled.settle(point, self.mu)
                return Move(point, trial.order, trial.theta, kind) if is_finite else None
            if not (scaled.is_curved and least <= point.infeasibility < most):
                break
            least, most, kind = 0.0, CORRECTION_GAIN * point.infeasibility, "corrected"
            correct = arc.corrected_line if straight or arc.order == 1 else arc.bent
            trial = correct(arc.remainder(point, with_gradient=False), trial.theta)
        return None

    def _sample(self, move: Move) -> Move | None:
        """The step again, with the remainder at its end fed back, if that is worth a gradient."""
        scaled, mu, point, theta = self.scaled, self.mu, move.point, move.theta
        if theta < SAMPLE_THETA:
            return None
        remainder = self.arc.remainder(point, with_gradient=True)
        if np.sqrt(remainder @ remainder) < SAMPLE_NEED * max(scaled.distance(point, mu), mu):
            return None
        trial = self.arc.bent(remainder, theta)
        change, step = largest(trial.w[: scaled.n] - point.x), largest(point.x - self.origin.x)
        if trial.theta < SAMPLE_THETA * theta or not change <= SAMPLE_RATIO * step:
            return None
        better = scaled.visit(trial.w)
        if better is None or not self.filter.accepts(better, theta):
            return None
        if self.filter.dominates(point, better) or not scaled.settle(better, mu):
            return None
        return Move(better, trial.order, trial.theta, "sampled")

    def _backtrack(self, share: float) -> Move | None:
        """Halve Newton's step, from `share` of the longest."""
        scaled, newton = self.scaled, self.arc.newton
        least = max(self.filter.least_step(), least_share(self.origin.x, newton[: scaled.n]))
        while (trial := self.arc.line(newton, share)).theta > least:
            point = scaled.visit(trial.w)
            if point is not None and self.filter.accepts(point, trial.theta):
                if share < CRAWL and (move := self._follow_rows(point, trial.theta)) is not None:
                    return move
                if scaled.settle(point, self.mu):
                    return Move(point, 1, trial.theta, "newton")
            share /= 2
        return None

    def _follow_rows(self, point: Iterate, theta: float) -> Move | None:
        """A short step shows how the rows bend, and an arc that bends with them goes further."""
        scaled, arc = self.scaled, self.arc
        if not scaled.is_curved or arc.order == 1:
            return None
        _, order, length = arc.bent(arc.remainder(point, with_gradient=False), theta)
        while order > 1 and length > theta:
            further = scaled.visit(arc.series.point(length, order))
            is_better = further is not None and not self.filter.dominates(point, further)
            if further is not None and is_better and self.filter.accepts(further, length):
                is_finite = scaled.settle(further, self.mu)
                return Move(further, order, length, "corrected") if is_finite else None
            length /= 2
        return None
