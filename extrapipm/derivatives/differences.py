"""Jacobians by differences: forward while that is enough, and with steps that suit the function."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.complex_step import complex_slopes
from extrapipm.derivatives.first_look import first_look
from extrapipm.derivatives.noise import SPACINGS
from extrapipm.derivatives.pattern import Integers
from extrapipm.derivatives.quotients import errors
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.stencil import Estimate, Stencil
from extrapipm.derivatives.step_search import signal
from extrapipm.derivatives.steps import Steps
from extrapipm.derivatives.taken import Taken
from extrapipm.derivatives.tuning import Tuning
from extrapipm.nlp.problem import AnyMatrix

WORST_ERROR = 1e-3  # the most that the optimality test is asked to forgive
LARGE_ROUNDING = 1e-10  # of a value
SEARCHES = 3  # of all the steps, after stalls at different points
# Moves between iterates, relative to the variables' sizes.
FAR = 1e-3  # a slope that outlasts this may be constant
NEAR = 1e-4  # within this, the last central difference's curvature holds
CREEP = 1e-5  # CREEPS shorter ones in a row mean that forward errors hold the run back
SECANT = 1e-6  # a shorter one says little of the curvature
CREEPS = 4


class Differences:
    """The Jacobian of one function, or of several that are evaluated together.

    The usual steps are trusted after two cheap checks: one more point at the start, and the
    agreement of forward with central differences when the scheme changes. Where either fails, or
    the run stalls, they are tuned.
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
        self.tuning, self.searches, self.creeps = Tuning(self.steps), SEARCHES, 0
        self.searched: Array | None = None  # where the last search after a stall was made
        self.is_first, self.wants_review, self.wants_search = True, False, False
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
        return min(max(nominal, self.tuning.error), WORST_ERROR)

    def entry_errors(self) -> Array:
        """How far each entry of the last Jacobian may be off, by noise and by truncation."""
        stencil, taken = self.stencil, self.last
        if taken is None:
            return np.zeros(stencil.row.size)
        (slope, bend, step), uncertainty = taken.estimate, self.tuning.uncertainty(taken)
        known = stencil.rows, stencil.columns, step, uncertainty / taken.sides
        if self.central:
            scales = self.steps.smoothness(stencil, taken.x, bend, taken.magnitude(True))
            found = errors(*known, bend, scales)
        else:
            found = errors(*known, self.curvature, None)
        if self.inconsistency is None:
            return found
        shown = self.inconsistency[stencil.row] / self.steps.size(taken.x)[stencil.column]
        return np.fmax(found, np.where(slope != 0, shown, 0))

    def turn_central(self) -> bool:
        """From the next Jacobian on. False if the scheme is central already, or is the user's."""
        if self.scheme != "auto" or self.central:
            return False
        self.central, self.wants_review, self.last_central = True, self.steps.adapts, None
        return True

    def plan_search(self) -> bool:
        """Choose the steps anew at the next Jacobian, and say whether that may help."""
        self.last_central = None
        self.wants_search = self.scheme != "cs" and self.steps.adapts and self.searches > 0
        if self.wants_search and self.searched is not None and self.last is not None:
            move = np.abs(self.last.x - self.searched) / np.minimum(
                self.steps.size(self.searched), self.steps.usual_size(self.searched)
            )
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
        if self.scheme == "cs":
            if (slopes := complex_slopes(stencil, x, base, self.steps.size(x))) is not None:
                return stencil.matrix(slopes)
            self.scheme = "auto"
        estimate, sides = self.take_central(x, base) if self.central else self.take_forward(x, base)
        taken = self.checked(Taken(stencil, self.precision, x, base, estimate, sides))
        self.is_first = self.wants_review = self.wants_search = False
        self.remember(taken)
        return stencil.matrix(taken.estimate.slope)

    def take_forward(self, x: Array, base: Array) -> tuple[Estimate, int]:
        """Columns that seem constant share one evaluation, which shows whether they still are."""
        stencil, step, constant = self.stencil, self.lengths(x, False), self.constant
        if constant is not None and self.last is not None:
            point = stencil.region.moved(x, stencil.region.inward(x, step * generic(x.size)))
            point, known = np.where(constant, point, x), self.last.estimate
            (values,) = stencil.sweep([point])
            misfit = values - base - stencil.row_sums(known.slope * (point - x)[stencil.column])
            spread = np.count_nonzero(constant) ** 0.5
            if (np.abs(misfit) <= spread * self.last._replace(x=x, base=base).rounding()).all():
                rest = stencil.estimate(x, base, step * ~constant, False)
                known = known._replace(step=step / spread)  # which is what the check resolves
                return stencil.merge(constant, known, rest), 1
        return stencil.estimate(x, base, step, False), 1

    def take_central(self, x: Array, base: Array) -> tuple[Estimate, int]:
        """Close to the last central difference, its curvature stands in for the second point."""
        stencil, step, known = self.stencil, self.lengths(x, True), self.last_central
        if known is None or not (np.abs(x - known.x) <= NEAR * self.steps.size(x)).all():
            return stencil.estimate(x, base, step, True), 2
        line, bend = stencil.estimate(x, base, step, False), known.estimate.bend
        return Estimate(line.slope - bend * line.step[stencil.column] / 2, bend, line.step), 1

    def checked(self, taken: Taken) -> Taken:
        """These differences, or better ones if a check is due and they fail it."""
        if (last := self.last) is not None:
            self.varies |= taken.base != last.base
        if self.is_first and self.tuning.noise is not None:
            self.central = True
            return self.tuning.suit_noise(taken)
        if self.is_first and self.steps.adapts:
            return self.look(self.with_usual_units(taken))
        if self.wants_search:
            self.searches, self.searched = self.searches - 1, taken.x.copy()
            return self.tune(taken, np.ones(taken.x.size, bool), SPACINGS[1:])
        if self.wants_review and (suspect := self.review(taken)).any():
            return self.tune(taken, suspect, SPACINGS[:1])
        if self.may_look and not self.central and last and taken.has_lost_slopes(last):
            self.may_look = False
            return self.look(taken)
        return taken

    def with_usual_units(self, taken: Taken) -> Taken:
        """A tiny start suggests a tiny step, but it may also be a way to write zero."""
        steps = self.steps
        if not (guessed := steps.typical < steps.unit).any():
            return taken
        guessed &= taken.are_weak()
        steps.typical = np.where(guessed, steps.unit, steps.typical)
        return taken.again(self.lengths(taken.x, self.central) * guessed, self.central)

    def look(self, taken: Taken) -> Taken:
        stencil, x = self.stencil, taken.x
        self.seen |= stencil.column_sums(taken.estimate.slope != 0) > 0
        is_smooth, varies, curvature = first_look(taken, self.steps, self.owners)
        self.varies |= varies
        self.curvature = curvature[stencil.row] / self.steps.size(x)[stencil.column] ** 2
        return taken if is_smooth else self.tune(taken, np.ones(x.size, bool), SPACINGS[:1])

    def review(self, taken: Taken) -> Mask:
        """The columns whose central difference is weak, or is at odds with the forward one."""
        stencil, x = self.stencil, taken.x
        if self.steps.precision > EPSILON:  # the usual step is then too long to trust
            return np.ones(x.size, bool)
        if self.last is not None and np.array_equal(self.last.x, x):
            forward = self.last.estimate
        else:
            forward = stencil.estimate(x, taken.base, self.lengths(x, False), False)
        self.seen |= stencil.column_sums(signal(stencil, taken.estimate)) > 0
        # A variable with no effect so far may have one that is lost in a large objective.
        may_hide = self.seen | (taken.rounding()[0] > LARGE_ROUNDING)
        return taken.contradict(forward) | (may_hide & taken.are_weak())

    def tune(self, taken: Taken, columns: Mask, spacings: tuple[float, ...]) -> Taken:
        taken = self.tuning.investigate(taken, columns, self.varies, spacings)
        may_turn = self.scheme == "auto" or self.tuning.noise is not None
        self.central |= bool(may_turn and self.tuning.needs_central)
        self.seen |= self.stencil.column_sums(signal(self.stencil, taken.estimate)) > 0
        return taken

    def remember(self, taken: Taken) -> None:
        last, self.last = self.last, taken
        self.constant = self.inconsistency = None
        if self.tuning.noise is not None or self.clearance:
            self.tuning.follow_curvature(taken, self.clearance)
            return
        if taken.sides == 2 and self.scheme == "auto" and self.steps.precision == EPSILON:
            self.last_central = taken
        if last is not None:
            self.learn_from_move(last, taken)

    def learn_from_move(self, last: Taken, taken: Taken) -> None:
        stencil, size = self.stencil, self.steps.size(taken.x)
        move = float(np.abs((taken.x - last.x) / size).max())
        if self.steps.are_lengthened and move > NEAR and self.tuning.shorten_steps(taken):
            self.last_central = None
        if self.central:
            return
        if 0 < move < FAR:
            self.inconsistency = taken.inconsistency(last, size, move)
        if move > SECANT:
            change = np.abs(taken.estimate.slope - last.estimate.slope)
            self.curvature = change / (move * size)[stencil.column]
        if move > FAR and stencil.pattern is None and self.steps.adapts:
            constant = taken.are_constant(last)
            self.constant = constant if np.count_nonzero(constant) > 1 else None
        # Moves within a difference step are those of a run on a kink, which longer steps blur.
        self.creeps = self.creeps + (move > self.error) if move < CREEP else 0
        if self.creeps == CREEPS:
            self.turn_central()
