"""CVXPY's cones as smooth concave rows, so that the nonlinear method can solve a cone program.

With its bounds, each row's logarithmic barrier is the usual barrier of the cone, and so the central
path is the one that conic solvers follow.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from extrapipm.api.method import run
from extrapipm.arrays import Array, Indices
from extrapipm.interop._callbacks import Triplets
from extrapipm.interop._ipopt import Settings
from extrapipm.interop._statuses import ending_of
from extrapipm.status import INFEASIBLE


class Cones(Protocol):
    """All the cones of one kind. Their entries are variables, and their rows are at least 0."""

    size: int  # the number of rows
    positive: Indices  # the variables that must be above 0 for the rows to be defined
    jacobian_places: tuple[Any, Any]
    hessian_places: tuple[Any, Any]  # in one triangle

    def enter(self, w: Array) -> None:
        """Move the variables into the interior."""

    def values(self, w: Array) -> Array: ...

    def jacobian(self, w: Array) -> Array: ...

    def hessian(self, w: Array, v: Array) -> Array: ...


class SecondOrder:
    """t - u'u / t"""

    def __init__(self, first: int, sizes: list[int]) -> None:
        self.size, owner = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
        self.t = self.positive = first + np.cumsum(sizes) - sizes
        self.u = np.setdiff1d(first + np.arange(owner.size), self.t)
        self.owner = owner[self.u - first]
        self.jacobian_places = np.r_[np.arange(self.size), self.owner], np.r_[self.t, self.u]
        self.hessian_places = (
            np.r_[self.t, self.u, self.u],
            np.r_[self.t, self.t[self.owner], self.u],
        )

    def ratios(self, w: Array) -> tuple[Array, Any]:
        """u / t, and its squared length."""
        ratio = w[self.u] / w[self.t][self.owner]
        return ratio, np.bincount(self.owner, ratio**2, self.size)

    def enter(self, w: Array) -> None:
        w[self.t] = np.maximum(
            w[self.t], 1 + 2 * np.sqrt(np.bincount(self.owner, w[self.u] ** 2, self.size))
        )

    def values(self, w: Array) -> Array:
        return w[self.t] * (1 - self.ratios(w)[1])

    def jacobian(self, w: Array) -> Array:
        ratio, square = self.ratios(w)
        return np.concatenate((1 + square, -2 * ratio))

    def hessian(self, w: Array, v: Array) -> Array:
        (ratio, square), weight = self.ratios(w), -2 * v / w[self.t]
        return np.concatenate((weight * square, -weight[self.owner] * ratio, weight[self.owner]))


class Exponential:
    """y log(z / y) - x"""

    def __init__(self, first: int, count: int) -> None:
        self.size = count
        x, y, z = self.entries = first + np.arange(3 * count).reshape(count, 3).T
        self.positive = np.r_[y, z]
        self.jacobian_places = np.tile(np.arange(count), 3), np.r_[x, y, z]
        self.hessian_places = np.r_[y, z, z], np.r_[y, y, z]

    def enter(self, w: Array) -> None:
        w[self.positive] = np.where(w[self.positive] > 0, w[self.positive], 1.0)
        w[self.entries[0]] += np.minimum(self.values(w) - 1, 0)

    def values(self, w: Array) -> Array:
        x, y, z = w[self.entries]
        return y * np.log(z / y) - x

    def jacobian(self, w: Array) -> Array:
        _, y, z = w[self.entries]
        return np.concatenate((-np.ones(self.size), np.log(z / y) - 1, y / z))

    def hessian(self, w: Array, v: Array) -> Array:
        _, y, z = w[self.entries]
        return np.concatenate((-v / y, v / z, -v * y / z**2))


class Power:
    """x^a y^(1 - a) - z, and the same with + z"""

    def __init__(self, first: int, exponents: list[float]) -> None:
        count = len(exponents)
        self.size, self.a, self.sign = 2 * count, np.tile(exponents, 2), np.repeat([-1.0, 1], count)
        x, y, z = self.entries = np.tile(first + np.arange(3 * count).reshape(count, 3).T, 2)
        self.positive = np.r_[x, y]
        self.jacobian_places = np.tile(np.arange(self.size), 3), np.r_[x, y, z]
        self.hessian_places = np.r_[x, y, y], np.r_[x, x, y]

    def mean(self, w: Array) -> tuple[Array, Array, Array]:
        x, y, _ = w[self.entries]
        return x**self.a * y ** (1 - self.a), x, y

    def enter(self, w: Array) -> None:
        w[self.positive] = np.where(w[self.positive] > 0, w[self.positive], 1.0)
        w[self.entries[2]] = 0

    def values(self, w: Array) -> Array:
        return self.mean(w)[0] + self.sign * w[self.entries[2]]

    def jacobian(self, w: Array) -> Array:
        mean, x, y = self.mean(w)
        return np.concatenate((self.a * mean / x, (1 - self.a) * mean / y, self.sign))

    def hessian(self, w: Array, v: Array) -> Array:
        mean, x, y = self.mean(w)
        weight = v * self.a * (1 - self.a) * mean
        return np.concatenate((-weight / x**2, weight / (x * y), -weight / y**2))


