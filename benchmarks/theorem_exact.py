"""The series and Algorithm 1 in decimal arithmetic of any precision, apart from the solver.

A rate of order 3 or more uses up the digits of a double within two steps, so it cannot be seen
there. Call these within `decimal.localcontext(prec=...)`.
"""

from collections.abc import Iterator
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np

exact = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])
ROUGH = Context(prec=20)  # for powers and logarithms, which are slow at full length
MOST_INNER = 200


class Problem(NamedTuple):
    """min x'Hx / 2 + f'x with b + A x - D x^2 >= 0. A point is w = (x, s, z)."""

    H: np.ndarray
    f: np.ndarray
    A: np.ndarray
    b: np.ndarray
    D: np.ndarray

    def rows(self, x: np.ndarray) -> np.ndarray:
        return self.b + self.A @ x - self.D @ x**2

    def normals(self, x: np.ndarray) -> np.ndarray:
        return self.A - 2 * self.D * x

    def split(self, w: np.ndarray) -> list[np.ndarray]:
        return np.split(w, [self.f.size, self.f.size + self.b.size])

    def residual(self, w: np.ndarray, mu: Decimal) -> np.ndarray:
        x, s, z = self.split(w)
        dual = self.H @ x + self.f - z @ self.normals(x)
        return np.concatenate([dual, self.rows(x) - s, s * z - mu])

    def jacobian(self, w: np.ndarray) -> np.ndarray:
        x, s, z = self.split(w)
        normals, ones = self.normals(x), np.diag(z / z)
        return np.block(
            [
                [self.H + np.diag(2 * z @ self.D), 0 * normals.T, -normals.T],
                [normals, -ones, 0 * ones],
                [0 * normals, np.diag(z), np.diag(s)],
            ]
        )

    def product(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The bilinear form of the quadratic part of the residual."""
        (x, s, _), (other_x, _, z) = self.split(u), self.split(v)
        return np.concatenate([2 * (z @ self.D) * x, -self.D @ (x * other_x), s * z])


def inverse(matrix: np.ndarray) -> np.ndarray:
    """By Gauss and Jordan's elimination with row exchanges."""
    n = len(matrix)
    table = np.hstack([matrix, exact(np.eye(n))])
    for k in range(n):
        pivot = k + np.argmax(np.abs(table[k:, k]))
        table[[k, pivot]] = table[[pivot, k]]
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, n:]


def series(problem: Problem, w: np.ndarray, mu: Decimal, order: int) -> list[np.ndarray]:
    """w, and the terms of the step from it towards mu."""
    solver = inverse(problem.jacobian(w))
    terms = [w, -solver @ problem.residual(w, mu)]
    for q in range(2, order + 1):
        terms.append(-solver @ sum(problem.product(terms[i], terms[q - i]) for i in range(1, q)))
    return terms


def size(vector: np.ndarray) -> Decimal:
    return np.abs(vector).max()


def digits(vector: np.ndarray) -> float:
    return -float(ROUGH.log10(size(vector)))


def centred(
    problem: Problem, w: np.ndarray, mu: Decimal, within: Decimal
) -> tuple[np.ndarray, int]:
    """The inner method: Newton's steps until max |F_mu| <= `within`, and how many they were."""
    for count in range(MOST_INNER):
        if size(problem.residual(w, mu)) <= within:
            return w, count
        w = sum(series(problem, w, mu, 1))
    raise ArithmeticError("the inner method does not converge")


def outer_iterates(
    problem: Problem, w: np.ndarray, mu: Decimal, order: int, kappa: float
) -> Iterator[tuple[np.ndarray, int]]:
    """Algorithm 1 from a point near the centre for mu: each iterate, and its inner iterations."""
    while True:
        mu = min(ROUGH.power(mu, Decimal(kappa)), mu / 4)
        w, inner = centred(problem, sum(series(problem, w, mu, order)), mu, mu)
        yield w, inner
