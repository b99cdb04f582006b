"""What a run has achieved so far: its best points, and whether it still gets anywhere."""

import numpy as np

from extrapipm.nlp.optimality import NEARLY, OptimalityTest
from extrapipm.nlp.scaled import Iterate, largest

CLOSE = 1e4  # errors up to this many tolerances rank a point as close to a solution
FEASIBLE = 10.0  # a violation of so many tolerances may be noise, and proves no infeasibility
PATIENCE = 8  # iterations without progress that make a stall, close to a solution
FAR_PATIENCE = 40  # and elsewhere
SLOW_SHARE = 0.2  # of all iterations, in a run that converges only linearly
GAIN = 0.9  # the share of an error that counts as progress
LEAST_DESCENT = 1e-11  # the same for the objective, relatively
ATOL_DESCENT = 1e-4  # and as a share of atol
DIVERGENCE = 1e15  # a problem is unbounded if x grows so much, relatively,
LEAST_DROP = 10.0  # while the objective falls by this much,
BEYOND = 1e3  # and x is this many times any finite limit,
PLUNGE = 1e150  # or if the objective alone falls by this, which is near overflow


class Progress:
    """`best` has the least violation, then the least objective. `closest` has the least error."""

    def __init__(self, test: OptimalityTest, first: Iterate, is_slow: bool) -> None:
        self.test, self.first = test, first
        self.best, self.rank = first, (np.inf, np.inf)
        self.closest, self.least = first, np.inf
        self.least_violated, self.least_violation = first, np.inf
        self.far = DIVERGENCE * max(1.0, largest(first.x))
        self.count, self.share = 0, SLOW_SHARE if is_slow else 0.0
        self.renew()

    def renew(self) -> None:
        """Measure progress from the next iterate on."""
        self.marks, self.idle, self.error = [np.inf] * 3, 0, np.inf

    def forget_errors(self) -> None:
        """They were measured with worse derivatives, or at a saddle."""
        self.least = np.inf
        self.renew()

    def note(self, point: Iterate) -> None:
        errors = self.test.errors(point)
        self.error, violation = max(errors), max(errors.violation, NEARLY)
        if (violation, point.f) <= self.rank:
            self.best, self.rank = point, (violation, point.f)
        if errors.violation <= self.least_violation:
            self.least_violated, self.least_violation = point, errors.violation
        if self.error <= self.least:
            self.closest, self.least = point, self.error
        descent = max(LEAST_DESCENT * abs(point.f), ATOL_DESCENT * self.test.atol)
        marks = [GAIN * self.error, GAIN * violation, point.f - descent]
        values = [self.error, violation if violation > NEARLY else np.inf, point.f]
        if largest(point.x) > self.far and violation > NEARLY:
            values[2] = np.inf  # an objective that falls out there says nothing
        self.idle, self.count = self.idle + 1, self.count + 1
        for k, value in enumerate(values):
            if value < self.marks[k]:
                self.marks[k], self.idle = marks[k], 0
                if k == 0:  # the objective and the violation start again from a better point
                    self.marks[1:] = marks[1:]
                    break

    @property
    def has_feasible_point(self) -> bool:
        return self.least_violation <= FEASIBLE

    @property
    def is_close(self) -> bool:
        return self.least <= CLOSE

    @property
    def is_stalled(self) -> bool:
        patience = PATIENCE if self.error <= CLOSE else FAR_PATIENCE
        return self.idle >= max(patience, self.count * self.share)

    def diverges(self, point: Iterate) -> bool:
        """Whether x or the objective has run off while the constraints hold."""
        first, problem = self.first, self.test.scaled.problem
        drop = (first.f - point.f) / max(1.0, abs(first.f))
        if not drop > LEAST_DROP:
            return False
        is_open = np.isinf(np.where(point.x > 0, problem.ub, problem.lb))
        runs = largest(point.x[is_open]) > self.far
        # A huge limit of a row may yet stop it.
        runs &= largest(point.x) > BEYOND * largest(self.test.scaled.limit)
        plunges = drop > PLUNGE and is_open.any()
        return bool(runs or plunges) and self.test.errors(point).violation <= NEARLY
