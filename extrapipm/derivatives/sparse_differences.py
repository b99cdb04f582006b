"""Differences for a large function whose pattern is learnt from its values."""

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.differences import Differences
from extrapipm.derivatives.pattern import Pattern
from extrapipm.derivatives.region import Region, generic
from extrapipm.derivatives.sparsity import find_pattern
from extrapipm.derivatives.stencil import Stencil, Sweep
from extrapipm.nlp.problem import AnyMatrix

REACHES = (1e-2, 1e-4, 1e-6)  # of the steps that find the pattern, tried until all is finite
SPARSE_FRACTION = 0.25  # of the entries, beyond which a Jacobian of many rows counts as dense
FEW_ROWS = 8  # so many may all be dense
ROUNDINGS = 100  # how many a linear row's value may have gathered
MARGIN = 10  # times the expected error of the differences
MISSING = 1e-7  # of a row's slopes: a smaller misfit could not matter to the optimality test


def nearby_values(sweep: Sweep, region: Region, x: Array) -> tuple[Array, Array, Array] | None:
    """A generic point, steps from it, and the values at the point, half way and all the way."""
    for reach in REACHES:
        point, steps = region.nearby(x, reach)
        values = np.array(list(sweep(point + fraction * steps for fraction in (0, 0.5, 1))))
        if np.isfinite(values).all():
            return point, steps, values
    return None


def pattern_at(sweep: Sweep, x: Array, steps: Array, base: Array, most: int) -> Pattern | None:
    def probe(columns: Mask) -> Mask:
        (values,) = sweep([x + steps * columns])
        return values != base

    return find_pattern(probe, (base.size, x.size), most)


class SparseDifferences(Differences):
    """Two more evaluations check each Jacobian, and the pattern is widened if they disagree."""

    is_learnt = False
    anchor: tuple[Array, Array]  # a point and the values there, which linear rows must agree with
    allowance: Array  # for each row, the relative misfit that no missing entry explained

    def analyse(self, x: Array) -> None:
        """Find the pattern, if it is sparse, and the entries of long rows that are linear."""
        sweep, region, (m, n) = self.stencil.sweep, self.stencil.region, self.stencil.shape
        if (found := nearby_values(sweep, region, x)) is None:
            return
        point, steps, (base, middle, end) = found
        pattern = pattern_at(sweep, point, steps, base, int(max(SPARSE_FRACTION * m, FEW_ROWS) * n))
        # Noise, or rounding to a few digits, hides entries and invents them.
        if pattern is None or ((pattern.lengths == 0) & (end != base)).any() or not pattern.size:
            return
        rounding = ROUNDINGS * EPSILON * (np.abs(base) + np.abs(end - base) / REACHES[0])
        is_linear = np.abs(end - 2 * middle + base) <= rounding
        is_linear &= pattern.lengths > pattern.lengths.max(where=~is_linear, initial=FEW_ROWS)
        self.stencil, constants = Stencil(sweep, m, region, pattern), None
        if is_linear.any():
            slopes = self.stencil.changes(point, base, point + steps) / steps[pattern.columns]
            constants = np.where(is_linear[pattern.rows], slopes, np.nan)
            self.stencil = Stencil(sweep, m, region, pattern, constants)
        self.is_learnt, self.anchor = True, (point, base)
        self.allowance = np.full(m, MISSING)

    def jacobian(self, x: Array, base: Array) -> AnyMatrix:
        if not (self.is_learnt and np.isfinite(base).all()):
            return super().jacobian(x, base)
        if not self.stays_linear(x, base):
            self.use(self.stencil.pattern)
        J = super().jacobian(x, base)
        region = self.stencil.region
        step = region.inward(x, self.lengths(x, True) * generic(x.size), 2)
        misfit = self.misfit(x, base, step, J)
        if not (misfit > self.allowance).any():
            return J
        if self.widen(x, base, 2 * step):
            J = super().jacobian(x, base)
            misfit = self.misfit(x, base, step, J)
        self.allowance = np.fmax(self.allowance, np.minimum(MARGIN * misfit, 0.5))
        return J

    def stays_linear(self, x: Array, base: Array) -> bool:
        stencil, (point, values) = self.stencil, self.anchor
        if stencil.constants is None:
            return True
        change = stencil.row_sums(stencil.constants * (x - point)[stencil.column])
        size = np.abs(values) + stencil.row_sums(
            np.abs(stencil.constants) * stencil.region.size(x)[stencil.column]
        )
        reach = 1 + (np.abs(x - point) / stencil.region.size(point)).sum() / REACHES[0]
        return not (np.abs(base - values - change) > MARGIN * EPSILON * size * reach).any()

    def misfit(self, x: Array, base: Array, step: Array, J: AnyMatrix) -> Array:
        """The share of each row's slope along `step` that neither J nor its errors explain."""
        stencil = self.stencil
        if self.last is None or stencil.pattern is None:
            return np.zeros(base.size)
        near, far = stencil.sweep(stencil.region.moved(x, k * step) for k in (1, 2))
        slope, along = 2 * (near - base) - (far - base) / 2, step[stencil.column]
        errors = np.sqrt(stencil.row_sums((self.entry_errors() * along) ** 2))
        excess = np.abs(slope - J @ step) - MARGIN * (errors + self.tuning.uncertainty(self.last))
        size = np.sqrt(stencil.row_sums((self.last.estimate.slope * along) ** 2))
        return excess / np.maximum(size + np.abs(slope), np.abs(far - base))

    def widen(self, x: Array, base: Array, steps: Array) -> bool:
        """Add the entries that exist at x, and say whether anything has changed."""
        stencil, (m, n) = self.stencil, self.stencil.shape
        assert stencil.pattern is not None
        steps = stencil.region.moved(x, steps) - x
        found = pattern_at(stencil.sweep, x, steps * (1 - EPSILON**0.5), base, m * n)
        wider = None if found is None else stencil.pattern.union(found.keys)
        if wider is stencil.pattern and stencil.constants is None:
            return False
        self.use(wider)
        return True

    def use(self, pattern: Pattern | None) -> None:
        stencil = self.stencil
        self.stencil = Stencil(stencil.sweep, stencil.shape[0], stencil.region, pattern)
        self.is_learnt = pattern is not None
        self.forget()
