"""The choice of each step's barrier parameter."""

from collections import deque
from typing import Protocol

import numpy as np

from extrapipm.nlp.scaled import Iterate, ScaledProblem, largest
from extrapipm.nlp.system import System
from extrapipm.path.barrier import mehrotra_target, monotone_target, probe

FIRST_MU = 0.1
MEMORY = 4  # iterates, of which a new one must have a smaller residual than the worst
PROGRESS = 0.9999  # by this factor
HOLD_SHARE = 0.8  # of the mean product, at which mu is held when there is no such progress
HELD_SOLVED = 10.0  # a held mu is lowered when the residual is this many times mu
HELD_KAPPA = 1.5
LEAST_SHARE = 1e-6  # of the mean product
GUARD = 1e-3  # mu stays above this share of the rest of the residual
NONCONVEX_SHARE = 0.5  # the same where the Hessian was shifted: far from a minimum, mu must stay
MODEL_SHARE = 1e-7  # of the squared residual, for steps on the quadratic model
MODEL_FLOOR = 0.1  # of the floor, since the model's products only come near their target


class Target(Protocol):
    def choose(self, system: System, point: Iterate, floor: float) -> float:
        """The next mu, at least `floor`. `system` holds the factors at `point`."""


class MonotoneTarget:
    """The paper's rule: mu stays until max |F_mu| <= mu."""

    def __init__(self, scaled: ScaledProblem, first: float | None, kappa: float) -> None:
        self.scaled, self.kappa, self.mu = scaled, kappa, first or FIRST_MU

    def choose(self, system: System, point: Iterate, floor: float) -> float:
        if not self.scaled.limits.pairs:
            return 0.0
        while self.mu > floor and self.scaled.error(point, self.mu) <= self.mu:
            self.mu = max(floor, monotone_target(self.mu, self.kappa))
        return self.mu


class AdaptiveTarget:
    """Mehrotra's rule while the residual keeps falling, and a fixed mu while it does not."""

    def __init__(self, scaled: ScaledProblem, first: float | None, is_cautious: bool) -> None:
        self.scaled, self.first, self.is_cautious = scaled, first, is_cautious
        self.mu, self.is_held = FIRST_MU, is_cautious
        self.recent: deque[float] = deque(maxlen=MEMORY)
        self.ceiling = np.inf

    def choose(self, system: System, point: Iterate, floor: float) -> float:
        scaled, limits = self.scaled, self.scaled.limits
        if not limits.pairs:
            return 0.0
        mean, error = point.mean_product(), scaled.error(point, 0.0)
        guard = GUARD * min(1.0, largest(point.residual[: limits.size - limits.pairs]))
        guard = min(guard, mean)
        if not self.recent:
            self.ceiling = max(mean, FIRST_MU)
        if self.first is not None:
            self.mu, self.first = self.first, None
        elif not self.is_cautious and (
            len(self.recent) < MEMORY or error < PROGRESS * max(self.recent)
        ):
            self.recent.append(error)
            share = LEAST_SHARE if system.is_convex else NONCONVEX_SHARE
            probed = mehrotra_target(mean, probe(system.series, point.w, point.residual))
            wanted = max(probed, share * mean, guard)
            self.mu, self.is_held = min(self.ceiling, wanted), False
        elif not self.is_held:
            self.mu, self.is_held = min(self.ceiling, max(HOLD_SHARE * mean, guard)), True
        elif scaled.error(point, self.mu) <= HELD_SOLVED * self.mu:
            self.mu = monotone_target(self.mu, HELD_KAPPA)
        self.mu = max(self.mu, floor)
        return self.mu


def model_target(mu: float, error: float, floor: float) -> float:
    """Small enough that the barrier does not slow a superlinear rate."""
    return max(MODEL_FLOOR * floor, min(mu, MODEL_SHARE * min(1.0, error) ** 2))
