"""The entries of a Hessian that is given only by its products with vectors."""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.derivatives.compression import Change, Compression, find_compression
from extrapipm.derivatives.pattern import Pattern
from extrapipm.derivatives.region import generic
from extrapipm.nlp.problem import AnyMatrix

FEW_COLUMNS = 100  # up to here, one product a column costs no more than finding a pattern
MOST_DENSE = 2000  # beyond this, quasi-Newton updates are cheaper than a full matrix
SPARSE_SHARE = 0.25  # of the columns: more groups save little, and the factors would be dense
MOST_GROUPS = 200
AGREEMENT = 1e-6  # between a product and the entries, since products may come from differences
UNCHANGED = 1e-13


class ProductHessian:
    """Forms a large sparse matrix from a few products, once its pattern is known.

    One more product checks each result, since entries that were zero may not stay so.
    """

    compression: Compression | None = None
    entries: Array | None = None

    def __init__(self, n: int) -> None:
        self.n, self.is_dense = n, n <= FEW_COLUMNS
        self.most_groups = min(MOST_GROUPS, int(SPARSE_SHARE * n))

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

    def explains(self, probe: Array, expected: Array, share: float) -> bool:
        if self.compression is None or self.entries is None:
            return False
        misfit, size = self.compression.misfit(self.entries, probe, expected)
        allowed = share * (size + AGREEMENT * size.max())
        return bool((misfit <= allowed).all() or (share > UNCHANGED and np.isnan(misfit).any()))
