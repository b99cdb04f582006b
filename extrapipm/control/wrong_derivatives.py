"""A test of the user's first derivatives at the end of a run, as a rule by one evaluation.

A wrong derivative can make any point look optimal. Slopes that foretell the values a short step
away are accepted at once. Others are called wrong only if two central differences agree with each
other and not with them, at a point beside x, since x itself may lie on a kink.
"""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.quotients import foretells, place
from extrapipm.derivatives.region import generic
from extrapipm.inputs.functions import Function
from extrapipm.inputs.losses import Loss
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import AnyMatrix, State

SHORT = 1e-6  # the first step, relative to each variable's size
STEPS = (1e-3, 3e-5)  # of the central differences
ASIDE = 2e-3  # how far from x they are taken
WRONG = 1e-3  # of a row's slopes
DISPLACEMENT = 1e-3  # a smaller error in x is what a rough gradient leaves, and not a wrong one
LEAST_SLOPE = 1e-6
MARGIN = 10  # times the disagreement between two differences, and times their rounding
SAME_FACTOR = 1e-3


class Finding(NamedTuple):
    message: str
    matters: bool  # whether x may not be a solution for that reason


class Slopes(NamedTuple):
    """Of each row, along one direction."""

    given: Array
    found: Array
    is_wrong: Mask


def wrong_derivative(program: NonlinearProgram, state: State, scale: float) -> Finding | None:
    """The first `jac` that is wrong, with preference for one that matters.

    `scale` is what the objective's errors are relative to.
    """
    if not any(function.jac for function in program.functions):
        return None
    x, x0, region = state.x, program.variables.x0, program.setting.region
    size = np.where(x0 == region.origin, region.typical, np.abs(x0))
    size = np.minimum(np.maximum(region.magnitude(x), size), region.width)
    # Half of a step that fits in the bounds, so that a second half does too.
    point = (x + place(x, 2 * SHORT * generic(x.size) * size, region.lb, region.ub, False)[0]) / 2
    given: list[tuple[Function, Array, Array | None]]
    if type(program.loss) is Loss:
        given = [(program.objective, np.array((state.fun,)), None)]
    else:
        given = [(program.objective, program.objective.value(x), program.loss.weights())]
    given += [(function, state.constr[rows], state.v[rows]) for function, rows in program.nonlinear]
    finding = None
    for function, base, v in given:
        if function.jac is None or agrees(function, x, base, point, scale * (v is None)):
            continue
        found = examine(function, x, size, v, float(np.abs(state.gradient) @ size))
        if found is not None and found.matters:
            return found
        finding = finding or found
    return finding


def along(function: Function, J: AnyMatrix, step: Array) -> tuple[Array, Array]:
    """Each row's change as J predicts it, and the 2-norm of its terms."""
    step = function.variables.pad(step, 0.0)
    return J.dot(step), np.sqrt((J * J).dot(step * step))


def agrees(function: Function, x: Array, base: Array, point: Array, scale: float) -> bool:
    J, step, rounding = function.jacobian(x), point - x, MARGIN * function.digits.precision
    value, harmless = function.probe(point), SHORT * DISPLACEMENT / MARGIN * scale
    if foretells(
        J,
        function.variables.pad(step, 0.0) if J.shape[1] > x.size else step,
        base,
        value,
        WRONG,
        rounding,
        harmless,
    ):
        return True
    predicted, terms = along(function, J, step)
    misfit, allowed = value - base - predicted, WRONG * terms + rounding * np.abs(base) + harmless
    # Where the slopes vanish, the change is that of the curvature.
    second = function.probe(function.setting.region.moved(point, point - x)) - base - 2 * predicted
    bend = second - 2 * misfit
    allowed += np.abs(bend) * (DISPLACEMENT / SHORT / MARGIN) + SHORT * LEAST_SLOPE
    return not np.count_nonzero(np.abs(misfit - bend / 2) > allowed)


def compare(function: Function, x: Array, size: Array, seed: int) -> Slopes | None:
    region = function.setting.region
    centre = x + region.inward(x, ASIDE * size * generic(x.size, seed), 2)
    distance = np.minimum(centre - region.lb, region.ub - centre) / (2 * STEPS[0])
    direction = np.minimum(size, distance) * generic(x.size, seed + 1)
    direction *= np.where(generic(x.size, seed + 2) < 0.75, -1, 1)
    base = function.probe(centre)
    if not np.isfinite(base).all():
        return None
    given, terms = along(function, function.probe_jacobian(centre), direction)
    slopes, bends, moves = [], [], np.ones(base.size, bool)
    for step in STEPS:
        ahead, behind = (function.probe(centre + s * direction) for s in (step, -step))
        slopes.append((ahead - behind) / (2 * step))
        bends.append(np.abs(ahead - 2 * base + behind) / step**2)
        moves &= (ahead != base) | (behind != base)
    rounding = function.digits.precision * (np.abs(base) + terms) / STEPS[0]
    error = np.abs(slopes[0] - slopes[1]) + rounding
    allowed = MARGIN * error + WRONG * terms + DISPLACEMENT * np.maximum(*bends) + LEAST_SLOPE
    return Slopes(given, slopes[0], moves & (np.abs(given - slopes[0]) > allowed))


def examine(
    function: Function, x: Array, size: Array, v: Array | None, gradient: float
) -> Finding | None:
    """`v` has a constraint's multipliers, and `gradient` is how much the objective can change."""
    tests = [each for seed in (0, 3) if (each := compare(function, x, size, seed)) is not None]
    if not any(test.is_wrong.any() for test in tests):
        return None
    given, found, is_wrong = map(np.array, zip(*tests, strict=True))
    errors = np.where(is_wrong, np.abs(given - found), 0)
    # A positive factor changes only the multipliers, and an inactive row changes nothing.
    factors = found / given
    is_multiple = (factors > 0).all(axis=0) & (np.ptp(factors, axis=0) <= SAME_FACTOR * factors[0])
    is_multiple &= len(tests) > 1 and (v is None or bool(function.prefix))
    harm = np.where(is_multiple, 0, errors * (1 if v is None else np.abs(v)))
    matters = harm.max() > (0 if v is None else WRONG**2 * gradient + EPSILON**0.5)
    k, row = np.unravel_index(np.argmax(harm if matters else errors), errors.shape)
    name = f"{function.prefix}jac"
    subject = f"Row {row} of {name}" if function.size > 1 else name
    message = (
        f"{subject} disagrees with {function.prefix}fun: along a test direction it gives a slope "
        f"of {given[k, row]:.6g}, and differences give {found[k, row]:.6g}. Correct it, or leave "
        "it out; options={'check_derivatives': True} looks for the entry."
    )
    return Finding(message, bool(matters))
