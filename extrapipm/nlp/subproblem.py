"""Several interior-point steps on the quadratic model, between two evaluations.

Without Hessians each iteration costs the user a gradient, and factorizations are cheap beside it.
Following the model's own path to a small mu makes the step that of sequential quadratic
programming, while the iterates stay strictly inside the bounds.
"""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.nlp.arc import KEEP, Move
from extrapipm.nlp.filter import Filter
from extrapipm.nlp.scaled import Iterate, largest, least_share
from extrapipm.nlp.system import System
from extrapipm.path.barrier import mehrotra_target
from extrapipm.path.boundary import line_reach, mean_product

STEPS = 30
FIRST_PRODUCT = 0.1  # the least s z at which the model's path is joined, as a share of the error
GREATEST_MULTIPLIER = 1e6  # relative to the gradient; beyond it the model is taken as infeasible
SOLVED = 1e-10  # the share of the model's residual that may be left
CENTRED = 0.9  # and how far the products may be from mu, relatively
LEAST_KEEP = 1e-6
SHORT_PROBE = 0.1  # the corrector misleads after an affine step shorter than this
RADIUS = 2.0  # the longest step, relative to 1 + |x|: the model knows nothing of far points
SHRINK = (0.1, 0.5)  # the range of the factor that shortens a rejected step
ALWAYS = 0.0


def solve_model(
    system: System, point: Iterate, mu: float, order: int, bend: Array | float = 0.0
) -> Array | None:
    """The central point for mu of the model at `point`, with `bend` added to its rows.

    None if the model is not convex along the way, or seems infeasible.
    """
    scaled, limits = system.scaled, system.scaled.limits
    w = scaled.recentred(point.w, max(mu, FIRST_PRODUCT * min(1.0, scaled.error(point, 0.0))))
    x, y, s, z = limits.split(w)
    left, rows = 1.0, point.rows + bend
    ceiling = GREATEST_MULTIPLIER * max(1.0, scaled.weight * largest(point.gradient))
    for _ in range(STEPS):
        if not system.factor(w):
            return None
        dx = x - point.x
        pull = scaled.pull(point, y) + system.hessian_product(dx)
        residual = limits.residual(w, pull, rows + system.kkt.A.dot(dx))
        direction, theta, target = _model_step(system, w, residual, mu, order)
        w += theta * direction
        left *= 1 - theta
        if not largest(y) < ceiling:
            return None
        if left < SOLVED and target == mu and largest(s * z - mu) <= CENTRED * mu:
            break
    return w if left < SOLVED else None


def _model_step(
    system: System, w: Array, residual: Array, mu: float, order: int
) -> tuple[Array, float, float]:
    """A direction, its length and its target."""
    limits, series = system.scaled.limits, system.series
    series.start(w, residual, 0.0)
    if not limits.pairs:
        return series[1], 1.0, mu
    mean = mean_product(limits, w, w, 0.0, 0.0)
    reach = min(1.0, *line_reach(limits, w, series[1]))
    target = max(mu, mehrotra_target(mean, mean_product(limits, w, series[1], reach, reach)))
    if order > 1 and reach > SHORT_PROBE:
        series.extend(1, centring=target)
        direction = series[1] + series[2]
    else:
        series.start(w, residual, target)
        direction = series[1]
    keep = max(LEAST_KEEP, min(KEEP, target / mean))
    return direction, min(1.0, (1 - keep) * min(line_reach(limits, w, direction))), target


def model_move(
    system: System, filter: Filter, origin: Iterate, mu: float, order: int
) -> Move | None:
    """Search the line to the model's solution, whose multipliers every trial point takes."""
    scaled = system.scaled
    if (end := solve_model(system, origin, mu, order)) is None:
        return None
    x, y, s, _ = scaled.limits.split(end)
    dx, order = x - origin.x, system.series.order
    descent = scaled.weight * float(origin.gradient @ dx)
    modelled = float(dx @ system.hessian_product(dx)) / 2
    # The barrier's chord, since its tangent is far too steep at a slack near zero.
    filter.aim(origin, mu, descent - mu * float(np.log(s / origin.s).sum()))
    least = max(filter.least_step(), least_share(origin.x, dx))
    theta = min(1.0, RADIUS * (1 + largest(origin.x)) / largest(dx)) if dx.any() else 1.0
    while theta > least or theta == 1:
        w = end.copy()
        trial_x, _, trial_s, _ = scaled.limits.split(w)
        trial_x[:], trial_s[:] = x - (1 - theta) * dx, theta * s + (1 - theta) * origin.s
        if (point := scaled.visit(w)) is None:
            theta *= SHRINK[0]
            continue
        bend, kind = system.bend(origin, point), "model"
        curvature = (point.f - origin.f - float(y @ bend) - theta * descent) / theta**2
        is_better = filter.accepts(point, theta)
        if (
            theta == 1
            and scaled.is_curved
            and (
                (not is_better and point.infeasibility >= origin.infeasibility)
                or (ALWAYS and point.infeasibility > ALWAYS * origin.infeasibility + 1e-10)
            )
        ):
            corrected = solve_model(system, origin, mu, order, bend)
            if corrected is not None and largest(corrected[: scaled.n] - point.x) < largest(dx):
                other = scaled.visit(corrected)
                if (
                    other is not None
                    and filter.accepts(other, theta)
                    and other.infeasibility < point.infeasibility
                ):
                    point, is_better, kind = other, True, "corrected"
        if is_better and scaled.settle(point, mu):
            return Move(point, order, theta, kind)
        lowest = modelled / curvature if curvature > 0 else np.inf  # of the Lagrangian's parabola
        theta = min(max(lowest, SHRINK[0] * theta), SHRINK[1] * theta)
    return None
