"""A unit for each variable, so that the loop sees sizes near 1.

The start, the bounds and the first derivatives suggest the units. A guess that turns out wrong is
corrected: when a variable outgrows a small unit, and when the verdict finds one unsettled.
"""

import numpy as np
from scipy.sparse.linalg import lsqr

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import ROUNDING
from extrapipm.derivatives.pattern import magnitudes, rows_of, sum_of_rows
from extrapipm.derivatives.region import ORDINARY
from extrapipm.inputs.limit_checks import largest_finite
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix, State

TINY = 1e-4  # a smaller start is examined
OFFSET = 1e6  # how much of a function's value may be a constant, against what a variable changes
FAR_OFF = 1e3  # a unit that is wrong by this factor is worth another run
OFF_THE_BOUND = 1e-6  # where the gradient is looked at, since it may be infinite on a bound
VANISHING = 1e-9

Values = tuple[float, Array]  # f and c


def powers_of_two(unit: Array) -> Array:
    """Scaling by these adds no rounding error."""
    return np.exp2(np.round(np.log2(unit)))


def has_outgrown(y: Array, origin: Array, unit: Array) -> Mask:
    """`y` and its origin are measured in the units."""
    return (np.abs(y - origin) > FAR_OFF) & (unit < 1)


def first_units(program: NonlinearProgram, is_warm: bool = False) -> Array | None:
    """The units for a first run, or None if all are ordinary.

    Tiny bounds prove a small unit. A large start or a wide box only suggests a large one, since it
    may be a poor guess or stand for no bound: the gradient must be correspondingly small. In an
    earlier solution, a tiny variable is as a rule a zero.
    """
    x0, lb, ub = program.x0, program.lb, program.ub
    magnitude = np.abs(x0)
    has_tiny = not is_warm and np.count_nonzero(magnitude < TINY) > x0.size - np.count_nonzero(x0)
    extent = np.maximum(-lb, ub)
    if not has_tiny and largest_finite(x0, extent) <= ORDINARY and extent.min() * ORDINARY >= 1:
        return None
    size = np.where(x0 != 0, magnitude, np.where(extent < np.inf, extent, 1))
    unit = np.ones(x0.size)
    if has_tiny or size.max() > ORDINARY:
        margin = OFF_THE_BOUND * np.minimum(ub - lb, np.minimum(size, 1))
        x = np.clip(x0, lb + margin * (x0 != 0), ub - margin * (x0 != 0))
        is_small = (magnitude < 1 / ORDINARY) & (x0 != 0)
        without = values_without(program, x, is_small) if is_small.any() else None
        if np.isfinite((values := program.values(x))[0]):
            derivatives = program.derivatives(x)
            unit = suggested_units(program, x, size, values, without or values, *derivatives)
    unit = np.where(extent < 1 / ORDINARY, np.minimum(extent, unit), unit)
    unit = np.where(unit > FAR_OFF, unit, np.minimum(unit, 1))
    return None if max(unit.max(), 1 / unit.min()) <= ORDINARY else powers_of_two(unit)


def values_without(program: NonlinearProgram, x: Array, variables: Mask) -> Values:
    """With some variables all but zero: zero itself may be outside a function's domain."""
    return program.values(np.where(variables, np.clip(x * VANISHING, program.lb, program.ub), x))


