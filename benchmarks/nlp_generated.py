"""Large sparse nonlinear programs in SciPy's form, each with about `size` variables.

An objective that stands for an integral is multiplied by the number of grid cells, so that its
gradient does not shrink as the grid is refined and a tolerance means the same at every size.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


class NLP(NamedTuple):
    fun: Callable[..., Any]
    jac: Any
    hess: Any
    x0: np.ndarray
    bounds: Bounds
    constraints: list[Any]  # each lb and ub has one entry per row
    patterns: Any = None  # where the whole Jacobian and the Lagrangian's Hessian can be nonzero


def matrix(shape: tuple[int, int], *entries: tuple[Any, Any, Any]) -> sp.csr_array:
    """Add up (rows, columns, values) triples, each broadcast to one length."""
    rows, columns, values = (
        np.concatenate(part, axis=None)
        for part in zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
    )
    return sp.csr_array((values, (rows, columns)), shape, dtype=float)


def symmetric(n: int, *entries: tuple[Any, Any, Any]) -> sp.csr_array:
    """As matrix, with each off-diagonal triple given once and mirrored here."""
    return matrix((n, n), *entries, *((j, i, v) for i, j, v in entries if i is not j))


def diagonal(values: np.ndarray) -> sp.csr_array:
    return sp.diags_array(values, format="csr")


def equal_to(values: np.ndarray, *functions: Callable[..., Any]) -> NonlinearConstraint:
    return NonlinearConstraint(functions[0], values, values, *functions[1:])


def chain(size: int) -> NLP:
    """The hanging chain of COPS: heights y and slopes u. The length is one dense row.

    The least energy is 5.0685 per interval.
    """
    k = size // 2 - 1
    y, n, t, i = np.arange(k + 1), 2 * k + 2, np.linspace(0, 1, k + 1), np.arange(k)
    u, w = y + k + 1, np.r_[0.5, np.ones(k - 1), 0.5]

    def arc(x: np.ndarray) -> np.ndarray:
        return np.sqrt(1 + x[u] ** 2)

    slopes = matrix((k, n), (i, y[1:], k), (i, y[:-1], -k), (i, u[1:], -0.5), (i, u[:-1], -0.5))
    length = equal_to(
        np.array([4.0 * k]),
        lambda x: np.array([w @ arc(x)]),
        lambda x: matrix((1, n), (0, u, w * x[u] / arc(x))),
        lambda x, v: symmetric(n, (u, u, v[0] * w / arc(x) ** 3)),
    )
    lb, ub = np.full(n, -np.inf), np.full(n, np.inf)
    lb[[0, k]] = ub[[0, k]] = 1, 3
    return NLP(
        lambda x: w @ (x[y] * arc(x)),
        lambda x: np.r_[w * arc(x), w * x[y] * x[u] / arc(x)],
        lambda x: symmetric(n, (u, y, w * x[u] / arc(x)), (u, u, w * x[y] / arc(x) ** 3)),
        np.r_[8 * t * (t / 2 - 0.25) + 1, 8 * (t - 0.25)],
        Bounds(lb, ub),
        [LinearConstraint(slopes, 0, 0), length],
    )


def rocket(size: int) -> NLP:
    """The Goddard rocket of COPS: it has a singular arc, and the final time is a dense column.

    The greatest height is 1.01284.
    """
    k = size // 4 - 1
    h, v, m, thrust = np.arange(4 * k + 4).reshape(4, k + 1)
    end, n, c, rows = 4 * k + 4, 4 * k + 5, 0.5, np.arange(3 * k).reshape(3, k)

    def rates(x: np.ndarray) -> tuple[np.ndarray, list[Any], np.ndarray, np.ndarray]:
        """h', v' and m', their derivatives as (equation, variable, value), drag and air."""
        air = 310 * np.exp(500 * (1 - x[h])) / x[m]
        drag, push = air * x[v] ** 2, x[thrust] / x[m]
        first = [
            (0, v, np.ones(k + 1)),
            (1, h, 500 * drag + 2 / x[h] ** 3),
            (1, v, -2 * air * x[v]),
            (1, m, (drag - push) / x[m]),
            (1, thrust, 1 / x[m]),
            (2, thrust, np.full(k + 1, -1 / c)),
        ]
        return np.array([x[v], push - drag - 1 / x[h] ** 2, -x[thrust] / c]), first, drag, air

    def mean(values: np.ndarray) -> np.ndarray:
        return (values[:, 1:] + values[:, :-1]) / 2

    def defects(x: np.ndarray) -> np.ndarray:
        return (k * np.diff(x[np.array([h, v, m])]) - x[end] * mean(rates(x)[0])).ravel()

    def jac(x: np.ndarray) -> sp.csr_array:
        rate, first, _, _ = rates(x)
        states = np.array([h, v, m])
        return matrix(
            (3 * k, n),
            (rows, states[:, 1:], k),
            (rows, states[:, :-1], -k),
            (rows, end, -mean(rate)),
            *(
                (rows[e], z[side], -x[end] / 2 * d[side])
                for e, z, d in first
                for side in (slice(1, None), slice(-1))
            ),
        )

    def hess(x: np.ndarray, weights: np.ndarray) -> sp.csr_array:
        _, first, drag, air = rates(x)
        w = -mean(np.pad(weights.reshape(3, k), ((0, 0), (1, 1))))
        second = [
            (h, h, -250000 * drag - 6 / x[h] ** 4),
            (v, h, 1000 * air * x[v]),
            (m, h, -500 * drag / x[m]),
            (v, v, -2 * air),
            (m, v, 2 * air * x[v] / x[m]),
            (m, m, 2 * (x[thrust] / x[m] - drag) / x[m] ** 2),
            (thrust, m, -1 / x[m] ** 2),
        ]
        return symmetric(
            n,
            *((i, j, x[end] * w[1] * d) for i, j, d in second),
            *((end, z, w[e] * d) for e, z, d in first),
        )

    t, cost = np.linspace(0, 1, k + 1), np.zeros(n)
    cost[h[-1]] = -k
    lb, ub = (
        np.r_[np.repeat(b, k + 1), last]
        for b, last in (([1, 0, 0.6, 0], 0), ([np.inf, np.inf, 1, 3.5], np.inf))
    )
    fixed = [h[0], v[0], m[0], m[-1]]
    lb[fixed] = ub[fixed] = 1, 0, 1, 0.6
    return NLP(
        lambda x: cost @ x,
        lambda x: cost.copy(),
        lambda x: sp.csr_array((n, n)),
        np.r_[np.ones(k + 1), t * (1 - t), 1 - 0.4 * t, np.full(k + 1, 1.75), 1],
        Bounds(lb, ub),
        [equal_to(np.zeros(3 * k), defects, jac, hess)],
    )


