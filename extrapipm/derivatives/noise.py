"""The noise in a function's values, after Moré and Wild's ECNoise.

Along a line of close points, a smooth function's differences fall quickly with their order, and
those of noise stay at one level. Here the points are unevenly spaced, since a rounded function can
rise by equal amounts between even ones, and orthogonal polynomials take the differences' place.
"""

from collections.abc import Sequence

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.digits import EPSILON
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.stencil import Sweep

SPACINGS = (1e-6, 1e-4, 2e-3, 1e-2)  # of the points, relative to each variable's size
# A run may have stopped at a kink, so the points begin some spacings away from it.
POINTS = np.array([3.0, 3.87, 5.11, 5.93, 7.19, 8.02, 8.83, 10.0])
LEVEL = 5.0  # the most that the coefficients of noise fall by, over two degrees
ROUNDINGS = 3  # how many a value may have gathered without counting as noisy


def noise_level(table: Array) -> Array:
    """The standard deviation of the noise in each column of values at the `POINTS`, or 0."""
    polynomials = np.linalg.qr(np.vander(POINTS - POINTS.mean(), increasing=True))[0]
    squares = (polynomials.T @ (table - table[0])) ** 2
    noise = np.zeros(table.shape[1])
    for degree in (4, 3):
        is_level = squares[degree : degree + 2].mean(0) <= LEVEL**2 * squares[degree + 2 :].mean(0)
        noise = np.where(is_level, np.sqrt(squares[degree + 1 :].mean(0)), noise)
    return np.where(np.isfinite(noise), noise, 0)


def measure_noise(
    sweep: Sweep,
    region: Region,
    x: Array,
    size: Array,
    rounding: Array,
    varies: Mask,
    spacings: Sequence[float] = SPACINGS[:1],
) -> Array:
    """Each output's noise near x where it is well above its `rounding`, and 0 elsewhere.

    All `spacings` are tried, since jumps show only over the wider. More follow while an output
    that is known to vary stays flat, as one does that is rounded to a few digits.
    """

    def measure(spacing: float, seed: int) -> tuple[Array, Mask]:
        step = region.direction(x, spacing * size, 2 * POINTS[-1], seed)
        table = np.array(list(sweep(region.moved(x, k * step) for k in POINTS)))
        noise = noise_level(table)
        is_flat = 2 * np.count_nonzero(table[1:] == table[:-1], axis=0) >= POINTS.size
        # The points are rounded too, which counts for more where the slope is larger than at x.
        terms = np.abs(table).max(axis=0) + np.ptp(table, axis=0) / spacing
        least = ROUNDINGS * (rounding + EPSILON * terms)
        return np.where((noise > least) & ~is_flat, noise, 0), is_flat

    found, is_open = np.zeros(rounding.size), varies
    for spacing in (each for each in SPACINGS if each >= spacings[0]):
        noise, is_flat = measure(spacing, 0)
        if (is_new := noise > LEVEL * found).any():
            # A kink also spoils a table, but seldom two.
            other, is_other_flat = measure(spacing, 1)
            is_flat |= is_other_flat & (found == 0)
            both = np.minimum(np.hypot(noise, other) / 2**0.5, 2 * np.minimum(noise, other))
            found = np.where(is_new, np.maximum(found, both), found)
        is_open = is_open & is_flat
        if not is_open.any() and spacing >= spacings[-1]:
            break
    return found
