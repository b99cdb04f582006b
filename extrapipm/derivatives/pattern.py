"""Where a sparse matrix has entries."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Indices

Keys = NDArray[np.int64]  # places in the flattened matrix
Integers = NDArray[np.integer[Any]]


def rows_of(indptr: Integers) -> Indices:
    """The row of each entry of a matrix in compressed rows."""
    return np.repeat(np.arange(indptr.size - 1, dtype=np.int32), np.diff(indptr))


def keys_of(rows: Integers, columns: Integers, width: int) -> Keys:
    return rows.astype(np.int64) * width + columns


def ranges(starts: Integers, lengths: Integers) -> NDArray[np.intp]:
    """Each start with the numbers that follow it, `lengths` in all."""
    ends = np.cumsum(lengths, dtype=np.intp)
    return np.arange(ends[-1] if ends.size else 0) + np.repeat(starts - ends + lengths, lengths)


def split_by(labels: Integers, count: int) -> list[Any]:
    """The positions that hold each label from 0 to `count` - 1."""
    order = np.argsort(labels, kind="stable")
    ends = np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    return [order[ends[k] : ends[k + 1]] for k in range(count)]


class Pattern:
    """Distinct entries, listed by rows. All matrices made from it share its index arrays."""

    def __init__(self, shape: tuple[int, int], keys: Keys) -> None:
        """`keys` may be in any order, and repeat."""
        if (keys[1:] <= keys[:-1]).any():
            keys = np.sort(keys)
            keys = keys[np.append(True, keys[1:] != keys[:-1])]
        if keys.size > np.iinfo(np.int32).max:
            raise MemoryError(f"a matrix with {keys.size} entries overflows 32-bit indices")
        self.shape, self.keys, self.size = shape, keys, keys.size
        starts = np.arange(shape[0] + 1, dtype=np.int64) * shape[1]
        self.indptr = np.searchsorted(keys, starts).astype(np.int32)
        self.lengths = np.diff(self.indptr)
        self.columns = (keys - np.repeat(starts[:-1], self.lengths)).astype(np.int32)

    @classmethod
    def of(cls, shape: tuple[int, int], rows: Integers, columns: Integers) -> Self:
        return cls(shape, keys_of(rows, columns, shape[1]))

    @classmethod
    def full(cls, shape: tuple[int, int]) -> Self:
        return cls(shape, np.arange(shape[0] * shape[1], dtype=np.int64))

    @cached_property
    def rows(self) -> Indices:
        return rows_of(self.indptr)

    @cached_property
    def template(self) -> csr_array:
        matrix = csr_array((np.empty(self.size), self.columns, self.indptr), self.shape)
        matrix.has_canonical_format = True
        return matrix

    def matrix(self, entries: Array) -> csr_array:
        return with_entries(self.template, entries)

    def locate(self, keys: Keys) -> Indices:
        """The position of each key among the entries, or -1."""
        if not self.size:
            return np.full(keys.size, -1, np.int32)
        places = np.searchsorted(self.keys, keys).astype(np.int32)
        places[self.keys.take(places, mode="clip") != keys] = -1
        return places

    def union(self, keys: Keys) -> "Pattern":
        """This same object, if it has them all."""
        missing = keys[self.locate(keys) < 0]
        return Pattern(self.shape, np.append(self.keys, missing)) if missing.size else self


def with_entries(matrix: csr_array, entries: Array) -> csr_array:
    """Another matrix with the same index arrays, without the constructor's checks and copies."""
    other = object.__new__(type(matrix))
    vars(other).update(vars(matrix), data=entries)
    return other


# SciPy's operators build and check a new matrix for these two, which outweighs a small solve.
def magnitudes(matrix: Array | csr_array) -> Any:
    """abs(matrix)"""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix)
    return with_entries(matrix, np.abs(matrix.data))


def sum_of_rows(weights: Array, matrix: Array | csr_array) -> Array:
    """weights @ matrix"""
    if isinstance(matrix, np.ndarray):
        return weights @ matrix
    terms = matrix.data * weights.repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(float, copy=False)
