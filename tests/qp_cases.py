"""Random QPs whose answers are known by construction, and checks made from the data alone."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class QP(NamedTuple):
    H: Any
    f: Any
    A: Any
    b: Any
    Aeq: Any
    beq: Any
    lb: Any
    ub: Any

    def objective(self, x):
        return x @ (self.H @ x) / 2 + self.f @ x

    def sparse(self):
        H, A, Aeq = map(sp.csc_array, (self.H, self.A, self.Aeq))
        return self._replace(H=H, A=A, Aeq=Aeq)


def matrix(rng, rows, n):
    return rng.normal(size=(rows, n)) * (rng.random((rows, n)) < rng.choice([0.15, 0.5, 1]))


def solvable(rng, n=None, degenerate=False):
    """A QP and a solution. Unless it is degenerate, x and the multipliers are unique."""
    n = n or int(rng.integers(1, 25))
    k = int(rng.integers(0, 2 * n))
    e = int(rng.integers(0, n + 1 if degenerate else n // 3 + 1))
    root = matrix(rng, int(rng.integers(0, n + 1)), n)
    H = root.T @ root + (0 if degenerate else np.diag(rng.uniform(0.1, 1, n)))
    x = rng.normal(size=n)
    if degenerate:
        A, Aeq = matrix(rng, k, n), matrix(rng, e, n)
        Aeq = np.r_[Aeq, rng.integers(-2, 3, (2, e)) @ Aeq]
        A = np.r_[A, -A[: k // 4] / 3, Aeq[:1] + A[:1].sum(0)]
        active = rng.random(len(A) + 2 * n) < 0.4
    else:
        A, Aeq = rng.normal(size=(k, n)), rng.normal(size=(e, n))
        active = np.zeros(k + 2 * n, bool)
        active[rng.choice(k + n, rng.integers(0, n - e + 1), replace=False)] = True
        flipped = np.flatnonzero(active[k : k + n] & (rng.random(n) < 0.5))
        active[k + flipped], active[k + n + flipped] = False, True
    slack = np.where(active, 0, rng.uniform(0.1, 3, active.size))
    slack[len(A) :][(rng.random(2 * n) < 0.5) & ~active[len(A) :]] = np.inf
    z = active * rng.uniform(0.1, 3, active.size) * (rng.random(active.size) > 0.3 * degenerate)
    (room, below, above), (z, lower, upper) = (np.split(v, [len(A), -n]) for v in (slack, z))
    f = lower - upper - H @ x - A.T @ z - Aeq.T @ rng.normal(size=len(Aeq))
    return QP(H, f, A, A @ x + room, Aeq, Aeq @ x, x - below, x + above), x


def infeasible(rng):
    """One more row contradicts a sum of the others."""
    qp, _ = solvable(rng, degenerate=rng.random() < 0.5)
    z, y = rng.random(len(qp.A)) * (rng.random(len(qp.A)) < 0.5), rng.normal(size=len(qp.Aeq))
    lower = rng.random(qp.f.size) * np.isfinite(qp.lb)
    row = qp.A.T @ z + qp.Aeq.T @ y - lower
    most = qp.b @ z + qp.beq @ y - np.where(lower > 0, qp.lb, 0) @ lower
    return qp._replace(A=np.r_[qp.A, [-row]], b=np.r_[qp.b, -most - 10 ** rng.uniform(-4, 1)])


def unbounded(rng):
    """The data are bent so that a chosen ray meets no limit and no curvature."""
    qp, x = solvable(rng, degenerate=rng.random() < 0.5)
    ray = rng.normal(size=x.size) * (rng.random(x.size) < 0.6)
    ray[0] = 1
    ray /= np.linalg.norm(ray)

    def across(M):
        bent = M - np.outer(M @ ray, ray)
        return np.where(np.abs(bent) < 1e-14, 0, bent)

    root = across(matrix(rng, x.size // 2, x.size))
    A, Aeq = qp.A * -np.sign(qp.A @ ray)[:, None], across(qp.Aeq)
    f = qp.f - (qp.f @ ray + 10 ** rng.uniform(-3, 1)) * ray
    lb, ub = np.where(ray < 0, -np.inf, qp.lb), np.where(ray > 0, np.inf, qp.ub)
    return QP(root.T @ root, f, A, A @ x + qp.b - qp.A @ x, Aeq, Aeq @ x, lb, ub)


def in_other_units(qp, rng, decades):
    """The QP shuffled and rescaled, and the map from its x to the first one's."""
    (c, p), (r, rows), (e, equalities) = (
        (10 ** rng.uniform(-decades, decades, size), rng.permutation(size))
        for size in (qp.f.size, qp.b.size, qp.beq.size)
    )
    worth = 10 ** rng.uniform(-2 * decades, 2 * decades)
    other = QP(
        (worth * np.outer(c, c) * qp.H)[p][:, p],
        (worth * c * qp.f)[p],
        (np.outer(r, c) * qp.A)[rows][:, p],
        (r * qp.b)[rows],
        (np.outer(e, c) * qp.Aeq)[equalities][:, p],
        (e * qp.beq)[equalities],
        (qp.lb / c)[p],
        (qp.ub / c)[p],
    )
    return other, lambda x: c * x[np.argsort(p)]


def largest(*vectors):
    return np.abs(np.concatenate(vectors)).max(initial=0)


def pull_and_support(qp, m):
    """The multipliers' sum of the rows, and of their limits."""
    assert min(np.r_[m.ineqlin, m.lower, m.upper]) >= 0
    support = qp.beq @ m.eqlin
    for limits, multipliers in ((qp.b, m.ineqlin), (qp.ub, m.upper), (-qp.lb, m.lower)):
        support += np.where(multipliers > 0, limits, 0) @ multipliers
    return qp.A.T @ m.ineqlin + qp.Aeq.T @ m.eqlin - m.lower + m.upper, support


def violation(qp, x):
    return largest(np.r_[qp.A @ x - qp.b, qp.lb - x, x - qp.ub].clip(0), qp.Aeq @ x - qp.beq)


def assert_optimal(qp, result, tol=1e-7):
    assert result.success and result.status == 0 and result.exitflag == 1, result.message
    x, (pull, support) = result.x, pull_and_support(qp, result.lagrange)
    Hx = qp.H @ x
    assert violation(qp, x) <= tol * (1 + largest(x, qp.A @ x, qp.Aeq @ x))
    assert largest(Hx + qp.f + pull) <= tol * (1 + largest(Hx, qp.f))
    assert abs(x @ Hx + qp.f @ x + support) <= tol * (1 + x @ Hx + abs(qp.f @ x))
    assert np.isclose(result.fun, qp.objective(x), rtol=1e-9, atol=1e-9 * abs(x @ Hx) + 1e-12)


def assert_infeasible(qp, result):
    assert (result.status, result.exitflag, result.success) == (2, -2, False), result.message
    pull, support = pull_and_support(qp, result.certificate)
    assert support < 0
    assert largest(pull) <= 1e-5 * -support


def assert_unbounded(qp, result):
    assert (result.status, result.exitflag, result.success) == (3, -3, False), result.message
    ray = result.certificate
    fall = -qp.f @ ray
    assert fall > 0
    assert largest(qp.H @ ray) <= 1e-6 * (1 + np.abs(qp.H).max())
    assert largest((qp.A @ ray).clip(0), qp.Aeq @ ray) <= 1e-5 * fall
    assert np.all(ray[np.isfinite(qp.lb)] >= 0) and np.all(ray[np.isfinite(qp.ub)] <= 0)
    assert violation(qp, result.x) <= 1e-6 * (1 + largest(result.x))
