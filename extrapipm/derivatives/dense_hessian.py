"""A dense Hessian at one point, as accurately as central differences allow.

Each variable's step is searched for, so neither its unit nor its origin matters. A point too near
a bound is moved inside by its step.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.ladder import Ladder
from extrapipm.derivatives.pattern import Integers
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.steps import FARTHEST

STRAIGHT = 1e-3  # of its size: the step of a variable along which no curvature shows
ONE = np.ones(1)

Value = Callable[[Array], float]


def centred(region: Region, x: Array, steps: Array) -> Array:
    return np.minimum(np.maximum(x, region.lb + steps), region.ub - steps)


def along(x: Array, j: int, step: float) -> Array:
    offset = np.zeros(x.size)
    offset[j] = step
    return offset


def second_difference(value: Value, region: Region, x: Array, base: float, offset: Array) -> float:
    """`base` is the value at x."""
    centre = centred(region, x, np.abs(offset))
    ends = value(region.moved(centre, offset)) + value(region.moved(centre, -offset))
    return ends - 2 * (base if np.array_equal(centre, x) else value(centre))


def limits(region: Region, x: Array, size: Array, j: int) -> tuple[float, float]:
    """The usual and the longest step of a ladder."""
    return FARTHEST * max(size[j], abs(x[j])), region.width[j] / 2


def curvature_steps(
    value: Value, region: Region, x: Array, size: Array, columns: Integers, precision: float
) -> Array:
    """For second differences in `columns`, and zero for the rest. `size` guesses the units."""
    base, steps = value(x), np.zeros(x.size)

    def curvature(j: int, step: float) -> Array:
        return np.array([second_difference(value, region, x, base, along(x, j, step)) / step**2])

    for j in columns:
        ladder = Ladder(partial(curvature, j), 2, x[j], size[j], precision, ONE)
        found = ladder.search(precision * abs(base), *limits(region, x, size, j))
        steps[j] = found.step if found else (x[j] + STRAIGHT * size[j]) - x[j]
    return steps


def hessian_of_values(
    value: Value, region: Region, x: Array, steps: Array, columns: Integers
) -> Array:
    """In the variables `columns`, from about their number squared of evaluations."""
    centre = centred(region, x, steps)
    second = partial(second_difference, value, region, centre, value(centre))
    offsets = [along(x, j, steps[j]) for j in columns]
    H = np.diag([second(offset) for offset in offsets])
    for a, b in combinations(range(columns.size), 2):
        H[a, b] = H[b, a] = (second(offsets[a] + offsets[b]) - H[a, a] - H[b, b]) / 2
    return H / np.outer(steps[columns], steps[columns])


def hessian_of_gradients(
    gradient: Callable[[Array], Array],
    region: Region,
    x: Array,
    size: Array,
    columns: Integers,
    precision: float,
) -> Array:
    """In the variables `columns`, as a rule from four gradients for each."""

    def column(j: int, step: float) -> Array:
        centre = centred(region, x, offset := along(x, j, step))
        ahead, behind = region.moved(centre, offset), region.moved(centre, -offset)
        return (gradient(ahead) - gradient(behind))[columns] / (ahead[j] - behind[j])

    H, rounding = np.zeros((columns.size, columns.size)), precision * np.abs(gradient(x))
    for k, j in enumerate(columns):
        ladder = Ladder(partial(column, j), 1, x[j], size[j], precision, size[columns])
        found = ladder.search(rounding[j] * size[j], *limits(region, x, size, j))
        H[k] = found.estimate if found else column(j, STRAIGHT * size[j])
    return (H + H.T) / 2
