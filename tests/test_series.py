"""The mathematics of the step on a QP, against the paper's F_mu written out densely."""

from math import comb, factorial

import numpy as np
import pytest

from extrapipm.linalg.backends import analyse
from extrapipm.linalg.matrix import Matrix
from extrapipm.path.arc_table import THETAS, arc_table
from extrapipm.path.arcs import Arcs
from extrapipm.path.limits import Limits
from extrapipm.path.newton import NewtonSystem
from extrapipm.path.series import Series

N, EQUALITIES = 6, 2


class Paper:
    """c_I = G x - h and c_E = E x - e, with every kind of limit. A point is (x, y_E, z)."""

    def __init__(self):
        rng = np.random.default_rng(1)
        root, A = rng.normal(size=(N, N)), rng.normal(size=(5, N))
        self.H, self.f = root @ root.T, rng.normal(size=N)
        inf = np.inf
        lower = np.array([-1, -inf, -2, -inf, -1, -inf, 0.1, -0.2, -1, -inf, -2])
        upper = np.array([inf, 1, 2, inf, 3, inf, 0.1, -0.2, inf, 1.5, 1])
        self.A, self.E, self.e = A, A[:EQUALITIES], lower[N : N + EQUALITIES]
        self.limits = Limits(N, lower, upper)
        index, sign, limit = self.limits.describe()
        self.G, self.h = sign[:, None] * np.r_[np.eye(N), A][index], sign * limit
        kkt = analyse(Matrix(N, N, self.H.ravel()), Matrix(5, N, A.ravel()), convex=False)
        self.series = Series(NewtonSystem(self.limits, kkt))
        self.start = np.r_[np.zeros(N + EQUALITIES), rng.uniform(0.5, 2, index.size)]

    def F(self, w, mu):
        x, y, z = np.split(w, [N, N + EQUALITIES])
        dual = self.H @ x + self.f - self.E.T @ y - self.G.T @ z
        return np.r_[dual, self.E @ x - self.e, (self.G @ x - self.h) * z - mu]

    def J(self, w):
        # F is quadratic, so central differences are exact.
        return np.array([self.F(w + d, 0) - self.F(w - d, 0) for d in np.eye(w.size)]).T / 2

    def root(self, w, mu, residual=0):
        for _ in range(60):
            w = w - 0.7 * np.linalg.solve(self.J(w), self.F(w, mu) - residual)
        return w

    def expand(self, w, mu, order):
        """The series at w, from the package."""
        x, y, z = np.split(w, [N, N + EQUALITIES])
        whole = np.r_[x, y, np.zeros(3), self.G @ x - self.h, z]
        self.limits.align(whole)
        gradient = self.H @ x + self.f - self.A.T @ whole[N : N + 5]
        assert self.series.system.factor(whole)
        self.series.start(whole, self.limits.residual(whole, gradient, self.A @ x), mu)
        self.series.extend(order - 1)
        return self.series

    def shrink(self, whole):
        return np.r_[whole[: N + EQUALITIES], whole[-self.h.size :]]

    def observed_order(self, step):
        """How the error of `step(w, mu)` falls with the residual at w."""
        mu = 1.0
        end = self.root(self.start, mu)
        direction = np.random.default_rng(2).normal(size=end.size)
        sizes = 0.04, 0.02
        errors = [np.linalg.norm(step(self.root(end, mu, t * direction), mu) - end) for t in sizes]
        return np.log2(errors[0] / errors[1])


@pytest.fixture
def paper():
    return Paper()


def test_proposition_1_order_one_is_newtons_step(paper):
    w = paper.start
    newton = w - np.linalg.solve(paper.J(w), paper.F(w, 0.3))
    np.testing.assert_allclose(paper.shrink(paper.expand(w, 0.3, 1).point()), newton, atol=1e-11)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 8])
def test_proposition_2_affine_equalities_hold_after_the_step(paper, order):
    assert np.abs(paper.E @ paper.start[:N] - paper.e).min() > 0.05
    x = paper.expand(paper.start, 0.3, order).point()[:N]
    np.testing.assert_allclose(paper.E @ x, paper.e, atol=1e-12 * (1 + np.abs(x).max()))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_error_has_order_p_plus_one(paper, order):
    observed = paper.observed_order(lambda w, mu: paper.shrink(paper.expand(w, mu, order).point()))
    assert observed == pytest.approx(order + 1, abs=0.2)


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("misprinted", [False, True])
def test_proposition_3_needs_its_correction(paper, order, misprinted):
    """In the paper's own form, with derivatives and binomials."""

    def step(w, mu):
        J, linear = paper.J(w), N + EQUALITIES
        hats = [w, np.linalg.solve(J, -paper.F(w, mu))]
        for q in range(1, order):
            products = sum(
                comb(q + 1, i)
                * hats[i if misprinted else q + 1 - i][linear:]
                * (paper.G @ hats[i][:N])
                for i in range(1, q + 1)
            )
            hats.append(np.linalg.solve(J, -np.r_[np.zeros(linear), products]))
        return sum(hat / factorial(q) for q, hat in enumerate(hats))

    assert paper.observed_order(step) == pytest.approx(2 if misprinted else order + 1, abs=0.2)


@pytest.mark.parametrize("order", [2, 3, 5, 8, 16])
def test_every_arc_cuts_the_residual_by_theta_and_starts_like_the_series(order):
    weights, orders, _ = arc_table(order)
    np.testing.assert_allclose(weights[:, :, 1], np.tile(THETAS, (len(orders), 1)), atol=1e-12)
    for arc, p in zip(weights, orders, strict=True):
        theta = THETAS[-1]
        np.testing.assert_allclose(arc[-1, : p + 1], theta ** np.arange(p + 1), rtol=0.05)
        assert not arc[:, p + 1 :].any()


@pytest.mark.parametrize("order", [1, 3, 8])
def test_the_search_is_admissible_and_no_worse_than_any_taylor_step(paper, order):
    series, pairs = paper.expand(paper.start, 1e-3, order), paper.limits.pairs

    def merit(w, left, centrality):
        s, z = w[-2 * pairs :].reshape(2, pairs)
        is_inside = min(s.min(), z.min()) > 0 and (s * z).min() >= centrality * (s * z).mean()
        return left + (s * z).mean() / mu if is_inside else np.inf

    mu = series.origin[-2 * pairs :].reshape(2, pairs).prod(0).mean()
    found = Arcs(series, order).best_point(0.02, 1e-10, mu)
    left = np.linalg.norm(paper.E @ found[:N] - paper.e) / np.linalg.norm(paper.e)
    best_taylor = min(merit(series.point(theta), 1 - theta, 0.02) for theta in THETAS)
    assert merit(found, left, 0.01) <= best_taylor + 1e-9 < np.inf
