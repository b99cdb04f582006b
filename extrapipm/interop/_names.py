"""Messages that speak of a model's own rows and variables, for models that name them."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from extrapipm.arrays import Array
from extrapipm.status import UNBOUNDED

NAMED = 5  # the most that a message lists


def largest(weights: Array, name: Callable[[int], str]) -> str:
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 0)]
    more = f" and {order.size - NAMED} more" if order.size > NAMED else ""
    return ", ".join(name(int(k)) for k in order[:NAMED]) + more


def stacked(parts: OptimizeResult) -> Array:
    """The multipliers of `quadprog`'s `constraints` and then of its bounds, positive above."""
    return np.concatenate([*parts.get("constraints", ()), parts.upper - parts.lower])


def explain_certificate(result: OptimizeResult, m: int, name: Callable[[int], str]) -> str:
    """The message of a result of `quadprog`. `name` covers `m` rows and then the variables."""
    if (proof := result.certificate) is None:
        return result.message
    if result.status == UNBOUNDED:
        return runaway(proof, lambda j: name(m + j))
    weights = np.r_[np.abs(stacked(proof)[:m]), proof.lower + proof.upper]
    limits = largest(weights, lambda k: name(k) if k < m else f"the bounds of {name(k)}")
    return f"The program is infeasible. These conflict most: {limits}."


def runaway(ray: Array, name: Callable[[int], str]) -> str:
    return f"The program is unbounded. Look for a missing limit on {largest(np.abs(ray), name)}."
