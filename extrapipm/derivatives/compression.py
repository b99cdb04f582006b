"""The Hessians of a function's rows, from how their first derivatives change along a few steps.

Each row keeps a Hessian of its own, as in Griewank and Toint's partial separability. Two variables
then need different groups only if they meet in one row, which takes fewer groups than the sum of
the Hessians would. A gradient is a Jacobian of one row.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Indices, Mask
from extrapipm.derivatives.colouring import group_columns
from extrapipm.derivatives.pattern import Keys, Pattern, keys_of, ranges, split_by
from extrapipm.derivatives.scatter import add_into
from extrapipm.derivatives.sparsity import find_candidates

# Takes a step, and gives the change in each of the first derivatives that vary.
Change = Callable[[Array], Array]

SHORT_ROW = 8  # with no more varying entries than this, all pairs are candidates


class Compression:
    """`first` has the first derivatives that vary, and `second` has a row for each of them.

    Of two mirrored entries, only the one in the shorter row is read, as in Powell and Toint's
    direct method. A variable that meets all others then costs one group.
    """

    def __init__(self, first: Pattern, second: Pattern) -> None:
        mirror = mirrors(first, second)
        if (mirror < 0).any():
            second = Pattern(second.shape, second.keys[mirror >= 0])
            mirror = mirrors(first, second)
        self.first, self.second = first, second
        own, column = second.lengths[second.rows], second.columns
        is_read = (own < own[mirror]) | (own == own[mirror]) & (column <= column[mirror])
        self.source = np.where(is_read, np.arange(second.size), mirror)
        self.groups = group_columns(second, is_read)
        self.count = int(self.groups.max(initial=-1)) + 1
        read = split_by(np.where(is_read, self.groups[column], -1), self.count)
        self.read = [(entries, second.rows[entries]) for entries in read]

    def recover(self, change: Change, steps: Array) -> Array:
        """The entries of `second`, from one change for each group."""
        found = np.zeros(self.second.size)
        for group, (entries, rows) in enumerate(self.read):
            found[entries] = change(steps * (self.groups == group))[rows]
        return (found / steps[self.second.columns])[self.source]

    def misfit(self, entries: Array, step: Array, change: Array) -> tuple[Array, Array]:
        """How far each first derivative's change is from its prediction, and its terms' size."""
        terms = entries * step[self.second.columns]
        return np.abs(change - self.row_sums(terms)), self.row_sums(np.abs(terms))

    def row_sums(self, terms: Array) -> Array:
        sums = np.zeros(self.first.size)
        add_into(sums, self.second.rows, terms)
        return sums

    @cached_property
    def sum(self) -> "WeightedSum":
        first, second = self.first, self.second
        rows, variables = first.rows[second.rows], first.columns[second.rows]
        return WeightedSum(first.shape[1], rows, keys_of(variables, second.columns, first.shape[1]))

    def union(self, other: "Compression") -> "Compression":
        """This same object, if the other has nothing new."""
        first = self.first.union(other.first.keys)
        n = first.shape[1]
        keys = [
            keys_of(first.locate(each.first.keys)[each.second.rows], each.second.columns, n)
            for each in (self, other)
        ]
        second = Pattern((first.size, n), np.concatenate(keys))
        is_same = first is self.first and second.size == self.second.size
        return self if is_same else Compression(first, second)


class WeightedSum:
    """Adds up the entries of the rows' Hessians, each of which has a row and a key."""

    def __init__(self, n: int, rows: Indices, keys: Keys) -> None:
        self.rows, self.pattern = rows, Pattern((n, n), keys)
        self.places = self.pattern.locate(keys)

    def matrix(self, entries: Array, weights: Array) -> csr_array:
        total = np.zeros(self.pattern.size)
        add_into(total, self.places, entries * weights[self.rows])
        return self.pattern.matrix(total)


def mirrors(first: Pattern, second: Pattern) -> Indices:
    """For each entry of `second`, the one with its two variables exchanged, or -1."""
    n = first.shape[1]
    other = first.locate(keys_of(first.rows[second.rows], second.columns, n))
    return second.locate(keys_of(other, first.columns[second.rows], n))


def find_compression(
    first: Pattern, change: Change, steps: Array, most_groups: int
) -> tuple[Compression, Array] | None:
    """The pattern, with its entries over `steps`. None if it needs more groups than are allowed.

    `change` must be exactly zero where nothing has changed.
    """
    n = first.shape[1]
    is_short = (first.lengths <= SHORT_ROW)[first.rows]
    short, long = np.flatnonzero(is_short), np.flatnonzero(~is_short)
    lengths = first.lengths[first.rows[short]]
    partners = first.columns[ranges(first.indptr[first.rows[short]], lengths)]
    keys = keys_of(np.repeat(short, lengths), partners, n)
    if long.size:
        columns = np.flatnonzero(np.bincount(first.columns[long]))

        def probe(chosen: Mask) -> Mask:
            step = np.zeros(n)
            step[columns] = steps[columns] * chosen
            return (change(step) != 0)[long]

        found = find_candidates(probe, (long.size, columns.size), most_groups * long.size)
        if found is None:
            return None
        keys = np.append(keys, keys_of(long[found.rows], columns[found.columns], n))
    compression = Compression(first, Pattern((first.size, n), keys))
    if compression.count > 2 * most_groups:
        return None
    entries = compression.recover(change, steps)
    if not entries.all():
        second = compression.second
        compression = Compression(first, Pattern(second.shape, second.keys[entries != 0]))
        entries = entries[entries != 0]
    return (compression, entries) if compression.count <= most_groups else None
