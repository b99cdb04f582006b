"""What to do about a Hessian that is not given, from counts of evaluations and operations.

Costs are those of a whole run, in calls of a user's function. A coloured Hessian gives Newton's
few iterations for several gradients in each. A quasi-Newton matrix needs one gradient in each, but
about one more iteration for each variable. A limited memory makes those iterations cheap, and more.
"""

from functools import lru_cache
from typing import NamedTuple

from extrapipm.core.cost import evaluation

CALL = evaluation(0)  # operations that a call of a user's function is taken to be worth
NEWTON_ITERATIONS = 15
LIMITED_SLOWDOWN = 4  # of the iterations, against a matrix that remembers every step
MOST_ITERATIONS = 3000
FORGETFUL = 1000  # variables at which the steps that a matrix remembers are no more use than a few
DENSE_WORK = 1 / 40  # operations in an iteration, over n cubed: some blocked factorizations
LIMITED_WORK = 100  # and over n: solves for the vectors in memory
LEAST_GROUPS = 10  # few Hessians need fewer, so with a smaller allowance no pattern is looked for
MOST_GROUPS = 100  # beyond this the factors are so dense that they cost more than the gradients


class Choice(NamedTuple):
    limited_memory: bool  # for whatever is left to quasi-Newton updates
    most_groups: int  # gradients that a coloured Hessian may cost, or 0 if none should be tried
    forms_constant: bool  # whether a dense Hessian is worth n gradients, if it never changes


@lru_cache
def choose(n: int, calls: int) -> Choice:
    """For n variables, where first derivatives take so many calls."""
    iterations = min(LIMITED_SLOWDOWN * (NEWTON_ITERATIONS + n), MOST_ITERATIONS)
    fraction = min(1.0, max(1 / LIMITED_SLOWDOWN, n / FORGETFUL))
    dense = fraction * iterations * (calls + DENSE_WORK * n**3 / CALL)
    limited = iterations * (calls + LIMITED_WORK * n / CALL)
    groups = int(min(dense, limited) / (NEWTON_ITERATIONS * calls)) - 1
    constant = n * calls + NEWTON_ITERATIONS * (calls + DENSE_WORK * n**3 / CALL)
    if groups < LEAST_GROUPS:
        return Choice(limited < dense, 0, False)
    return Choice(limited < dense, min(groups, MOST_GROUPS), constant < min(dense, limited))
