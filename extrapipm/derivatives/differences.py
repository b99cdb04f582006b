"""Jacobians by differences: forward while that is enough, and with steps that suit the function."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.digits import EPSILON
from extrapipm.derivatives.first_look import CLEAR, first_look
from extrapipm.derivatives.noise import SPACINGS, measure_noise
from extrapipm.derivatives.pattern import Integers
from extrapipm.derivatives.quotients import errors, magnitudes
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.stencil import Estimate, Stencil
from extrapipm.derivatives.step_search import row_weights, search_steps, signal
from extrapipm.derivatives.steps import FARTHEST, Steps
from extrapipm.nlp.problem import AnyMatrix

COMPLEX_STEP = 1e-20  # nothing cancels in a complex step, so it can be as short as this
FORWARD_MISFIT = 1e-3  # of the slopes, beyond which forward differences mislead from the start
WEAK = 1e-3  # the share of rounding in a difference that calls for a longer step
ROUNDINGS = 10  # how many a function's value may have gathered
WORST_ERROR = 1e-3  # the most that the optimality test is asked to forgive
SEARCHES = 3  # of all the steps, after stalls at different points
NOISY_CLEARANCE = 30  # of a second difference over the noise
FITS = 4  # of the steps to a noisy function's curvature, at one point
SETTLED = 3  # a step that changes by less than this factor is kept
NEAR = 1e-4  # of a variable's size: within this, the last central difference's curvature holds
FAR = 1e-3  # and a slope that outlasts a move this long may be constant
CREEP, CREEPS = (
    1e-5,
    4,
)  # so many moves in a row this short mean that forward errors hold a run back
SECANT = 1e-6  # and a shorter move says little of the curvature


class Taken(NamedTuple):
    """The differences at one point."""

    x: Array
    base: Array
    estimate: Estimate
    sides: int  # evaluations for each column


class Differences:
    """The Jacobian of one function, or of several that are evaluated together.

    The usual steps are trusted after two cheap checks: one more point at the start, and the
    agreement of forward with central differences when the scheme changes. Where either fails, or
    the run stalls, the noise is measured. Steps then follow from it, or else are searched for.
    """

    clearance = 0.0  # of second differences over rounding, if they are to serve a Hessian

    def __init__(
        self, stencil: Stencil, scheme: str, steps: Steps, owners: Integers | None = None
    ) -> None:
        """`owners` numbers the function that each row belongs to."""
        self.stencil, self.scheme, self.steps = stencil, scheme, steps
        rows, n = stencil.shape
        self.owners = np.zeros(rows, np.intp) if owners is None else owners
        self.central = scheme == "3-point"
        self.seen = np.zeros(n, bool)  # the variables that have had an effect
        self.varies = np.zeros(rows, bool)  # and the rows that have shown one
        self.precision: Array | float = EPSILON  # of each row's values
        self.start_over()

    def start_over(self) -> None:
        self.noise: Array | None = None  # of each row, where it is more than rounding
        self.measured_error, self.searches = 0.0, SEARCHES
        self.searched: Array | None = None  # where the last search after a stall was made
        self.is_first, self.wants_review, self.wants_search = True, False, False
        self.creeps = 0
        self.may_look = self.steps.adapts  # once more, after the start
        self.forget()

    def forget(self) -> None:
        """Drop what belongs to the entries of the present stencil."""
        self.last: Taken | None = None
        self.last_central: Taken | None = None
        self.curvature: Array | None = None  # roughly, from the slopes at successive points
        self.inconsistency: Array | None = None  # of each row's slopes with its last change
        self.constant: Mask | None = None  # the columns whose slopes have stopped changing

    def set_precision(self, precision: Array) -> None:
        self.precision = precision
        self.steps.start_over(float(precision.max()))
        self.start_over()

    @property
    def error(self) -> float:
        """The relative error expected of the Jacobian."""
        if self.scheme == "cs":
            return 0.0
        nominal = self.steps.precision ** (2 / 3 if self.central else 1 / 2)
        return min(max(nominal, self.measured_error), WORST_ERROR)

    def refine(self) -> bool:
        """Be more accurate from the next Jacobian on, and say whether that is possible."""
        self.last_central = None
        if self.scheme == "auto" and not self.central:
            self.central, self.wants_review = True, self.steps.adapts
            return True
        self.wants_search = self.scheme != "cs" and self.steps.adapts and self.searches > 0
        if self.wants_search and self.searched is not None and self.last is not None:
            move = np.abs(self.last.x - self.searched) / self.steps.size(self.searched)
            self.wants_search = bool(move.max() > FAR)
        return self.wants_search

    def lengths(self, x: Array, central: bool) -> Array:
        # A step that the user chose for forward differences is too short for central ones.
        return self.steps.at(x, central, at_least_usual=central and self.scheme == "auto")

    def jacobian(self, x: Array, base: Array) -> AnyMatrix:
        """`base` is the function's value at x."""
        stencil = self.stencil
        if np.count_nonzero(np.isfinite(base)) < base.size:
            return stencil.matrix(np.full(stencil.row.size, np.nan))
        if self.scheme == "cs" and (slopes := self.complex_step(x, base)) is not None:
            return stencil.matrix(slopes)
        taken = self.take_central(x, base) if self.central else self.take_forward(x, base)
        if self.last is not None:
            self.varies |= base != self.last.base
        if self.is_first and self.noise is not None:
            taken = self.suit_noise(taken, self.noise)
        elif self.is_first and self.steps.adapts:
            taken = self.check_start(taken)
        elif self.wants_search:
            self.searches, self.searched = self.searches - 1, x.copy()
            taken = self.investigate(taken, np.ones(x.size, bool), SPACINGS[1:3])
        elif self.may_look and not self.central and self.has_new_zeros(taken):
            self.may_look, taken = False, self.look(taken)
        elif self.wants_review and (doubtful := self.review(taken)).any():
            taken = self.investigate(taken, doubtful, SPACINGS[:1])
        self.is_first = self.wants_review = self.wants_search = False
        self.remember(taken)
        return stencil.matrix(taken.estimate.slope)

    def take_forward(self, x: Array, base: Array) -> Taken:
        """Columns that seem constant share one evaluation, which shows whether they still are."""
        stencil, step, constant = self.stencil, self.lengths(x, False), self.constant
        if constant is not None and self.last is not None:
            point = stencil.region.moved(x, stencil.region.inward(x, step * generic(x.size)))
            point, known = np.where(constant, point, x), self.last.estimate
            (values,) = stencil.sweep([point])
            misfit = values - base - stencil.row_sums(known.slope * (point - x)[stencil.column])
            spread = np.count_nonzero(constant) ** 0.5
            if (np.abs(misfit) <= spread * self.rounding(Taken(x, base, known, 1))).all():
                rest = stencil.estimate(x, base, step * ~constant, False)
                known = known._replace(step=step / spread)  # which is what the check resolves
                return Taken(x, base, stencil.merge(constant, known, rest), 1)
        return Taken(x, base, stencil.estimate(x, base, step, False), 1)

    def take_central(self, x: Array, base: Array) -> Taken:
        """Close to the last central difference, its curvature stands in for the second point."""
        stencil, step, known = self.stencil, self.lengths(x, True), self.last_central
        if known is None or not (np.abs(x - known.x) <= NEAR * self.steps.size(x)).all():
            return Taken(x, base, stencil.estimate(x, base, step, True), 2)
        line, bend = stencil.estimate(x, base, step, False), known.estimate.bend
        slope = line.slope - bend * line.step[stencil.column] / 2
        return Taken(x, base, Estimate(slope, bend, line.step), 1)

    def remember(self, taken: Taken) -> None:
        last, self.last = self.last, taken
        if taken.sides == 2 and (self.noise is not None or self.clearance):
            self.fit_steps(taken)
        elif taken.sides == 2 and self.scheme == "auto" and self.steps.precision == EPSILON:
            self.last_central = taken
        self.constant = self.inconsistency = None
        if last is None or self.noise is not None or self.clearance:
            return
        size = self.steps.size(taken.x)
        move = np.abs((taken.x - last.x) / size).max()
        if self.steps.are_lengthened and move > NEAR:
            self.shorten_steps(taken)
        self.creeps = self.creeps + 1 if move < CREEP else 0
        if self.creeps == CREEPS and self.scheme == "auto" and not self.central:
            self.refine()
        if 0 < move < FAR:
            self.inconsistency = self.compare_with_change(last, taken, size, move)
        if self.central or not move > SECANT:
            return
        stencil, change = self.stencil, np.abs(taken.estimate.slope - last.estimate.slope)
        self.curvature = change / (move * size)[stencil.column]
        if move > FAR and stencil.pattern is None and self.steps.adapts:
            rounding = np.maximum(self.rounding(taken), self.rounding(last))[:, None]
            is_same = change.reshape(stencil.shape) * np.abs(taken.estimate.step) <= 2 * rounding
            constant = np.asarray(is_same.all(axis=0))
            self.constant = constant if np.count_nonzero(constant) > 1 else None

    def shorten_steps(self, taken: Taken) -> None:
        """Steps that were lengthened where the function was flat are too long once it is not."""
        stencil, usual = self.stencil, self.steps.usual_size(taken.x)
        change = signal(stencil, taken.estimate) * usual[stencil.column]
        is_ample = change > WEAK * self.magnitude(taken)[stencil.row]
        if self.steps.restore(taken.x, stencil.column_sums(is_ample) > 0):
            self.measured_error, self.last_central = 0.0, None

    def compare_with_change(self, last: Taken, taken: Taken, size: Array, move: float) -> Array:
        """The error in each row's slopes that the trapezoidal rule reveals, as noise causes it."""
        stencil, step = self.stencil, taken.x - last.x
        before, after = (each.estimate.slope * step[stencil.column] for each in (last, taken))
        misfit = np.abs(taken.base - last.base - stencil.row_sums(before + after) / 2)
        misfit -= ROUNDINGS * (self.rounding(taken) + move * stencil.row_sums(abs(after - before)))
        return np.fmax(misfit, 0) / np.linalg.norm(step / size)

    def complex_step(self, x: Array, base: Array) -> Array | None:
        """The slopes, or None for good if the function drops imaginary parts."""
        step = COMPLEX_STEP * self.steps.size(x)
        change = self.stencil.changes(x.astype(complex), base.astype(complex), x + 1j * step)
        if self.is_first and not change.imag.any():
            self.scheme = "auto"
            return None
        self.is_first = False
        return change.imag / step[self.stencil.column]

    def magnitude(self, taken: Taken, with_squares: bool = False) -> Array:
        """Each row's value plus the size of its linear terms, and perhaps of its quadratic ones."""
        stencil, (x, base, (slope, bend, _), _) = self.stencil, taken
        return magnitudes(
            stencil.rows, stencil.columns, x, base, slope, bend if with_squares else None
        )

    def rounding(self, taken: Taken) -> Array:
        """What rounding can explain in each row's value, if its terms cancel."""
        return self.precision * self.magnitude(taken, taken.sides == 2)

    def uncertainty(self, taken: Taken) -> Array:
        """How far each row's value is likely to be off."""
        rounding = self.precision / 2 * self.magnitude(taken)
        return rounding if self.noise is None else np.maximum(rounding, self.noise)

    def entry_errors(self) -> Array:
        """How far each entry of the last Jacobian may be off, by noise and by truncation."""
        stencil, taken = self.stencil, self.last
        if taken is None or self.scheme == "cs":
            return np.zeros(stencil.row.size)
        (_, bend, step), uncertainty = taken.estimate, self.uncertainty(taken) / taken.sides
        rows, columns = stencil.rows, stencil.columns
        if self.central:
            scales = self.steps.smoothness(stencil, taken.x, bend, self.magnitude(taken, True))
            found = errors(rows, columns, step, uncertainty, bend, scales)
        else:
            found = errors(rows, columns, step, uncertainty, self.curvature, None)
        if self.inconsistency is not None:
            shown = self.inconsistency[stencil.row] / self.steps.size(taken.x)[stencil.column]
            return np.fmax(found, np.where(taken.estimate.slope != 0, shown, 0))
        return found

    def are_weak(self, taken: Taken) -> Mask:
        """The columns whose differences are much affected by rounding, or are zero."""
        stencil, estimate = self.stencil, taken.estimate
        size = signal(stencil, estimate)
        weight = np.where(size > 0, row_weights(stencil, estimate), 0)
        noise = stencil.column_sums(weight * self.rounding(taken)[stencil.row])
        return noise >= WEAK * np.abs(estimate.step) * stencil.column_sums(weight * size)

    def check_start(self, taken: Taken) -> Taken:
        stencil, steps, (x, base, estimate, _) = self.stencil, self.steps, taken
        if (guessed := steps.typical < steps.unit).any():
            # Such a start may also be a way to write zero.
            guessed &= self.are_weak(taken)
            steps.typical = np.where(guessed, steps.unit, steps.typical)
            again = stencil.estimate(x, base, self.lengths(x, self.central) * guessed, self.central)
            taken = taken._replace(estimate=stencil.merge(guessed, again, estimate))
        self.seen = stencil.column_sums(taken.estimate.slope != 0) > 0
        return self.look(taken)

    def has_new_zeros(self, taken: Taken) -> bool:
        """A function that rounds x to single precision is smooth at zero, and flat elsewhere."""
        slope, last = taken.estimate.slope, self.last
        if last is None or np.count_nonzero(slope) >= np.count_nonzero(last.estimate.slope):
            return False
        stencil = self.stencil
        change = np.abs(last.estimate.slope * last.estimate.step[stencil.column])
        was_clear = change > CLEAR**2 * self.rounding(taken)[stencil.row]
        return bool((was_clear & (slope == 0) & (last.x == 0)[stencil.column]).any())

    def look(self, taken: Taken) -> Taken:
        stencil, steps, (x, base, _, _) = self.stencil, self.steps, taken
        is_smooth, self.varies, curvature = first_look(
            stencil, steps, x, base, taken.estimate, self.rounding(taken), self.owners
        )
        self.curvature = curvature[stencil.row] / steps.size(x)[stencil.column] ** 2
        return taken if is_smooth else self.investigate(taken, np.ones(x.size, bool), SPACINGS[:1])

    def review(self, taken: Taken) -> Mask:
        """The columns whose central difference is weak, or is at odds with the forward one."""
        stencil, (x, base, central, _) = self.stencil, taken
        if self.last is not None and np.array_equal(self.last.x, x):
            forward = self.last.estimate
        else:
            forward = stencil.estimate(x, base, self.lengths(x, False), False)
        step = forward.step[stencil.column]
        misfit = np.abs((forward.slope - central.slope) * step - central.bend * step**2 / 2)
        at_odds = misfit > ROUNDINGS * self.rounding(taken)[stencil.row]
        at_odds |= self.steps.precision > EPSILON  # the usual step is then too long to trust
        self.seen |= stencil.column_sums(signal(stencil, central)) > 0
        return (stencil.column_sums(at_odds) > 0) | (self.seen & self.are_weak(taken))

    def investigate(self, taken: Taken, columns: Mask, spacings: tuple[float, ...]) -> Taken:
        """Find out why the usual steps fail, and take the differences with better ones."""
        stencil, x, before = self.stencil, taken.x, self.noise
        size, rounding = self.steps.size(x), EPSILON * np.abs(taken.base)
        if taken.sides == 2:
            rounding = EPSILON * self.magnitude(taken)
        noise = measure_noise(
            stencil.sweep, stencil.region, x, size, rounding, self.varies, spacings
        )
        if not noise.any() and before is None:
            return self.search(taken, columns)
        if before is not None:
            noise = np.where(noise > 0, noise, before)
        self.noise = noise
        return self.suit_noise(taken, noise)

    def suit_noise(self, taken: Taken, noise: Array) -> Taken:
        stencil, steps, (x, base, _, _) = self.stencil, self.steps, taken
        self.central = True
        relative = np.max(noise / np.maximum(np.abs(base), noise), where=noise > 0, initial=0.0)
        steps.fitted = np.full(x.size, min(FARTHEST / 10, np.cbrt(relative)))
        pending = np.ones(x.size, bool)
        for _ in range(FITS):
            step = self.lengths(x, True)
            new = stencil.estimate(x, base, step * pending, True)
            taken = Taken(x, base, stencil.merge(pending, new, taken.estimate), 2)
            self.fit_steps(taken)
            pending &= np.abs(np.log(self.lengths(x, True) / step)) > np.log(SETTLED)
            if not pending.any():
                break
        # Slopes are good to the noise's power 2/3, but a line search sees only its power 1/2.
        share = np.max(
            noise / np.maximum(self.magnitude(taken, True), noise), where=noise > 0, initial=0
        )
        self.measured_error = float(share) ** 0.5
        return taken

    def fit_steps(self, taken: Taken) -> None:
        rows = None if self.noise is None else self.noise > 0
        clearance = self.clearance if self.noise is None else NOISY_CLEARANCE
        noise, magnitude = self.uncertainty(taken), self.magnitude(taken, True)
        self.steps.fit(self.stencil, taken.x, taken.estimate, noise, magnitude, rows, clearance)

    def search(self, taken: Taken, columns: Mask) -> Taken:
        """Choose the steps of some columns anew, and give up forward differences if they fail."""
        stencil, (x, base, given, sides) = self.stencil, taken
        natural = np.maximum(np.abs(x), self.steps.unit)
        first = given if sides == 2 else stencil.estimate(x, base, self.lengths(x, True), True)
        least = self.precision * np.abs(base)  # `first` may be too wrong to tell of the terms
        rounding = self.rounding(Taken(x, base, first, 2))
        best, error, found, smoothness = search_steps(
            stencil, x, base, first, columns, least, rounding, FARTHEST * natural
        )
        changed = found & (best.step != first.step)
        self.steps.adopt(x, changed, best.step)
        self.steps.smooth_over = np.where(columns, smoothness, self.steps.smooth_over)
        self.seen |= found
        reach = natural[stencil.column]
        scale = stencil.row_sums(reach * (np.abs(best.slope) + reach * np.abs(best.bend)))
        relative = stencil.row_sums(reach * error) / scale
        self.measured_error = float(np.max(relative, initial=0.0, where=scale > 0))
        if self.scheme == "auto" and not self.central:
            weight = row_weights(stencil, best) * reach
            misled = weight @ np.abs(given.slope - best.slope)
            slopes = weight @ np.abs(best.slope)
            self.central = bool(changed.any() or 0 < FORWARD_MISFIT * slopes < misled)
        return Taken(x, base, best, 2)
