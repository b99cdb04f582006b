"""Whether the bundle method still gets anywhere, and the best evidence that it has found."""

import numpy as np

from extrapipm.nonsmooth.bundle import Bundle
from extrapipm.nonsmooth.optimality import Evidence

GAIN = 0.5  # the fraction of the least error so far that counts as progress
SLOW = 3  # idle trials, after which evidence that is nearly enough gets a step of its own
DISCREDIT = 10.0  # a fall by this many times the error that evidence left open disproves it


class Progress:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.test = bundle, bundle.test
        self.best: Evidence | None = None
        self.mark, self.least, self.idle = bundle.centre, np.inf, 0
        # Surrounding zero takes up to n + 1 gradients, during which nothing else improves.
        n = bundle.centre.x.size
        self.patience, self.patience_when_close = 5 * n + 50, 2 * n + 10

    def note(self, evidence: Evidence) -> None:
        bundle, best = self.bundle, self.best
        if best is not None and evidence.violation <= 1:
            fall = best.state.fun - evidence.state.fun
            best = None if fall > DISCREDIT * best.worst * best.allowed else best
        is_better = evidence.is_nearby and (best is None or self.rank(evidence) <= self.rank(best))
        self.best = evidence if is_better else best
        self.idle += 1
        if bundle.merit(self.mark) - bundle.merit(bundle.centre) > evidence.allowed:
            self.mark, self.least, self.idle = bundle.centre, evidence.worst, 0
        elif evidence.worst < GAIN * self.least:
            self.least, self.idle = evidence.worst, 0

    def rank(self, evidence: Evidence) -> tuple[bool, float]:
        return not (evidence.worst <= 1 or self.test.is_attained(evidence)), evidence.worst

    @property
    def has_stalled(self) -> bool:
        is_close = self.best is not None and self.test.is_attained(self.best)
        return self.idle > (self.patience_when_close if is_close else self.patience)

    def lacks_only_feasibility(self, evidence: Evidence) -> bool:
        if evidence.violation <= 1 or self.idle < SLOW:
            return False
        rest = evidence._replace(violation=0.0, radius=0.0)
        return rest.worst <= 1 or self.test.is_attained(rest)

    def lacks_only_nearness(self, evidence: Evidence) -> bool:
        """Whether the evidence would do, if its gradients were from nearer points."""
        if evidence.is_nearby:
            return False
        is_slow = self.idle >= SLOW
        return evidence.worst <= 1 or (
            is_slow and self.test.is_attained(evidence._replace(radius=0.0))
        )
