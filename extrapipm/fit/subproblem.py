"""The step of a linear model within its limits and a trust region."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from extrapipm.arrays import Array
from extrapipm.core.precision import EPSILON
from extrapipm.fit.systems import System

EXCHANGES = 8  # of the active set, before the QP method is asked for it
DAMPINGS = 20  # the most that are tried for one radius
RADIUS_TOLERANCE = 0.2
ROUNDINGS = 100

LinearFit = Callable[..., Any]  # `lsqlin`


class Subproblem:
    """Minimize |J p + b|^2 / 2 with lower <= (p, A p) <= upper.

    `side` is -1 or 1 for the entries held at their lower or upper limit, and 0 for the rest. It
    starts as a guess, and follows the last minimum.
    """

    def __init__(
        self, system: System, limits: tuple[Array, Array] | None, side: Array, linear_fit: LinearFit
    ) -> None:
        self.system, self.limits, self.linear_fit = system, limits, linear_fit
        self.multipliers = np.zeros(side.size)
        self.hold(side)

    def hold(self, side: Array) -> None:
        self.side = side
        targets = (
            side
            if self.limits is None or not np.count_nonzero(side)
            else np.where(side < 0, *self.limits)
        )
        self.system.hold(side != 0, targets)

    def values(self, p: Array) -> Array:
        return p if p.size == self.side.size else np.concatenate((p, self.system.A @ p))

    def decrease(self, p: Array) -> float:
        change = self.system.J @ p
        return -float(change @ (self.system.b + change / 2))

    def longest(self, p: Array) -> float:
        """The multiple of a feasible step that meets a limit."""
        if self.limits is None:
            return math.inf
        values, rounding = self.values(p), ROUNDINGS * EPSILON * math.sqrt(p @ p)
        multiples = np.where(values < 0, *self.limits) / values
        return max(1.0, float(multiples.min(where=np.abs(values) > rounding, initial=math.inf)))

    def keeps_rows(self, p: Array) -> bool:
        """Whether it violates no row by more than p = 0 does. Bounds are kept by clipping."""
        if self.limits is None or p.size == self.side.size:
            return True
        lower, upper = (limit[p.size :] for limit in self.limits)
        rows, rounding = self.system.A @ p, ROUNDINGS * EPSILON * math.sqrt(p @ p)
        excess = np.maximum(np.minimum(lower, 0) - rows, rows - np.maximum(upper, 0))
        return bool((excess <= rounding).all())

    def step(self, radius: float, damping: float) -> tuple[Array, float]:
        """The minimum within the radius, roughly, and its damping, by Moré's iteration."""
        low, high, is_zero_open = 0.0, math.inf, True
        for _ in range(DAMPINGS):
            p, used = self.minimize(damping), damping
            length = math.sqrt(p @ p)
            if not abs(length - radius) > RADIUS_TOLERANCE * radius or (
                length < radius and not used
            ):
                break
            low, high = (damping, high) if length > radius else (low, damping)
            is_zero_open &= length < radius
            if (slope := float(p @ self.system.solve(p, damping))) > 0:
                damping += (length / radius - 1) * length * length / slope
            if damping <= 0 and is_zero_open:
                damping = 0.0
            elif not low < damping < high:  # the face has changed, or is a vertex
                if high < math.inf:
                    damping = max(math.sqrt(low * high), high / 1000)
                else:
                    damping = max(10 * low, float(np.linalg.norm(self.system.b)) / radius / 1000)
                if is_zero_open and not slope > 0:
                    damping = 0.0
        return p, used

    def minimize(self, damping: float) -> Array:
        """By Hintermüller, Ito and Kunisch's active-set method, which as a rule needs one face."""
        p = self.system.minimize(damping)
        if self.limits is None:
            return p
        for _ in range(EXCHANGES):
            if (side := self.better_side(p, damping)) is None:
                return p
            if np.array_equal(side, self.side):
                break
            self.hold(side)
            p = self.system.minimize(damping)
        return self.minimize_as_qp(damping)

    def better_side(self, p: Array, damping: float) -> Array | None:
        """Hold the limits that p crosses, and free those with wrong signs. None if optimal."""
        assert self.limits is not None
        (lower, upper), system, values = self.limits, self.system, self.values(p)
        rounding = ROUNDINGS * EPSILON * math.sqrt(p @ p)
        below, above = values < lower - rounding, values > upper + rounding
        is_wrong, self.multipliers = below | above, np.zeros(values.size)
        if np.count_nonzero(self.side):
            gradient = (system.J @ p + system.b) @ system.J + damping * p
            if values.size > p.size:
                self.multipliers[p.size :] = v = system.row_multipliers(gradient)
                gradient += v @ system.A
            self.multipliers[: p.size] = np.where(self.side[: p.size], -gradient, 0.0)
            is_wrong |= (self.multipliers * self.side < -rounding) & (lower < upper)
        if not np.count_nonzero(is_wrong):
            return None
        return np.where(is_wrong, above * 1.0 - below, self.side)

    def minimize_as_qp(self, damping: float) -> Array:
        """NaN if that fails, as it does where the limits contradict each other."""
        assert self.limits is not None
        (lower, upper), system = self.limits, self.system
        J, A, n = system.J, system.A, system.J.shape[1]
        size = max(np.linalg.norm(system.b) / (1 + damping), lower.max(), -upper.min()) or 1.0
        lower, upper, weight = lower / size, upper / size, 1 / math.sqrt(1 + damping)
        stack = np.vstack if isinstance(J, np.ndarray) else sparse.vstack
        identity = np.eye(n) if isinstance(J, np.ndarray) else sparse.eye(n)
        C = weight * stack([J, math.sqrt(damping) * identity])
        d = np.concatenate((-weight / size * system.b, np.zeros(n)))
        is_equality = lower[n:] == upper[n:]
        tops, bottoms = (np.isfinite(limit[n:]) & ~is_equality for limit in (upper, lower))
        rows = stack([A[tops], -A[bottoms]]), np.r_[upper[n:][tops], -lower[n:][bottoms]]
        result = self.linear_fit(
            C, d, *rows, A[is_equality], upper[n:][is_equality], lower[:n], upper[:n]
        )
        if not result.success:
            return np.full(n, np.nan)
        found, v = result.lagrange, np.zeros(tops.size)
        v[is_equality] = found.eqlin
        v[tops] += found.ineqlin[: tops.sum()]
        v[bottoms] -= found.ineqlin[tops.sum() :]
        multipliers, values = np.r_[found.upper - found.lower, v], self.values(result.x)
        side = (multipliers > upper - values) * 1.0 - (-multipliers > values - lower)
        self.hold(np.where(lower == upper, 1.0, side))
        if self.better_side(p := system.minimize(damping), damping) is None:
            return p
        self.multipliers = multipliers * (self.side != 0) * size * (1 + damping)
        return size * result.x