class Rows:
    """The rows of several kinds of cone, stacked."""

    def __init__(self, kinds: list[Cones], n: int) -> None:
        self.kinds, self.tops = kinds, np.cumsum([0, *(kind.size for kind in kinds)])
        places = [
            np.add(k.jacobian_places, [[t], [0]]) for k, t in zip(kinds, self.tops, strict=False)
        ]
        rows, columns = np.hstack(places)
        self.jacobian_pattern = Triplets(rows, columns, (self.tops[-1], n), False)
        rows, columns = np.hstack([kind.hessian_places for kind in kinds])
        self.hessian_pattern = Triplets(rows, columns, (n, n), True)

    def values(self, w: Array) -> Array:
        return np.concatenate([kind.values(w) for kind in self.kinds])

    def jacobian(self, w: Array) -> Any:
        return self.jacobian_pattern.matrix(np.concatenate([k.jacobian(w) for k in self.kinds]))

    def hessian(self, w: Array, v: Array) -> Any:
        parts = zip(self.kinds, np.split(v, self.tops[1:-1]), strict=True)
        return self.hessian_pattern.matrix(np.concatenate([k.hessian(w, own) for k, own in parts]))


class ConeProgram:
    """Minimize x'Px / 2 + c'x with b - Ax in the cones. w is x, and the curved cones' entries."""

    def __init__(self, P: Any, c: Array, A: Any, b: Array, dimensions: Any) -> None:
        self.n, self.flat = n, flat = c.size, dimensions.zero + dimensions.nonneg
        size, kinds = n + b.size - flat, list[Cones]()
        if dimensions.soc:
            kinds.append(SecondOrder(n, dimensions.soc))
        if dimensions.exp:
            kinds.append(Exponential(n + sum(dimensions.soc), dimensions.exp))
        if dimensions.p3d:
            kinds.append(Power(size - 3 * len(dimensions.p3d), dimensions.p3d))
        self.rows = Rows(kinds, size)
        self.c = np.r_[c, np.zeros(size - n)]
        self.P = sparse.csr_array((n, n) if P is None else P, copy=True)
        self.P.resize(size, size)

        self.lb, self.ub = np.full(size, -np.inf), np.full(size, np.inf)
        self.w0 = np.r_[np.zeros(n), b[flat:]]
        for kind in kinds:
            self.lb[kind.positive] = 0
            kind.enter(self.w0)
        # CVXPY writes exp(x) as the cone (x, 1, z). Such a constant needs no row.
        is_constant = (abs(A[flat:]).sum(axis=1) == 0) & (b[flat:] > self.lb[n:])
        self.fixed = n + np.flatnonzero(is_constant)
        self.lb[self.fixed] = self.ub[self.fixed] = self.w0[self.fixed] = b[flat:][is_constant]
        self.kept = np.r_[np.ones(flat, bool), ~is_constant]
        entries = sparse.eye(b.size, size - n, -flat)
        low = b.copy()
        low[dimensions.zero : flat] = -np.inf
        matrix = sparse.csr_array(sparse.hstack([A, entries]))[self.kept]
        self.linear = LinearConstraint(matrix, low[self.kept], b[self.kept])

    def solve(self, settings: Settings) -> OptimizeResult:
        """The result has CVXPY's x, and `duals` for the rows of A."""
        P, c, rows, linear = self.P, self.c, self.rows, self.linear
        curved = NonlinearConstraint(rows.values, 0, np.inf, rows.jacobian, rows.hessian)
        result = run(
            lambda w: w @ (P @ w / 2 + c),
            self.w0,
            args=(),
            jac=lambda w: P @ w + c,
            hess=lambda w: P,
            hessp=None,
            bounds=Bounds(self.lb, self.ub),
            constraints=[linear, curved],
            callback=None,
            given_options=settings.options,
            is_exact=True,
        )
        m = rows.tops[-1]
        low = np.r_[linear.lb, np.zeros(m), self.lb]
        high = np.r_[linear.ub, np.full(m, np.inf), self.ub]
        result["ending"] = ending_of(result, settings, low, high)
        duals = np.empty(self.kept.size)
        duals[self.kept], duals[~self.kept] = result.v[0], result.v[-1][self.fixed]
        result.update(x=result.x[: self.n], duals=duals)
        return result


def solve_cones(
    P: Any, c: Array, A: Any, b: Array, cones: Any, settings: Settings
) -> OptimizeResult:
    result = ConeProgram(P, c, A, b, cones).solve(settings)
    if result.status == INFEASIBLE:
        # The shortest r that puts b - Ax + r in the cones is a certificate: A'r = 0 and b'r < 0.
        m, n = A.shape
        squares, shifted = np.r_[np.zeros(n), np.ones(m)], sparse.hstack([A, -sparse.eye(m)])
        program = ConeProgram(
            sparse.diags(squares), np.zeros(n + m), sparse.csr_array(shifted), b, cones
        )
        nearest = program.solve(settings)
        result["duals"] = nearest.duals if nearest.success else None
    return result
