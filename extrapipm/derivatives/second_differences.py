"""A sparse Hessian from a function's values alone.

The central differences of the Jacobian give the diagonal for nothing. Each pair of its groups in
which two variables interact costs one more evaluation, with both groups moved.
"""

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.compression import WeightedSum
from extrapipm.derivatives.differences import Differences
from extrapipm.derivatives.interactions import Interactions, TooDense
from extrapipm.derivatives.noise import measure_noise
from extrapipm.derivatives.pattern import Integers, Pattern, keys_of, split_by
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.sparse_differences import nearby_values
from extrapipm.derivatives.stencil import Stencil, partly
from extrapipm.derivatives.taken import Taken

CLEARANCE = 1e4  # of a second difference over rounding, which bounds the Hessian's relative error
ROUNDINGS = 8  # in a second difference
SAMPLES = 12  # pairs that are tried first, so that a dense Hessian costs no more
TESTS = 4  # evaluations allowed in the search, for each that a Hessian may cost
MISSING = 0.05  # of a slope's change between two iterates, which the Hessians should explain
MARGIN = 10  # times the errors of the slopes
NEAR_REACH = 1e-3  # of the steps that widen the pattern


class SecondDifferences:
    def __init__(self, differences: Differences) -> None:
        self.differences = differences
        self.wait = self.patience = 0  # misfits to let pass, after widening was in vain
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
        most = TESTS * most_groups * (stencil.count + 1)
        if not self.find(point, steps, base, np.arange(stencil.count), most):
            return False
        if len(self.moves) > most_groups * stencil.count:
            return False
        differences.central, differences.clearance = True, CLEARANCE
        return True

    def find(self, x: Array, steps: Array, base: Array, groups: Integers, most: int) -> bool:
        """Add the pairs among some groups, and say whether `most` evaluations were enough."""
        stencil, count = self.differences.stencil, self.differences.stencil.count
        assert stencil.pattern is not None
        place = np.full(count + 1, -1)
        place[groups] = np.arange(groups.size)
        search = Interactions(stencil.sweep, place[stencil.group], x, steps, base, most)
        if (taken := self.differences.last) is None:
            slopes = stencil.changes(x, base, x + steps) / steps[stencil.column]
        else:
            slopes = taken.estimate.slope
        size = stencil.region.size(x)
        rounding = EPSILON * (
            np.abs(base) + stencil.row_sums(np.abs(slopes) * size[stencil.column])
        )
        noise = measure_noise(stencil.sweep, stencil.region, x, size, rounding, rounding < 0)
        if (noise > CLEARANCE * rounding).any():
            return False
        search.least = ROUNDINGS * (rounding + noise)
        try:
            if groups.size > SAMPLES**2 / 2:
                tried = np.random.default_rng(0).choice(groups.size, (SAMPLES, 2), replace=False)
                hits = sum(search.interact((a, a + 1), (b, b + 1)).any() for a, b in tried)
                if 2 * hits > SAMPLES:
                    return False
            search.within((0, groups.size))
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
            sides = [keys_of(every, groups[np.repeat(side, lengths)], count) for side in (a, b)]
            new = np.sort([own[by_group.locate(side)] for side in sides], axis=0).T
            pairs.append(new[new[:, 0] >= 0])
        self.pairs = np.unique(np.concatenate(pairs), axis=0)
        self.prepare(stencil)
        return True

    def prepare(self, stencil: Stencil) -> None:
        """List the points to evaluate, and where their second differences go."""
        self.stencil, n = stencil, stencil.shape[1]
        self.last: tuple[Taken, Array, Array, Array] | None = None  # with errors and entries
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
        errors = self.differences.entry_errors()
        groups = self.unexplained(taken, errors, diagonal, mixed)
        if groups.size > 1 and self.widen(taken, groups):
            diagonal, mixed = self.entries(taken)
        self.last = taken, errors, diagonal, mixed
        return self.sum.matrix(np.concatenate([diagonal, mixed, mixed]), weights)

    def entries(self, taken: Taken) -> tuple[Array, Array]:
        """The diagonal ones and the others. What is lost in rounding counts as zero."""
        stencil, _, x, base, (slope, bend, step), _ = taken
        along, row = step[stencil.column], stencil.row[self.one]
        both = np.zeros(row.size)
        points = partly(x, stencil.region.moved(x, step), self.moves)
        for served, values in zip(self.served, stencil.sweep(points), strict=True):
            both[served] = values[row[served]]
        alone, least = (
            along * (slope + bend * along / 2),
            2 * self.differences.tuning.uncertainty(taken),
        )
        second = both - base[row] - alone[self.one] - alone[self.other]
        mixed = second / (along[self.one] * along[self.other])
        return (
            np.where(np.abs(bend) * along**2 > least[stencil.row], bend, 0),
            np.where(np.abs(second) > least[row], mixed, 0),
        )

    def unexplained(self, taken: Taken, errors: Array, diagonal: Array, mixed: Array) -> Integers:
        """The groups in which a slope has changed since the last iterate by more than is known."""
        stencil = self.stencil
        if self.last is None or stencil.pattern is None:
            return np.zeros(0, np.intp)
        before, errors_before, diagonal_before, mixed_before = self.last
        step = (taken.x - before.x)[stencil.column]

        def product(diagonal: Array, mixed: Array, step: Array) -> Array:
            one = diagonal * step + np.bincount(self.one, mixed * step[self.other], step.size)
            return one + np.bincount(self.other, mixed * step[self.one], step.size)

        now, then = product(diagonal, mixed, step), product(diagonal_before, mixed_before, step)
        misfit = np.abs(taken.estimate.slope - before.estimate.slope - (now + then) / 2)
        size = product(np.abs(diagonal), np.abs(mixed), np.abs(step))
        allowed = MISSING * size + np.abs(now - then) + MARGIN * (errors + errors_before)
        groups = np.unique(stencil.group[stencil.column[misfit > allowed]])
        return groups[groups >= 0]

    def widen(self, taken: Taken, groups: Integers) -> bool:
        """Add the pairs that exist at this point, and say whether anything has changed."""
        if self.wait:
            self.wait -= 1
            return False
        x, region, known = taken.x, self.stencil.region, len(self.pairs)
        steps = region.inward(x, NEAR_REACH * region.size(x) * generic(x.size), 2)
        most = TESTS * TESTS * (self.stencil.count + len(self.moves))
        if not self.find(x, steps, taken.base, groups, most) or len(self.pairs) == known:
            self.wait, self.patience = self.patience, 2 * self.patience + 1
        return len(self.pairs) > known
