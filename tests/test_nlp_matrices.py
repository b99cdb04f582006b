"""The matrices of the nonlinear loop: changing patterns, secant updates and low-rank solves."""

import numpy as np
import pytest
from extrapipm.nlp.lowrank import LowRankSolver
from extrapipm.nlp.secants import Estimate
from extrapipm.nlp.storage import Storage
from test_linalg_contract import matrix

from extrapipm.linalg.backends import analyse
from extrapipm.linalg.matrix import Matrix


@pytest.mark.parametrize("seed", range(5))
def test_storage_follows_changing_patterns(seed):
    rng = np.random.default_rng(seed)
    tables = [
        rng.normal(size=(7, 5)) * (rng.random((7, 5)) < share) for share in (0, 0.2, 0.3, 0.1)
    ]
    storage, scale = Storage(matrix(tables[0])), rng.random(7)
    for again in (False, True):
        for k, table in enumerate(tables):
            before = storage.matrix
            storage.take(matrix(table, dense=k == 2), scale)
            np.testing.assert_array_equal(storage.matrix.unwrap().toarray(), scale[:, None] * table)
            assert storage.matrix is before or not again


def rank_one(steps, changes):
    return Estimate(steps.shape[1]).form(steps, changes, True)


def bfgs(steps, changes):
    return Estimate(steps.shape[1]).form(steps, changes, False)


@pytest.mark.parametrize("seed", range(5))
def test_secant_updates(seed):
    rng = np.random.default_rng(seed)
    steps, root = rng.normal(size=(2, 6, 6))
    indefinite = root + root.T
    np.testing.assert_allclose(rank_one(steps, steps @ indefinite), indefinite, atol=1e-9)
    assert np.linalg.eigvalsh(bfgs(steps, steps @ indefinite)).min() > 0
    changes = steps @ (10 * np.eye(6) + indefinite / 2)
    np.testing.assert_allclose(bfgs(steps, changes) @ steps[-1], changes[-1])


@pytest.mark.parametrize("seed", range(10))
def test_low_rank_solves_and_inertia(seed):
    rng = np.random.default_rng(seed)
    H, A, rhs = 2 * np.eye(6), rng.normal(size=(2, 6)), rng.normal(size=8)
    estimate = Estimate(6)
    added = estimate.form(*rng.normal(size=(2, 3, 6)), True)
    inner = analyse(Matrix(6, 6, H.ravel()), Matrix(2, 6, A.ravel()), convex=False)
    solver = LowRankSolver(inner, estimate, 5)
    solver.refresh()
    solver.factor()
    K = np.block([[H + added, A.T], [A, np.zeros((2, 2))]])
    assert solver.negative == np.count_nonzero(np.linalg.eigvalsh(K) < 0)
    solution = rhs.copy()
    solver.solve(solution)
    np.testing.assert_allclose(K @ solution, rhs, atol=1e-9)
