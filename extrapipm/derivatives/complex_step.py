"""Derivatives from the imaginary part of a function's value at a complex point."""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.stencil import Stencil

STEP = 1e-20  # nothing cancels in a complex step, so it can be as short as this
CHECK = 1e-6  # the real step that tests the slopes
MISFIT = 1e-3  # of the slopes, or of the curvature's fraction in that step
ROUNDINGS = 100


def complex_slopes(stencil: Stencil, x: Array, base: Array, size: Array) -> Array | None:
    """None if real values show that the function drops imaginary parts, as `abs` does."""
    step, region = STEP * size, stencil.region
    change = stencil.changes(x.astype(complex), base.astype(complex), x + 1j * step)
    slopes = change.imag / step[stencil.column]
    offset = region.inward(x, CHECK * size * generic(x.size), 2)
    near, far = (
        values - base for values in stencil.sweep(region.moved(x, k * offset) for k in (1, 2))
    )
    parts = slopes * offset[stencil.column]
    terms = stencil.row_sums(np.abs(parts))
    allowed = MISFIT * (terms + np.abs(far - 2 * near)) + ROUNDINGS * EPSILON * (
        abs(base) + terms / CHECK
    )
    return (
        None if (np.abs(2 * near - far / 2 - stencil.row_sums(parts)) > allowed).any() else slopes
    )
