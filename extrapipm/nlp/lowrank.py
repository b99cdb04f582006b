"""KKT systems whose Hessian has a part of low rank, by the Sherman-Morrison-Woodbury formula."""

import numpy as np

from extrapipm.arrays import Array
from extrapipm.linalg.kkt import KKTSolver, PythonKKTSolver


class LowRankSolver(PythonKKTSolver):
    """Adds U' diag(signs) U, with the rows of U in `vectors`, to the H of another back end."""

    def __init__(self, inner: KKTSolver) -> None:
        super().__init__(inner.H, inner.A, False)
        self.inner = inner
        self.factor_cost, self.solve_cost = inner.factor_cost, inner.solve_cost
        self.take(None, None)

    def take(self, vectors: Array | None, signs: Array | None) -> None:
        self.vectors = np.zeros((0, self.n)) if vectors is None else vectors
        self.signs = np.zeros(0) if signs is None else signs

    def reload(self) -> None:
        self.inner.refresh()

    def factorize(self) -> tuple[int, int]:
        inner = self.inner
        inner.diagonal[:] = self.diagonal
        inner.factor()
        self.images = np.zeros((self.signs.size, self.n + self.m))
        self.images[:, : self.n] = self.vectors
        for image in self.images:
            inner.solve(image)
        self.nsolve += self.signs.size
        capacitance = np.diag(self.signs) + self.images[:, : self.n] @ self.vectors.T
        if not np.isfinite(capacitance).all():
            return inner.negative, 1
        values, basis = np.linalg.eigh((capacitance + capacitance.T) / 2)
        self.inverse = basis / values @ basis.T
        # Haynsworth's formula, applied to both Schur complements of the bordered matrix.
        negative = inner.negative + np.sum(values > 0) - np.sum(self.signs > 0)
        return int(negative), inner.zero + int(np.sum(values == 0))

    def solve_in_place(self, v: Array) -> None:
        self.inner.solve(v)
        v -= self.inverse @ (self.vectors @ v[: self.n]) @ self.images

    def extra_product(self, v: Array) -> Array:
        product = np.zeros(v.size)
        product[: self.n] = self.signs * (self.vectors @ v[: self.n]) @ self.vectors
        return product
