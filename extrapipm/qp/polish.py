"""Solve the program with a guessed set of limits held as equalities."""

from extrapipm.qp.iterate import Iterate
from extrapipm.qp.workspace import Workspace

STIFF = 1e20  # z / s of an active pair, and s / z of an inactive one
# Active limits are often dependent, and x not unique. Refinement removes so large a term, and it
# keeps the answer near the interior point, whose signs are right.
PROXIMAL = 1e-7
LEAST_PROXIMAL = 1e-12  # for a second try, where nearly dependent limits made refinement slow
ROUNDS = 6
FEW, SMALL_SHARE = 3, 0.2  # with more wrong signs than these together, corrections seldom end
ROUNDING = 1e-14
NEGLIGIBLE = 1e-11  # a slack or multiplier that is this little below zero, relatively, is zero


def converge(work: Workspace, origin: Iterate) -> bool:
    """Refine with the present factors, and say whether the residual came near to rounding."""
    active, point = work.active_set, work.active_set.point
    active.begin(origin)
    x_size, force = origin.sizes()
    error = max(point.primal / x_size, point.dual / force)
    for _ in range(ROUNDS):
        active.improve()
        x_size = max(x_size, point.x_size)
        before, error = error, max(point.primal / x_size, point.dual / force)
        if not ROUNDING < error < 0.1 * before:
            break
    return error <= 10 * ROUNDING


def polish(
    work: Workspace, origin: Iterate, try_old_factors: bool, corrections: int = 0
) -> Iterate:
    """The point to which the guess in `work.active_set` leads. It may be no solution.

    The guess is corrected up to `corrections` times, while few signs are wrong, and ever fewer.
    """
    active, system, balance = work.active_set, work.system, origin.balance
    point, wrong = active.point, FEW + SMALL_SHARE * work.limits.pairs
    refinements, system.refinements = system.refinements, 0
    proximal = PROXIMAL
    while True:
        if not (converged := try_old_factors and converge(work, origin)):
            active.weigh(STIFF * balance, balance / STIFF)
            system.factor(point.w, proximal * balance, proximal / balance)
            converged = converge(work, origin)
        try_old_factors = False
        if not (converged or active.wrong) and proximal == PROXIMAL:
            proximal = LEAST_PROXIMAL
        elif corrections and 0 < active.wrong < wrong:
            corrections, wrong = corrections - 1, active.wrong
            if not active.correct(NEGLIGIBLE * point.x_size, NEGLIGIBLE * origin.sizes()[1]):
                break
        else:
            break
    system.refinements = refinements
    active.clip()
    return point
