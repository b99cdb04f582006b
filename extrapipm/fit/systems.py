"""Damped linear fits on a face: minimize |J p + b|^2 + damping |p|^2 with some limits held.

The limits are those of the variables, then those of the rows A p. The columns of J have norms of
about 1 at most.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import svd
from scipy.linalg.lapack import dgeqrf, dgesdd

from extrapipm.arrays import Array, Mask
from extrapipm.core.precision import EPSILON
from extrapipm.derivatives.gauss_newton import long_rows
from extrapipm.derivatives.region import generic
from extrapipm.inputs.outputs import MatrixReader
from extrapipm.linalg.backends import analyse
from extrapipm.linalg.kkt import KKTSolver
from extrapipm.linalg.matrix import Matrix

DEPENDENT = 1e-12  # a smaller singular value of the held rows, each of norm 1, counts as zero
# Shifts of the diagonal that keep sparse factors stable. Refinement takes them out again.
DEFINITE_SHIFT, QUASIDEFINITE_SHIFT = 1e-14, 1e-9
RELEASED = 1e30  # a diagonal entry that takes its unknown out of a sparse system
REFINEMENTS = 30
ACCURACY = 1e-10  # of a sparse solve, in the norm of J


class System(Protocol):
    J: Any
    b: Array
    A: Any
    nfactor: int
    nsolve: int

    def hold(self, held: Mask, targets: Array) -> None:
        """Choose the face: the `held` entries of (p, A p) equal their `targets`."""

    def minimize(self, damping: float) -> Array: ...

    def solve(self, gradient: Array, damping: float) -> Array:
        """The product with the inverse of J'J + damping along the face."""

    def decrease_from(self, errors: Array, damping: float) -> float:
        """The decrease to expect from a gradient with entries of these sizes and random signs."""

    def row_multipliers(self, gradient: Array) -> Array:
        """The v with which gradient + A'v vanishes in the free variables, at the last minimum."""


def decompose(M: Array, full: bool = False) -> tuple[Array, Array, Array]:
    if M.size:
        U, values, Vt, failure = dgesdd(M, full_matrices=full)
        return svd(M, full, lapack_driver="gesvd") if failure else (U, values, Vt)
    rows, columns = M.shape
    return np.zeros((rows, 0)), np.zeros(0), np.eye(columns * full, columns)


class DenseSystem:
    """One singular value decomposition for each face serves every damping."""

    nfactor = nsolve = 0

    def __init__(self, J: Array, b: Array, A: Array) -> None:
        m, n = J.shape
        if m > 4 * n + 100:
            stacked = np.empty((m, n + 1), order="F")
            stacked[:, :n], stacked[:, n] = J, b
            triangle = np.triu(dgeqrf(stacked, lwork=32 * n + 32, overwrite_a=True)[0][:n])
            J, b = triangle[:, :n], triangle[:, n]
        self.J, self.b, self.A = J, b, A

    def hold(self, held: Mask, targets: Array) -> None:
        n = self.J.shape[1]
        self.nfactor += 1
        if not np.count_nonzero(held):
            U, values, self.basis = decompose(self.J)
            self.base, b = np.zeros(n), self.b
            self.rows = held[n:]
        else:
            self.free, self.rows = ~held[:n], held[n:]
            self.base, M = np.where(self.free, 0.0, targets[:n]), self.J[:, self.free]
            if np.count_nonzero(self.rows):
                A = self.A[self.rows]
                left, spectrum, right = decompose(A[:, self.free], full=True)
                rank = np.count_nonzero(spectrum > DEPENDENT)
                self.pseudoinverse = (right[:rank].T / spectrum[:rank]) @ left[:, :rank].T
                self.base[self.free] = self.pseudoinverse @ (targets[n:][self.rows] - A @ self.base)
                U, values, Vt = decompose(M @ right[rank:].T)
                Vt = Vt @ right[rank:]
            else:
                U, values, Vt = decompose(M)
            self.basis, b = np.zeros((values.size, n)), self.b + self.J @ self.base
            self.basis[:, self.free] = Vt
        if values.size and values[-1] <= (least := n * EPSILON * values[0]):
            rank = np.count_nonzero(values > least)
            U, values, self.basis = U[:, :rank], values[:rank], self.basis[:rank]
        self.squares, self.slopes = values * values, values * (b @ U)

    def minimize(self, damping: float) -> Array:
        self.nsolve += 1
        return self.base - (self.slopes / (self.squares + damping)) @ self.basis

    def solve(self, gradient: Array, damping: float) -> Array:
        self.nsolve += 1
        return (self.basis @ gradient / (self.squares + damping)) @ self.basis

    def decrease_from(self, errors: Array, damping: float) -> float:
        return float((self.basis**2 @ errors**2) @ (0.5 / (self.squares + damping)))

    def row_multipliers(self, gradient: Array) -> Array:
        v = np.zeros(self.rows.size)
        if np.count_nonzero(self.rows):
            v[self.rows] = -gradient[self.free] @ self.pseudoinverse
        return v


