"""One step: the arc of the series first, improved by samples, and else a line search."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.filter import Filter
from extrapipm.nlp.scaled import Iterate, largest
from extrapipm.nlp.system import System
from extrapipm.path.boundary import line_reach, taylor_reach

KEEP = 0.01  # the share of each slack and multiplier that a step leaves, until mu is smaller
LEAST_KEEP = 1e-14
CORRECTIONS = 4  # second-order ones, of a rejected trial point
CORRECTION_GAIN = 0.99
SPREAD = 1e10  # how far a multiplier may be from mu / s
TINY_STEP = 10 * np.finfo(float).eps
ARC_SHARE = 1.0
SAMPLE_THETA = 0.5
SAMPLE_RATIO = 1.0
SAMPLE_NEED = 0.3
SAMPLE_BOTH = 0


class Move(NamedTuple):
    point: Iterate
    order: int
    theta: float
    kind: str


class Trial(NamedTuple):
    w: Array
    order: int
    theta: float


class Stepper:
    """Steps from an iterate at which `system` has been factored."""

    def __init__(self, system: System, filter: Filter, order: int, samples: int) -> None:
        self.system, self.scaled, self.series = system, system.scaled, system.series
        self.filter, self.order, self.samples = filter, order, samples
        self.origin, self.mu, self.keep = filter.origin, 0.0, KEEP
        self.norms: list[float] = []
        self.is_solved = lambda point: False

    def aim(self, point: Iterate, mu: float) -> None:
        """Compute Newton's step towards mu."""
        self.origin, self.mu = point, mu
        self.keep = max(LEAST_KEEP, min(KEEP, mu))
        self.series.start(point.w, point.residual, mu)
        self.filter.aim(point, mu, self.slope(self.series[1]))

    def slope(self, direction: Array) -> float:
        """Of the barrier function."""
        dx, _, ds, _ = self.scaled.limits.split(direction)
        point = self.origin
        return float(self.scaled.weight * (point.gradient @ dx) - self.mu * (ds / point.s).sum())

    def advance(self) -> Move | None:
        trial = self.arc()
        self.norms = self.series.norms()
        point = self.scaled.visit(trial.w)
        if point is not None and not self.filter.accepts(point, trial.theta):
            move = self.correct(point, trial)
        elif point is not None and self.settle(point):
            move = Move(point, trial.order, trial.theta, "newton" if trial.order == 1 else "taylor")
        else:
            move = None
        if move is None:
            return self.backtrack(self.series[1], tried=trial.order == 1)
        move = self.sample(move)
        self.filter.leave(move.theta)
        return move

    def line(self, direction: Array, share: float = 1.0) -> Trial:
        """`share` of the longest step along a line. The multipliers z take their own length."""
        limits, w = self.scaled.limits, self.origin.w
        primal, dual = (min(1.0, (1 - self.keep) * r) for r in line_reach(limits, w, direction))
        trial = w + share * primal * direction
        z = slice(limits.size - limits.pairs, None)
        trial[z] = w[z] + dual * direction[z]
        return Trial(trial, 1, share * primal)

    def arc(self, remainder: Array | None = None) -> Trial:
        """The best truncation of the series, with `remainder` in its second term."""
        series, limits = self.series, self.scaled.limits
        series.truncate(1)
        if self.order == 1 or (remainder is None and not limits.pairs):
            return self.line(series[1])
        series.extend(self.order - 1 if limits.pairs else 1, remainder=remainder)
        best, reach = 1, 0.0
        if remainder is None:
            reach = ARC_SHARE * min(
                1.0, (1 - self.keep) * min(line_reach(limits, self.origin.w, series[1]))
            )
        for order in range(2, series.order + 1):
            both, _ = taylor_reach(series, order, self.keep)
            if both >= reach:
                best, reach = order, both
        if best == 1:
            return self.line(series[1])
        return Trial(series.point(reach, best), best, reach)

    def settle(self, point: Iterate) -> bool:
        """Make an accepted trial point an iterate, if its derivatives are finite."""
        if self.mu:
            central = self.mu / point.s
            np.clip(point.z, central / SPREAD, central * SPREAD, out=point.z)
        return self.scaled.differentiate(point)

    def remainder(self, point: Iterate, with_gradient: bool) -> Array:
        """What the linear model at the origin misses of F at `point`, apart from the products."""
        scaled, origin = self.scaled, self.origin
        dx = point.x - origin.x
        remainder = np.zeros(scaled.limits.size)
        dual, equalities, gaps, _ = scaled.limits.split(remainder)
        bend = point.rows - origin.rows - self.system.kkt.A.dot(dx)
        bend[scaled.problem.linear] = 0
        equalities[scaled.equal] = bend[scaled.equal]
        rows = slice(scaled.bounds, None)
        gaps[rows] = scaled.sign[rows] * bend[scaled.index[rows] - scaled.n]
        if with_gradient:
            dual[:] = point.pull - scaled.pull(origin, point.y) - self.system.hessian_product(dx)
        return remainder

    def correct(self, point: Iterate, trial: Trial) -> Move | None:
        """Bend a rejected step back to the rows, from their values alone."""
        if not self.scaled.is_curved or point.infeasibility < self.origin.infeasibility:
            return None
        theta = trial.theta
        for _ in range(CORRECTIONS):
            remainder = self.remainder(point, with_gradient=False)
            if self.order == 1:
                self.system.newton.solve(remainder)
                trial = self.line(self.series[1] - remainder / trial.theta)
            else:
                trial = self.arc(remainder / trial.theta**2)
            before, corrected = point.infeasibility, self.scaled.visit(trial.w)
            if corrected is None or not trial.theta:
                return None
            point = corrected
            if self.filter.accepts(point, theta):
                return (
                    Move(point, trial.order, trial.theta, "corrected")
                    if self.settle(point)
                    else None
                )
            if point.infeasibility > CORRECTION_GAIN * before:
                return None
        return None

    def sample(self, move: Move) -> Move:
        """Feed the remainder at the new point back into the series, while that pays."""
        scaled = self.scaled
        for _ in range(self.samples):
            point, theta = move.point, move.theta
            if theta < SAMPLE_THETA or self.is_solved(point):
                break
            remainder = self.remainder(point, with_gradient=True)
            distance = scaled.distance(point, self.mu)
            if np.sqrt(remainder @ remainder) < SAMPLE_NEED * max(distance, self.mu):
                break
            trial = self.arc(remainder / theta**2)
            change = largest(trial.w[: scaled.n] - point.x)
            if trial.theta < SAMPLE_THETA * theta or change > SAMPLE_RATIO * largest(
                point.x - self.origin.x
            ):
                break
            better = scaled.visit(trial.w)
            if better is None or not self.filter.accepts(better, theta):
                break
            if (
                better.infeasibility > point.infeasibility
                and better.barrier(self.mu) > point.barrier(self.mu)
                and not SAMPLE_BOTH
            ):
                break
            if not self.settle(better):
                break
            move = Move(better, trial.order, trial.theta, "sampled")
            if scaled.distance(better, self.mu) > distance:
                break
        return move

    def backtrack(self, direction: Array, tried: bool) -> Move | None:
        """Halve the step along a line until the filter accepts it."""
        origin, least = self.origin, self.filter.least_step()
        size = largest(direction[: origin.x.size] / (np.abs(origin.x) + TINY_STEP))
        share = 0.5 if tried else 1.0
        while True:
            trial = self.line(direction, share)
            if not (trial.theta > least and trial.theta * size > TINY_STEP):
                return None
            point = self.scaled.visit(trial.w)
            if point is not None and self.filter.accepts(point, trial.theta) and self.settle(point):
                self.filter.leave(trial.theta)
                return Move(point, 1, trial.theta, "newton")
            share /= 2

    def force(self) -> Move | None:
        """Newton's longest step, if it lowers the residual: rounding can blind the filter."""
        trial = self.line(self.series[1])
        point = self.scaled.visit(trial.w)
        if point is None or not self.settle(point):
            return None
        if self.scaled.distance(point, self.mu) > FORCE * self.scaled.distance(
            self.origin, self.mu
        ):
            return None
        return Move(point, 1, trial.theta, "newton")


FORCE = 0.99
