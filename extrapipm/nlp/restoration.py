"""Steps that lower the violation alone, for when the filter accepts no other.

They minimize |violation|^2 / (2 softness) with a barrier, by Newton's method with a damping term.
Rows that yield in proportion to their multipliers give that, with the loop's own KKT matrix.
"""

from collections.abc import Iterator

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.arc import KEEP, Move
from extrapipm.nlp.curvature import Curvature
from extrapipm.nlp.scaled import SMALLEST, Iterate
from extrapipm.nlp.system import System
from extrapipm.path.boundary import line_reach

GAIN = 0.5  # the share of the infeasibility at which the loop may take over again
FIRST_MU = 1e-2  # both as shares of the merit function's size
LEAST_MU = 1e-10
MU_DECREASE = 0.1
FAST = 0.8  # Gauss-Newton steps go on while each leaves at most this share of the violation
ARMIJO = 1e-4
HALVINGS = 40
FIRST_DAMPING = 1e-4
LEAST_DAMPING = 1e-10
UNDAMPED = 1e-30
DAMPING_CHANGE = 5.0
WINDOW = 30  # steps in which the violation must fall by CREEP, or the phase gives up
CREEP = 0.99


class Restoration:
    def __init__(self, system: System, curvature: Curvature, point: Iterate) -> None:
        self.system, self.curvature, self.scaled = system, curvature, system.scaled
        self.first, self.damping = point, FIRST_DAMPING
        self.stiffness = 1 / np.maximum(1, np.abs(point.x)) ** 2
        self.softness = max(self._violation(point), SMALLEST)
        self.mu = FIRST_MU * self.softness / max(1, self.scaled.limits.pairs)

    def has_gained(self, point: Iterate) -> bool:
        return point.infeasibility <= GAIN * self.first.infeasibility

    def moves(self) -> Iterator[Move]:
        """Each step, until the violation is at a local minimum."""
        scaled, bounds = self.scaled, self.scaled.bounds
        point = scaled.with_multipliers(self.first, self.first.w.copy())
        if self.first.is_on_limits:
            point.s[:bounds] = point.s[:bounds].clip(LEAST_MU)
        point.z[:bounds] = self.mu / point.s[:bounds]
        history, is_slow = [self._violation(point)], False
        while len(history) <= WINDOW or history[-1] < CREEP * history[-WINDOW]:
            negligible = LEAST_MU * self.softness * max(history[-1] / self.softness, LEAST_MU) ** 2
            move, promised = self._step(point, is_slow, negligible)
            if move is not None:
                point = move.point
                history.append(self._violation(point))
                is_slow = history[-1] > FAST * history[-2]
                yield move
            elif not is_slow:
                is_slow = True
                continue
            if move is None and not self.mu > negligible:
                if (move := self._leap(point, negligible)) is None:
                    return
                point, is_slow = move.point, False
                history.append(self._violation(point))
                yield move
                continue
            if move is None or promised < self.mu * max(1, scaled.limits.pairs):
                self.mu = max(MU_DECREASE * self.mu, MU_DECREASE * negligible)

    def _leap(self, point: Iterate, negligible: float) -> Move | None:
        """An undamped step: the damping hides a way down if x must grow by many powers of ten."""
        self.mu, self.damping = UNDAMPED * self.softness, UNDAMPED
        move, _ = self._step(point, False, negligible)
        is_real = move is not None and self._violation(move.point) < CREEP * self._violation(point)
        return move if is_real else None

    def _violation(self, point: Iterate) -> float:
        scaled = self.scaled
        misses = np.append(point.rows[scaled.equal] - scaled.equal_value, point.room.clip(max=0))
        return float(np.linalg.norm(misses))

    def _merit(self, point: Iterate) -> float:
        """Give the rows their best slacks and multipliers, and return the function's value."""
        scaled, softness, mu = self.scaled, self.softness, self.mu
        rows = slice(scaled.bounds, None)
        room = point.room[rows]
        larger = (np.abs(room) + np.sqrt(room**2 + 4 * softness * mu)) / 2
        point.s[rows] = np.where(room > 0, larger, softness * mu / larger)
        point.z[rows] = mu / point.s[rows]
        point.y[scaled.equal] = (scaled.equal_value - point.rows[scaled.equal]) / softness
        scaled.measure(point)
        squares = point.z[rows] @ point.z[rows] + point.y[scaled.equal] @ point.y[scaled.equal]
        drift = self.stiffness @ (point.x - self.first.x) ** 2
        return float(softness * squares / 2 + mu * (drift / 2 - point.logs))

    def _direction(self, point: Iterate, is_slow: bool) -> tuple[Array, float] | None:
        """Newton's step if progress is slow, else Gauss and Newton's, and the slope along it."""
        scaled, system, curvature = self.scaled, self.system, self.curvature
        limits, bounds = scaled.limits, scaled.bounds
        scaled.refresh(point)
        curvature.remember(point)
        system.load(point, curvature.at(point, 0.0) if is_slow else curvature.blank())
        extra = np.zeros(scaled.n + scaled.m)
        extra[: scaled.n] = (self.mu + self.damping * self.softness) * self.stiffness
        if not system.factor_convex(point.w, softness=self.softness, extra=extra):
            return None
        pull = scaled.pull(point, point.y, 0.0) + self.mu * self.stiffness * (
            point.x - self.first.x
        )
        residual = limits.residual(point.w, pull, point.rows)
        residual[scaled.n : limits.size - limits.pairs] = 0
        system.series.start(point.w, residual, self.mu)
        direction = system.series[1].copy()
        dx, _, ds, dz = limits.split(direction)
        ds[bounds:] = dz[bounds:] = 0  # `_merit` sets the rows' own
        return direction, float(pull @ dx - self.mu * (ds / point.s).sum())

    def _step(self, point: Iterate, is_slow: bool, negligible: float) -> tuple[Move | None, float]:
        """The step if one lowers the merit function, and the decrease that was promised."""
        scaled, bounds = self.scaled, self.scaled.bounds
        point = scaled.with_multipliers(point, point.w.copy())
        merit = self._merit(point)
        direction, slope = self._direction(point, is_slow) or (point.w, 0.0)
        if not -slope > negligible:
            return None, 0.0
        reaches = line_reach(scaled.limits, point.w, direction)
        longest, dual = (min(1.0, (1 - KEEP) * reach) for reach in reaches)
        for halvings in range(HALVINGS):
            theta = longest / 2**halvings
            trial = scaled.visit(point.w + theta * direction)
            if trial is None or not self._merit(trial) < merit + ARMIJO * theta * slope:
                continue
            trial.z[:bounds] = (point.z + dual * scaled.limits.split(direction)[3])[:bounds]
            if scaled.differentiate(trial):
                if halvings:
                    self.damping = max(self.damping, LEAST_DAMPING) * DAMPING_CHANGE * 2**halvings
                else:
                    self.damping /= DAMPING_CHANGE
                return Move(trial, 1, theta, "restoration"), -slope
        return None, 0.0
