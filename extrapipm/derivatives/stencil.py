"""Where differences are taken: inside the bounds, and several columns at a time where possible."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from extrapipm.arrays import Array, Indices, Mask
from extrapipm.derivatives.colouring import group_columns
from extrapipm.derivatives.pattern import Integers, Pattern, split_by
from extrapipm.derivatives.quotients import fit, place
from extrapipm.derivatives.region import Region
from extrapipm.nlp.problem import AnyMatrix

RETREAT = 16  # how much nearer the next point is, after one where the function is undefined
RETREATS = 8

# The function's values at each of some points.
Sweep = Callable[[Iterable[NDArray[Any]]], Iterable[NDArray[Any]]]


class Estimate(NamedTuple):
    """First and second derivatives for each entry, and the signed step for each column."""

    slope: Array
    bend: Array
    step: Array


class Stencil:
    """Differences for the entries of a Jacobian, which are listed by rows.

    A column whose step is zero is skipped, and its entries are zero.
    """

    def __init__(
        self,
        sweep: Sweep,
        rows: int,
        region: Region,
        pattern: Pattern | None = None,
        constants: Array | None = None,
    ) -> None:
        """`constants` has the entries of rows that need no differences, and NaN for the rest."""
        n = region.lb.size
        self.sweep, self.region, self.pattern, self.shape = sweep, region, pattern, (rows, n)
        self.constants = constants
        if pattern is None:
            self.count = n
            return
        is_read = np.ones(pattern.size, bool) if constants is None else np.isnan(constants)
        self.group = group_columns(pattern, is_read)
        self.count = int(self.group.max()) + 1
        self.members = split_by(self.group, self.count)
        self.entries = split_by(np.where(is_read, self.group[self.column], -1), self.count)

    # Each entry's row and column are listed only when needed, since a dense stencil may be a mere
    # stand-in until the pattern is known. Kernels take 32 bits, and NumPy is faster with its own.
    @cached_property
    def rows(self) -> Indices:
        m, n = self.shape
        return np.arange(m, dtype=np.int32).repeat(n) if self.pattern is None else self.pattern.rows

    @cached_property
    def columns(self) -> Indices:
        if self.pattern is not None:
            return self.pattern.columns
        columns = np.empty(self.shape, np.int32)
        columns[:] = np.arange(self.shape[1])
        return columns.ravel()

    @cached_property
    def row(self) -> Integers:
        return self.rows.astype(np.intp)

    @cached_property
    def column(self) -> Integers:
        return self.columns.astype(np.intp)

    def matrix(self, entries: Array) -> AnyMatrix:
        return entries.reshape(self.shape) if self.pattern is None else self.pattern.matrix(entries)

    def row_sums(self, entries: Array | Mask) -> Array:
        return np.bincount(self.row, entries, self.shape[0]).astype(float, copy=False)

    def column_sums(self, entries: Array | Mask) -> Array:
        return np.bincount(self.column, entries, self.shape[1]).astype(float, copy=False)

    def changes(self, x: NDArray[Any], base: NDArray[Any], moved: NDArray[Any]) -> NDArray[Any]:
        """How each entry's row changes from `base` when its variable goes from x to `moved`."""
        is_moved = moved != x
        if self.pattern is None:
            columns = is_moved.nonzero()[0].tolist()
            found = np.array(list(self.sweep(partly(x, moved, columns))))
            if len(columns) == x.size:
                return (found - base).T.ravel()
            table = np.zeros(self.shape, base.dtype)
            if columns:
                table.T[columns] = found - base
            return table.ravel()
        groups = np.bincount(self.group[is_moved] + 1, minlength=1)[1:].nonzero()[0].tolist()
        found = base[self.row]
        points = partly(x, moved, (self.members[group] for group in groups))
        for group, values in zip(groups, self.sweep(points), strict=True):
            entries = self.entries[group]
            found[entries] = values[self.row[entries]]
        found -= base[self.row]
        if self.constants is not None:
            known = self.constants * (moved - x)[self.column]
            found = np.where(np.isnan(self.constants), found, known)
        return found

    def estimate(self, x: Array, base: Array, step: Array, central: bool) -> Estimate:
        """Fit a line, or a parabola, along each variable.

        A point where the function is undefined acts as a bound that is a little nearer.
        """
        floor, ceiling, found = self.region.lb, self.region.ub, None
        for _ in range(RETREATS):
            points = place(x, step, floor, ceiling, central)
            changes = [self.changes(x, base, point) for point in points]
            slope, bend, is_finite = fit(self.columns, x, step, points, changes)
            new = Estimate(slope, bend, points[0] - x)
            found = new if found is None else self.merge(step > 0, new, found)
            if is_finite:
                break
            failed = np.zeros(x.size, bool)
            for point, change in zip(points, changes, strict=True):
                undefined, nearer = (
                    self.column_sums(~np.isfinite(change)) > 0,
                    x + (point - x) / RETREAT,
                )
                ceiling = np.where(undefined & (point > x), nearer, ceiling)
                floor = np.where(undefined & (point < x), nearer, floor)
                failed |= undefined
            step = step * failed
        assert found is not None
        return found

    def merge(self, columns: Mask, chosen: Estimate, other: Estimate) -> Estimate:
        entries = columns[self.column]
        return Estimate(
            np.where(entries, chosen.slope, other.slope),
            np.where(entries, chosen.bend, other.bend),
            np.where(columns, chosen.step, other.step),
        )


def partly(x: NDArray[Any], moved: NDArray[Any], parts: Iterable[Any]) -> Iterator[NDArray[Any]]:
    """For each part, x with those entries moved."""
    for part in parts:
        point = x.copy()
        point[part] = moved[part]
        yield point
