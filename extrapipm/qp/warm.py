"""A start from the solution of a program with other data."""

from math import inf

from extrapipm.arrays import Array
from extrapipm.qp.loop import PAUSED, Loop
from extrapipm.qp.polish import polish
from extrapipm.qp.tune import T
from extrapipm.status import NUMERICAL, SOLVED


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
        if loop.steps_to(polish(work, old, is_factored, T.wcorr)):
            return SOLVED
    if not moved < T.wmax:
        return NUMERICAL
    lift = max(T.wl * moved**T.wp, T.wmin)
    loop.start(x, multipliers, lift * x_size, lift * force)
    distance = loop.point.distance(0.0)
    status = loop.run(T.wn)
    if status != PAUSED:
        return status
    return loop.run() if max(loop.point.primal, loop.point.dual) < T.wt * distance else NUMERICAL
