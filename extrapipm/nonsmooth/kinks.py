"""Whether a function has a kink near a point, told from its values along a line.

As the spacing halves, the spread of the second differences, divided by the spacing, falls fourfold
where the function is smooth and doubles at noise or a jump. At a kink it stays.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.region import GOLDEN
from extrapipm.nlp.problem import Problem, State
from extrapipm.nonsmooth.oracle import typical_sizes


class Zoom(NamedTuple):
    spacing: float  # the first, in units of the variables' sizes
    halvings: int  # the fewest
    steady: int = 9  # for how many spacings in a row the jump in slope must stay


WIDE, NARROW, DEEP = Zoom(1e-2, 8), Zoom(1e-5, 8), Zoom(1e-2, 16)
STEADY = 4.0  # the factor within which it counts as staying
# A line misses the tip of a norm, and so finds only a sharp bend. After many looks, that is enough.
BLUNT = Zoom(1e-2, 5, 6)
SPARE_HALVINGS = 8
FOURFOLD, SMOOTH = 0.3, 8.0  # a fall so near fourfold, or by this in two halvings, ends the search
LEAST_JUMP = 1e-4  # of the slope
ROUNDINGS = 100.0
GLANCE, SECOND_GLANCE = 1e-7, 30.0
BENT = 100.0  # a misfit that grows so much by the second glance comes from curvature
TERMS = 1e4  # roundings of its value that a function may bend by within a glance
ACTIVE = 1e-3  # of the variables' sizes: a row further than this from its limits does not matter
LOPSIDED = 0.1  # a kink at x gives 1/3, and one beside it up to 1
NEAR_BOUND = 0.1  # of the distance to a bound: the longest stride that feels no singularity there
INSIDE = 0.2  # of a spacing: how far a line stays from a row that must hold
MOST_ENTRIES = 200_000  # of a Jacobian that is made dense
MOST_VARIABLES = 200  # the bundle method's subproblems are dense
QUICK_LOOKS = 4  # so many may end after two values
BLUNT_FROM = 3
TINY = 1e-4


def is_small(problem: Problem) -> bool:
    """Whether the bundle method can take it."""
    return problem.x0.size <= MOST_VARIABLES and problem.x0.size * problem.low.size <= MOST_ENTRIES


def is_near_kink(problem: Problem, state: State, number: int) -> bool:
    """At an iterate of a loop that is struggling. `number` counts the looks."""
    if number <= QUICK_LOOKS and is_parabolic(problem, state, number - 1):
        return False
    # A variable that is tiny may be in small units, in which a smooth bend is that sharp.
    is_tiny = ((np.abs(state.x) < TINY) & (np.abs(state.x) > TINY * np.abs(problem.x0))).any()
    zoom = DEEP if is_tiny else WIDE if number <= BLUNT_FROM else BLUNT
    return has_kink(problem, state, zoom, np.append(True, ~problem.linear), number)


def is_at_kink(problem: Problem, state: State, is_sure: bool) -> bool:
    """Where a loop has stopped. To be sure, no closer look may show the kink to be a sharp bend."""
    among, zooms = functions_that_matter(problem, state), (NARROW, DEEP if is_sure else WIDE)
    return any(has_kink(problem, state, zoom, among, k) for k, zoom in enumerate(zooms, 1))


def generic_direction(n: int, number: int) -> Array:
    """Entries of both signs, none small and no two alike. Each `number` gives another."""
    index = np.arange(1, n + 1)
    signs = 1 - 2 * ((index >> number % n.bit_length()) & 1)
    return (-1) ** number * signs * (0.3 + 0.7 * ((index**2 + number * index) * GOLDEN % 1))


def generic_stride(problem: Problem, state: State, spacing: float, number: int) -> Array:
    return spacing * typical_sizes(problem, state) * generic_direction(state.x.size, number)


def values(problem: Problem, x: Array) -> Array:
    f, c = problem.values(np.clip(x, problem.lb, problem.ub))
    return np.concatenate(((f,), c))


def functions_that_matter(problem: Problem, state: State) -> Mask:
    """The objective, and the nonlinear rows that are active or violated."""
    distance = np.minimum(state.constr - problem.low, problem.high - state.constr)
    reach = ACTIVE * (abs(state.jacobian) @ typical_sizes(problem, state))
    return np.append(True, ~problem.linear & ~(distance > reach))


def terms_of(state: State, step: Array) -> Array:
    """The magnitudes that make up each function's change along a step."""
    return np.append(np.abs(state.gradient) @ np.abs(step), abs(state.jacobian) @ np.abs(step))


