"""The entries of a Hessian or a Jacobian that is given only by its products with vectors."""

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.derivatives.colouring import group_columns
from extrapipm.derivatives.compression import Change, Compression, find_compression
from extrapipm.derivatives.pattern import Pattern, split_by
from extrapipm.derivatives.region import generic
from extrapipm.derivatives.sparsity import find_pattern
from extrapipm.nlp.problem import AnyMatrix

FEW_COLUMNS = 100  # up to here, one product a column costs no more than finding a pattern
MOST_DENSE = 2000  # beyond this, quasi-Newton updates are cheaper than a full matrix
SPARSE_FRACTION = 0.25  # of the columns: more groups save little, and the factors would be dense
MOST_GROUPS = 200
AGREEMENT = 1e-6  # between a product and the entries, since products may come from differences
UNCHANGED = 1e-13
EXACT = 1e-10  # the agreement asked of a Jacobian, on which the optimality test rests


class ProductHessian:
    """Forms a large sparse matrix from a few products, once its pattern is known.

    One more product checks each result, since entries that were zero may not stay so.
    """

    compression: Compression | None = None
    entries: Array | None = None

    def __init__(self, n: int) -> None:
        self.n, self.is_dense = n, n <= FEW_COLUMNS
        self.most_groups = min(MOST_GROUPS, int(SPARSE_FRACTION * n))

    def analyse(self, product: Change) -> bool:
        """Add the present entries to the pattern, and say whether the matrix is worth forming."""
        if not self.is_dense:
            first, steps = Pattern.full((1, self.n)), generic(self.n, 1)
            found = find_compression(first, product, steps, self.most_groups)
            if found is not None:
                known = self.compression
                self.compression = found[0] if known is None else known.union(found[0])
                self.entries = None
            self.is_dense = found is None and self.n <= MOST_DENSE
            return found is not None or self.is_dense
        return True

    def form(self, product: Change) -> AnyMatrix:
        if not self.is_dense:
            probe = generic(self.n)
            expected = product(probe)
            is_known = self.explains(probe, expected, UNCHANGED)
            if not (is_known or self.recovers(product, probe, expected)):
                self.analyse(product)
                self.recovers(product, probe, expected)
        if self.is_dense or self.compression is None or self.entries is None:
            return np.array([product(np.eye(1, self.n, j)[0]) for j in range(self.n)])
        return self.compression.sum.matrix(self.entries, np.ones(1))

    def recovers(self, product: Change, probe: Array, expected: Array) -> bool:
        if self.compression is None or self.is_dense:
            return False
        self.entries = self.compression.recover(product, np.ones(self.n))
        return self.explains(probe, expected, AGREEMENT)

    def explains(self, probe: Array, expected: Array, fraction: float) -> bool:
        if self.compression is None or self.entries is None:
            return False
        misfit, size = self.compression.misfit(self.entries, probe, expected)
        allowed = fraction * (size + AGREEMENT * size.max())
        return bool((misfit <= allowed).all() or (fraction > UNCHANGED and np.isnan(misfit).any()))


class ProductJacobian:
    """Forms a sparse Jacobian from products with groups of columns.

    Long rows come from products with its transpose, and one more product checks each result.
    """

    pattern: Pattern | None = None

    def __init__(self, rows: int, n: int) -> None:
        self.shape = rows, n

    def form(self, product: Change, transposed: Change) -> csr_array | None:
        """None if the matrix is dense."""
        m, n = self.shape
        probe, steps = generic(n), generic(n, 1)
        if self.pattern is not None:
            J = self.recover(product, transposed)
            if not (np.abs(J @ probe - product(probe)) > EXACT * (abs(J) @ probe)).any():
                return J
        most = int(min(SPARSE_FRACTION * n, MOST_GROUPS) * max(m, n))
        found = find_pattern(lambda moved: np.abs(product(steps * moved)) > 0, self.shape, most)
        if found is None:
            return None
        self.adopt(found if self.pattern is None else self.pattern.union(found.keys))
        return self.recover(product, transposed)

    def adopt(self, pattern: Pattern) -> None:
        # The k longest rows cost k products, and the rest at least the length of the next one.
        order = np.argsort(-pattern.lengths, kind="stable")
        costs = np.append(pattern.lengths[order], 0) + np.arange(order.size + 1)
        self.pattern, self.long_rows = pattern, order[: np.argmin(costs)]
        is_read = ~np.isin(pattern.rows, self.long_rows)
        self.groups = group_columns(pattern, is_read)
        labels = np.where(is_read, self.groups[pattern.columns], -1)
        self.served = split_by(labels, self.groups.max() + 1)

    def recover(self, product: Change, transposed: Change) -> csr_array:
        pattern = self.pattern
        assert pattern is not None
        entries = np.zeros(pattern.size)
        for group, served in enumerate(self.served):
            entries[served] = product((self.groups == group).astype(float))[pattern.rows[served]]
        for row in self.long_rows:
            own = slice(*pattern.indptr[row : row + 2])
            entries[own] = transposed(np.eye(1, self.shape[0], row)[0])[pattern.columns[own]]
        return pattern.matrix(entries)
