"""Newton's step on a guess of the active limits, which meets them exactly."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.nlp.optimality import OptimalityTest
from extrapipm.nlp.scaled import SMALLEST, Iterate
from extrapipm.nlp.system import System

RIGID = 1e-25  # s / z of an active limit, and z / s of an inactive one
GUESSES = 3  # factorizations, each of which moves the limits that the last got wrong
LIFT = 1e-10  # makes a direction without curvature solvable
OVERSHOOT = 1e-12  # of an inactive limit, which counts as rounding


class ActiveSet:
    """Steps from `point` with the derivatives that `system` holds."""

    def __init__(self, system: System, test: OptimalityTest, point: Iterate) -> None:
        self.system, self.scaled, self.test, self.point = system, system.scaled, test, point
        self.active: Mask = point.s < point.z

    def step(self, samples: int) -> Iterate | None:
        """The point after the step. None if no guess is consistent, or the point is undefined."""
        self.system.demand(0.0)
        w = self._guess()
        point = None if w is None else self._evaluate(w)
        for _ in range(samples):
            if point is None or self.test.passes(point):
                break
            w = self._solve(point)
            again = None if self._contradicted(w).any() else self._evaluate(w)
            if again is None or self.test.worst(again) >= self.test.worst(point):
                break
            point = again
        return point

    def _guess(self) -> Array | None:
        limits = self.scaled.limits
        for _ in range(GUESSES):
            weights = np.ones(limits.size)
            _, _, s, z = limits.split(weights)
            s[self.active] = z[~self.active] = RIGID
            if not (self.system.factor(weights) or self.system.factor(weights, LIFT)):
                break
            w = self._solve(self.point)
            wrong = self._contradicted(w)
            if not wrong.any():
                return w
            self.active = self.active ^ wrong
        return None

    def _contradicted(self, w: Array) -> Mask:
        _, _, s, z = self.scaled.limits.split(w)
        return np.where(self.active, z < -self.test.atol / 2, s < -OVERSHOOT)

    def _solve(self, point: Iterate) -> Array:
        system, scaled, active = self.system, self.scaled, self.active
        w = point.w.copy()
        x, y, s, z = scaled.limits.split(w)
        # Moving to the bounds first keeps their huge weights out of the right-hand side.
        held = np.flatnonzero(active[: scaled.bounds])
        x[scaled.index[held]] = scaled.limit[held]
        dx = x - point.x
        rows = point.rows + system.kkt.A.dot(dx)
        s[:], z[~active] = np.where(active, 0, scaled.room(x, rows)), 0
        scaled.limits.align(w)
        step = -scaled.limits.residual(w, scaled.pull(point, y) + system.hessian_product(dx), rows)
        system.newton.solve(step)
        w += step
        x[scaled.index[held]] = scaled.limit[held]
        s[:] = scaled.room(x, rows + system.kkt.A.dot(step[: scaled.n]))
        return w

    def _evaluate(self, w: Array) -> Iterate | None:
        scaled, active, bounds = self.scaled, self.active, self.scaled.bounds
        point = Iterate(scaled.limits, w)
        point.is_on_limits = True
        if not scaled.evaluate(point):
            return None
        point.s[:] = np.where(active, SMALLEST, point.room.clip(SMALLEST))
        point.z[:] = np.where(active, point.z.clip(0), 0)
        scaled.measure(point)
        if not scaled.differentiate(point):
            return None
        fitted = scaled.sign[:bounds] * point.pull[scaled.index[:bounds]]
        point.z[:bounds] = np.where(active[:bounds], fitted.clip(0), 0)
        scaled.refresh(point)
        return point