def suggested_units(
    program: NonlinearProgram,
    x: Array,
    size: Array,
    values: Values,
    without: Values,
    g: Array,
    J: AnyMatrix,
) -> Array:
    """`without` has the values when the tiny variables vanish.

    A variable may be tiny for being zero. So a function that vanishes with those variables, or
    comes to rest on its limit, is no witness to their size.
    """
    (f, c), low, high = values, program.low, program.high
    slope, magnitude, unit = np.where(np.isfinite(g), np.abs(g), 0), np.abs(x), np.ones(x.size)
    change = max(min(1.0, abs(f)), np.max(slope * np.minimum(size, 1)))
    if (known := slope > 0).any():
        unit[known] = np.minimum(change / slope, size)[known]
        unit[~known] = np.minimum(size, unit.max())[~known]
    # The least distance along each variable over which some function changes by its own size.
    J = magnitudes(J)
    excess, terms = program.violations(c), np.append(slope @ magnitude, J @ magnitude)
    left = np.append(abs(without[0]), np.minimum(abs(without[1] - low), abs(without[1] - high)))
    # A row far from its limits is as large as that distance, however small its value is.
    distance = np.minimum(abs(c - low), abs(c - high))
    weights = 1 / np.append(max(abs(f), terms[0]), distance + np.abs(c) + terms[1:])
    weights = np.where((weights < np.inf) & ~(left <= terms / OFFSET), weights, 0)
    rates = np.fmax(slope * weights[0], column_maxima(J, weights[1:]))
    reach = 1 / np.where(rates < np.inf, rates, 0)
    is_scale = (magnitude < 1 / ORDINARY) & (reach < np.minimum(1 / ORDINARY, OFFSET * magnitude))
    is_steep = np.maximum(reach, magnitude) < TINY
    if (largest := largest_finite(program.lb, program.ub, low, high)) > ORDINARY:
        is_steep &= reach > ROUNDING * largest  # or else a limit is a zero that was computed
    unit = np.where(is_scale, magnitude, np.where(is_steep, reach, np.maximum(unit, 1)))
    # A row that could not be met within these units refutes them.
    is_refuted = sum_of_rows((excess > OFFSET * (J @ unit)) * 1.0, J) > 0
    return np.where(is_refuted, np.maximum(unit, 1), unit)


def column_maxima(J: AnyMatrix, weights: Array) -> Array:
    if isinstance(J, np.ndarray):
        return np.fmax.reduce(J * weights[:, None], axis=0, initial=0.0)
    largest = np.zeros(J.shape[1])
    np.fmax.at(largest, J.indices, J.data * weights[rows_of(J.indptr)])
    return largest


def after_growth(x: Array, origin: Array, unit: Array) -> Array:
    has_grown = has_outgrown(x / unit * ORDINARY, origin / unit * ORDINARY, unit)
    return powers_of_two(np.where(has_grown, np.minimum(FAR_OFF * np.abs(x - origin), 1), unit))


def enlarged(lengths: dict[int, float], size: Array, unit: Array) -> Array | None:
    """`lengths` are those over which some variables were measured to matter."""
    return replaced(unit, {j: each for j, each in lengths.items() if each > size[j] * ORDINARY})


def reduced(lengths: dict[int, float], size: Array, unit: Array) -> Array | None:
    return replaced(unit, {j: each for j, each in lengths.items() if each < size[j] / FAR_OFF})


def replaced(unit: Array, changes: dict[int, float]) -> Array | None:
    better = unit.copy()
    better[list(changes)] = list(changes.values())
    return powers_of_two(better) if changes else None


def of_first_correction(program: NonlinearProgram) -> tuple[Array, Array] | None:
    """The start after a least step to its rows, and the sizes of what is still tiny there."""
    x0, (low, high) = program.variables.x0, program.row_limits
    c = program.values(x0)[1]
    step = lsqr(program.first_jacobian, np.clip(c, low, high) - c, atol=0, btol=0)[0]
    x = np.clip(x0 + step, program.lb, program.ub)
    if not program.violations(program.values(x)[1]).sum() * ORDINARY < program.violations(c).sum():
        return None
    size = np.abs(x)
    if not (largest := size.max(where=size < TINY, initial=0.0)) > 0:
        return None
    return x, powers_of_two(np.where(size < TINY, np.maximum(size, largest / ORDINARY), 1))


def for_tiny_variables(program: NonlinearProgram, state: State, unit: Array) -> Array | None:
    """Smaller units, if variables that are tiny in theirs are needed for what they are."""
    x, values = state.x, (state.fun, state.constr)
    if not (is_tiny := np.abs(x) < unit / FAR_OFF).any():
        return None
    size, without = np.where(x != 0, np.abs(x), unit), values_without(program, x, is_tiny)
    better = suggested_units(program, x, size, values, without, state.gradient, state.jacobian)
    is_smaller = is_tiny & (better < unit / FAR_OFF)
    return powers_of_two(np.where(is_smaller, better, unit)) if is_smaller.any() else None
