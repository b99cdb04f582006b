"""Solve the program with a guessed set of limits held as equalities."""

from extrapipm.qp.iterate import Iterate
from extrapipm.qp.tune import T
from extrapipm.qp.workspace import Workspace

STIFF = 1e20  # z / s of an active pair, and s / z of an inactive one
ROUNDING = 2e-15
NEGLIGIBLE = 1e-11  # a slack or multiplier that is this little below zero, relatively, is zero


def factor_active_set(work: Workspace, balance: float) -> None:
    active = work.active_set
    active.weigh(STIFF * balance, balance / STIFF)
    work.system.factor(active.point.w, T.peps * balance, T.peps / balance)


def converge(work: Workspace, origin: Iterate) -> bool:
    """Refine with the present factors, and say whether the residual reached rounding."""
    active, point = work.active_set, work.active_set.point
    refinements, work.system.refinements = work.system.refinements, 0
    active.begin(origin)
    x_size, force = origin.sizes()
    error = max(point.primal / x_size, point.dual / force)
    for _ in range(T.rounds):
        active.improve()
        before, error = error, max(point.primal / x_size, point.dual / force)
        x_size = max(x_size, point.x_size)
        if not ROUNDING < error < 0.1 * before:
            break
    work.system.refinements = refinements
    if T.v: print('   polish', _, f'{error:.1e}', active.wrong)
    return error <= 100 * ROUNDING


def polish(work: Workspace, origin: Iterate, corrections: int, is_factored: bool = False) -> Iterate:
    """The point that the guess in `work.active_set` leads to, after at most so many corrections."""
    active = work.active_set
    point = active.point
    wrong = work.limits.pairs + 1
    for left in range(corrections, -1, -1):
        if not (is_factored and converge(work, origin)):
            factor_active_set(work, origin.balance)
            converge(work, origin)
        is_factored = False
        if not (left and 0 < active.wrong < T.wdec * wrong):
            break
        wrong = active.wrong
        if not active.correct(NEGLIGIBLE * point.x_size, NEGLIGIBLE * point.multiplier_size):
            break
    active.clip()
    return point
