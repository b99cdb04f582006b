"""A sparse Hessian from grouped differences of a given gradient or Jacobian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Indices
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.compression import Change, Compression, find_compression
from extrapipm.derivatives.pattern import Keys, Pattern, keys_of, rows_of
from extrapipm.derivatives.region import Region, generic
from extrapipm.nlp.problem import AnyMatrix

REACHES = (1e-2, 1e-4, 1e-6)  # of the steps that find the pattern, tried until all is finite
NEAR_REACH = 1e-5  # of those that widen it, which must see the piece that x is on
SAME = 4 * EPSILON  # a relative change that is only rounding
PRECISIONS = (EPSILON, 1e-11, 1e-7)  # that a Jacobian may turn out to have
MOST, SOME = 0.8, 0.25  # of its varying entries
ROUNDINGS = 10  # how many a first derivative may have gathered
UNCHANGED = 1e-6  # stored entries that predict a change this well are used again
MISSING = 1e-2  # fresh entries that predict it this badly lack some
NEGLIGIBLE = 1e-6  # of the largest change
BOUND_FRACTION = 1e-2  # of the distance to a bound, where a logarithm or a root may be singular
SHORTEST = 1e-3  # of the usual step
ANY_NUMBER = 2000  # of groups, once the loop relies on the Hessian


class ColouredHessian:
    """One more Jacobian checks each result.

    If the last Hessian explains it, as a quadratic's always does, nothing else is evaluated. If a
    new one does not, the pattern is widened.
    """

    compression: Compression
    entries: Array
    precision = EPSILON  # of the Jacobian

    def __init__(
        self, jacobian: Callable[[Array], AnyMatrix], free: Any, position: Indices, region: Region
    ) -> None:
        """`jacobian` has a column for each of the user's variables, of which x has those `free`."""
        self.jacobian, self.free, self.position, self.region = jacobian, free, position, region
        self.wait = self.patience = 0  # misfits to let pass, after widening was in vain

    def analyse(self, x: Array, most_groups: int) -> bool:
        """Find the pattern, and say whether it is sparse enough."""
        for reach in REACHES:
            point, steps = self.region.nearby(x, reach)
            there, here = self.jacobian(point + steps), self.jacobian(point)
            if np.isfinite(flat(here)).all() and np.isfinite(flat(there)).all():
                break
        else:
            return False
        if (found := self.find(point, steps, here, there, most_groups)) is None:
            return False
        self.adopt(*found)
        # Entries that vary but depend on nothing come from a Jacobian that ignores its argument.
        second = self.compression.second
        if 2 * np.count_nonzero(second.lengths) < second.shape[0]:
            return False
        return not second.size or self.finds_precision(point, here)

    def finds_precision(self, x: Array, here: AnyMatrix) -> bool:
        """Lengthen the steps until doubling one doubles the change, as it does clear of noise."""
        change = self.changes(x, self.pick(here), self.pick)
        for precision in PRECISIONS:
            step = self.region.inward(x, precision**0.5 * self.region.size(x) * generic(x.size), 2)
            once, twice = change(step), change(2 * step)
            moves = np.count_nonzero((once != 0) | (twice != 0))
            fits = np.count_nonzero(np.abs(twice - 2 * once) < MISSING * np.abs(once))
            if fits >= MOST * moves and moves >= SOME * once.size:
                self.precision = precision
                return True
        return False

    def find(
        self, x: Array, steps: Array, here: AnyMatrix, there: AnyMatrix, most_groups: int
    ) -> tuple[Compression, Array] | None:
        rows, columns = np.divmod(differing(here, there), self.position.size)
        columns = self.position[columns]
        first = Pattern.of((here.shape[0], x.size), rows[columns >= 0], columns[columns >= 0])
        pick = self.picker(first)
        base = pick(here)
        change, least = self.changes(x, base, pick), SAME * np.abs(base)

        def clear_change(step: Array) -> Array:
            found = change(step)
            found[np.abs(found) <= least] = 0
            return found

        return find_compression(first, clear_change, steps, most_groups)

    def picker(self, first: Pattern) -> "Picker":
        return Picker(keys_of(first.rows, self.free[first.columns], self.position.size))

    def changes(self, x: Array, base: Array, pick: "Picker") -> Change:
        return lambda step: pick(self.jacobian(self.region.moved(x, step))) - base

    def adopt(self, compression: Compression, entries: Array) -> None:
        self.compression, self.pick = compression, self.picker(compression.first)
        self.entries = np.where(np.isfinite(entries), entries, 0)

    def steps(self, x: Array) -> Array:
        region = self.region
        usual = self.precision**0.5 * region.size(x)
        distance = np.minimum(x - region.lb, region.ub - x)
        near = np.minimum(np.maximum(BOUND_FRACTION * distance, SHORTEST * usual), usual)
        length = np.maximum(np.where(distance > 0, near, usual), 4 * EPSILON * np.abs(x))
        return (x + region.inward(x, length)) - x

    def __call__(self, x: Array, weights: Array, here: AnyMatrix) -> csr_array:
        """`here` is the Jacobian at x."""
        steps = self.steps(x)
        probe = self.region.moved(x, steps * generic(x.size))
        there, base = self.jacobian(probe), self.pick(here)
        change = self.pick(there) - base
        if not self.explains(x, probe - x, base, change, UNCHANGED, 0):
            self.recover(x, steps, here)
            is_whole = self.explains(x, probe - x, base, change, MISSING, NEGLIGIBLE)
        else:
            is_whole = True
        if not (is_whole and self.covers(here, there, base, change)) and self.widen(x, here):
            self.recover(x, steps, here)
        return self.compression.sum.matrix(self.entries, weights)

    def recover(self, x: Array, steps: Array, here: AnyMatrix) -> None:
        found = self.compression.recover(self.changes(x, self.pick(here), self.pick), steps)
        self.entries = np.where(np.isfinite(found), found, self.entries)

    def explains(
        self, x: Array, step: Array, base: Array, change: Array, fraction: float, floor: float
    ) -> bool:
        compression = self.compression
        misfit, size = compression.misfit(self.entries, step, change)
        magnitudes = self.region.magnitude(x)[compression.second.columns]
        terms = compression.row_sums(np.abs(self.entries) * magnitudes)
        allowed = fraction * size + ROUNDINGS * self.precision * (np.abs(base) + terms)
        return not (misfit > allowed + floor * size.max(initial=0.0)).any()

    def covers(self, here: AnyMatrix, there: AnyMatrix, base: Array, change: Array) -> bool:
        """Whether all the entries that changed are known to vary, or are of fixed variables."""
        keys = differing(here, there)
        if keys.size == np.count_nonzero(np.abs(change) > SAME * np.abs(base)):
            return True
        keys = keys[self.position[keys % self.position.size] >= 0]
        return bool(keys.size <= np.count_nonzero(change))

    def widen(self, x: Array, here: AnyMatrix) -> bool:
        """Add the entries that exist at x, and say whether there were new ones."""
        if self.wait:
            self.wait -= 1
            return False
        region = self.region
        steps = region.inward(
            x, max(NEAR_REACH, 10 * self.precision**0.5) * region.size(x) * generic(x.size), 2
        )
        found = self.find(x, steps, here, self.jacobian(region.moved(x, steps)), ANY_NUMBER)
        if found is None or (wider := self.compression.union(found[0])) is self.compression:
            self.wait = self.patience = 4 * self.patience + 4
            return False
        self.adopt(wider, np.zeros(wider.second.size))
        return True


