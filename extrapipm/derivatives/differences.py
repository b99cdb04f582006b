"""Jacobians by differences: forward while that is enough, and with steps that suit the function."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.digits import EPSILON
from extrapipm.derivatives.stencil import Estimate, Stencil, place
from extrapipm.derivatives.step_search import row_weights, search_steps, signal
from extrapipm.nlp.problem import AnyMatrix

TINY_START = 1e-4  # a start below this suggests the variable's units
COMPLEX_STEP = 1e-20  # nothing cancels in a complex step, so it can be as short as this
FARTHEST = 0.05  # of a variable's size: no change by here means that the function ignores it
PROBE_MISFIT = 0.01  # of the change that the first slopes predict
FORWARD_MISFIT = 1e-3  # of the slopes, beyond which forward differences mislead from the start
WEAK = 1e-3  # the share of rounding in a difference that calls for a longer step
ROUNDINGS = 10  # how many a function's value may have gathered
WORST_ERROR = 1e-3  # the most that the optimality test is asked to forgive
BETWEEN = 3.0  # against noise, the best step lies between the two that agreed most
SEARCHES = 2  # of all the steps, after a stall


class Differences:
    """The Jacobian of one function.

    A step is a power of `precision` times the variable's size. It is trusted only after two cheap
    checks: one more point at the start, and the agreement of forward with central differences when
    the scheme changes. Where either fails, the steps are searched for.
    """

    def __init__(
        self,
        stencil: Stencil,
        scheme: str,
        x0: Array,
        relative_step: Array | None = None,
        absolute_step: Array | None = None,
    ) -> None:
        self.stencil, self.scheme = stencil, scheme
        self.relative_step, self.absolute_step = relative_step, absolute_step
        self.adapts = relative_step is None and absolute_step is None
        self.central = scheme == "3-point"
        self.unit = np.minimum(1.0, stencil.ub - stencil.lb)
        self.guess = np.where(
            (x0 != 0) & (np.abs(x0) < TINY_START * self.unit), np.abs(x0), self.unit
        )
        self.seen = np.zeros(x0.size, dtype=bool)  # the variables that have had an effect
        self.start_over(EPSILON)

    def start_over(self, precision: float) -> None:
        self.precision = precision  # of the function's values
        # A variable's size is the larger of `typical` and `share` of its magnitude, up to `width`.
        self.typical, self.share = self.guess, np.ones(self.guess.size)
        self.width = self.stencil.ub - self.stencil.lb
        self.measured_error, self.searches = 0.0, SEARCHES
        self.is_first, self.wants_review, self.wants_search = True, False, False
        self.forward: tuple[Array, Estimate] | None = None

    def set_precision(self, precision: float) -> None:
        if precision != self.precision:
            self.start_over(precision)

    @property
    def error(self) -> float:
        """The relative error expected of the Jacobian."""
        if self.scheme == "cs":
            return 0.0
        nominal = self.precision ** (2 / 3 if self.central else 1 / 2)
        return min(max(nominal, self.measured_error), WORST_ERROR)

    def sharpen(self) -> bool:
        if self.scheme == "auto" and not self.central:
            self.central, self.wants_review = True, self.adapts
            return True
        self.wants_search = self.scheme != "cs" and self.adapts and self.searches > 0
        self.searches -= self.wants_search
        return self.wants_search

    def size(self, x: Array) -> Array:
        return np.minimum(np.maximum(self.typical, self.share * np.abs(x)), self.width)

    def steps(self, x: Array, central: bool) -> Array:
        usual = self.precision ** (1 / 3 if central else 1 / 2) * self.size(x)
        if self.relative_step is not None:
            chosen = self.relative_step * np.abs(x)
            chosen = np.where(x + chosen != x, chosen, usual)
        elif self.absolute_step is not None:
            chosen = self.absolute_step
        else:
            return usual
        # The user chose it for forward differences, and central ones need at least the usual.
        return np.maximum(chosen, usual) if central and self.scheme == "auto" else chosen

    def jacobian(self, x: Array, base: Array) -> AnyMatrix:
        """`base` is the function's value at x."""
        stencil = self.stencil
        if not np.isfinite(base).all():
            return stencil.matrix(np.full(stencil.row.size, np.nan))
        if self.scheme == "cs" and (slopes := self.complex_step(x, base)) is not None:
            return stencil.matrix(slopes)
        estimate = stencil.estimate(x, base, self.steps(x, self.central), self.central)
        if self.is_first and self.adapts:
            estimate = self.check_start(x, base, estimate)
        elif self.wants_search:
            estimate = self.search(x, base, estimate, np.ones(x.size, dtype=bool))
        elif self.wants_review and (doubtful := self.review(x, base, estimate)).any():
            estimate = self.search(x, base, estimate, doubtful)
        elif not self.central:
            self.forward = x, estimate
        self.is_first = self.wants_review = self.wants_search = False
        return stencil.matrix(estimate.slope)

    def complex_step(self, x: Array, base: Array) -> Array | None:
        """The slopes, or None for good if the function drops imaginary parts."""
        step = COMPLEX_STEP * self.size(x)
        change = self.stencil.changes(x.astype(complex), base.astype(complex), x + 1j * step)
        if self.is_first and not change.imag.any():
            self.scheme = "auto"
            return None
        self.is_first = False
        return change.imag / step[self.stencil.column]

    def rounding(self, x: Array, base: Array, estimate: Estimate) -> Array:
        """Each row's rounding error, from its value and the likely size of its terms."""
        at = np.abs(x)[self.stencil.column]
        terms = at * (np.abs(estimate.slope) + at * np.abs(estimate.bend))
        sums = self.stencil.row_sums(np.where(np.isfinite(terms), terms, 0))
        return self.precision * (np.abs(base) + sums)

    def are_weak(self, x: Array, base: Array, estimate: Estimate) -> Mask:
        """The columns whose differences are much affected by rounding, or are zero."""
        stencil, size = self.stencil, signal(self.stencil, estimate)
        weight = np.where(size > 0, row_weights(stencil, estimate), 0)
        noise = stencil.column_sums(weight * self.rounding(x, base, estimate)[stencil.row])
        return noise >= WEAK * np.abs(estimate.step) * stencil.column_sums(weight * size)

    def check_start(self, x: Array, base: Array, estimate: Estimate) -> Estimate:
        stencil = self.stencil
        if (guessed := self.typical < self.unit).any():
            # Such a start may also be a way to write zero.
            guessed &= self.are_weak(x, base, estimate)
            self.typical = np.where(guessed, self.unit, self.typical)
            again = stencil.estimate(x, base, self.steps(x, self.central) * guessed, self.central)
            estimate = stencil.merge(guessed, again, estimate)
        self.seen = stencil.column_sums(estimate.slope != 0) > 0
        if self.predicts(x, base, estimate):
            self.forward = None if self.central else (x, estimate)
            return estimate
        return self.search(x, base, estimate, np.ones(x.size, dtype=bool))

    def predicts(self, x: Array, base: Array, estimate: Estimate) -> bool:
        """Whether the slopes stand clear of rounding, and foretell a point further away."""
        stencil = self.stencil
        # Unequal shares, so that errors in different variables do not cancel.
        shares = 2 + np.cos(np.arange(x.size))
        for reach in (self.steps(x, True) * shares, FARTHEST / 3 * self.size(x) * shares):
            (offset,) = place(reach, stencil.ub - x, x - stencil.lb, False)
            (values,) = stencil.sweep([np.clip(x + offset, stencil.lb, stencil.ub)])
            parts = estimate.slope * offset[stencil.column]
            if (moving := (values != base) | (stencil.row_sums(np.abs(parts)) > 0)).any():
                misfit = np.abs(values - base - stencil.row_sums(parts))
                fits = misfit <= PROBE_MISFIT * stencil.row_sums(np.abs(parts))
                change = stencil.row_sums(np.abs(estimate.slope * estimate.step[stencil.column]))
                clear = self.rounding(x, base, estimate) <= ROUNDINGS * WEAK * change
                return bool(2 * np.sum(fits & clear) >= np.sum(moving))
        return True  # the function is constant here

    def review(self, x: Array, base: Array, central: Estimate) -> Mask:
        """The columns whose central difference is weak, or is at odds with the forward one."""
        stencil = self.stencil
        if self.forward is not None and np.array_equal(self.forward[0], x):
            forward = self.forward[1]
        else:
            forward = stencil.estimate(x, base, self.steps(x, False), False)
        step = forward.step[stencil.column]
        misfit = np.abs((forward.slope - central.slope) * step - central.bend * step**2 / 2)
        at_odds = misfit > ROUNDINGS * self.rounding(x, base, central)[stencil.row]
        self.seen |= stencil.column_sums(signal(stencil, central)) > 0
        return (stencil.column_sums(at_odds) > 0) | (self.seen & self.are_weak(x, base, central))

    def search(self, x: Array, base: Array, given: Estimate, columns: Mask) -> Estimate:
        """Choose the steps of some columns anew, and give up forward differences if they fail."""
        stencil, natural = self.stencil, np.maximum(np.abs(x), self.unit)
        first = given if self.central else stencil.estimate(x, base, self.steps(x, True), True)
        rounding = self.precision * np.abs(base)  # `first` may be too wrong to tell of the terms
        best, error, found = search_steps(
            stencil, x, base, first, columns, rounding, FARTHEST * natural
        )
        changed = found & (best.step != first.step)
        is_noisy = changed & (np.abs(best.step) > np.abs(first.step))
        size = np.abs(best.step) * np.where(is_noisy, BETWEEN, 1) / self.precision ** (1 / 3)
        self.typical = np.where(changed, size, self.typical)
        self.share = np.where(changed, size / np.maximum(size, np.abs(x)), self.share)
        self.width = np.where(changed, np.inf, self.width)
        self.seen |= found

        reach = natural[stencil.column]
        scale = stencil.row_sums(reach * (np.abs(best.slope) + reach * np.abs(best.bend)))
        relative = stencil.row_sums(reach * error) / scale
        self.measured_error = float(np.max(relative, initial=0.0, where=scale > 0))
        if is_noisy.any():
            # Slopes are good to the noise's power 2/3, but a line search sees only its power 1/2.
            self.measured_error **= 3 / 4
        if self.scheme == "auto" and not self.central:
            weight = row_weights(stencil, best) * reach
            misled = weight @ np.abs(given.slope - best.slope)
            slopes = weight @ np.abs(best.slope)
            self.central = bool(changed.any() or 0 < FORWARD_MISFIT * slopes < misled)
        return best