class SparseFactors:
    """The KKT matrix of sparse fits, analysed again only if its pattern grows.

    Short rows of J enter as their normal equations. A long one would fill those, so it stays a row.
    """

    solver: KKTSolver | None = None
    readers: tuple[MatrixReader, ...] = ()
    indices: tuple[Any, ...] = ()

    def __init__(self, linear_solver: str) -> None:
        self.linear_solver = linear_solver

    def load(self, J: sparse.csr_array, A: sparse.csr_array) -> KKTSolver:
        is_long = long_rows(J)
        short = J[~is_long] if is_long.any() else J
        parts = short.T @ short, sparse.vstack([A, J[is_long]], "csr")
        if [reader.shape for reader in self.readers] != [part.shape for part in parts]:
            self.readers, self.solver = tuple(MatrixReader("jac", *M.shape) for M in parts), None
        H, rows = (reader.read_sparse(M) for reader, M in zip(self.readers, parts, strict=True))
        if (
            self.solver is None
            or self.indices[0] is not H.indices
            or self.indices[1] is not rows.indices
        ):
            matrices = (
                Matrix(M.shape[0], J.shape[1], M.data, M.indices, M.indptr) for M in (H, rows)
            )
            is_limit = np.arange(rows.shape[0]) < A.shape[0]
            self.solver = analyse(
                *matrices, convex=True, name=self.linear_solver, equalities=is_limit
            )
            self.indices = H.indices, rows.indices
        else:
            self.solver.H.data[:], self.solver.A.data[:] = H.data, rows.data
        self.solver.refresh()
        return self.solver


class SparseSystem:
    """One factorization for each face and damping, refined with residuals from J itself."""

    nfactor = nsolve = 0
    factored: float | None = None

    def __init__(self, J: sparse.csr_array, b: Array, A: Any, factors: SparseFactors) -> None:
        self.J, self.b, self.A = J, b, sparse.csr_array(A)
        self.Jt, self.At = J.T, self.A.T
        self.kkt = factors.load(J, self.A)

    def hold(self, held: Mask, targets: Array) -> None:
        n = self.J.shape[1]
        self.free, self.rows, self.factored = ~held[:n], held[n:], None
        self.base, self.targets = np.where(self.free, 0.0, targets[:n]), targets[n:]

    def apply_factors(self, gradient: Array, misses: Array, damping: float) -> tuple[Array, Array]:
        kkt, n, m = self.kkt, self.free.size, self.rows.size
        if self.factored != damping:
            shift = QUASIDEFINITE_SHIFT if kkt.m else DEFINITE_SHIFT
            kkt.diagonal[:n] = np.where(self.free, max(damping, shift), RELEASED)
            kkt.diagonal[n : n + m] = np.where(self.rows, -shift, -RELEASED)
            kkt.diagonal[n + m :] = -1
            kkt.factor()
            self.factored, self.nfactor = damping, self.nfactor + 1
        solution = np.zeros(n + kkt.m)
        solution[:n], solution[n : n + m] = gradient * self.free, misses
        kkt.solve(solution)
        self.nsolve += 1
        return solution[:n] * self.free, solution[n : n + m] * self.rows

    def minimize(self, damping: float) -> Array:
        """By conjugate gradients, which make up for what the normal equations lose.

        With rows held they give way to plain refinement, which also removes the rows' misses.
        """
        p, v = self.base.copy(), np.zeros(self.rows.size)
        direction, last_slope, total = np.zeros(p.size), np.inf, 0.0
        for _ in range(REFINEMENTS):
            gradient = self.Jt @ (self.J @ p + self.b) + damping * p + self.At @ v
            misses = np.where(self.rows, self.A @ p - self.targets, 0.0)
            change, v_change = self.apply_factors(gradient, misses, damping)
            if self.rows.any():
                direction, v = change, v - v_change
            else:
                slope = gradient @ change
                direction, last_slope = change + slope / last_slope * direction, slope
            curvature = np.sum((self.J @ direction) ** 2) + damping * (direction @ direction)
            length = 1.0 if self.rows.any() or not curvature else last_slope / curvature
            p -= length * direction
            total += (progress := length**2 * curvature)
            if not progress > ACCURACY**2 * total + EPSILON**2 * (self.b @ self.b):
                break
        self.v = v
        return p

    def solve(self, gradient: Array, damping: float) -> Array:
        return self.apply_factors(gradient, np.zeros(self.rows.size), damping)[0]

    def decrease_from(self, errors: Array, damping: float) -> float:
        gradient = errors * np.sign(generic(errors.size) - 0.75)
        return float(gradient @ self.solve(gradient, damping)) / 2

    def row_multipliers(self, gradient: Array) -> Array:
        return self.v
