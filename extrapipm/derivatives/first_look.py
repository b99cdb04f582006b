"""Whether the first differences of a run can be believed, as a rule from one more evaluation."""

from typing import NamedTuple

import numpy as np

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.pattern import Integers
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.steps import FARTHEST, Steps
from extrapipm.derivatives.taken import Taken

MISFIT = 0.01  # of the change that the slopes predict
CLEAR = 100  # roundings in a row's differences, below which they say little
HIGHER_ORDER = (0.05, 0.27)  # what halving the distance leaves of a square, cube or fourth power


class Look(NamedTuple):
    is_smooth: bool
    varies: Mask  # the rows that were seen to
    curvature: Array  # of each row, for steps of the variables' sizes


def first_look(taken: Taken, steps: Steps, owners: Integers) -> Look:
    """Whether most rows of each function behave.

    A row behaves if its slopes foretell a point further away, or if what they miss is of higher
    order, as at a stationary start. One that does not move is tried again, much further away.
    """
    stencil, _, x, base, estimate, _ = taken
    region, fractions, rounding = stencil.region, 3 * generic(x.size), taken.rounding()

    def misfit(offset: Array) -> tuple[Array, Array, Mask]:
        point = region.moved(x, offset)
        (values,) = stencil.sweep([point])
        parts = estimate.slope * (point - x)[stencil.column]
        size = stencil.row_sums(np.abs(parts))
        return values - base - stencil.row_sums(parts), size, (values != base) | (size > 0)

    change = stencil.row_sums(np.abs(estimate.slope * estimate.step[stencil.column]))
    varies, behaves = np.zeros(base.size, bool), np.zeros(base.size, bool)
    undecided = np.ones(base.size, bool)
    curvature = None
    for reach in (steps.at(x, True), FARTHEST / 3 * steps.size(x)):
        offset = region.inward(x, reach * fractions)
        missed, size, moves = misfit(offset)
        if curvature is None:
            curvature = 2 * np.abs(missed) / np.sum((offset / steps.size(x)) ** 2)
        moves &= undecided
        varies |= moves
        behaves |= moves & (np.abs(missed) <= MISFIT * size) & (CLEAR * rounding <= change)
        if is_suspect(owners, varies, behaves).any():
            ratio = misfit(offset / 2)[0] / missed
            is_higher = (HIGHER_ORDER[0] < ratio) & (ratio < HIGHER_ORDER[1])
            behaves |= moves & is_higher & (np.abs(missed) > CLEAR * rounding)
        if is_suspect(owners, varies, behaves).any():
            return Look(False, varies, curvature)
        undecided = (np.bincount(owners, varies) == 0)[owners]
        if not undecided.any():
            break
    assert curvature is not None
    return Look(True, varies, curvature)


def is_suspect(owners: Integers, varies: Mask, behaves: Mask) -> Mask:
    return 2 * np.bincount(owners, behaves) < np.bincount(owners, varies)
