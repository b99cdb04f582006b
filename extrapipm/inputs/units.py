"""A unit for each variable, so that the loop sees sizes near 1.

The start, the bounds and the first derivatives suggest the units. A guess that turns out wrong is
corrected: when a variable outgrows a small unit, and when a run ends with one unsettled.
"""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.digits import EPSILON
from extrapipm.derivatives.pattern import rows_of
from extrapipm.inputs.limit_checks import largest_finite
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix, State
from extrapipm.options import STALL_TOLERANCE

ORDINARY = 64.0  # units within this factor of 1 are left to the loop
TINY = 1e-4  # a smaller start is examined
OFFSET = 1e6  # how much of a function's value may be a constant, against what a variable changes
FAR_OFF = 1e3  # a unit that is wrong by this factor is worth another run
OFF_THE_BOUND = 1e-6  # where the gradient is looked at, since it may be infinite on a bound
SLOW = 1e-5  # of the objective's size: a variable that changes it less in one unit is examined
STRIDES = 100.0 ** np.arange(-1, 9)  # in units, along such a variable
DOUBTS = 3  # solutions that may be taken up again in smaller units
VANISHING = 1e-9
MOST_SLOW = 20  # variables that are examined

Values = tuple[float, Array]  # f and c


def powers_of_two(unit: Array) -> Array:
    """Scaling by these adds no rounding error."""
    return np.exp2(np.round(np.log2(unit)))


def has_outgrown(y: Array, unit: Array) -> Mask:
    """`y` is measured in the units."""
    return (np.abs(y) > FAR_OFF) & (unit < 1)


def first_units(program: NonlinearProgram, is_default: bool) -> Array | None:
    """The units for a first run, or None if all are ordinary.

    Tiny bounds prove a small unit. A large start or a wide box only suggests a large one, since it
    may be a poor guess or stand for no bound: the gradient must be correspondingly small. With a
    tolerance of the user's, only a tiny start is reason enough, since the loop would move it.
    """
    x0, lb, ub = program.x0, program.lb, program.ub
    magnitude = np.abs(x0)
    has_tiny = np.count_nonzero(magnitude < TINY) > x0.size - np.count_nonzero(x0)
    if not (is_default or has_tiny):
        return None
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
    if not is_default and unit.min() > TINY:
        return None
    unit = np.where(extent < 1 / ORDINARY, np.minimum(extent, unit), unit)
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
    J = abs(J)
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
    unit = np.where(is_scale, magnitude, np.where(is_steep, reach, np.maximum(unit, 1)))
    # A row that could not be met within these units refutes them.
    is_refuted = (excess > OFFSET * (J @ unit)) * 1.0 @ J > 0
    return np.where(is_refuted, np.maximum(unit, 1), unit)


def column_maxima(J: AnyMatrix, weights: Array) -> Array:
    if isinstance(J, np.ndarray):
        return np.fmax.reduce(J * weights[:, None], axis=0, initial=0.0)
    largest = np.zeros(J.shape[1])
    np.fmax.at(largest, J.indices, J.data * weights[rows_of(J.indptr)])
    return largest


