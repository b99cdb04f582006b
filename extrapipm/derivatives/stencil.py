"""Where differences are taken: inside the bounds, and several columns at a time where possible."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Mask
from extrapipm.nlp.problem import AnyMatrix

RETREAT = 16  # how much nearer the next point is, after one where the function is undefined
RETREATS = 8
LEAST_STEP = 4  # in units of the last place of x

# The function's values at each of some points.
Sweep = Callable[[Iterable[NDArray[Any]]], Iterable[NDArray[Any]]]


class Estimate(NamedTuple):
    """First and second derivatives for each entry, and the signed step for each column."""

    slope: Array
    bend: Array
    step: Array


def group_columns(pattern: csr_array) -> NDArray[np.intp]:
    """A group for each column, chosen greedily so that no two in a group share a row."""
    by_column = pattern.tocsc()
    rows, starts = by_column.indices.tolist(), by_column.indptr.tolist()
    taken = [0] * pattern.shape[0]  # for each row, a bit for each group that it meets
    groups = []
    for j in range(pattern.shape[1]):
        members, forbidden = rows[starts[j] : starts[j + 1]], 0
        for i in members:
            forbidden |= taken[i]
        lowest_free = ~forbidden & (forbidden + 1)
        for i in members:
            taken[i] |= lowest_free
        groups.append(lowest_free.bit_length() - 1)
    return np.array(groups, dtype=np.intp)


def split_by(labels: NDArray[np.intp], count: int) -> list[Any]:
    """The positions that hold each label."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


class Stencil:
    """Differences for the entries of a Jacobian, which are listed by rows.

    A column whose step is zero is skipped, and its entries are zero.
    """

    def __init__(
        self, sweep: Sweep, rows: int, lb: Array, ub: Array, pattern: csr_array | None
    ) -> None:
        n = lb.size
        self.sweep, self.lb, self.ub, self.pattern, self.shape = sweep, lb, ub, pattern, (rows, n)
        self.members: list[Any]  # each group's columns
        self.entries: list[Any]
        if pattern is None:
            self.row, self.column = np.divmod(np.arange(rows * n), n)
            self.group, self.members = np.arange(n), list(range(n))
            self.entries = [slice(j, None, n) for j in range(n)]
        else:
            self.row = np.repeat(np.arange(rows), np.diff(pattern.indptr))
            self.column, self.group = pattern.indices, group_columns(pattern)
            self.members = split_by(self.group, self.group.max() + 1)
            self.entries = split_by(self.group[self.column], len(self.members))

    def matrix(self, entries: Array) -> AnyMatrix:
        if self.pattern is None:
            return entries.reshape(self.shape)
        return csr_array((entries, self.pattern.indices, self.pattern.indptr), self.shape)

    def row_sums(self, entries: Array) -> Array:
        return np.bincount(self.row, entries, self.shape[0]).astype(float, copy=False)

    def column_sums(self, entries: Array | Mask) -> Array:
        return np.bincount(self.column, entries, self.shape[1]).astype(float, copy=False)

    def changes(self, x: NDArray[Any], base: NDArray[Any], moved: NDArray[Any]) -> NDArray[Any]:
        """How each entry's row changes from `base` when its variable goes from x to `moved`."""
        groups = np.unique(self.group[moved != x]).tolist()

        def points() -> Iterator[NDArray[Any]]:
            for group in groups:
                point, members = x.copy(), self.members[group]
                point[members] = moved[members]
                yield point

        found = base[self.row]
        for group, values in zip(groups, self.sweep(points()), strict=True):
            entries = self.entries[group]
            found[entries] = values if self.pattern is None else values[self.row[entries]]
        return found - base[self.row]

    def estimate(self, x: Array, base: Array, step: Array, central: bool) -> Estimate:
        """Fit a line, or a parabola, along each variable.

        A point where the function is undefined acts as a bound that is a little nearer.
        """
        pending = step > 0
        step = np.maximum(step, LEAST_STEP * np.spacing(np.abs(x)))
        above, below = self.ub - x, x - self.lb
        found = Estimate(np.zeros(self.row.size), np.zeros(self.row.size), np.zeros(x.size))
        for _ in range(RETREATS):
            offsets, secants, failed = [], [], np.zeros(x.size, dtype=bool)
            for wanted in place(step, above, below, central):
                moved = np.clip(x + wanted * pending, self.lb, self.ub)
                offset, change = moved - x, self.changes(x, base, moved)
                offsets.append(offset)
                secants.append(change / offset[self.column])
                if not np.isfinite(change).all():
                    undefined = self.column_sums(~np.isfinite(change)) > 0
                    above = np.where(undefined & (offset > 0), offset / RETREAT, above)
                    below = np.where(undefined & (offset < 0), -offset / RETREAT, below)
                    failed |= undefined
            bend = np.zeros(self.row.size)
            if central:
                spread = (offsets[1] - offsets[0])[self.column]
                np.divide(2 * (secants[1] - secants[0]), spread, out=bend, where=spread != 0)
            slope = secants[0] - bend * offsets[0][self.column] / 2
            found = self.merge(pending, Estimate(slope, bend, offsets[0]), found)
            pending &= failed
            if not pending.any():
                break
        return found

    def merge(self, columns: Mask, chosen: Estimate, other: Estimate) -> Estimate:
        entries = columns[self.column]
        return Estimate(
            np.where(entries, chosen.slope, other.slope),
            np.where(entries, chosen.bend, other.bend),
            np.where(columns, chosen.step, other.step),
        )


def place(step: Array, above: Array, below: Array, central: bool) -> list[Array]:
    """The offsets of one point, or of two: on both sides if they fit, else where there is room."""
    reach = 2 * step if central else step
    side = np.where(above >= np.minimum(reach, below), 1, -1)
    far = side * np.minimum(reach, np.maximum(above, below))
    if not central:
        return [far]
    both = np.minimum(above, below) >= step
    return [np.where(both, step, far / 2), np.where(both, -step, far)]
