"""One Jacobian or Hessian in the free variables, from a part for each function.

A part has a column for each of the user's variables, or for each free one.
"""

from collections.abc import Sequence
from operator import is_
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Indices
from extrapipm.derivatives.pattern import Pattern, keys_of, rows_of
from extrapipm.derivatives.scatter import add_into
from extrapipm.inputs.outputs import MatrixReader
from extrapipm.inputs.variables import Variables
from extrapipm.nlp.problem import AnyMatrix

DENSE_FRACTION = 0.25  # of nonzero entries, above which a dense term makes a whole sum dense


def dense(matrix: AnyMatrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Assembly:
    """Keeps the place of each part's entries for as long as the parts keep their index arrays."""

    pattern: Pattern | None = None
    indices: Sequence[Any] = ()
    places: Sequence[Indices] = ()

    def __init__(self, variables: Variables) -> None:
        self.variables, self.n = variables, variables.x0.size
        self.readers: dict[int, MatrixReader] = {}  # for dense parts among sparse ones

    def stack(self, parts: Sequence[Any]) -> AnyMatrix:
        """One part on top of another: sparse if any of them is."""
        if len(parts) == 1 and parts[0].shape[1] == self.n:
            return parts[0]
        if any(type(part) is not np.ndarray for part in parts):
            return self.scatter(parts, is_sum=False)
        if self.variables.fixed.size:
            parts = [self.variables.free_part(part) for part in parts]
        return np.concatenate(parts) if parts else np.zeros((0, self.n))

    def stack_once(self, parts: Sequence[Any]) -> AnyMatrix:
        """The same, without learning the places for a next time."""
        if len(parts) < 2 or self.variables.fixed.size or np.ndarray in map(type, parts):
            return self.stack(parts)
        data = np.concatenate([part.data for part in parts])
        columns = np.concatenate([part.indices for part in parts])
        ends = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]).cumsum()
        return csr_array((data, columns, ends.astype(columns.dtype)), (ends.size - 1, self.n))

    def add(self, terms: Sequence[Any]) -> AnyMatrix:
        """The sum of square terms: sparse if any is, unless another one is nearly full."""
        if len(terms) == 1 and terms[0].shape[1] == self.n:
            return terms[0]
        arrays = [term for term in terms if type(term) is np.ndarray]
        if len(arrays) < len(terms):
            if all(np.count_nonzero(array) < DENSE_FRACTION * array.size for array in arrays):
                return self.scatter(terms, is_sum=True)
            arrays = [dense(term) for term in terms]
        if self.variables.fixed.size:
            free = self.variables.free
            arrays = [H if len(H) == self.n else H.take(free, 0).take(free, 1) for H in arrays]
        return sum(arrays[1:], arrays[0])

    def scatter(self, given: Sequence[AnyMatrix], is_sum: bool) -> csr_array:
        parts = [self.sparse(k, part) for k, part in enumerate(given)]
        indices = [part.indices for part in parts]
        if len(indices) != len(self.indices) or not all(map(is_, indices, self.indices)):
            self.locate(parts, is_sum)
            self.indices = indices
        assert self.pattern is not None
        total = np.zeros(self.pattern.size)
        for part, places in zip(parts, self.places, strict=True):
            add_into(total, places, part.data)
        return self.pattern.matrix(total)

    def sparse(self, number: int, part: AnyMatrix) -> csr_array:
        if not isinstance(part, np.ndarray):
            return part
        if number not in self.readers or self.readers[number].shape != part.shape:
            self.readers[number] = MatrixReader("", *part.shape)
        return self.readers[number].compress(part)

    def locate(self, parts: list[csr_array], is_sum: bool) -> None:
        position, keys, top = self.variables.position(), [], 0
        for part in parts:
            rows, columns = rows_of(part.indptr), part.indices
            if part.shape[1] != self.n:
                rows, columns = position[rows] if is_sum else rows, position[columns]
            is_kept = (rows >= 0) & (columns >= 0)
            keys.append(np.where(is_kept, keys_of(rows + top, columns, self.n), -1))
            top += 0 if is_sum else part.shape[0]
        every = np.concatenate(keys)
        every = every[every >= 0]
        if self.pattern is None:
            self.pattern = Pattern((self.n if is_sum else top, self.n), every)
        else:
            self.pattern = self.pattern.union(every)
        self.places = [self.pattern.locate(own) for own in keys]
