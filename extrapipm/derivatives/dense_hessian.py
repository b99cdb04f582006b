"""A dense Hessian at one point, as accurately as central differences allow.

Each variable's step is fitted to the curvature along it, so its units do not matter. A point too
near a bound is moved inside by its step.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.digits import EPSILON
from extrapipm.derivatives.noise import SPACINGS, measure_noise
from extrapipm.derivatives.pattern import Integers
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.steps import FARTHEST

FITS = 6  # of one step
SETTLED = 4  # a step that changes by less than this factor is kept
BOLDEST = 100  # the most that it changes by at once


def centred(region: Region, x: Array, steps: Array) -> Array:
    return np.minimum(np.maximum(x, region.lb + steps), region.ub - steps)


def along(x: Array, j: int, step: float) -> Array:
    offset = np.zeros(x.size)
    offset[j] = step
    return offset


def hessian_of_values(
    value: Callable[[Array], float], region: Region, x: Array, columns: Integers
) -> Array:
    """In the variables `columns`, from about their number squared of evaluations."""
    size, base = region.size(x), value(x)
    rounding, varies = np.array([EPSILON * abs(base)]), np.ones(1, bool)
    sweep = lambda points: (np.array([value(point)]) for point in points)  # noqa: E731
    noise = max(rounding[0], *measure_noise(sweep, region, x, size, rounding, varies, SPACINGS[:2]))
    steps = np.zeros(x.size)
    for j in columns:
        longest = min(FARTHEST * size[j], region.width[j] / 2)
        step = min(EPSILON**0.25 * size[j], longest)
        for _ in range(FITS):
            offset = along(x, j, step)
            centre = centred(region, x, offset)
            ends = value(region.moved(centre, offset)) + value(region.moved(centre, -offset))
            second = abs(ends - 2 * (base if centre[j] == x[j] else value(centre)))
            # Rounding and truncation balance where the second difference is the geometric mean
            # of the noise and the function's size.
            squares = second * (x[j] / step) ** 2
            wanted = np.sqrt(max(noise, EPSILON * squares) * max(abs(base), squares))
            factor = np.sqrt(wanted / second) if second else BOLDEST
            factor = min(max(factor, 1 / BOLDEST), BOLDEST) if factor > 0 else 1 / BOLDEST
            if not wanted or 1 / SETTLED < min(factor, longest / step) < SETTLED:
                break
            step = min(step * factor, longest)
        steps[j] = (x[j] + step) - x[j]
    centre = centred(region, x, steps)
    base = value(centre)

    def second_difference(offset: Array) -> float:
        return value(region.moved(centre, offset)) + value(region.moved(centre, -offset)) - 2 * base

    offsets = [along(x, j, steps[j]) for j in columns]
    H = np.diag([second_difference(offset) for offset in offsets])
    for a, b in combinations(range(columns.size), 2):
        H[a, b] = H[b, a] = (second_difference(offsets[a] + offsets[b]) - H[a, a] - H[b, b]) / 2
    return H / np.outer(steps[columns], steps[columns])


def hessian_of_gradients(
    gradient: Callable[[Array], Array],
    region: Region,
    x: Array,
    columns: Integers,
    magnitude: float,
    precision: float,
) -> Array:
    """In the variables `columns`. `magnitude` is the size of the function's values."""
    share, size = np.cbrt(precision), region.size(x)
    H = np.zeros((columns.size, columns.size))
    for k, j in enumerate(columns):
        step = share * size[j]
        for _ in range(FITS):
            offset = along(x, j, step)
            centre = centred(region, x, offset)
            ahead, behind = region.moved(centre, offset), region.moved(centre, -offset)
            H[k] = (gradient(ahead) - gradient(behind))[columns] / (ahead[j] - behind[j])
            wanted = share * np.fmax(abs(x[j]), np.sqrt(magnitude / abs(H[k, k])))
            if not 0 < wanted < step / SETTLED:
                break
            step = max(wanted, step / BOLDEST)
    return (H + H.T) / 2
