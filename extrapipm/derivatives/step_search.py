"""The best step for a central difference, where the usual one fails.

A step can be too long for a variable in small units or near a singularity, and too short for one
in large units or for a function with a large constant. Either way, the parabolas from two steps
disagree.
"""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.stencil import Estimate, Stencil

RATIO = 10.0  # of one step to the next
KEPT = 2.0  # a step within this factor of the best
RUNGS = 22  # the most steps tried in each direction
# Disagreements between two parabolas, relative to what they measure.
GOOD = 1e-6
MEANINGLESS = 1e-2


class Found(NamedTuple):
    estimate: Estimate
    error: Array  # of each entry's slope
    succeeded: Mask  # for each column
    smoothness: Array  # its second derivative over its third, where that was measured


def signal(stencil: Stencil, estimate: Estimate) -> Array:
    """The mean size of each entry's slope over the step."""
    return np.abs(estimate.slope) + np.abs(estimate.bend * estimate.step[stencil.column]) / 2


def row_weights(stencil: Stencil, estimate: Estimate) -> Array:
    """A weight for each entry, that gives all rows the same say whatever their units."""
    change = signal(stencil, estimate) * np.abs(estimate.step)[stencil.column]
    size = stencil.row_sums(np.where(np.isfinite(change), change, 0))
    return (1 / np.where(size > 0, size, 1))[stencil.row]


def lagrangian_weights(
    stencil: Stencil, estimate: Estimate, even: Array, multipliers: Array
) -> Array:
    """Each entry's multiplier, scaled to have as much say in its column as the weights `even`.

    A slope that is negligible in its own row decides the answer if its multiplier is huge.
    """
    size, weight = signal(stencil, estimate), multipliers[stencil.row]
    scale = stencil.column_sums(even * size) / stencil.column_sums(weight * size)
    return weight * np.where(np.isfinite(scale), scale, 0)[stencil.column]


def search_steps(
    stencil: Stencil,
    x: Array,
    base: Array,
    first: Estimate,
    columns: Mask,
    least_rounding: Array,
    rounding: Array,
    farthest: Array,
    multipliers: Array | None = None,
) -> Found:
    """Go down, then up, from the steps of `first`, for as long as the parabolas draw together.

    Where the first two differ by truncation alone, they give the best step outright. Each row's
    error is at least `least_rounding`, and `rounding` if `first` is about right. A column that has
    shown nothing of sense by the step `farthest` keeps the first estimate.
    """
    second = stencil.estimate(x, base, np.abs(first.step) * RATIO * columns, True)
    weight, is_seen = row_weights(stencil, second), signal(stencil, second) > 0
    if multipliers is not None:
        weight = weight + lagrangian_weights(stencil, second, weight, multipliers)

    def compare(fine: Estimate, coarse: Estimate) -> tuple[Array, Array]:
        step, size = np.abs(fine.step), signal(stencil, coarse)
        error = signal(stencil, Estimate(fine.slope - coarse.slope, fine.bend - coarse.bend, step))
        # Two steps that both lose an entry in its row's rounding do not agree on it.
        counts = is_seen | (size > 0)
        error += np.where(counts, least_rounding[stencil.row] / step[stencil.column], 0)
        misfit = stencil.column_sums(weight * error) / stencil.column_sums(weight * size)
        distinct = np.abs(coarse.step) > 2 * step  # the bounds, or rounding, may make them one
        return error, np.where(distinct & (misfit < MEANINGLESS), misfit, np.inf)

    best, (best_error, least) = first, compare(first, second)
    step = np.abs(first.step)
    truncation = stencil.column_sums(weight * np.abs(second.slope - first.slope)) / (RATIO**2 - 1)
    noise = stencil.column_sums(weight * is_seen * rounding[stencil.row]) / step
    is_plain = columns & (least < MEANINGLESS) & (truncation * RATIO**2 > noise)
    bends = stencil.column_sums(weight * np.abs(first.bend))
    smoothness = np.where(is_plain & (bends > 0), bends * step**2 / (6 * truncation), np.inf)
    factor = np.clip(np.cbrt(noise / (4 * truncation)), RATIO**-2, RATIO)
    if (moves := is_plain & (np.maximum(factor, 1 / factor) > KEPT)).any():
        best = stencil.merge(
            moves, stencil.estimate(x, base, np.where(moves, step * factor, 0), True), best
        )
    for upward in (False, True):
        active, last = columns & ~is_plain & (least > GOOD), second if upward else first
        for _ in range(RUNGS):
            if upward:
                active &= np.isfinite(least) | (np.abs(last.step) < farthest)
            else:
                active &= stencil.column_sums(signal(stencil, last)) != 0
            if not active.any():
                break
            step = np.abs(last.step) * (RATIO if upward else 1 / RATIO) * active
            new = stencil.estimate(x, base, step, True)
            fine, coarse = (last, new) if upward else (new, last)
            error, misfit = compare(fine, coarse)
            better = active & (misfit < least / 2)
            best, least = stencil.merge(better, fine, best), np.where(better, misfit, least)
            best_error = np.where(better[stencil.column], error, best_error)
            active &= (least > GOOD) & (better | np.isinf(least))
            active &= np.abs(coarse.step) > 2 * np.abs(fine.step)
            last = new
    succeeded = columns & np.isfinite(least)
    return Found(best, np.where(succeeded[stencil.column], best_error, 0), succeeded, smoothness)
