"""Which errors keep a run from ending, and whether they still fall."""

from math import inf

from extrapipm.qp.iterate import Iterate

OPEN = 0.3  # of its tolerance: an error above this is not safely small
LEADING = 0.01  # of the complementarity, each over its tolerance: a residual below this can wait
FALL = 0.9
PATIENCE = 8  # factorizations with no new low
REGROWN = 1e3  # a mu that has been raised this much has a new way down


class Progress:
    __slots__ = ("dual", "idle", "mu", "primal")

    def __init__(self) -> None:
        self.primal = self.dual = self.mu = inf
        self.idle = 0

    def has_stalled(self) -> bool:
        """It says so once, and then waits again."""
        if self.idle < PATIENCE:
            return False
        self.idle = 0
        return True

    def note(self, point: Iterate, shares: tuple[float, float, float]) -> None:
        primal, dual, gap = shares
        # The residuals are part of the gap.
        if (primal > OPEN or gap > OPEN) and point.primal < FALL * self.primal:
            self.primal, self.idle = point.primal, 0
        if (dual > OPEN or gap > OPEN) and point.dual < FALL * self.dual:
            self.dual, self.idle = point.dual, 0
        if gap > OPEN and not FALL * self.mu <= point.mu <= REGROWN * self.mu:
            self.mu, self.idle = point.mu, 0


def leading(point: Iterate, shares: tuple[float, float, float], worth: float) -> tuple[bool, bool]:
    """Whether the primal and the dual residual are among the largest errors, or cause them."""
    (primal, dual, gap), errors = shares, point.errors
    if gap <= OPEN or errors.gap <= 2 * errors.complementarity:
        least = max(OPEN, LEADING * gap)
        return primal > least, dual > least
    least, part = (
        max(OPEN, LEADING * gap * errors.complementarity / errors.gap),
        0.1 * errors.gap / worth,
    )
    return (
        primal > least or abs(point.primal_work) > part,
        dual > least or abs(point.dual_work) > part,
    )
