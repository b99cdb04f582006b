"""The Hessian of the Lagrangian: the user's where it is given, quasi-Newton for the rest."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, identity

from extrapipm.arrays import Array
from extrapipm.nlp.problem import AnyMatrix
from extrapipm.nlp.scaled import Iterate, ScaledProblem, is_finite, transposed_product

DENSE_SIZE = 250  # the most variables for which an estimate is formed as a matrix
DENSE_MEMORY = 100  # steps that it is made from
SPARSE_MEMORY = 8
DAMPING = 0.2  # Powell's least share of the model's curvature that a BFGS update keeps
LEAST_COSINE = 1e-6  # a symmetric rank-one update with a smaller denominator is skipped
NOISE = 100.0


class Hessian(NamedTuple):
    """matrix + vectors' diag(signs) vectors"""

    matrix: AnyMatrix
    vectors: Array | None = None
    signs: Array | None = None


# From past steps and the gradient's changes along them: a multiple of the identity, then the
# vectors and signs of the terms of rank one that are added to it.
Update = Callable[[Array, Array], tuple[float, Array, Array]]


def _first_size(steps: Array, changes: Array, how: str) -> float:
    """The curvature assumed where no step has been: the geometric mean of what the steps saw."""
    along = np.einsum("ij,ij->i", steps, changes)
    seen = along / np.einsum("ij,ij->i", steps, steps)
    if how == "yy":
        seen = np.einsum("ij,ij->i", changes, changes) / along
    seen = seen[(seen > 0) & (seen < np.inf)]
    if seen.size and how != "geo":
        return seen[-1]
    return float(np.exp(np.log(seen).mean())) if seen.size else DAMPING ** len(steps)


BS, SS = "geo", "geo"


def bfgs(steps: Array, changes: Array) -> tuple[float, Array, Array]:
    """Powell's damped BFGS updates, which stay positive definite."""
    (count, n), size = steps.shape, _first_size(steps, changes, BS)
    vectors, signs = np.zeros((2 * count, n)), np.resize([1.0, -1.0], 2 * count)
    for k, (step, change) in enumerate(zip(steps, changes, strict=True)):
        image = size * step + signs[: 2 * k] * (vectors[: 2 * k] @ step) @ vectors[: 2 * k]
        modelled, seen = step @ image, step @ change
        if not modelled > 0:
            continue
        if seen < DAMPING * modelled:
            share = (1 - DAMPING) * modelled / (modelled - seen)
            change, seen = share * change + (1 - share) * image, DAMPING * modelled
        vectors[2 * k], vectors[2 * k + 1] = change / seen**0.5, image / modelled**0.5
    return size, vectors, signs


def rank_one(steps: Array, changes: Array) -> tuple[float, Array, Array]:
    """Symmetric rank-one updates, which learn faster but may be indefinite."""
    (count, n), size = steps.shape, _first_size(steps, changes, SS)
    vectors, signs = np.zeros((count, n)), np.ones(count)
    for k, (step, change) in enumerate(zip(steps, changes, strict=True)):
        miss = change - size * step - signs[:k] * (vectors[:k] @ step) @ vectors[:k]
        along = miss @ step
        if along**2 > LEAST_COSINE**2 * (miss @ miss) * (step @ step):
            vectors[k], signs[k] = miss / abs(along) ** 0.5, np.sign(along)
    return size, vectors, signs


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
        if not self.is_exact and not (self.past and self.past[-1].gradient is point.gradient):
            self.past.append(point)

    def forget(self) -> bool:
        """Start the estimate again, and say whether that changes it."""
        had_steps = len(self.past) > 1
        while len(self.past) > 1:
            self.past.popleft()
        return had_steps

    def blank(self) -> Hessian:
        n = self.scaled.n
        return Hessian(np.zeros((n, n)) if self.is_dense else csr_array((n, n)))

    def given(self, point: Iterate, weight: float) -> AnyMatrix:
        """The user's part. One that is not finite says nothing, and counts as zero."""
        if self.has_given_part:
            matrix = self.scaled.problem.hessian(point.x, weight, -self.scaled.row_scale * point.y)
            if is_finite(matrix):
                return matrix
        return self.blank().matrix

    def complete(
        self, given: AnyMatrix, point: Iterate, weight: float, update: Update = bfgs
    ) -> Hessian:
        """The Hessian of weight * f - y' rows, from the `given` part and an estimate."""
        if self.is_exact:
            return Hessian(given)
        n, (size, vectors, signs) = self.scaled.n, update(*self._secants(weight, point.y))
        if self.is_dense:
            matrix = (vectors.T * signs) @ vectors
            matrix.flat[:: n + 1] += size
            return Hessian(np.asarray(matrix + given))
        if isinstance(given, np.ndarray):
            return Hessian(given + size * np.eye(n), vectors, signs)
        return Hessian(csr_array(given + size * csr_array(identity(n))), vectors, signs)

    def at(self, point: Iterate, weight: float) -> Hessian:
        return self.complete(self.given(point, weight), point, weight)

    def _secants(self, weight: float, y: Array) -> tuple[Array, Array]:
        """The past steps, and how the unknown part's gradient changed along each."""
        problem = self.scaled.problem
        weight = 0.0 if problem.has_objective_hessian else weight
        slopes = weight * np.array([point.gradient for point in self.past])
        if self.unknown_rows.any():
            v = self.scaled.row_scale * y * self.unknown_rows
            slopes -= [transposed_product(point.jacobian, v) for point in self.past]
        xs = np.array([point.x for point in self.past])
        steps, changes = xs[1:] - xs[:-1], slopes[1:] - slopes[:-1]
        # Along a step as short as a difference's, the change is only the differences' error.
        shortest = NOISE * max(problem.derivative_error, np.finfo(float).eps) * np.abs(xs[1:])
        useful = (np.abs(steps) > shortest).any(axis=1)
        return steps[useful], changes[useful]
