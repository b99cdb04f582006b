"""The Hessian of the Lagrangian: the user's where it is given, quasi-Newton for the rest."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from extrapipm.arrays import Array
from extrapipm.nlp.problem import AnyMatrix
from extrapipm.nlp.scaled import Iterate, ScaledProblem, is_finite, largest, transposed_product
from extrapipm.nlp.secants import bfgs_terms, rank_one_terms

DENSE_SIZE = 250  # the most variables for which an estimate is formed as a matrix
DENSE_MEMORY = 100  # steps that it is made from
SPARSE_MEMORY = 8
DAMPING = 0.2  # Powell's least share of the model's curvature that a BFGS update keeps
LEAST_COSINE = 1e-6  # a symmetric rank-one update with a smaller denominator is skipped
NOISE = 100.0  # a step must be this many times the relative error of the derivatives
UNSEEN = 1e-8  # a variable's squared change below this share of the mean says nothing of its unit


class Hessian(NamedTuple):
    """matrix + vectors' diag(signs) vectors"""

    matrix: AnyMatrix
    vectors: Array | None = None
    signs: Array | None = None


# From past steps and the gradient's changes along them: a multiple of the identity, then the
# vectors and signs of the terms of rank one that are added to it.
Update = Callable[[Array, Array], tuple[float, Array, Array]]


def _first_size(steps: Array, changes: Array) -> float:
    """The curvature assumed where no step has been: the geometric mean of what the steps saw."""
    seen = np.einsum("ij,ij->i", steps, changes) / np.einsum("ij,ij->i", steps, steps)
    seen = seen[(seen > 0) & (seen < np.inf)]
    return float(np.exp(np.log(seen).mean())) if seen.size else DAMPING ** len(steps)


def _units(steps: Array, changes: Array) -> Array | None:
    """A unit for each variable in which its steps and its gradient's changes are of one size.

    A short memory cannot learn so many scales from its updates alone.
    """
    along = np.einsum("ij,ij->i", steps, changes)
    convex = along > 0
    if np.count_nonzero(convex) < 2:
        return None
    moved, changed = (1 / along[convex] @ part[convex] ** 2 for part in (steps, changes))
    units = ((moved / moved.mean() + UNSEEN) / (changed / changed.mean() + UNSEEN)) ** 0.25
    return units if np.isfinite(units).all() else None


def _long_steps(xs: Array, shortest: Array) -> tuple[list[int], list[int]]:
    """Where each step begins and ends, once those that are too short have been joined.

    Along a step as short as a difference's, the gradient's change is only the differences' error.
    """
    moves = np.abs(xs[1:] - xs[:-1])
    firsts, lasts, first = [], [], 0
    for last, is_long in enumerate(np.count_nonzero(moves > shortest[1:], axis=1), 1):
        if is_long:
            first = last - 1
        elif not moves[last - 1].any():  # the derivatives were taken again, more accurately
            first = last
        if is_long or (np.abs(xs[last] - xs[first]) > shortest[last]).any():
            firsts.append(first)
            lasts.append(last)
            first = last
    return firsts, lasts


def bfgs(steps: Array, changes: Array) -> tuple[float, Array, Array]:
    """Damped BFGS updates, which stay positive definite."""
    size = _first_size(steps, changes)
    return size, *bfgs_terms(steps, changes, size, DAMPING)


def rank_one(steps: Array, changes: Array) -> tuple[float, Array, Array]:
    """Symmetric rank-one updates, which learn faster but may be indefinite."""
    size = _first_size(steps, changes)
    return size, *rank_one_terms(steps, changes, size, LEAST_COSINE)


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
        n, (steps, changes) = self.scaled.n, self._secants(weight, point.y)
        slope = weight * largest(point.gradient)
        if not len(steps) and 0 < slope < 1 and weight < 1:
            # The scaling dates from a far steeper start, so the identity would hardly move x.
            steps, changes = np.eye(1, n), slope * np.eye(1, n)
        if self.is_dense:
            size, vectors, signs = update(steps, changes)
            matrix = (vectors.T * signs) @ vectors
            matrix.flat[:: n + 1] += size
            return Hessian(np.asarray(matrix + given))
        units = np.ones(n) if (found := _units(steps, changes)) is None else found
        size, vectors, signs = update(steps / units, changes * units)
        diagonal = csr_array((size / units**2, np.arange(n), np.arange(n + 1)))
        return Hessian(given + diagonal, vectors / units, signs)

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
        shortest = NOISE * max(problem.derivative_error, np.finfo(float).eps) * np.abs(xs)
        firsts, lasts = _long_steps(xs, shortest)
        return xs[lasts] - xs[firsts], slopes[lasts] - slopes[firsts]
