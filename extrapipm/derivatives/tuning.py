"""Better steps for differences where the usual ones fail: from the noise, or by a search."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.noise import measure_noise
from extrapipm.derivatives.step_search import row_weights, search_steps, signal
from extrapipm.derivatives.steps import FARTHEST, LONGEST, Steps
from extrapipm.derivatives.taken import WEAK, Taken

FORWARD_MISFIT = 1e-3  # of the slopes, beyond which forward differences mislead from the start
NOISY_CLEARANCE = 30  # of a second difference over the noise
FITS = 4  # of the steps to a noisy function's curvature, at one point
SETTLED = 3  # a step that changes by less than this factor is kept


class Tuning:
    """Changes `steps`, and keeps what it has learnt of the function."""

    noise: Array | None = None  # of each row, where it is more than rounding
    multipliers: Array | None = None  # the size of each row's weight in the Lagrangian, if known
    error = 0.0  # of the Jacobian, relatively, where that was measured
    needs_central = False

    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    def uncertainty(self, taken: Taken) -> Array:
        """How far each row's value is likely to be off."""
        rounding = taken.precision / 2 * taken.magnitude()
        return rounding if self.noise is None else np.maximum(rounding, self.noise)

    def investigate(
        self, taken: Taken, columns: Mask, varies: Mask, spacings: tuple[float, ...]
    ) -> Taken:
        """Find out why the steps of some columns fail, and take the differences with better ones.

        `varies` has the rows that are known not to be constant.
        """
        stencil, x = taken.stencil, taken.x
        rounding = EPSILON * (taken.magnitude() if taken.sides == 2 else np.abs(taken.base))
        # A search may have followed an integrator's wiggles down to steps that tell of no unit.
        size = np.maximum(self.steps.size(x), stencil.region.magnitude(x) * (len(spacings) > 1))
        size = np.minimum(size, LONGEST * np.maximum(self.steps.usual_size(x), np.abs(x)))
        noise = measure_noise(stencil.sweep, stencil.region, x, size, rounding, varies, spacings)
        if self.noise is None and not noise.any():
            return self.search(taken, columns)
        self.steps.fraction = np.maximum(self.steps.fraction, len(spacings) > 1)
        self.noise = noise if self.noise is None else np.where(noise > 0, noise, self.noise)
        return self.suit_noise(taken)

    def suit_noise(self, taken: Taken) -> Taken:
        steps, x, noise = self.steps, taken.x, self.noise
        assert noise is not None

        def fraction(size: Array) -> float:
            return float(np.max(noise / np.maximum(size, noise), where=noise > 0, initial=0.0))

        steps.fitted = np.full(x.size, min(FARTHEST / 10, np.cbrt(fraction(np.abs(taken.base)))))
        pending = np.ones(x.size, bool)
        for _ in range(FITS):
            step = steps.at(x, True)
            taken = taken.again(step * pending, True)
            self.follow_curvature(taken, 0.0)
            pending &= np.abs(np.log(steps.at(x, True) / step)) > np.log(SETTLED)
            if not pending.any():
                break
        # Slopes are good to the noise's power 2/3, but a line search sees only its power 1/2.
        self.error, self.needs_central = fraction(taken.magnitude(True)) ** 0.5, True
        return taken

    def follow_curvature(self, taken: Taken, clearance: float) -> None:
        """Fit the next steps to the noise, or else keep `clearance` above rounding."""
        rows = None if self.noise is None else self.noise > 0
        clearance = clearance if self.noise is None else NOISY_CLEARANCE
        noise, magnitude = self.uncertainty(taken), taken.magnitude(True)
        self.steps.fit(taken.stencil, taken.x, taken.estimate, noise, magnitude, rows, clearance)

    def search(self, given: Taken, columns: Mask) -> Taken:
        """Choose the steps of some columns anew, and give up forward differences if they fail."""
        stencil, steps, x = given.stencil, self.steps, given.x
        natural = np.maximum(np.abs(x), steps.unit)
        first = given if given.sides == 2 else given.again(steps.at(x, True), True)
        least = given.precision * np.abs(given.base)  # `first` may be too wrong to tell of terms
        best, error, found, smoothness = search_steps(
            stencil,
            x,
            given.base,
            first.estimate,
            columns,
            least,
            first.rounding(),
            FARTHEST * natural,
            self.multipliers,
        )
        changed = found & (best.step != first.estimate.step)
        if (lost := columns & ~found & first.are_weak()).any():
            # No two steps agree where even the longest is only just clear of rounding.
            longest = stencil.estimate(x, given.base, FARTHEST * natural * lost, True)
            change = signal(stencil, longest) * np.abs(longest.step)[stencil.column]
            is_rounded = WEAK**2 * change < least[stencil.row]
            lost &= stencil.column_sums(is_rounded & (change > 0)) > 0
            best, changed = stencil.merge(lost, longest, best), changed | lost
        steps.adopt(x, changed, best.step)
        steps.smooth_over = np.where(columns, smoothness, steps.smooth_over)
        reach = natural[stencil.column]
        scale = stencil.row_sums(reach * (np.abs(best.slope) + reach * np.abs(best.bend)))
        relative = stencil.row_sums(reach * error) / scale
        self.error = float(np.max(relative, initial=0.0, where=scale > 0))
        weight = row_weights(stencil, best) * reach
        misled = weight @ np.abs(given.estimate.slope - best.slope)
        slopes = weight @ np.abs(best.slope)
        self.needs_central = bool(changed.any() or 0 < FORWARD_MISFIT * slopes < misled)
        return first._replace(estimate=best)

    def shorten_steps(self, taken: Taken) -> bool:
        """Steps that were lengthened where the function was flat are too long once it is not."""
        stencil, usual = taken.stencil, self.steps.usual_size(taken.x)
        change = signal(stencil, taken.estimate) * usual[stencil.column]
        is_ample = change > WEAK * taken.magnitude()[stencil.row]
        if is_shortened := self.steps.restore(taken.x, stencil.column_sums(is_ample) > 0):
            self.error = 0.0
        return is_shortened
