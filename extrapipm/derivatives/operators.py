"""The entries of a Hessian that is given only by its products with vectors."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from extrapipm.arrays import Array
from extrapipm.derivatives.stencil import Stencil
from extrapipm.inputs.matrices import read_output
from extrapipm.inputs.reading import wrong_shape
from extrapipm.nlp.problem import AnyMatrix

FEW_COLUMNS = 200  # up to here, one product a column costs no more than finding a pattern
MOST_DENSE = 2000  # beyond this, quasi-Newton updates are cheaper than a full matrix
MOST_CANDIDATES = 500  # a row, on average: the square of the entries that a sparse row may have
AGREEMENT = 1e-6  # between a product and the entries, which may come from differences


def is_operator(value: Any) -> bool:
    return isinstance(value, LinearOperator)


class OperatorReader:
    """Forms a large sparse matrix from a few products, once its pattern is known.

    One more product checks each result, since entries that were zero may not stay so.
    """

    def __init__(self, name: str, n: int) -> None:
        self.name, self.n = name, n
        self.pattern: csr_array | None = None
        self.stencil: Stencil | None = None
        self.is_dense = n <= FEW_COLUMNS
        self.operator: Any = None

    def product(self, p: Array) -> Array:
        values = read_output(self.name, self.operator.matvec(p.copy()))
        return values.ravel()

    def suits(self, operator: Any) -> bool:
        """Whether the matrix is small or sparse enough to be formed at every iteration."""
        self.operator = operator
        return self.n <= MOST_DENSE or self.find_pattern()

    def form(self, operator: Any) -> AnyMatrix:
        n, self.operator = self.n, operator
        if operator.shape != (n, n):
            raise wrong_shape(f"the value of {self.name}", operator.shape, str((n, n)))
        if not self.is_dense:
            if (H := self.from_pattern()) is not None:
                return H
            if self.find_pattern() and (H := self.from_pattern()) is not None:
                return H
            self.is_dense = True
        return np.array([self.product(column) for column in np.eye(n)])

    def generic(self) -> Array:
        """A vector whose entries stand in no relation that could make a sum cancel."""
        return 2 + np.cos(np.arange(self.n) ** 2.0)

    def from_pattern(self) -> AnyMatrix | None:
        if self.stencil is None:
            return None
        zero, p = np.zeros(self.n), self.generic()
        H = self.stencil.matrix(self.stencil.changes(zero, zero, np.ones(self.n)))
        return None if np.any(np.abs(H @ p - self.product(p)) > AGREEMENT * (abs(H) @ p)) else H

    def find_pattern(self) -> bool:
        """Add the present entries to the pattern, with about 3 sqrt(n) products.

        Column j is known by j // side and j % side. Products with each class of columns show
        which classes a row meets, and a third way to class them rules out most false pairs.
        """
        n, side, p = self.n, math.isqrt(self.n) + 1, self.generic()
        j = np.arange(n)
        classes = j // side, j % side, (j // side * (j // side + 1) // 2 + j) % (side + 1)
        met = []
        for label in classes:
            rows, budget = [], n * math.isqrt(MOST_CANDIDATES)
            for k in range(side + 1):
                rows.append(np.flatnonzero(self.product(p * (label == k))))
                if (budget := budget - rows[-1].size) < 0:
                    return False
            which = np.repeat(np.arange(side + 1), [found.size for found in rows])
            met.append(
                csr_array((np.ones(which.size), (np.concatenate(rows), which)), (n, side + 1))
            )
        high, low, third = met[0].tocoo(), met[1], met[2]
        pairs = low[high.row].tocoo()
        row, column = high.row[pairs.row], high.col[pairs.row].astype(int) * side + pairs.col
        row, column = row[column < n], column[column < n]
        keys = third.tocoo()
        possible = np.isin(
            row * (side + 1.0) + classes[2][column], keys.row * (side + 1.0) + keys.col
        )
        found = csr_array((np.ones(possible.sum()), (row[possible], column[possible])), (n, n))
        found = csr_array(found.multiply(found.T))
        self.pattern = found if self.pattern is None else self.pattern + found
        self.pattern.sort_indices()
        free = np.full(n, np.inf)
        self.stencil = Stencil(lambda ps: map(self.product, ps), n, -free, free, self.pattern)
        return True
