"""Steps that lower the violation alone, for when the filter accepts no other.

They minimize |violation|^2 / (2 softness) with a barrier, by Newton's method with a damping term.
Rows that yield in proportion to their multipliers give that, with the loop's own KKT matrix.
"""

from collections.abc import Generator

import numpy as np

from extrapipm.nlp.curvature import Curvature, Hessian
from extrapipm.nlp.filter import Filter
from extrapipm.nlp.scaled import Iterate, ScaledProblem, largest
from extrapipm.nlp.step import KEEP, Move
from extrapipm.nlp.system import System
from extrapipm.path.boundary import line_reach

GAIN = 0.9  # the share of the infeasibility at which the loop may take over again
FIRST_MU = 1e-2  # both as shares of the merit function's size
LEAST_MU = 1e-10
MU_DECREASE = 0.1
FAST = 0.8  # Gauss-Newton steps go on while each leaves at most this share of the violation
ARMIJO = 1e-4
HALVINGS = 40
FIRST_DAMPING = 1e-4


class Restoration:
    def __init__(self, system: System, curvature: Curvature, point: Iterate) -> None:
        self.system, self.curvature = system, curvature
        self.scaled: ScaledProblem = system.scaled
        self.centre = point.x
        self.stiffness = 1 / np.maximum(1, np.abs(point.x)) ** 2
        self.softness = max(self.violation(point), point.infeasibility / np.sqrt(self.scaled.m))
        self.mu = FIRST_MU * self.softness / max(1, self.scaled.limits.pairs)

    def violation(self, point: Iterate) -> float:
        scaled = self.scaled
        misses = np.append(point.rows[scaled.equal] - scaled.equal_value, point.room.clip(max=0))
        return float(np.linalg.norm(misses))

    def merit(self, point: Iterate) -> float:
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
        drift = self.stiffness @ (point.x - self.centre) ** 2
        return float(softness * squares / 2 + mu * (drift / 2 - point.logs))

    def run(self, point: Iterate, filter: Filter) -> Generator[Move, None, tuple[Iterate, bool]]:
        """Yield each step. Return the last iterate, and whether the filter accepts it."""
        scaled, system = self.scaled, self.system
        limits, n, bounds = scaled.limits, scaled.n, scaled.bounds
        wanted, damping, is_slow = GAIN * point.infeasibility, FIRST_DAMPING, False
        point = scaled.with_multipliers(point, point.w.copy())
        point.z[:bounds] = self.mu / point.s[:bounds]
        while True:
            point = scaled.with_multipliers(point, point.w.copy())
            merit, violation = self.merit(point), self.violation(point)
            scaled.refresh(point)
            self.curvature.remember(point)
            hessian = self.curvature.at(point, 0.0) if is_slow else Hessian(self.curvature.blank())
            system.load(point, hessian)
            pull = point.pull - scaled.weight * point.gradient
            pull += self.mu * self.stiffness * (point.x - self.centre)
            residual = limits.residual(point.w, pull, point.rows)
            residual[n : limits.size - limits.pairs] = 0
            extra = np.append(
                (self.mu + damping * self.softness) * self.stiffness, np.zeros(scaled.m)
            )
            if not system.factor_convex(point.w, softness=self.softness, extra=extra):
                return point, False
            system.series.start(point.w, residual, self.mu)
            direction = system.series[1]
            dx, _, ds, dz = limits.split(direction)
            slope = pull @ dx - self.mu * (ds / point.s)[:bounds].sum()
            ds[bounds:] = dz[bounds:] = 0
            primal, dual = (min(1, (1 - KEEP) * r) for r in line_reach(limits, point.w, direction))
            least_mu = LEAST_MU * violation**2 / self.softness
            trial, theta = None, primal
            for _ in range(HALVINGS if -slope > least_mu else 0):
                trial = scaled.visit(point.w + theta * direction)
                if trial is not None and self.merit(trial) <= merit + ARMIJO * theta * slope:
                    trial.z[:bounds] = (point.z + dual * dz)[:bounds]
                    if scaled.differentiate(trial):
                        break
                trial, theta = None, theta / 2
            if trial is not None:
                damping = (
                    damping / 10 if theta == primal else max(damping, 1e-10) * 4 * primal / theta
                )
                point, is_slow = trial, self.violation(trial) > FAST * violation
                yield Move(point, 1, theta, "restoration")
                if point.infeasibility <= wanted and filter.admits(point):
                    return point, True
            elif not is_slow:
                is_slow = True
                continue
            if trial is None or -slope < self.mu * max(1, limits.pairs):
                if self.mu <= max(least_mu, 1e-30):
                    if trial is None:
                        return point, False
                else:
                    self.mu *= MU_DECREASE
