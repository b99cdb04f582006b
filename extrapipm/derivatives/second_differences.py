"""A sparse Hessian from a function's values alone.

The central differences of the Jacobian give the diagonal for nothing. Each pair of its groups in
which two variables interact costs one more evaluation, with both groups moved.
"""

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Mask
from extrapipm.derivatives.compression import WeightedSum
from extrapipm.derivatives.differences import Differences, Taken
from extrapipm.derivatives.digits import EPSILON
from extrapipm.derivatives.noise import measure_noise
from extrapipm.derivatives.pattern import Integers, Pattern, keys_of, split_by
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.sparse_differences import nearby_values
from extrapipm.derivatives.stencil import Stencil, partly

CLEARANCE = 1e4  # of a second difference over rounding, which bounds the Hessian's relative error
ROUNDINGS = 8  # in a second difference
SAMPLES = 12  # pairs that are tried first, so that a dense Hessian costs no more
TESTS = 4  # evaluations allowed in the search, for each that a Hessian may cost
MISSING = 0.1  # of the terms of a second difference along a generic step
NEAR_REACH = 1e-3  # of the steps that widen the pattern
WIDENINGS = 2

Span = tuple[int, int]  # of groups


class TooDense(Exception):
    """Ends the search for pairs."""


class Interactions:
    """Finds the pairs of groups that interact in each row, by halving spans of groups."""

    def __init__(self, stencil: Stencil, x: Array, steps: Array, base: Array, most: int) -> None:
        self.stencil, self.x, self.moved, self.base = stencil, x, x + steps, base
        self.steps, self.left = steps, most
        self.singles: dict[Span, Array] = {}
        self.found: list[tuple[int, int, Integers]] = []
        self.least = np.zeros(base.size)  # the second difference that is more than rounding

    def change(self, *spans: Span) -> Array:
        if (left := self.left - 1) < 0:
            raise TooDense
        group, self.left = self.stencil.group, left
        chosen = np.zeros(group.size, bool)
        for start, stop in spans:
            chosen |= (start <= group) & (group < stop)
        (values,) = self.stencil.sweep([np.where(chosen, self.moved, self.x)])
        return values - self.base

    def single(self, span: Span) -> Array:
        if span not in self.singles:
            self.singles[span] = self.change(span)
        return self.singles[span]

    def interact(self, a: Span, b: Span) -> Mask:
        both = self.single((a[0], b[1])) if a[1] == b[0] else self.change(a, b)
        return ~(np.abs(both - self.single(a) - self.single(b)) <= self.least)

    def within(self, span: Span) -> None:
        if span[1] - span[0] > 1:
            a, b = halves(span)
            self.between(a, b, self.interact(a, b))
            self.within(a)
            self.within(b)

    def between(self, a: Span, b: Span, rows: Mask) -> None:
        """`rows` may have an interaction between the two spans."""
        if not rows.any():
            return
        if a[1] - a[0] < b[1] - b[0]:
            a, b = b, a
        if a[1] - a[0] == 1:
            self.found.append((a[0], b[0], np.flatnonzero(rows)))
            return
        one, other = halves(a)
        in_one = rows & self.interact(one, b)
        self.between(one, b, in_one)
        self.between(other, b, rows & self.interact(other, b) if in_one.any() else rows)


def halves(span: Span) -> tuple[Span, Span]:
    middle = (span[0] + span[1]) // 2
    return (span[0], middle), (middle, span[1])