def surface(size: int) -> NLP:
    """The minimal surface over an obstacle of COPS: convex, with bounds only."""
    k = round(size**0.5) - 1
    n, t = (k + 1) ** 2, np.linspace(0, 1, k + 1)
    grid, i = np.arange(n).reshape(k + 1, k + 1), np.arange(2 * k * k)
    corner, across, along = (
        np.r_[a.ravel(), b.ravel()]
        for a, b in (
            (grid[:-1, :-1], grid[1:, 1:]),
            (grid[1:, :-1], grid[:-1, 1:]),
            (grid[:-1, 1:], grid[1:, :-1]),
        )
    )
    X, Y = (matrix((i.size, n), (i, other, k), (i, corner, -k)) for other in (across, along))

    def area(x: np.ndarray) -> np.ndarray:
        return np.sqrt(1 + (X @ x) ** 2 + (Y @ x) ** 2)

    def hess(x: np.ndarray) -> sp.csr_array:
        p, q, w = X @ x, Y @ x, 0.5 / area(x) ** 3
        mixed = X.T @ diagonal(-w * p * q) @ Y
        return sp.csr_array(
            X.T @ diagonal(w * (1 + q**2)) @ X
            + mixed
            + mixed.T
            + Y.T @ diagonal(w * (1 + p**2)) @ Y
        )

    x0, middle = np.repeat(1 - (2 * t - 1) ** 2, k + 1), np.abs(t - 0.5) <= 0.25
    edge = np.pad(np.zeros((k - 1, k - 1), dtype=bool), 1, constant_values=True).ravel()
    return NLP(
        lambda x: area(x).sum() / 2,
        lambda x: (X.T @ (X @ x / area(x)) + Y.T @ (Y @ x / area(x))) / 2,
        hess,
        x0,
        Bounds(np.where(edge, x0, np.outer(middle, middle).ravel()), np.where(edge, x0, np.inf)),
        [],
    )


