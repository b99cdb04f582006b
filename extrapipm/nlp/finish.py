"""Newton's step on a guess of the active limits, which meets them exactly."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.nlp.optimality import OptimalityTest
from extrapipm.nlp.scaled import Iterate, largest
from extrapipm.nlp.system import System

RIGID = 1e-25  # s / z of an active limit, and z / s of an inactive one
GUESSES = 3
SAMPLES = 2
LIFT = 1e-10


def active_set_step(system: System, test: OptimalityTest, point: Iterate) -> Iterate | None:
    """The point after that step, if it passes the test. `system` holds the derivatives."""
    scaled = system.scaled
    active = point.s < point.z
    for _ in range(GUESSES):
        w = np.ones(scaled.limits.size)
        _, _, s, z = scaled.limits.split(w)
        s[active] = z[~active] = RIGID
        if not (system.factor(w) or system.factor(w, LIFT)):
            return None
        w = _solve(system, point, active)
        _, _, s, z = scaled.limits.split(w)
        wrong = np.where(active, z < -test.atol, s < -1e-12)
        if not wrong.any():
            break
        active = active ^ wrong
    else:
        return None
    error = np.inf
    for _ in range(SAMPLES):
        after = _evaluate(system, w, active)
        if after is None:
            return None
        error = max(test.errors(after))
        if error <= 1:
            return after
        w = _solve(system, after, active)
    return None


def _solve(system: System, point: Iterate, active: Mask) -> Array:
    scaled = system.scaled
    limits, n, bounds = scaled.limits, scaled.n, scaled.bounds
    w = point.w.copy()
    x, y, s, z = limits.split(w)
    held = np.flatnonzero(active[:bounds])
    x[scaled.index[held]] = scaled.limit[held]
    dx = x - point.x
    rows = point.rows + system.kkt.A.dot(dx)
    s[:] = np.where(active, 0, scaled.sign * (np.append(x, rows)[scaled.index] - scaled.limit))
    z[~active] = 0
    limits.align(w)
    step = -limits.residual(w, scaled.pull(point, y) + system.hessian_product(dx), rows)
    system.newton.solve(step)
    w += step
    x[scaled.index[held]] = scaled.limit[held]
    s[:] = scaled.sign * (
        np.append(x, rows + system.kkt.A.dot(step[:n]))[scaled.index] - scaled.limit
    )
    return w


def _evaluate(system: System, w: Array, active: Mask) -> Iterate | None:
    scaled = system.scaled
    problem, bounds = scaled.problem, scaled.bounds
    if not np.isfinite(w).all():
        return None
    point = Iterate(scaled.limits, w)
    np.clip(point.x, problem.lb, problem.ub, out=point.x)
    scaled.assign_values(point, *problem.values(point.x))
    if not np.isfinite(point.f + point.rows.sum()) or (point.room[scaled.kept] < 0).any():
        return None
    point.s[:] = np.where(active, 0, point.room.clip(0))
    point.z[:] = np.where(active, point.z.clip(0), 0)
    if not scaled.differentiate(point):
        return None
    fitted = scaled.sign[:bounds] * point.pull[scaled.index[:bounds]]
    point.z[:bounds] = np.where(active[:bounds], fitted.clip(0), 0)
    scaled.refresh(point)
    return point
