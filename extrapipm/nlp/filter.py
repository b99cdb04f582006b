"""Wächter and Biegler's filter, which judges trial points by infeasibility and barrier function."""

import numpy as np

from extrapipm.nlp.scaled import ROUNDING, Iterate

INFEASIBILITY_MARGIN = 1e-5
BARRIER_MARGIN = 1e-8
ARMIJO = 1e-4
SLOPE_POWER = 2.3
INFEASIBILITY_POWER = 1.1
GREATEST_INFEASIBILITY = 100.0  # both times the first infeasibility, or 1
SMALL_INFEASIBILITY = 1e-4
CAUTIOUS_INFEASIBILITY = 2.0  # the ceiling of a cautious attempt, times the first infeasibility
CAUTIOUS_UNIT = 0.1  # or times this
LEAST_STEP_SHARE = 0.05
GREATEST_RISE = 1e5  # of the barrier function in one step, relatively


class Filter:
    """An entry keeps f and the logarithms apart, so that it stays valid when mu changes."""

    def __init__(self, first: Iterate, is_cautious: bool) -> None:
        unit = max(1.0, first.infeasibility)
        self.ceiling, self.small = GREATEST_INFEASIBILITY * unit, SMALL_INFEASIBILITY * unit
        if is_cautious:
            self.ceiling = CAUTIOUS_INFEASIBILITY * max(CAUTIOUS_UNIT, first.infeasibility)
        self.entries: list[tuple[float, float, float]] = []
        self.mu = 0.0
        self.origin, self.slope = first, 0.0

    def aim(self, origin: Iterate, mu: float, slope: float) -> None:
        """Judge steps from `origin`, along which the barrier function of `mu` has `slope`."""
        self.origin, self.mu, self.slope = origin, mu, slope

    def _wants_descent(self, length: float) -> bool:
        infeasibility = self.origin.infeasibility
        return (
            self.slope < 0
            and infeasibility <= self.small
            and length * np.power(-self.slope, SLOPE_POWER) > infeasibility**INFEASIBILITY_POWER
        )

    def admits(self, trial: Iterate) -> bool:
        """Whether no earlier iterate is better in both measures."""
        infeasibility, barrier = trial.infeasibility, trial.barrier(self.mu)
        barrier -= ROUNDING * abs(barrier)
        return infeasibility <= self.ceiling and all(
            infeasibility <= other or barrier <= f - self.mu * logs
            for other, f, logs in self.entries
        )

    def accepts(self, trial: Iterate, length: float) -> bool:
        infeasibility, barrier = self.origin.infeasibility, self.origin.barrier(self.mu)
        rise = trial.barrier(self.mu) - barrier - ROUNDING * abs(barrier)
        if self._wants_descent(length):
            better = rise <= ARMIJO * length * self.slope
        else:
            better = rise <= -BARRIER_MARGIN * infeasibility or (
                trial.infeasibility < (1 - INFEASIBILITY_MARGIN) * infeasibility
                and rise <= GREATEST_RISE * max(1.0, abs(barrier))
            )
        return better and self.admits(trial)

    def dominates(self, one: Iterate, other: Iterate) -> bool:
        """Whether `one` is better in both measures."""
        is_lower = one.barrier(self.mu) < other.barrier(self.mu)
        return is_lower and one.infeasibility < other.infeasibility

    def clear(self) -> bool:
        """Forget the earlier iterates, and say whether there were any."""
        had_entries, self.entries = bool(self.entries), []
        return had_entries

    def leave(self, length: float) -> None:
        """Bar the way back to the origin, unless the step of `length` was one of descent."""
        if not self._wants_descent(length):
            self.bar(self.origin)

    def bar(self, point: Iterate) -> None:
        """Bar the way back to `point`."""
        margin = BARRIER_MARGIN * point.infeasibility
        self.entries.append(
            ((1 - INFEASIBILITY_MARGIN) * point.infeasibility, point.f - margin, point.logs)
        )

    def least_step(self) -> float:
        """The length below which no step can be accepted, if the linear models hold."""
        infeasibility, least = self.origin.infeasibility, INFEASIBILITY_MARGIN
        if self.slope < 0:
            least = min(least, BARRIER_MARGIN * infeasibility / -self.slope)
            if infeasibility <= self.small:
                descent = np.power(-self.slope, SLOPE_POWER)
                least = min(least, infeasibility**INFEASIBILITY_POWER / descent)
        return LEAST_STEP_SHARE * least
