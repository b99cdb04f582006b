"""The noise in a function's values, after Moré and Wild's ECNoise.

Along a line of close points, a smooth function's differences fall quickly with their order, and
those of noise stay at one level. Here the points are unevenly spaced, since a rounded function can
rise by equal amounts between even ones, and orthogonal polynomials take the differences' place.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.region import Region
from extrapipm.derivatives.stencil import Sweep

SPACINGS = (1e-6, 1e-4, 2e-3, 1e-2)  # of the points, relative to each variable's size
# A run may have stopped at a kink, so the points begin some spacings away from it.
POINTS = np.array([3.0, 3.87, 5.11, 5.93, 7.19, 8.02, 8.83, 10.0])
MARGIN = 3  # standard deviations by which a value may be off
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


def noise_by_spacing(
    sweep: Sweep, region: Region, x: Array, size: Array, rounding: Array, spacings: Sequence[float]
) -> Iterator[tuple[Array, Mask]]:
    """After each spacing: each output's noise so far, or 0 if that is not well above its
    `rounding`, and which outputs have stayed flat, as one does that is rounded to a few digits.
    """

    def measure(spacing: float, seed: int) -> tuple[Array, Mask, Array]:
        step = region.direction(x, spacing * size, 2 * POINTS[-1], seed)
        table = np.array(list(sweep(region.moved(x, k * step) for k in POINTS)))
        noise, slope = noise_level(table), np.ptp(table, axis=0) / spacing
        is_flat = 2 * np.count_nonzero(table[1:] == table[:-1], axis=0) >= POINTS.size
        # The points are rounded too, which counts for more where the slope is larger than at x.
        terms = np.abs(table).max(axis=0) + slope * np.max(np.abs(x) / size, initial=1.0)
        least = ROUNDINGS * (rounding + EPSILON * terms)
        return np.where((noise > least) & ~is_flat, noise, 0), is_flat, slope

    found, nearer_slope = np.zeros(rounding.size), np.zeros(rounding.size)
    for spacing in spacings:
        noise, is_flat, slope = measure(spacing, 0)
        # A smooth function that has turned back within the table only looks like noise.
        is_local = (found > 0) | (LEVEL * slope >= nearer_slope)
        if (is_new := is_local & (noise > LEVEL * found)).any():
            # A kink also spoils a table, but seldom two.
            other, is_other_flat, _ = measure(spacing, 1)
            is_flat |= is_other_flat & (found == 0)
            both = np.minimum(np.hypot(noise, other) / 2**0.5, 2 * np.minimum(noise, other))
            found = np.where(is_new, np.maximum(found, both), found)
        nearer_slope = np.where(is_local, slope, nearer_slope)
        yield found, is_flat


def measure_noise(
    sweep: Sweep,
    region: Region,
    x: Array,
    size: Array,
    rounding: Array,
    varies: Mask,
    spacings: Sequence[float] = SPACINGS[:1],
) -> Array:
    """All `spacings` are tried, since jumps show only over the wider. More follow while an output
    that is known to vary stays flat.
    """
    tried, is_open = SPACINGS[SPACINGS.index(spacings[0]) :], varies
    levels = noise_by_spacing(sweep, region, x, size, rounding, tried)
    for spacing, (found, is_flat) in zip(tried, levels, strict=True):
        is_open = is_open & is_flat
        if not is_open.any() and spacing >= spacings[-1]:
            return found
    return found