def rosenbrock(size: int) -> NLP:
    """Problem 5.1 of Luksan and Vlcek: chained Rosenbrock, trigonometric-exponential rows."""
    n, left, right = size, np.arange(size - 1), np.arange(1, size)
    a, b, c = left[:-1], left[1:], right[1:]

    def jac(x: np.ndarray) -> np.ndarray:
        bend = x[:-1] ** 2 - x[1:]
        return np.r_[400 * x[:-1] * bend + 2 * (x[:-1] - 1), 0] - np.r_[0, 200 * bend]

    def rows(x: np.ndarray) -> np.ndarray:
        p, q, r = x[a], x[b], x[c]
        return 3 * q**3 + 2 * r + np.sin(q - r) * np.sin(q + r) + 4 * q - p * np.exp(p - q) - 8

    def rows_jac(x: np.ndarray) -> sp.csr_array:
        p, q, r, e = x[a], x[b], x[c], np.exp(x[a] - x[b])
        return matrix(
            (n - 2, n),
            (a, a, -(1 + p) * e),
            (a, c, 2 - np.sin(2 * r)),
            (a, b, 9 * q**2 + np.sin(2 * q) + 4 + p * e),
        )

    def rows_hess(x: np.ndarray, v: np.ndarray) -> sp.csr_array:
        p, q, r, e = x[a], x[b], x[c], np.exp(x[a] - x[b])
        return symmetric(
            n,
            (a, a, -v * (2 + p) * e),
            (b, a, v * (1 + p) * e),
            (b, b, v * (18 * q + 2 * np.cos(2 * q) - p * e)),
            (c, c, -2 * v * np.cos(2 * r)),
        )

    return NLP(
        lambda x: np.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2),
        jac,
        lambda x: symmetric(
            n,
            (left, left, 1200 * x[:-1] ** 2 - 400 * x[1:] + 2),
            (right, left, -400 * x[:-1]),
            (right, right, 200),
        ),
        np.resize([-1.2, 1.0], n),
        Bounds(np.full(n, -np.inf), np.full(n, np.inf)),
        [equal_to(np.zeros(n - 2), rows, rows_jac, rows_hess)],
    )


def control(size: int) -> NLP:
    """Boundary control of -laplace(y) + y^3 = 40 on a square, after Maurer and Mittelmann.

    The controls are the values on the edge. Both they and the states have active bounds.
    """
    k = round(size**0.5) - 1
    n, t = (k + 1) ** 2, np.linspace(0, 1, k + 1)
    grid, i = np.arange(n).reshape(k + 1, k + 1), np.arange((k - 1) ** 2)
    y, h2 = grid[1:-1, 1:-1].ravel(), 1 / k**2
    stencil = matrix((i.size, n), (i, y, 4), *((i, y + d, -1) for d in (1, -1, k + 1, -k - 1)))
    weight, target = np.full(n, 0.01 * k), np.zeros(n)
    weight[y], target[y] = 1, (3 + 5 * np.outer(t * (t - 1), t * (t - 1))).ravel()[y]
    lb, ub = np.full(n, 1.8), np.full(n, 2.6)
    lb[y], ub[y] = -np.inf, 3.25
    state = equal_to(
        np.full(i.size, 40 * h2),
        lambda x: stencil @ x + h2 * x[y] ** 3,
        lambda x: stencil + matrix(stencil.shape, (i, y, 3 * h2 * x[y] ** 2)),
        lambda x, v: symmetric(n, (y, y, 6 * h2 * v * x[y])),
    )
    return NLP(
        lambda x: weight @ (x - target) ** 2 / 2,
        lambda x: weight * (x - target),
        lambda x: diagonal(weight),
        np.ones(n),
        Bounds(lb, ub),
        [state],
    )


