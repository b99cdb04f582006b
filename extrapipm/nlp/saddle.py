"""A way down from a stationary point that is not a minimum."""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.arc import KEEP, Move
from extrapipm.nlp.scaled import Iterate, largest, scatter
from extrapipm.nlp.system import System
from extrapipm.path.boundary import line_reach

FLAT = 1e-12  # negative curvature below this share of the Hessian's size may be rounding
BISECTIONS = 8  # of the shift, which inverse iteration needs near the least eigenvalue
INVERSE_ITERATIONS = 8
HALVINGS = 8
KEPT_PROMISE = 0.25  # the share of the quadratic model's decrease that a step must achieve


def _downward_curve(system: System, w: Array) -> tuple[Array, float] | None:
    """A direction of unit length in x that keeps the active limits, and its curvature."""
    n, low = system.scaled.n, FLAT * max(1.0, largest(system.kkt.H.data))
    if not system.factor_convex(w, low) or system.shift == low:
        return None
    high = system.shift
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if system.factor(w, middle) else (middle, high)
    system.factor(w, high)
    direction = np.zeros(w.size)
    direction[:n] = scatter(n)
    for _ in range(INVERSE_ITERATIONS):
        direction[n:] = 0
        system.newton.solve(direction)
        direction /= np.linalg.norm(direction[:n])
    curvature = float(direction[:n] @ system.hessian_product(direction[:n])) - high
    return (direction, curvature) if curvature < 0 else None


def escape(system: System, point: Iterate, w: Array, least_gain: float) -> Move | None:
    """Step along negative curvature of the Hessian in `system`. `w` is `point` made interior."""
    scaled = system.scaled
    if (found := _downward_curve(system, w)) is None:
        return None
    direction, curvature = found
    _, dy, _, dz = scaled.limits.split(direction)
    dy[:] = dz[:] = 0
    reaches = [(1 - KEEP) * line_reach(scaled.limits, w, s * direction)[0] for s in (1, -1)]
    direction *= 1 if reaches[0] >= reaches[1] else -1
    worthwhile = np.sqrt(2 * least_gain / -curvature)
    theta = min(max(reaches), max(1.0, largest(point.x), 2 * worthwhile))
    for _ in range(HALVINGS):
        promised = -curvature * theta**2 / 2
        if theta < worthwhile:
            break
        if (trial := scaled.visit(w + theta * direction)) is not None:
            gain = point.f - trial.f + point.y @ system.bend(point, trial)
            if gain >= KEPT_PROMISE * promised and scaled.differentiate(trial):
                return Move(trial, 1, 1.0, "curvature")
        theta /= 2
    return None
