"""The factorizations that pivot, against eigenvalues and residuals of the assembled matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from test_linalg_contract import assembled, backward_error, matrix, scattered

from extrapipm.linalg.backends import analyse


def check(name, H, A, rng, diagonal=0):
    """Factor at each threshold, and return the backward errors."""
    kkt = analyse(matrix(H), matrix(A), convex=False, name=name)
    kkt.diagonal[:] = diagonal
    K, errors = assembled(H, A, kkt.diagonal), []
    negative = np.count_nonzero(np.linalg.eigvalsh(K) < 0)
    while len(errors) < 2 or kkt.tighten():  # the second time starts from the first one's order
        kkt.factor()
        assert (kkt.negative, kkt.zero) == (negative, 0)
        errors.append(backward_error(kkt, K, rng))
    assert max(errors) < 1e-7  # the first threshold allows a growth of 1e6 in one step
    assert errors[-1] < 1e-12
    return errors


def saddle_point(rng, n, m, density):
    """Nonsingular, with no diagonal at all: each row has a variable, the others have a mate."""
    half = np.triu(scattered(rng, n, n, density), 1)
    half[np.arange(m, n, 2), np.arange(m + 1, n, 2)] = 3
    A, order = scattered(rng, m, n, density) + 3 * np.eye(m, n), rng.permutation(n)
    return (half + half.T)[np.ix_(order, order)], A[:, order]


@pytest.mark.parametrize("name", ["dense", "ldl"])
@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    m=st.integers(0, 60),
    mates=st.integers(1, 30),
    density=st.sampled_from([0, 0.01, 0.04, 0.3]),
    seed=st.integers(0, 2**16),
)
def test_matrices_with_no_diagonal(name, m, mates, density, seed):
    rng = np.random.default_rng(seed)
    check(name, *saddle_point(rng, m + 2 * mates, m, density), rng)


@pytest.mark.parametrize("name", ["dense", "ldl"])
@pytest.mark.parametrize("density", [0.003, 0.02, 1])
def test_fronts_wider_than_a_panel(name, density):
    rng = np.random.default_rng(1)
    check(name, *saddle_point(rng, 400, 150, density), rng)


def test_tighter_pivoting_is_more_accurate():
    rng = np.random.default_rng(2)
    H, A = saddle_point(rng, 200, 100, 0.01)
    errors = check("ldl", H, A, rng, 1e-5 * rng.uniform(1, 2, 300) * rng.choice([-1, 1], 300))
    assert errors[-1] < errors[0] / 100


@pytest.mark.parametrize("diagonal", [0, 1e-12])
def test_delays_do_not_fill_the_front_of_a_dense_row(diagonal):
    """Only one of the variables can be paired with the row, however small their pivots."""
    n = 100_000
    kkt = analyse(matrix(sp.csr_matrix((n, n))), matrix(np.ones((1, n))), convex=False)
    kkt.diagonal[:n] = diagonal
    assert kkt.factor() == (diagonal > 0)
    assert (kkt.negative, kkt.zero) == (1, 0 if diagonal else n - 1)
    assert kkt.delays < n / 50