def missed_slope(problem: Problem, state: State) -> float:
    """What the state's gradients miss at a point very near it, as a change of the Lagrangian over
    the variables' sizes. It is zero if curvature explains that. This takes one value, or two.
    """
    x = state.x
    shift = generic_stride(problem, state, GLANCE, 0)
    far = x + SECOND_GLANCE * shift
    shift = np.where((far < problem.lb) | (far > problem.ub), -shift, shift)
    base = np.append(state.fun, state.constr)
    change = np.append(state.gradient @ shift, state.jacobian @ shift)
    misfit = np.abs(values(problem, x + shift) - base - change)
    is_off = misfit > LEAST_JUMP * terms_of(state, shift) + TERMS * EPSILON * np.abs(base)
    if not (is_off.any() and (is_off := is_off & functions_that_matter(problem, state)).any()):
        return 0.0
    further = np.abs(values(problem, x + SECOND_GLANCE * shift) - base - SECOND_GLANCE * change)
    is_off &= ~(further > BENT * misfit)
    return float(np.append(1.0, np.abs(state.v))[is_off] @ misfit[is_off]) / GLANCE


def is_parabolic(problem: Problem, state: State, number: int) -> bool:
    """Whether the functions leave their tangents as parabolas do. This takes two values."""
    x, stride = state.x, generic_stride(problem, state, WIDE.spacing, number)
    distance = NEAR_BOUND * np.minimum(x - problem.lb, problem.ub - x)
    stride = np.clip(stride, -distance, distance)
    base = np.append(state.fun, state.constr)
    change = np.append(state.gradient @ stride, state.jacobian @ stride)
    # Unequal strides, or a kink at x itself would look alike from both sides.
    ahead, behind = (
        (values(problem, x + k * stride) - base - k * change) / k**2 for k in (1, -0.5)
    )
    allowed = LOPSIDED * np.abs(ahead + behind) + LEAST_JUMP * terms_of(state, stride)
    return bool((np.abs(ahead - behind) <= allowed + ROUNDINGS * EPSILON * np.abs(base)).all())


def along_kept_rows(
    problem: Problem, state: State, middle: Array, stride: Array
) -> tuple[Array, Array]:
    """Turn a line to run just inside the nearby rows beyond which nothing may be evaluated."""
    rows = np.flatnonzero(problem.keep_feasible)
    J = csr_array(state.jacobian)[rows].toarray()
    c = state.constr[rows] + J @ (middle - state.x)
    below, above, reach = c - problem.low[rows], problem.high[rows] - c, np.abs(J) @ np.abs(stride)
    distance = np.minimum(below, above)
    if not ((is_near := distance < 3 * reach).any() and np.isfinite(J).all()):
        return middle, stride
    inward = np.where(below < above, 1, -1) * np.maximum(INSIDE * reach - distance, 0)
    changes = np.column_stack((inward, J @ stride))[is_near]
    fit = np.linalg.lstsq(J[is_near] * np.abs(stride), changes, rcond=None)[0]
    shift, across = np.abs(stride) * fit.T
    return middle + shift, stride - across


def has_kink(problem: Problem, state: State, zoom: Zoom, among: Mask, number: int) -> bool:
    """Close in on the roughest place of a short line through the state's point."""
    stride = generic_stride(problem, state, zoom.spacing, number)
    # The line keeps clear of the bounds, where a smooth function may be singular.
    middle = np.clip(state.x, problem.lb + 3 * np.abs(stride), problem.ub - 3 * np.abs(stride))
    if 0 < np.count_nonzero(problem.keep_feasible) * middle.size <= MOST_ENTRIES:
        middle, stride = along_kept_rows(problem, state, middle, stride)
    base = np.append(state.fun, state.constr)
    if not np.array_equal(middle, state.x):
        base = values(problem, middle)
    line = np.array([values(problem, middle + k * stride) if k else base for k in range(-2, 3)])
    slope = np.abs(np.diff(line, axis=0)).max(axis=0)
    rounding = ROUNDINGS * EPSILON * (np.abs(base) + slope / zoom.spacing)
    spread = np.ptp(np.diff(line, 2, axis=0), axis=0)
    roughness = np.where(among & (spread > rounding), spread / slope, 0.0)
    if not roughness.max() > LEAST_JUMP:
        return False
    which = int(roughness.argmax())
    line, jumps = line[:, which], [spread[which]]
    is_steady = False
    for halving in range(1, zoom.halvings + SPARE_HALVINGS + 1):
        k = int(np.abs(np.diff(line, 2)).argmax())
        middle, stride = middle + (k - 1) * stride, stride / 2
        left, right = (values(problem, middle + side * stride)[which] for side in (-1, 1))
        line = np.array([line[k], left, line[k + 1], right, line[k + 2]])
        if not (spread := np.ptp(np.diff(line, 2))) > rounding[which]:
            return is_steady
        jumps.append(spread * 2**halving)
        is_smooth = abs(jumps[-2] / jumps[-1] - 4) < FOURFOLD or SMOOTH * jumps[-1] < max(
            jumps[-3:]
        )
        if is_smooth or jumps[-1] > STEADY * min(jumps):
            return False
        last = jumps[-zoom.steady :]
        is_steady = len(last) == zoom.steady and max(last) <= STEADY * min(last)
        if is_steady and halving >= zoom.halvings:
            return True
    return False
