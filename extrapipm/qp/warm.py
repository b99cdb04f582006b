"""A start from the solution of a program with other data."""

from math import inf

from extrapipm.arrays import Array
from extrapipm.qp.loop import PAUSED, Loop
from extrapipm.qp.polish import polish
from extrapipm.status import NUMERICAL, SOLVED

CORRECTIONS = 4
FAR = 0.5  # after so large a relative change, the old point is no better than none
LIFT, LEAST_LIFT = 0.5, 1e-4
# A warm run that has not cut its residuals to this share in these steps is given up.
TRIAL_STEPS, TRIAL_GAIN = 4, 0.5


def start_warm(loop: Loop, x: Array, multipliers: Array) -> int:
    """Run from there, and return the status. NUMERICAL asks for a cold start instead.

    New data change only the residual. Often the old active set, or one a few corrections away,
    still gives the solution. Otherwise the old point is lifted off its limits, by as much as the
    data have moved, and the series extrapolates from there.
    """
    work = loop.work
    if not work.limits.pairs:
        return NUMERICAL
    x, multipliers = work.program.reduce(x, multipliers)
    old = loop.spare()
    old.place(x, multipliers)
    old.measure()
    x_size, force = old.sizes()
    moved = max(old.dual / force, old.violation() / x_size)
    if not old.errors.gap < inf:
        return NUMERICAL
    if loop.guesses and not loop.is_at_limit():
        work.active_set.read(old)
        is_factored = not work.active_set.is_new()
        if loop.steps_to(polish(work, old, is_factored, CORRECTIONS)):
            return SOLVED
    if not moved < FAR:
        return NUMERICAL
    lift = max(LIFT * moved**0.5, LEAST_LIFT)
    loop.start(x, multipliers, lift * x_size, lift * force)
    distance = loop.point.distance(0.0)
    status = loop.run(TRIAL_STEPS)
    if status != PAUSED:
        return status
    return (
        loop.run() if max(loop.point.primal, loop.point.dual) < TRIAL_GAIN * distance else NUMERICAL
    )