class Units:
    """Corrects the units of one run after another."""

    def __init__(self, program: NonlinearProgram, unit: Array | None) -> None:
        self.program = program
        self.unit = np.ones(program.x0.size) if unit is None else unit
        self.doubts = DOUBTS
        self.least: Array | float = 0.0  # below which a unit has proved too small

    def adopt(self, unit: Array) -> Array:
        self.unit = powers_of_two(np.maximum(unit, self.least))
        return self.unit

    def after_growth(self, x: Array) -> Array:
        """A variable that grows out of a second unit is taken to have started from zero."""
        has_grown = has_outgrown(x / self.unit * ORDINARY, self.unit)
        larger = np.where(np.asarray(self.least) > 0, 1, np.minimum(ORDINARY * np.abs(x), 1))
        self.least = np.where(has_grown, np.minimum(larger, np.abs(x)), self.least)
        return self.adopt(np.where(has_grown, larger, self.unit))

    def after_slow_run(self, state: State) -> Array | None:
        if (larger := self.larger_units(state)) is None:
            return None
        self.least = np.where(larger > self.unit, larger, self.least)
        return self.adopt(larger)

    def after_run(self, state: State, is_solved: bool) -> Array | None:
        """Better units, if the end of a run shows that some were far off."""
        if not state.optimality < np.inf:
            return None
        if (larger := self.after_slow_run(state)) is not None:
            return larger
        x, program, magnitude = state.x, self.program, np.abs(state.x)
        is_tiny = magnitude < self.unit / FAR_OFF
        doubtful = is_tiny
        if is_solved:
            self.doubts -= 1
            if self.doubts < 0 or not is_tiny.any():
                return None
            if not (doubtful := is_tiny & self.unsettled(state)).any():
                return None
        without = values_without(program, x, is_tiny)
        is_steep = (doubtful & self.are_steep(state)).any()
        is_needed = is_steep or self.is_worse(state, *without, is_solved)
        size, values = np.where(x != 0, magnitude, self.unit), (state.fun, state.constr)
        unit = suggested_units(program, x, size, values, without, state.gradient, state.jacobian)
        # Near a solution the slopes vanish, and with them the evidence for a small unit.
        unit = np.maximum(np.where((unit == 1) & (self.unit < 1), self.unit, unit), self.least)
        is_smaller = (unit < self.unit / FAR_OFF) & is_needed
        is_larger = (unit > self.unit * FAR_OFF) & (not is_solved)
        if not (is_smaller & doubtful | is_larger).any():
            return None
        return self.adopt(np.where(is_smaller | is_larger, unit, self.unit))

    def is_worse(self, state: State, f: float, c: Array, is_solved: bool) -> bool:
        """Whether the values f and c would not do in place of the state's."""
        if is_solved:
            allowed = STALL_TOLERANCE * (abs(state.jacobian) @ np.abs(state.x))
            holds = self.program.violations(c) <= allowed
        else:
            holds = np.abs(c - state.constr) <= STALL_TOLERANCE * np.maximum(np.abs(c), 1)
        size = max(abs(state.fun), min(1.0, float(np.abs(state.gradient) @ self.unit)))
        return not (holds.all() and abs(f - state.fun) <= STALL_TOLERANCE * size)

    def are_steep(self, state: State) -> Mask:
        return np.abs(state.gradient) * self.unit > OFFSET * max(1.0, abs(state.fun))

    def unsettled(self, state: State) -> Mask:
        """The variables with a large residual, and those of rows that hold only for being tiny."""
        program, J, c = self.program, abs(state.jacobian), state.constr
        residual = np.abs(state.gradient + state.v @ state.jacobian + state.z)
        excess = np.maximum(program.low - c, c - program.high)
        is_violated = excess > STALL_TOLERANCE * (J @ np.abs(state.x))
        terms = np.abs(state.gradient) + np.abs(state.v) @ J
        is_large = residual > STALL_TOLERANCE * np.maximum(terms, 1)
        if program.objective.jac is None:  # a difference step may have leapt over the solution
            is_large |= self.are_steep(state)
        return is_large | (is_violated * 1.0 @ J > 0)

    def larger_units(self, state: State) -> Array | None:
        """Follows the variables whose slope was tiny all along, for as long as it pays."""
        program, x = self.program, state.x
        if (first := program.first_gradient) is None:
            return None
        size = np.maximum(self.unit, np.abs(x))
        changes = np.maximum(np.abs(first), np.abs(state.gradient)) * size
        if (is_slow := changes < SLOW * max(abs(state.fun), changes.max())).any():
            pull, J = state.gradient + state.v @ state.jacobian, abs(state.jacobian)
            terms = np.abs(state.gradient) + np.abs(state.v) @ J
            is_slow &= terms * size < SLOW * max(abs(state.fun), changes.max())
            # Differences may have lost such a slope altogether.
            is_lost = (terms == 0) & (program.objective.jac is None)
            is_slow &= (np.abs(pull) > terms / FAR_OFF) | is_lost
        if not is_slow.any():
            return None
        unit = self.unit.copy()
        for j in np.flatnonzero(is_slow)[:MOST_SLOW]:
            signs = (-np.sign(pull[j]),) if pull[j] else (1, -1)
            unit[j] = max(unit[j], *(self.stride(state, j, sign * size[j]) for sign in signs))
        return unit if (unit > ORDINARY * size).any() else None

    def stride(self, state: State, j: int, step: float) -> float:
        """How far along a variable the Lagrangian keeps falling, if it falls noticeably."""
        program, x, best, least = self.program, state.x.copy(), 0.0, 0.0
        rounding = EPSILON * (abs(state.fun) + np.abs(state.v) @ np.abs(state.constr))
        for multiple in STRIDES:
            x[j] = state.x[j] + multiple * step
            if not program.lb[j] <= x[j] <= program.ub[j]:
                break
            f, c = program.values(x)
            change = f - state.fun + state.v @ (c - state.constr)
            is_flat = multiple < 1 and abs(change) <= rounding
            if not (change < least or is_flat):
                break
            best, least = multiple * abs(step), min(least, float(change))
            if -least > abs(state.fun) / ORDINARY:
                break
        return best if -least > rounding / EPSILON**0.5 else 0.0