class Picker:
    """Takes the same entries from one Jacobian after another."""

    indices: Any = None

    def __init__(self, keys: Keys) -> None:
        self.keys = keys

    def __call__(self, matrix: AnyMatrix) -> Array:
        if isinstance(matrix, np.ndarray):
            return matrix.take(self.keys)
        if matrix.indices is not self.indices:
            self.indices = matrix.indices
            self.places = Pattern(matrix.shape, stored_keys(matrix)).locate(self.keys)
            self.has_all = bool((self.places >= 0).all())
        return (matrix.data if self.has_all else np.append(matrix.data, 0.0)).take(self.places)


def flat(matrix: AnyMatrix) -> Array:
    return matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data


def stored_keys(matrix: csr_array) -> Keys:
    return keys_of(rows_of(matrix.indptr), matrix.indices, matrix.shape[1])


def differing(one: Any, other: Any) -> Keys:
    """The entries in which two matrices differ by more than rounding."""

    def differ(a: Any, b: Any) -> Any:
        return np.flatnonzero(np.abs(b - a) > SAME * np.abs(a))

    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return differ(one, other).astype(np.int64)
    if getattr(one, "indices", 0) is getattr(other, "indices", 1):
        return stored_keys(one)[differ(one.data, other.data)]
    keys = np.concatenate([stored_keys(csr_array(matrix)) for matrix in (one, other)])
    pick = Picker(Pattern(one.shape, keys).keys)
    return pick.keys[differ(pick(one), pick(other))]
