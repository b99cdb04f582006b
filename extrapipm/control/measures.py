"""How far a point is from feasible and from optimal, in terms that no origin or unit changes."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from extrapipm.arrays import Array
from extrapipm.control.probes import MARKED, Lagrangian
from extrapipm.control.run import Run
from extrapipm.control.units import values_without
from extrapipm.core.precision import ROUNDING
from extrapipm.derivatives.noise import SPACINGS, noise_by_spacing
from extrapipm.derivatives.pattern import Integers, magnitudes, sum_of_rows
from extrapipm.nlp.problem import Model, Proposal, Stop
from extrapipm.options import STALL_TOLERANCE

CAP = 1e-2  # of the objective's scale, or of a row's: nothing excuses a larger error
GREATEST_TERMS = 1e3  # of a row, so that a runaway x does not look feasible
GREATEST_GROWTH = 1e6  # of x over its start, beyond which its rounding excuses no more
TINY = 1e-4  # of its unit: a variable that may be zero, or may need a smaller unit
TYPED = 1e-10  # the relative error of data that were written out
TAIL = 4  # times the decrease of a parabola, which covers a tail as flat as a cube root
SETTLED = 1e-2  # times the root of the tolerance: what may be left of a slope that has cancelled
CANCELLED = 1e-2  # the same for the slope of the violation
BLOCKED = 1e-9  # what the active limits leave of a direction that they do not allow
MOST_PROBED = 20  # variables
NOISE_MARGIN = 3  # standard deviations


class Measures:
    """Of one state, in the user's units. What costs evaluations waits until it is asked for."""

    def __init__(self, run: Run, proposal: Proposal) -> None:
        self.run, self.program, self.proposal = run, run.program, proposal
        state = self.state = run.user_state(proposal.state)
        if proposal.stop is not Stop.STRUGGLING:
            run.program.confirm(state)
        self.size = run.program.setting.region.size(state.x)
        self.extent = np.minimum(np.abs(state.x), self.size)
        self.J, self.gradient_terms = magnitudes(state.jacobian), np.abs(state.gradient)
        self.excess = run.program.violations(state.constr)
        self.lengths: dict[int, float] = {}  # over which variables matter, where that was measured

    @cached_property
    def row_scale(self) -> Array:
        """A row's terms, or else 1, unless it has always been smaller."""
        least = np.minimum(1.0, np.maximum(self.run.incumbent.span, self.J @ self.size))
        return np.maximum(least, np.minimum(self.J @ self.extent, GREATEST_TERMS))

    @cached_property
    def rounded_x(self) -> Array:
        """|x|, as far as its rounding may excuse an error."""
        start = np.maximum(np.abs(self.program.variables.x0), self.program.setting.region.typical)
        return np.minimum(np.abs(self.state.x), GREATEST_GROWTH * start)

    @cached_property
    def row_rounding(self) -> Array:
        """A variable on a tiny bound, such as 1e-9 under a logarithm, is a rounded zero."""
        x, program = self.state.x, self.program
        is_zero = np.abs(x) <= self.run.aim * program.setting.region.typical
        zeros = np.abs(np.clip(0, program.lb, program.ub)) * is_zero
        return ROUNDING * np.abs(self.state.constr) + self.J @ (ROUNDING * self.rounded_x + zeros)

    @cached_property
    def allowed_violation(self) -> Array:
        return self.run.tolerance * self.row_scale + self.row_rounding

    @cached_property
    def is_feasible(self) -> bool:
        return not (self.excess.any() and (self.excess > self.allowed_violation).any())

    @property
    def is_far_outside(self) -> bool:
        """Whether a row is violated by more than anything may excuse."""
        return not self.is_feasible and bool((self.excess > CAP * self.row_scale).any())

    def are_rows_affine(self) -> bool:
        """Whether the Jacobian is what it was at the start, to the accuracy of differences."""
        change = abs(self.state.jacobian - self.program.first_jacobian) @ self.size
        return bool((change <= STALL_TOLERANCE * (self.J @ self.size)).all() and self.travel.any())

    def has_loose_row(self) -> bool:
        """Whether a row holds only because its variables are tiny, or have moved a tiny way.

        A zero has no size, so a row is let off if it holds once its tiny variables vanish.
        """
        program, x = self.program, self.state.x
        if not self.excess.any() or self.run.options.warm_start is not None:
            return False
        moves = np.minimum(np.abs(x), np.abs(x - program.variables.x0))
        allowed = self.J @ (10 * self.run.tolerance * moves + TYPED * np.abs(x))
        allowed += 100 * ROUNDING * np.minimum(self.row_scale, self.J @ self.size)
        if not (is_loose := (self.excess > allowed) & (allowed > 0)).any():
            return False
        if (is_tiny := np.abs(x) < TINY * program.setting.region.typical).any():
            allowed = np.maximum(allowed + 2 * self.row_rounding, self.excess / 1e3)
            is_loose &= ~(program.violations(values_without(program, x, is_tiny)[1]) <= allowed)
        return bool(is_loose.any())

    @property
    def variation(self) -> float:
        """How much f has changed since the start, and would over the variables' extents."""
        change = abs(self.run.incumbent.first_fun - self.state.fun)
        return change + float(self.gradient_terms @ self.extent)

    @property
    def scale(self) -> float:
        """What the objective's error is relative to: its size without any constant.

        For a minimum of zero it is 1, or less if the objective has always been small.
        """
        fun, variation = self.state.fun, self.variation
        if abs(fun) < 1 and variation < 100:
            nearby = max(
                self.run.incumbent.highest_fun - fun, float(self.gradient_terms @ self.size)
            )
            variation = max(variation, nearby * (abs(fun) <= self.run.aim * min(1.0, nearby)))
        floor = min(1.0, variation / 100) or 1.0
        return max(min(abs(fun), max(variation, 1.0)), floor)

    @cached_property
    def rounding(self) -> float:
        """The error in the objective that the digits of x and of the functions leave."""
        state = self.state
        terms = abs(state.fun) + float(self.gradient_terms @ self.rounded_x)
        return ROUNDING * terms + (
            float(np.abs(state.v) @ self.row_rounding) if state.v.size else 0
        )

    @cached_property
    def distance(self) -> Array:
        """Of each row, from the limit that its multiplier belongs to."""
        program, (v, c) = self.program, (self.state.v, self.state.constr)
        limit = np.where(v > 0, program.high, program.low)
        return np.where(np.isfinite(limit), np.abs(c - limit), 0)

    @property
    def gap(self) -> float:
        return float(np.abs(self.state.v) @ self.distance) if self.state.v.size else 0.0

    def reach(self, slope: Array, error: Array | float) -> Array:
        """How far each variable can go downhill before it meets a bound."""
        below, above = self.state.x - self.program.lb, self.program.ub - self.state.x
        return np.maximum(np.where(slope > -error, below, 0), np.where(slope < error, above, 0))

    @cached_property
    def slope(self) -> Array:
        """Of the Lagrangian, without the bounds' multipliers."""
        state = self.state
        return (
            state.gradient + sum_of_rows(state.v, state.jacobian)
            if state.v.size
            else state.gradient
        )

    @cached_property
    def slope_terms(self) -> Array:
        """What each slope is made of, or was at the start."""
        terms, first = self.gradient_terms, self.program.first_gradient
        terms = terms + sum_of_rows(np.abs(self.state.v), self.J) if self.state.v.size else terms
        return terms if first is None else np.fmax(terms, np.abs(first))

    @cached_property
    def travel(self) -> Array:
        return np.abs(self.state.x - self.program.variables.x0)

    def decrease(self, allowed: float, jump: float = 0.0) -> float:
        """How much lower the Lagrangian may get. `jump` is a slope that differences missed.

        A slope that has cancelled, or has shrunk since the start, can hardly go on for longer than
        its variable's size, or after convergence than its travel. That bound is free, and is as a
        rule below `allowed`. Otherwise the curvature is needed: the model's, and that measured
        along the variables for which the model cannot be trusted.
        """
        program, state, model, allowed = (
            self.program,
            self.state,
            self.proposal.model,
            allowed / TAIL,
        )
        error = program.gradient_error(1.0, state.v) if program.derivative_error else 0.0
        error = error + jump / self.size if jump else error
        settled = SETTLED * self.run.tolerance**0.5
        steepness, reach = np.abs(self.slope) + error, self.reach(self.slope, error)
        is_open, distance = steepness > settled * self.slope_terms, self.size
        if self.proposal.stop is Stop.CONVERGED:
            distance = np.minimum(distance, self.travel + settled**0.5 * distance)
        closed = steepness * np.minimum(reach, distance)
        if (total := float(np.where(is_open, steepness * reach, closed).sum())) <= allowed:
            return TAIL * total
        # The barrier leaves small multipliers on inactive rows, and their slopes lead nowhere.
        v = state.v * (np.abs(state.v) * np.maximum(self.row_scale, self.distance) > allowed)
        slope = state.gradient + sum_of_rows(v, state.jacobian)
        is_open &= np.abs(slope) + error > settled * self.slope_terms
        # A variable that has gone some way while its slope fell has shown its curvature.
        is_open &= (steepness > CANCELLED * self.slope_terms) | (
            CANCELLED * self.slope_terms * self.travel < allowed
        )
        bounds = np.where(is_open, steepness * reach, closed)
        if (total := float(bounds.sum())) <= allowed:
            return TAIL * total
        decrement = np.inf if model is None else model.decrement()
        is_trusted = not jump and decrement < (
            np.inf if program.has_hessians else CANCELLED * allowed
        )
        lagrangian = Lagrangian(program, state, 1.0, v, self.scale)
        measured, probed = self.probe(
            lagrangian, slope, error, bounds * (is_open | (not is_trusted)), allowed, model
        )
        left = measured + float(np.delete(closed, probed).sum())
        if decrement < np.inf:
            left = max(measured, min(decrement, left if is_trusted else np.inf))
        return TAIL * left

    def hidden_decrease(self, allowed: float) -> float:
        """Along the variables whose slope has always been too slight for a method to notice."""
        is_slight = self.slope_terms * self.size < TINY * self.scale
        error = (
            (self.slope == 0)
            * bool(self.program.groups)
            * (self.slope_terms + self.rounding / self.size)
        )
        steepness = np.abs(self.slope) + error
        is_open = is_slight & (steepness > CANCELLED * self.slope_terms)
        bounds = np.where(is_open, steepness * self.reach(self.slope, error), 0)
        lagrangian = Lagrangian(self.program, self.state, 1.0, self.state.v, self.scale)
        return self.probe(lagrangian, self.slope, error, bounds, allowed)[0]

    def has_neglected_variable(self) -> bool:
        """Whether one has a slope and has never moved, as beside a huge penalty on another."""
        change = np.abs(self.slope) * np.minimum(self.size, self.reach(self.slope, 0.0))
        is_open = (2 * np.abs(self.slope) > self.slope_terms) & (change > 10 * self.rounding)
        is_open &= change < self.run.aim * abs(self.state.fun)
        is_still = self.travel < STALL_TOLERANCE * self.size
        return bool((is_open & is_still).any() and not is_still.all())

    def probe(
        self,
        lagrangian: Lagrangian,
        slope: Array,
        error: Array | float,
        bounds: Array,
        allowed: float,
        model: Model | None = None,
    ) -> tuple[float, Integers]:
        """The decrease along the variables with the largest `bounds`, and which those are.

        With a `model`, the other variables follow as the active limits require.
        """
        order = np.argsort(-bounds, kind="stable")
        count = np.count_nonzero(np.cumsum(bounds[order][::-1]) > allowed / 2)
        probed, total, unit = (
            order[: min(count, MOST_PROBED)],
            0.0,
            self.program.setting.region.typical,
        )
        for j in probed:
            direction = np.zeros(slope.size)
            direction[j] = 1
            if model is not None and lagrangian.v.any():
                direction = model.project(direction)
                if not (most := np.abs(direction).max()) > BLOCKED:
                    continue
                direction = direction * unit * (np.abs(direction) > BLOCKED * most)
            direction /= np.abs(direction / self.size).max()
            line = lagrangian.examine(
                direction, float(slope @ direction), float(np.sum(error * np.abs(direction)))
            )
            total += line.decrease
            if (
                line.length < np.inf
                and line.decrease * len(probed) > allowed
                and abs(direction[j]) > self.size[j] / 2
            ):
                self.lengths[int(j)] = line.length * abs(direction[j])
        return total, probed

    def violation_is_least(self) -> bool:
        """Whether the rows, summed with the weights v, stay violated all around x.

        For convex rows that proves them infeasible.
        """
        state, weights = self.state, np.abs(self.state.v)
        level = float(weights @ np.where(self.excess > 0, self.distance, -self.distance))
        slope = state.v @ state.jacobian
        is_open = np.abs(slope) > CANCELLED * (weights @ self.J)
        bounds = np.where(is_open, np.abs(slope) * self.reach(slope, 0.0), 0)
        lagrangian = Lagrangian(self.program, state, 0.0, state.v, level / MARKED)
        return level > 0 and self.probe(lagrangian, slope, 0.0, bounds, level / 2)[0] < level / 2

    def noise(self) -> Iterator[tuple[float, Array]]:
        """How far the objective and each row may be off, as ever wider spacings show."""
        program, state, size = self.program, self.state, self.size.copy()
        for j, length in self.lengths.items():
            size[j] = min(size[j], length)
        rounding = np.append(ROUNDING * abs(state.fun), self.row_rounding) / NOISE_MARGIN
        sweep = partial(map, lambda x: np.append(*program.values(x)))
        region = program.setting.region
        for noise, _ in noise_by_spacing(sweep, region, state.x, size, rounding, SPACINGS):
            yield NOISE_MARGIN * float(noise[0]), NOISE_MARGIN * noise[1:]
