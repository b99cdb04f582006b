"""The entries of a matrix as a file lists them, each with its line."""

from array import array

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array, Indices


class Entries:
    """Flat arrays keep the time for an entry constant, where a dict's grows with its size."""

    def __init__(self) -> None:
        self.places, self.numbers = array("i"), array("d")

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self.places.extend((row, column, line))
        self.numbers.append(value)

    def table(self) -> tuple[Indices, Indices, Array, Indices]:
        """The rows, columns, values and lines."""
        rows, columns, lines = np.array(self.places, dtype=np.int32).reshape(-1, 3).T
        return rows, columns, np.array(self.numbers), lines


def first_listings(rows: Indices, columns: Indices) -> Indices:
    """For each entry, the number of the first one at the same place."""
    keys = columns.astype(np.int64) << 32 | rows
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return first[places].astype(np.int32)


def symmetric(rows: Indices, columns: Indices, values: Array, n: int) -> csr_array:
    """The matrix of which each entry or its mirror image is given."""
    off = rows != columns
    places = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return csr_array((np.r_[values, values[off]], places), (n, n))
