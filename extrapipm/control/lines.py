"""The Lagrangian along a line, where no model of its curvature can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.precision import ROUNDING
from extrapipm.inputs.program import NonlinearProgram
from extrapipm.nlp.problem import State

FIRST_STEP = 1e-2  # of the variables' sizes: so long that a kink does not pass for curvature
FLAT_STEP = 1e2  # no change by here, or by |x|, means that the functions ignore the direction
RATIO = 10  # of one step to the next
STEPS = 30
MARKED = 1e-2  # of the objective's scale: a change over which a parabola may no longer fit


class Line(NamedTuple):
    """What was found along a direction, in multiples of which `length` is measured."""

    decrease: float  # that a move may still give
    length: float  # over which the Lagrangian changes by its scale


class Lagrangian:
    """weight * f + v' c, less its value at the state. `scale` is a large change of it."""

    def __init__(
        self, program: NonlinearProgram, state: State, weight: float, v: Array, scale: float
    ) -> None:
        self.program, self.state, self.weight, self.v, self.scale = program, state, weight, v, scale
        self.noise = ROUNDING * (weight * abs(state.fun) + float(np.abs(v) @ np.abs(state.constr)))
        if program.derivative_error and (noise := program.noise()) is not None:
            self.noise += RATIO * (weight * noise[0] + float(np.abs(v) @ noise[1]))

    def change(self, step: Array) -> float:
        program, state = self.program, self.state
        f, c = program.values(x := np.clip(state.x + step, program.lb, program.ub))
        rows = self.v * (c - state.constr)
        if self.weight and self.v.size:  # an inequality that bends away frees nothing, as at a cusp
            linear = self.v * (state.jacobian @ (x - state.x))
            rows = np.where(program.low < program.high, np.maximum(rows, linear), rows)
        change = self.weight * (f - state.fun) + float(rows.sum())
        return change if change < math.inf else math.inf

    def examine(self, direction: Array, slope: float, error: float) -> Line:
        """Downhill, or both ways if the slope's sign is in doubt."""
        least = abs(slope) - 3 * error
        downhill = self.follow(-math.copysign(1, slope) * direction, abs(slope) + error, least)
        if least > 0 or downhill.length == math.inf:
            return downhill
        return max(downhill, self.follow(math.copysign(1, slope) * direction, abs(slope) + error))

    def follow(self, direction: Array, slope: float, least_slope: float = 0.0) -> Line:
        """Steps grow while the Lagrangian falls, and then shrink until a parabola fits."""
        x, program, moves = self.state.x, self.program, direction != 0
        ahead = np.where(direction > 0, program.ub, program.lb) - x
        reach = float((ahead[moves] / direction[moves]).min())
        widest = max(FLAT_STEP, float(np.abs(x[moves] / direction[moves]).min()))
        if least_slope > 0:  # which must show in the end
            widest = max(widest, MARKED * self.scale / least_slope)
        step, fall = min(FIRST_STEP, reach), 0.0
        if not step > 0:
            return Line(0.0, 1.0)
        for _ in range(STEPS):
            change = self.change(step * direction)
            fall = max(fall, -change)
            if change > self.noise - fall:
                break
            is_flat = fall <= self.noise
            if step == reach or fall >= MARKED * self.scale or (is_flat and step >= widest):
                is_ignored = change == fall == 0 and step >= FLAT_STEP
                return Line(fall, math.inf if is_ignored else 1.0 if is_flat else max(step, 1.0))
            step = min(RATIO ** (1 + (change == 0 or (is_flat and step > 1))) * step, reach)
        bend = change + slope * step
        for _ in range(STEPS):
            if bend <= max(MARKED * self.scale, RATIO**2 * self.noise):
                break
            nearer = self.change(step / RATIO * direction) + slope * step / RATIO
            if bend < 3 * RATIO**2 * nearer < math.inf or nearer <= 0:
                break
            if bend == math.inf and nearer <= slope * step / RATIO:  # it never turned upward
                break
            step, bend = step / RATIO, nearer
        if bend == math.inf:  # the edge of a domain is no limit: x may slide along it
            return Line(max(fall, slope * min(FIRST_STEP, reach)), 1.0)
        if not bend > 0:
            return Line(max(fall, slope * step), step)
        decrease = min(slope * step / (4 * bend) * slope * step, slope * reach)
        return Line(max(fall, decrease), step * math.sqrt(self.scale / bend))
