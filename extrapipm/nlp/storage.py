"""A matrix of fixed pattern that takes up the values of matrices whose pattern may change."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Indices
from extrapipm.linalg.matrix import Matrix
from extrapipm.nlp.problem import AnyMatrix

SMALL = 40_000  # entries of a dense matrix below which looking for zeros does not pay
SPARSE_SHARE = 0.1  # a larger dense matrix is compressed if it has fewer nonzeros than this


def _keys(indices: Indices, indptr: Indices, columns: int) -> NDArray[np.int64]:
    """The position of each stored entry in the flattened matrix, in rising order."""
    lengths = np.diff(indptr)
    starts = np.arange(lengths.size, dtype=np.int64) * columns
    return np.repeat(starts, lengths) + indices


class Storage:
    """`matrix` has the union of all patterns so far, and is a new object only when that grows."""

    def __init__(self, first: AnyMatrix) -> None:
        self.rows, self.columns = first.shape
        self.places: NDArray[np.intp] | None = None  # of the last pattern, in the union
        self.last: csr_array | None = None
        size = self.rows * self.columns
        if isinstance(first, np.ndarray) and (
            size <= SMALL or np.count_nonzero(first) > SPARSE_SHARE * size
        ):
            self.matrix = Matrix(self.rows, self.columns, np.zeros(size))
        else:
            self._adopt(np.zeros(0, np.int64))
        self.load(first)

    def load(self, values: AnyMatrix, row_scale: Array | None = None) -> None:
        if self.matrix.dense:
            table = self.matrix.data.reshape(self.rows, self.columns)
            table[:] = values if isinstance(values, np.ndarray) else values.toarray()
            if row_scale is not None:
                table *= row_scale[:, None]
            return
        values = csr_array(values) if isinstance(values, np.ndarray) else values
        if not self._repeats(values):
            self._locate(values)
        data = self.matrix.data
        if self.places is None:
            data[:] = values.data
        else:
            data[:] = 0
            data[self.places] = values.data
        if row_scale is not None:
            data *= np.repeat(row_scale, self.lengths)

    def _repeats(self, values: csr_array) -> bool:
        return (
            self.last is not None
            and np.array_equal(values.indptr, self.last.indptr)
            and np.array_equal(values.indices, self.last.indices)
        )

    def _locate(self, values: csr_array) -> None:
        wanted, held = _keys(values.indices, values.indptr, self.columns), self.keys
        places = np.searchsorted(held, wanted)
        missing = np.append(held, -1)[places] != wanted
        if missing.any():
            held = np.insert(held, places[missing], wanted[missing])
            self._adopt(held)
            places = np.searchsorted(held, wanted)
        self.last, self.places = values, None if wanted.size == held.size else places

    def _adopt(self, keys: NDArray[np.int64]) -> None:
        starts = np.searchsorted(keys, np.arange(self.rows + 1, dtype=np.int64) * self.columns)
        self.keys, self.lengths = keys, np.diff(starts)
        indices, indptr = (keys % self.columns).astype(np.int32), starts.astype(np.int32)
        self.matrix = Matrix(self.rows, self.columns, np.zeros(keys.size), indices, indptr)
