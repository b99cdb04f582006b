"""What more evaluations show around a proposed point. They are made only where the free measures
leave the verdict open.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from extrapipm.arrays import Array
from extrapipm.control.lines import MARKED, Lagrangian
from extrapipm.control.measures import Measures
from extrapipm.control.run import Run
from extrapipm.control.units import FAR_OFF, TINY, values_without
from extrapipm.core.precision import ROUNDING
from extrapipm.derivatives.noise import MARGIN, SPACINGS, noise_by_spacing
from extrapipm.derivatives.pattern import Integers, magnitudes, sum_of_rows
from extrapipm.derivatives.region import ORDINARY
from extrapipm.inputs.limit_checks import largest_finite
from extrapipm.nlp.problem import DIVERGENCE, Model, Proposal, Stop

TAIL = 4  # times what the local model says: enough for a cubic cusp, or a tail like a cube root
CANCELLED = 1e-2  # of its terms: what is left of a slope that has clearly shrunk
BLOCKED = 1e-9  # what the active limits leave of a direction that they do not allow
MOST_PROBED = 20  # variables


class Probes:
    def __init__(self, run: Run, proposal: Proposal, measures: Measures) -> None:
        self.run, self.program, self.proposal = run, run.program, proposal
        self.measures, self.state = measures, measures.state
        self.lengths: dict[int, float] = {}  # over which variables proved to matter

    def decrease(self, allowed: float, jump: float = 0.0) -> float:
        """How much lower the Lagrangian may get. `jump` is a slope that differences missed.

        The first-order bound is free, and as a rule below `allowed`. Otherwise the curvature is
        needed: the model's, and that measured along the variables that the model may not know.
        """
        program, measures, state = self.program, self.measures, self.state
        error = jump / measures.size + ROUNDING * measures.slope_terms * bool(state.v.size)
        if program.derivative_error:
            error += program.gradient_error(1.0, state.v)
        has_converged, allowed = self.proposal.stop is Stop.CONVERGED, allowed / TAIL
        total, nearby, anywhere = measures.first_order_decrease(error, has_converged)
        if total <= allowed:
            return TAIL * total
        # The barrier leaves small multipliers on inactive rows, and their slopes lead nowhere.
        v = state.v * (
            np.abs(state.v) * np.maximum(measures.row_scale, measures.distance) > allowed
        )
        slope, terms = state.gradient + sum_of_rows(v, state.jacobian), measures.slope_terms
        steepness = np.minimum(np.abs(slope), np.abs(measures.slope)) + error
        # A variable that has gone some way while its slope fell has shown its curvature.
        is_explored = CANCELLED * terms * measures.travel >= allowed
        is_open = steepness > np.where(is_explored, CANCELLED, measures.settled) * terms
        bounds = np.where(is_open, anywhere, nearby)
        if (total := float(bounds.sum())) <= allowed:
            return TAIL * total
        model = self.proposal.model
        decrement = np.inf if model is None else model.decrement()
        is_trusted = not jump and decrement < (
            np.inf if program.has_hessians else CANCELLED * allowed
        )
        if is_trusted:  # but not far out, where a curvature fades faster than a model follows
            bounds *= is_open | (measures.travel > ORDINARY * self.run.units)
        lagrangian = Lagrangian(program, state, 1.0, v, max(measures.scale, measures.scale_of_zero))
        measured, probed = self.follow_axes(
            lagrangian, slope, error, np.nan_to_num(bounds), allowed, model
        )
        unprobed = float(np.delete(nearby, probed).sum())
        if is_trusted:
            return TAIL * (measured + min(decrement, unprobed))
        return TAIL * (max(measured, decrement) if decrement < np.inf else measured + unprobed)

    def hidden_decrease(self, allowed: float) -> float:
        """Along the variables whose slope has always been too slight for a method to notice."""
        measures, terms = self.measures, self.measures.slope_terms
        is_lost = (measures.slope == 0) & bool(self.program.groups)
        error = is_lost * (terms + measures.rounding / measures.size)
        is_open = np.abs(measures.slope) + error > CANCELLED * terms
        is_open &= terms * measures.size < TINY * measures.scale
        bounds = np.where(is_open, measures.first_order_decrease(error, False)[2], 0)
        lagrangian = Lagrangian(self.program, self.state, 1.0, self.state.v, measures.scale)
        return self.follow_axes(lagrangian, measures.slope, error, bounds, allowed)[0]

    def follow_axes(
        self,
        lagrangian: Lagrangian,
        slope: Array,
        error: Array,
        bounds: Array,
        allowed: float,
        model: Model | None = None,
    ) -> tuple[float, Integers]:
        """The decrease along the variables with the largest `bounds`, and which those are."""
        order = np.argsort(-bounds, kind="stable")
        count = np.count_nonzero(np.cumsum(bounds[order][::-1]) > allowed / 2)
        probed, total = order[: min(count, MOST_PROBED)], 0.0
        terms = self.measures.slope_terms
        for j in probed:
            # A slope that no multiplier has cancelled is not held by the active limits.
            is_held = lagrangian.v.any() and abs(slope[j]) < CANCELLED * terms[j]
            if (direction := self.axis(j, model if is_held else None)) is None:
                continue
            line = lagrangian.examine(
                direction, float(slope @ direction), float(error @ abs(direction))
            )
            total += line.decrease
            if (
                line.decrease * probed.size > allowed
                and 2 * abs(direction[j]) > self.measures.size[j]
            ):
                self.lengths[int(j)] = line.length * abs(direction[j])
        return total, probed

    def axis(self, j: int, model: Model | None) -> Array | None:
        """A move of variable j, up to the variables' sizes, which keeps a model's active limits."""
        direction = np.zeros(self.state.x.size)
        direction[j] = 1
        if model is not None:
            presolved = self.run.presolved
            direction = model.project(direction if presolved is None else direction[presolved.kept])
            direction = direction if presolved is None else presolved.user_direction(direction)
            if not (most := np.abs(direction).max()) > BLOCKED:
                return None
            direction = direction * self.run.units * (np.abs(direction) > BLOCKED * most)
        return np.asarray(direction / np.abs(direction / self.measures.size).max())

    def violation_is_least(self) -> bool:
        """Whether the rows, weighted by v or by their violations, stay violated all around x.

        For convex rows that proves them infeasible.
        """
        measures, state, (low, high) = self.measures, self.state, self.program.row_limits
        excess = (state.constr - np.clip(state.constr, low, high)) / measures.row_scale**2
        return any(self.stays_violated(v) for v in (state.v, excess))

    def stays_violated(self, v: Array) -> bool:
        program, state, (low, high) = self.program, self.state, self.program.row_limits
        limit = np.where(v > 0, high, low)
        v = v * np.isfinite(limit)
        level = float(v @ np.where(v == 0, 0, state.constr - limit))
        slope = sum_of_rows(v, state.jacobian)
        is_open = np.abs(slope) > CANCELLED * sum_of_rows(np.abs(v), magnitudes(state.jacobian))
        reach = np.where(slope > 0, state.x - program.lb, program.ub - state.x)
        bounds = np.where(is_open, np.abs(slope) * reach, 0)
        lagrangian, half = Lagrangian(program, state, 0.0, v, level / MARKED), level / 2
        return half > 0 and self.follow_axes(lagrangian, slope, 0 * slope, bounds, half)[0] < half

    def falls_along_ray(self) -> bool:
        """Whether a variable that has run far off can go on and on, while f falls no slower."""
        program, state, incumbent = self.program, self.state, self.run.incumbent
        start = np.maximum(np.abs(program.variables.x0), 1)
        j = int(np.argmax(self.measures.travel / start))
        ahead = state.x[j] - program.variables.x0[j]
        if abs(ahead) < FAR_OFF**2 * start[j] or not self.measures.slope[j] * ahead < 0:
            return False
        limits = program.lb, program.ub, program.low, program.high
        end = max(DIVERGENCE * start[j], FAR_OFF**2 * abs(ahead), FAR_OFF * largest_finite(*limits))
        x, last, fall = state.x, state.fun, 0.0
        while abs(ahead) < end:
            x, ahead = x.copy(), ahead * FAR_OFF
            x[j] = state.x[j] + ahead
            if not program.lb[j] <= x[j] <= program.ub[j]:
                return False
            f = program.values(x)[0]
            if not (incumbent.is_feasible and incumbent.x is x and last - f > 0.9 * fall):
                return False
            last, fall = f, last - f
        return True

    def has_loose_row(self) -> bool:
        """Whether a row holds only because its variables are tiny, or have moved a tiny way.

        A zero has no size, so a row is let off if it holds once its tiny variables vanish.
        """
        program, measures, x = self.program, self.measures, self.state.x
        if not (is_tiny := np.abs(x) < TINY * self.run.units).any():
            return True
        allowed = np.maximum(measures.allowed_movement, measures.excess / FAR_OFF)
        holds = program.violations(values_without(program, x, is_tiny)[1]) <= allowed
        return bool(((measures.excess > measures.allowed_movement) & ~holds).any())

    def noise(self) -> Iterator[tuple[float, Array]]:
        """How far the objective and each row may be off, as ever wider spacings show."""
        program, state, measures = self.program, self.state, self.measures
        # Over a greater length than its slopes allow, a smooth function would pass for noise.
        change = ORDINARY * max(measures.scale, measures.variation)
        size = np.minimum(measures.size, change / measures.slope_terms)
        for j, length in self.lengths.items():
            size[j] = min(size[j], length)
        rounding = np.append(ROUNDING * abs(state.fun), self.measures.row_rounding) / MARGIN
        sweep = partial(map, lambda x: np.append(*program.values(x)))
        region = program.setting.region
        for noise, _ in noise_by_spacing(sweep, region, state.x, size, rounding, SPACINGS):
            yield MARGIN * float(noise[0]), MARGIN * noise[1:]
