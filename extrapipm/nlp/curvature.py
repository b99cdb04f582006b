"""The Hessian of the Lagrangian: the user's where it is given, quasi-Newton for the rest."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, identity

from extrapipm.arrays import Array
from extrapipm.nlp.problem import AnyMatrix
from extrapipm.nlp.scaled import Iterate, ScaledProblem, is_finite, largest, transposed_product

DENSE_SIZE = 250  # the most variables for which an estimate is formed as a matrix
DENSE_MEMORY = 100
SPARSE_MEMORY = 8
DAMPING = 0.2  # Powell's least share of the model's curvature that a BFGS update keeps
SKIP = 1e-6


class Hessian(NamedTuple):
    """matrix + vectors' diag(signs) vectors"""

    matrix: AnyMatrix
    vectors: Array | None = None
    signs: Array | None = None


class Curvature:
    """The estimate is rebuilt for the present multipliers from the derivatives at past iterates.

    An update made with the multipliers of its own time would keep their errors for good.
    """

    def __init__(self, scaled: ScaledProblem) -> None:
        problem = scaled.problem
        self.scaled = scaled
        self.unknown_rows = ~problem.has_row_hessian
        self.is_exact = problem.has_objective_hessian and not self.unknown_rows.any()
        self.has_given_part = problem.has_objective_hessian or bool(
            (problem.has_row_hessian & ~problem.linear).any()
        )
        self.is_dense = scaled.n <= DENSE_SIZE
        memory = DENSE_MEMORY if self.is_dense else SPARSE_MEMORY
        self.past: deque[Iterate] = deque(maxlen=memory + 1)

    def remember(self, point: Iterate) -> None:
        if self.is_exact:
            return
        if self.past and np.array_equal(self.past[-1].x, point.x):
            self.past.pop()
        self.past.append(point)

    def forget(self) -> bool:
        """Start the estimate again, and say whether that changes it."""
        had_pairs = len(self.past) > 1
        while len(self.past) > 1:
            self.past.popleft()
        return had_pairs

    def blank(self) -> AnyMatrix:
        n = self.scaled.n
        return np.zeros((n, n)) if self.is_dense else csr_array((n, n))

    def given(self, x: Array, weight: float, y: Array) -> AnyMatrix:
        """The user's part. One that is not finite says nothing, and counts as zero."""
        if self.has_given_part:
            matrix = self.scaled.problem.hessian(x, weight, -self.scaled.row_scale * y)
            if is_finite(matrix):
                return matrix
        return self.blank()

    def at(self, point: Iterate, weight: float) -> Hessian:
        """The Hessian of weight * f - y' rows."""
        given = self.given(point.x, weight, point.y)
        if self.is_exact:
            return Hessian(given)
        steps, changes = self._pairs(weight, point.y)
        size, vectors, signs = _bfgs(steps, changes, self._first_size(point))
        n = self.scaled.n
        if self.is_dense:
            matrix = (vectors.T * signs) @ vectors
            matrix.flat[:: n + 1] += size
            return Hessian(np.asarray(matrix + given))
        if isinstance(given, np.ndarray):
            return Hessian(given + size * np.eye(n), vectors, signs)
        return Hessian(csr_array(given + size * csr_array(identity(n))), vectors, signs)

    def _first_size(self, point: Iterate) -> float:
        return FIRST(largest(self.scaled.weight * point.gradient), largest(point.x))

    def _pairs(self, weight: float, y: Array) -> tuple[Array, Array]:
        """The past steps, and how the unknown part's gradient changed along each."""
        problem = self.scaled.problem
        weight = 0.0 if problem.has_objective_hessian else weight
        slopes = weight * np.array([point.gradient for point in self.past])
        if self.unknown_rows.any():
            v = self.scaled.row_scale * y * self.unknown_rows
            slopes -= [transposed_product(point.jacobian, v) for point in self.past]
        return np.diff([point.x for point in self.past], axis=0), np.diff(slopes, axis=0)


def FIRST(g, x):
    return 1.0


def _bfgs(steps: Array, changes: Array, size: float) -> tuple[float, Array, Array]:
    """Powell's damped BFGS updates of a multiple of the identity, as terms of rank one."""
    count, n = steps.shape
    curvatures = np.einsum("ij,ij->i", steps, changes)
    good = np.flatnonzero(curvatures > 0)
    if good.size:
        last = good[-1]
        size = curvatures[last] / (steps[last] @ steps[last])
    vectors, signs = np.zeros((2 * count, n)), np.resize([1.0, -1.0], 2 * count)
    for k, (step, change, curvature) in enumerate(zip(steps, changes, curvatures, strict=True)):
        image = size * step + signs[: 2 * k] * (vectors[: 2 * k] @ step) @ vectors[: 2 * k]
        modelled = step @ image
        if not modelled > 0:
            continue
        if curvature < DAMPING * modelled:
            share = (1 - DAMPING) * modelled / (modelled - curvature)
            change, curvature = share * change + (1 - share) * image, DAMPING * modelled
        vectors[2 * k], vectors[2 * k + 1] = change / curvature**0.5, image / modelled**0.5
    return size, vectors, signs