def entropy(size: int) -> NLP:
    """The banded table nearest in relative entropy to a prior, with given row and column sums.

    The objective is undefined outside the bounds, and one equality is redundant.
    """
    k, rng = size // 10, np.random.default_rng(0)
    n, j = 10 * k, np.arange(10 * k)
    sums = matrix((2 * k, n), (j // 10, j, 1), (k + (j // 10 + j % 10) % k, j, 1))
    prior, totals = np.exp(3 * rng.normal(size=n)), sums @ np.exp(rng.normal(size=n))
    return NLP(
        lambda x: x @ np.log(x / prior),
        lambda x: np.log(x / prior) + 1,
        lambda x: diagonal(1 / x),
        np.ones(n),
        Bounds(np.zeros(n), np.full(n, np.inf)),
        [LinearConstraint(sums, totals, totals)],
    )


def path(size: int) -> NLP:
    """A smooth path of short steps that tracks a line and keeps out of a row of unit discs.

    Every row is an inequality, and those of the discs are not convex.
    """
    k = size // 2
    n, p, t, i = 2 * k, np.arange(k), 0.1 * np.arange(k), np.arange(k - 1)
    q, steps = p + k, k + i
    disc = t // 5
    centre, target = np.r_[5 * disc + 2.5, 0.3 + 0.5 * np.sin(disc) ** 2], np.r_[t, np.zeros(k)]
    D = matrix((k - 1, k), (i, i + 1, 1), (i, i, -1))
    D = sp.block_diag([D, D], format="csr")
    H = sp.csr_array(sp.eye_array(n) + 10 * D.T @ D)

    def rows(x: np.ndarray) -> np.ndarray:
        return np.r_[
            ((x - centre) ** 2).reshape(2, k).sum(0), 100 * ((D @ x) ** 2).reshape(2, k - 1).sum(0)
        ]

    def jac(x: np.ndarray) -> sp.csr_array:
        both, d = np.array([p, q]), 200 * (D @ x).reshape(2, k - 1)
        return matrix(
            (n - 1, n),
            (p, both, 2 * (x - centre).reshape(2, k)),
            (steps, both[:, 1:], d),
            (steps, both[:, :-1], -d),
        )

    def hess(x: np.ndarray, v: np.ndarray) -> sp.csr_array:
        return diagonal(2 * np.tile(v[:k], 2)) + D.T @ diagonal(200 * np.tile(v[k:], 2)) @ D

    return NLP(
        lambda x: (x - target) @ H @ (x - target) / 2,
        lambda x: H @ (x - target),
        lambda x: H.copy(),
        target.copy(),
        Bounds(np.full(n, -np.inf), np.full(n, np.inf)),
        [
            NonlinearConstraint(
                rows,
                np.r_[np.ones(k), np.full(k - 1, -np.inf)],
                np.r_[np.full(k, np.inf), np.full(k - 1, 1.2)],
                jac,
                hess,
            )
        ],
    )


PROBLEMS: dict[str, Callable[[int], NLP]] = {
    f.__name__: f for f in (chain, rocket, surface, rosenbrock, control, entropy, path)
}
