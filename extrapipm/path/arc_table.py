"""The arcs that need no fitting: for each, the weight of every term at every step.

Substituting theta = phi(t) in the series, and cutting it off at the same order in t, gives another
arc from the same terms. A good phi moves the path's singularities away from the step.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Indices
from extrapipm.options import MAX_ORDER

# Even steps in the middle, and geometric ones at the ends, where the ratio matters.
THETAS = np.concatenate(
    (
        [1],
        1 - np.geomspace(1e-8, 0.08, 20),
        np.arange(0.9, 0.11, -0.025),
        np.geomspace(0.1, 1e-3, 9),
    )
)
# Euler's phi = (1 - b) t / (1 - b t) sends the point theta = 1 - 1 / b to infinity. A badly
# centred pair has a singularity at a small negative theta.
EULER = (0.15, 0.3, 0.5, 0.7)


class ArcTable(NamedTuple):
    weights: Array  # [arc, step, term], with term 0 the origin
    orders: Indices
    kinds: tuple[str, ...]


def substituted(phi: Array, t: Array, order: int) -> Array:
    """The weights at t, where `phi` holds the coefficients of phi from the constant on."""
    weights, power = np.zeros((t.size, MAX_ORDER + 1)), np.ones(1)
    for q in range(order + 1):
        weights[:, q] = np.polyval(power[::-1], t)
        power = np.convolve(power, phi)[: order + 1]
    return weights


def euler(b: float, order: int) -> Array:
    phi = np.append(0, (1 - b) * b ** np.arange(order))
    slope, t = np.polyder(phi[::-1]), THETAS / (1 - b)
    for _ in range(30):  # Newton's method, so that term 1 has the weight theta
        t = t - (np.polyval(phi[::-1], t) - THETAS) / np.polyval(slope, t)
    return substituted(phi, t, order)


@cache
def arc_table(order: int) -> ArcTable:
    """The arcs for a series of this order, the likeliest winners first."""
    # Low truncations make a noisy high term cost nothing but its solve.
    truncations = sorted({order, max(order // 2, 1), 1}, reverse=True)
    arcs = [(substituted(np.array([0, 1]), THETAS, p), p, "taylor") for p in truncations]
    if order > 1:
        # Without strict complementarity the path is smooth in the root of mu, not in mu.
        puiseux = substituted(np.array([0, 2, -1]), 1 - np.sqrt(1 - THETAS), order)
        arcs[1:1] = [
            (puiseux, order, "puiseux"),
            *((euler(b, order), order, "euler") for b in EULER),
        ]
    weights, orders, kinds = zip(*arcs, strict=True)
    return ArcTable(np.array(weights), np.array(orders, np.int32), kinds)
