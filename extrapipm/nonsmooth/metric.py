"""The metric of the proximal term: it keeps steps short where the slopes change fast."""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from extrapipm.arrays import Array

DAMPING = 0.2  # Powell's
MOST_GROWTH = 10.0  # of the curvature in any direction, in one update
MOST_CONDITION = 1e12


def updated(metric: Array, s: Array, y: Array) -> Array:
    """A damped BFGS update for the step s and the change y of the gradient.

    A short step across a kink shows a curvature without bound. The cuts already model that, so
    there the metric only grows by a bounded factor along y.
    """
    image = metric @ s
    curvature = s @ image
    if not curvature > 0:
        return metric
    if s @ y < DAMPING * curvature:
        fraction = (1 - DAMPING) * curvature / (curvature - s @ y)
        y = fraction * y + (1 - fraction) * image
    try:
        dual_norm = y @ cho_solve(cho_factor(metric), y)
    except (LinAlgError, ValueError):
        return np.diag(np.abs(metric.diagonal()))
    if dual_norm > MOST_GROWTH * (s @ y):
        new = metric + np.outer(y, y) * (MOST_GROWTH / dual_norm)
    else:
        new = metric - np.outer(image, image) / curvature + np.outer(y, y) / (s @ y)
    return new + np.diag(new.diagonal() / MOST_CONDITION)
