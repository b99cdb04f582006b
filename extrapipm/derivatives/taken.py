"""The differences at one point, and what they show by themselves or beside others."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.quotients import magnitudes
from extrapipm.derivatives.stencil import Estimate, Stencil
from extrapipm.derivatives.step_search import row_weights, signal

WEAK = 1e-3  # the fraction of rounding in a difference that calls for a longer step
ROUNDINGS = 10  # how many a function's value may have gathered
CLEAR = 1e4  # roundings in a difference that leave no doubt of its slope


class Taken(NamedTuple):
    stencil: Stencil
    precision: Array | float  # of each row's values
    x: Array
    base: Array  # the values at x
    estimate: Estimate
    sides: int  # evaluations for each column

    def magnitude(self, with_squares: bool = False) -> Array:
        """Each row's value plus the size of its linear terms, and perhaps of its quadratic ones."""
        stencil, (slope, bend, _) = self.stencil, self.estimate
        squares = bend if with_squares else None
        return magnitudes(stencil.rows, stencil.columns, self.x, self.base, slope, squares)

    def rounding(self) -> Array:
        """What rounding can explain in each row's value, if its terms cancel."""
        return self.precision * self.magnitude(self.sides == 2)

    def again(self, steps: Array, central: bool) -> "Taken":
        """With the columns whose `steps` are not zero taken anew."""
        stencil = self.stencil
        new = stencil.estimate(self.x, self.base, steps, central)
        return self._replace(
            estimate=stencil.merge(steps > 0, new, self.estimate), sides=1 + central
        )

    def are_weak(self) -> Mask:
        """The columns whose differences are much affected by rounding, or are zero."""
        stencil, estimate = self.stencil, self.estimate
        size = signal(stencil, estimate)
        weight = np.where(size > 0, row_weights(stencil, estimate), 0)
        noise = stencil.column_sums(weight * self.rounding()[stencil.row])
        return noise >= WEAK * np.abs(estimate.step) * stencil.column_sums(weight * size)

    def contradict(self, forward: Estimate) -> Mask:
        """The columns in which these central differences are at odds with forward ones."""
        stencil, central = self.stencil, self.estimate
        step = forward.step[stencil.column]
        misfit = np.abs((forward.slope - central.slope) * step - central.bend * step**2 / 2)
        return stencil.column_sums(misfit > ROUNDINGS * self.rounding()[stencil.row]) > 0

    def are_constant(self, last: "Taken") -> Mask:
        """The columns of a dense Jacobian that have not changed by more than rounding."""
        change = np.abs(self.estimate.slope - last.estimate.slope).reshape(self.stencil.shape)
        rounding = np.maximum(self.rounding(), last.rounding())[:, None]
        return np.asarray((change * np.abs(self.estimate.step) <= 2 * rounding).all(axis=0))

    def inconsistency(self, last: "Taken", size: Array, move: float) -> Array:
        """The error in each row's slopes that the trapezoidal rule reveals over a short move."""
        stencil, step = self.stencil, self.x - last.x
        before, after = (each.estimate.slope * step[stencil.column] for each in (last, self))
        misfit = np.abs(self.base - last.base - stencil.row_sums(before + after) / 2)
        misfit -= ROUNDINGS * (self.rounding() + move * stencil.row_sums(abs(after - before)))
        return np.fmax(misfit, 0) / np.linalg.norm(step / size)

    def has_lost_slopes(self, last: "Taken") -> bool:
        """A function that rounds x to single precision is smooth at zero, and flat elsewhere."""
        stencil, slope, before = self.stencil, self.estimate.slope, last.estimate
        if np.count_nonzero(slope) >= np.count_nonzero(before.slope):
            return False
        change = np.abs(before.slope * before.step[stencil.column])
        was_clear = change > CLEAR * self.rounding()[stencil.row]
        return bool((was_clear & (slope == 0) & (last.x == 0)[stencil.column]).any())
