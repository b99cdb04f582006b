"""The choice of each step's barrier parameter."""

from collections import deque

import numpy as np

from extrapipm.nlp.scaled import Iterate, ScaledProblem, largest
from extrapipm.path.barrier import mehrotra_target, monotone_target
from extrapipm.path.boundary import line_reach, mean_product
from extrapipm.path.series import Series

FIRST_MU = 0.1
GUARD = 1e-3
GUARD_POWER = 1.0
MEMORY = 4
SOLVED = 10.0
HOLD_SHARE = 0.8
LEAST_SIGMA = 1e-6
MAXSIGMA = 1.0


class MonotoneTarget:
    """The paper's rule: mu stays until max |F_mu| <= mu."""

    def __init__(self, scaled: ScaledProblem, kappa: float, first: float) -> None:
        self.scaled, self.kappa, self.mu = scaled, kappa, first

    def choose(self, series: Series, point: Iterate, floor: float) -> float:
        while self.mu > floor and self.scaled.error(point, self.mu) <= self.mu:
            self.mu = max(floor, monotone_target(self.mu, self.kappa))
        return self.mu

    def hold(self, mu: float) -> None:
        self.mu = mu


class AdaptiveTarget:
    """Mehrotra's rule while the residual keeps falling, and a fixed mu while it does not."""

    def __init__(self, scaled: ScaledProblem, first: float | None) -> None:
        self.scaled, self.first = scaled, first
        self.mu, self.is_held = 0.0, False
        self.recent: deque[float] = deque(maxlen=MEMORY)
        self.ceiling = np.inf

    def choose(self, series: Series, point: Iterate, floor: float) -> float:
        scaled, limits = self.scaled, self.scaled.limits
        if not limits.pairs:
            return 0.0
        mean, error = point.mean_product(), scaled.error(point, 0.0)
        if not self.recent:
            self.ceiling = max(mean, FIRST_MU)
        if len(self.recent) < MEMORY or error < 0.9999 * max(self.recent):
            self.recent.append(error)
            self.is_held = False
        elif not self.is_held:
            self.hold(min(self.ceiling, max(HOLD_SHARE * mean, self._guard(point))))
        elif scaled.error(point, self.mu) <= SOLVED * self.mu:
            self.mu = min(0.2 * self.mu, self.mu**1.5)
        if self.first is not None:
            self.mu, self.first = self.first, None
        elif not self.is_held:
            series.start(point.w, point.residual, 0.0)
            primal, dual = line_reach(limits, point.w, series[1])
            affine = mean_product(limits, point.w, series[1], min(1, primal), min(1, dual))
            self.mu = max(mehrotra_target(mean, affine), LEAST_SIGMA * mean)
            self.mu = min(self.mu, MAXSIGMA * mean)
            self.mu = min(self.ceiling, max(self.mu, self._guard(point)))
        self.mu = max(self.mu, floor)
        return self.mu

    def _guard(self, point: Iterate) -> float:
        limits = self.scaled.limits
        error = largest(point.residual[: limits.size - limits.pairs])
        return min(GUARD * min(error, 1) ** GUARD_POWER, CAP * point.mean_product())

    def hold(self, mu: float) -> None:
        self.mu, self.is_held = mu, True


CAP = 1.0