class SecondDifferences:
    def __init__(self, differences: Differences) -> None:
        self.differences, self.widenings = differences, WIDENINGS
        # For each entry above a diagonal, the keys in the Jacobian of its two variables.
        self.pairs = np.zeros((0, 2), np.int64)

    def analyse(self, x: Array, most_groups: int) -> bool:
        """Find the pattern, and say whether it is sparse enough."""
        differences, stencil = self.differences, self.differences.stencil
        if stencil.pattern is None or not (
            found := nearby_values(stencil.sweep, stencil.region, x)
        ):
            return False
        point, steps, (base, _, _) = found
        if not self.find(point, steps, base, TESTS * most_groups * (stencil.count + 1)):
            return False
        if len(self.moves) > most_groups * stencil.count:
            return False
        differences.central, differences.clearance = True, CLEARANCE
        return True

    def find(self, x: Array, steps: Array, base: Array, most: int) -> bool:
        stencil, count = self.differences.stencil, self.differences.stencil.count
        assert stencil.pattern is not None
        search = Interactions(stencil, x, steps, base, most)
        slopes = stencil.changes(x, base, x + steps) / steps[stencil.column]
        size = stencil.region.size(x)
        rounding = EPSILON * (
            np.abs(base) + stencil.row_sums(np.abs(slopes) * size[stencil.column])
        )
        noise = measure_noise(stencil.sweep, stencil.region, x, size, rounding, rounding < 0)
        if (noise > CLEARANCE * rounding).any():
            return False
        search.least = ROUNDINGS * (rounding + noise)
        try:
            if count > SAMPLES**2 / 2:
                tried = np.random.default_rng(0).choice(count, (SAMPLES, 2), replace=False)
                hits = sum(search.interact((a, a + 1), (b, b + 1)).any() for a, b in tried)
                if 2 * hits > SAMPLES:
                    return False
            search.within((0, count))
        except TooDense:
            return False
        # A row has at most one entry in each group.
        is_read = np.ones(stencil.row.size, bool)
        if stencil.constants is not None:
            is_read = np.isnan(stencil.constants)
        keys = keys_of(stencil.row, stencil.group[stencil.column], count)[is_read]
        by_group = Pattern((base.size, count), keys)
        own = np.append(stencil.pattern.keys[is_read][np.argsort(keys)], -1)
        pairs = [self.pairs]
        if search.found:
            a, b, rows = zip(*search.found, strict=True)
            lengths, every = [len(each) for each in rows], np.concatenate(rows)
            sides = [keys_of(every, np.repeat(side, lengths), count) for side in (a, b)]
            new = np.sort([own[by_group.locate(side)] for side in sides], axis=0).T
            pairs.append(new[new[:, 0] >= 0])
        self.pairs = np.unique(np.concatenate(pairs), axis=0)
        self.prepare(stencil)
        return True

    def prepare(self, stencil: Stencil) -> None:
        """List the points to evaluate, and where their second differences go."""
        self.stencil, n = stencil, stencil.shape[1]
        pattern = stencil.pattern or Pattern.full(stencil.shape)
        self.one, self.other = (pattern.locate(side.copy()) for side in self.pairs.T)
        i, j, column = stencil.column[self.one], stencil.column[self.other], stencil.column
        a, b = (i, j) if stencil.pattern is None else (stencil.group[i], stencil.group[j])
        moves, labels = np.unique(
            keys_of(np.minimum(a, b), np.maximum(a, b), n), return_inverse=True
        )
        members = np.arange(n)[:, None] if stencil.pattern is None else stencil.members
        self.moves = [np.append(members[key // n], members[key % n]) for key in moves.tolist()]
        self.served = split_by(labels, moves.size)
        row = stencil.row[self.one]
        keys = [keys_of(*sides, n) for sides in ((column, column), (i, j), (j, i))]
        rows = np.concatenate([stencil.row, row, row]).astype(np.int32)
        self.sum = WeightedSum(n, rows, np.concatenate(keys))

    def __call__(self, x: Array, weights: Array, _: object) -> csr_array:
        """The Jacobian was last taken at x."""
        if self.stencil is not self.differences.stencil:
            self.prepare(self.differences.stencil)
        if (taken := self.differences.last) is None or not np.array_equal(taken.x, x):
            return self.sum.pattern.matrix(np.full(self.sum.pattern.size, np.nan))
        diagonal, mixed = self.entries(taken)
        if self.widenings and not self.explains(taken, diagonal, mixed):
            self.widenings -= 1
            region, count = self.stencil.region, self.stencil.count
            steps = region.inward(x, NEAR_REACH * region.size(x) * generic(x.size), 2)
            most = TESTS * TESTS * (count + len(self.moves))
            if self.stencil.pattern is not None and self.find(x, steps, taken.base, most):
                diagonal, mixed = self.entries(taken)
        return self.sum.matrix(np.concatenate([diagonal, mixed, mixed]), weights)

    def entries(self, taken: Taken) -> tuple[Array, Array]:
        """The diagonal ones and the others. What is lost in rounding counts as zero."""
        stencil, (x, base, (slope, bend, step), _) = self.stencil, taken
        along, row = step[stencil.column], stencil.row[self.one]
        both = np.zeros(row.size)
        points = partly(x, stencil.region.moved(x, step), self.moves)
        for served, values in zip(self.served, stencil.sweep(points), strict=True):
            both[served] = values[row[served]]
        alone, least = along * (slope + bend * along / 2), 2 * self.differences.uncertainty(taken)
        second = both - base[row] - alone[self.one] - alone[self.other]
        mixed = second / (along[self.one] * along[self.other])
        return (
            np.where(np.abs(bend) * along**2 > least[stencil.row], bend, 0),
            np.where(np.abs(second) > least[row], mixed, 0),
        )

    def explains(self, taken: Taken, diagonal: Array, mixed: Array) -> bool:
        stencil, x = self.stencil, taken.x
        step = stencil.region.direction(x, np.abs(taken.estimate.step), 2)
        near, far = stencil.sweep(stencil.region.moved(x, k * step) for k in (1, 2))
        along, m = step[stencil.column], near.size
        terms = np.append(diagonal * along**2, 2 * mixed * along[self.one] * along[self.other])
        rows = np.append(stencil.row, stencil.row[self.one])
        misfit = np.abs(far - 2 * near + taken.base - np.bincount(rows, terms, m))
        rounding = self.differences.uncertainty(taken) * (4 + np.bincount(rows, minlength=m))
        allowed = MISSING * np.bincount(rows, np.abs(terms), m) + ROUNDINGS * rounding
        return not (misfit > allowed).any()
