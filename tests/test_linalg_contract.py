"""One contract for every back end, checked against NumPy on the assembled matrix."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from extrapipm.linalg.backends import analyse
from extrapipm.linalg.matrix import Matrix


@pytest.fixture(params=["auto", "dense", "ldl", "cholmod"], scope="module")
def name(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    return request.param


def matrix(values, dense=False):
    if dense:
        return Matrix(*values.shape, np.array(values, dtype=float).ravel())
    csr = sp.csr_matrix(values, dtype=float)
    return Matrix(*csr.shape, csr.data, csr.indices.astype(np.int32), csr.indptr.astype(np.int32))


def scattered(rng, rows, columns, density):
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)


def semidefinite(rng, n, density):
    root = scattered(rng, n, n // 2, density)
    product = root @ root.T
    return (product + product.T) / 2


def assembled(H, A, diagonal):
    return np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]]) + np.diag(diagonal)


def backward_error(kkt, K, rng):
    rhs = rng.normal(size=len(K))
    x = rhs.copy()
    kkt.solve(x)
    scale = np.abs(K) @ np.abs(x) + np.abs(rhs)
    return np.max(np.abs(K @ x - rhs), initial=0) / np.max(scale, initial=1e-300)


def check_convex(name, H, A, rng, dense=(False, False)):
    n, m = len(H), len(A)
    equalities = rng.random(m) < 0.4
    kkt = analyse(
        matrix(H, dense[0]), matrix(A, dense[1]), convex=True, name=name, equalities=equalities
    )
    for _ in range(2):
        kkt.diagonal[:] = np.r_[rng.uniform(0.5, 2, n), -rng.uniform(0.5, 2, m)]
        assert kkt.factor()
        assert (kkt.negative, kkt.zero) == (m, 0)
        assert backward_error(kkt, assembled(H, A, kkt.diagonal), rng) < 1e-12
    assert kkt.factor_cost > 0 and kkt.solve_cost > 0 and kkt.factor_entries >= 0


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    n=st.integers(0, 70),
    m=st.integers(0, 70),
    densities=st.tuples(*[st.sampled_from([0, 0.02, 0.06, 0.2, 1])] * 2),
    dense=st.tuples(st.booleans(), st.booleans()),
    seed=st.integers(0, 2**16),
)
def test_quasi_definite_systems_are_solved(name, n, m, densities, dense, seed):
    rng = np.random.default_rng(seed)
    H, A = semidefinite(rng, n, densities[0]), scattered(rng, m, n, densities[1])
    check_convex(name, H, A, rng, dense)


@pytest.mark.parametrize(
    ("n", "m", "hessian", "jacobian"),
    [
        (701, 0, 1, 0),  # several panels, and BLAS
        (500, 333, 0.004, 0.02),  # a wide root under many small supernodes
        (900, 30, 0, 0.6),  # dense rows, and flat panels
        (21, 900, 1, 1),  # dense columns
        (700, 500, 0.001, 0.002),  # a forest of scalar columns
    ],
)
def test_each_shape_of_factor(name, n, m, hessian, jacobian):
    rng = np.random.default_rng(n)
    check_convex(name, semidefinite(rng, n, hessian), scattered(rng, m, n, jacobian), rng)


@pytest.mark.parametrize("lanes", ["2", "4"])
def test_the_kernels_of_narrower_processors(lanes):
    program = f"""if True:
        import runpy, numpy as np
        from extrapipm.linalg.kernels.blocks import LANES
        assert LANES <= {lanes}
        tests = runpy.run_path({__file__!r})
        for name in ("dense", "ldl"):
            tests["test_each_shape_of_factor"](name, 300, 133, 0.004, 0.03)
            tests["test_each_shape_of_factor"](name, 200, 19, 0, 0.6)
        for size in range(20):
            tests["test_products"](size, size + 3, True)
    """
    environment = {**os.environ, "EXTRAPIPM_LANES": lanes}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(("rows", "columns"), [(0, 3), (3, 0), (1, 1), (7, 18), (33, 9)])
def test_products(rows, columns, dense):
    rng = np.random.default_rng(0)
    for density in (0.3, 1):
        values = scattered(rng, rows, columns, density)
        x, y = rng.normal(size=columns), rng.normal(size=rows)
        np.testing.assert_allclose(matrix(values, dense).dot(x), values @ x, atol=1e-13)
        np.testing.assert_allclose(matrix(values, dense).transposed_dot(y), y @ values, atol=1e-13)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(n=st.integers(1, 40), m=st.integers(0, 25), seed=st.integers(0, 2**16))
def test_inertia_is_that_of_the_eigenvalues(name, n, m, seed):
    rng = np.random.default_rng(seed)
    half, A = scattered(rng, n, n, 0.15), scattered(rng, m, n, 0.2)
    H = half + half.T
    kkt = analyse(matrix(H), matrix(A), convex=False, name=name, equalities=rng.random(m) < 0.5)
    kkt.diagonal[:] = np.r_[rng.uniform(0.5, 3, n), -rng.uniform(0.5, 2, m)]
    K = assembled(H, A, kkt.diagonal)
    negative = np.count_nonzero(np.linalg.eigvalsh(K) < 0)
    assert kkt.factor() == (negative == m)
    assert (kkt.negative, kkt.zero) == (negative, 0)
    assert backward_error(kkt, K, rng) < 1e-9


@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize("bad", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("n", [2, 30])
def test_a_bad_pivot_is_reported_and_then_forgotten(name, convex, bad, n):
    rng = np.random.default_rng(0)
    H, A = semidefinite(rng, n, 1), scattered(rng, 2, n, 1)
    H[0] = H[:, 0] = A[:, 0] = 0
    kkt = analyse(matrix(H), matrix(A), convex=convex, name=name)
    kkt.diagonal[:] = np.r_[bad, np.ones(n - 1), -1, -1]
    assert not kkt.factor()
    assert kkt.zero > 0
    v = np.ones(n + 2)
    kkt.solve(v)
    assert bad != 0 or np.isfinite(v).all()
    kkt.diagonal[0] = 1
    assert kkt.factor()
    assert backward_error(kkt, assembled(H, A, kkt.diagonal), rng) < 1e-12


@pytest.mark.parametrize("dense", [False, True])
def test_refresh_takes_up_new_values(name, dense):
    rng = np.random.default_rng(1)
    n, m = 300, 120
    H, A = matrix(semidefinite(rng, n, 0.004), dense), matrix(scattered(rng, m, n, 0.01), dense)
    kkt = analyse(H, A, convex=True, name=name)
    kkt.diagonal[:] = np.r_[np.ones(n), -np.ones(m)]
    for filled in (False, True):
        H.data[:] *= 3
        A.data[:] *= -2
        if filled:
            A.data[::97] += 1  # zeros of a dense matrix, too
        kkt.refresh()
        assert kkt.factor()
        K = assembled(*(sp.csr_matrix(M.unwrap()).toarray() for M in (H, A)), kkt.diagonal)
        assert backward_error(kkt, K, rng) < 1e-12
    assert (kkt.nfactor, kkt.nsolve) == (2, 2)


@pytest.mark.parametrize("convex", [False, True])
def test_dense_back_ends_keep_equalities_accurate(convex):
    rng = np.random.default_rng(2)
    H, A = semidefinite(rng, 30, 1), scattered(rng, 20, 30, 1)
    equalities = np.arange(20) % 2 == 0
    kkt = analyse(matrix(H), matrix(A), convex=convex, name="dense", equalities=equalities)
    kkt.diagonal[:] = np.r_[np.ones(30), np.where(equalities, -1e-13, -1)]
    assert kkt.factor()
    assert backward_error(kkt, assembled(H, A, kkt.diagonal), rng) < 1e-14


def test_threads_do_not_disturb_each_other(name):
    def solution(seed):
        rng = np.random.default_rng(seed % 2)
        H, A = sp.eye(300), scattered(rng, 200, 300, 0.03)
        kkt = analyse(matrix(H), matrix(A), convex=True, name=name)
        kkt.diagonal[300:] = -1
        v = np.ones(500)
        kkt.factor()
        kkt.solve(v)
        return v

    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(solution, range(8)))
    for seed, v in enumerate(solutions):
        np.testing.assert_allclose(v, solution(seed), rtol=1e-9)


def test_a_diagonal_that_spans_thirty_digits(name):
    rng = np.random.default_rng(3)
    H, A = semidefinite(rng, 40, 0.1) + np.eye(40), scattered(rng, 15, 40, 0.2)
    kkt = analyse(matrix(H), matrix(A), convex=True, name=name)
    kkt.diagonal[:] = np.r_[np.logspace(-13, 20, 40), -np.logspace(0, 20, 15)]
    assert kkt.factor()
    K, truth = assembled(H, A, kkt.diagonal), rng.normal(size=55)
    size = np.sqrt(np.abs(np.diag(K)))
    v = K @ (truth / size)
    kkt.solve(v)
    np.testing.assert_allclose(v * size, truth, atol=1e-11)


def test_an_absent_cholmod_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sksparse", None)
    with pytest.raises(ImportError, match=r"extrapipm\[cholmod\]"):
        analyse(matrix(np.eye(2)), matrix(np.ones((1, 2))), convex=True, name="cholmod")


def test_only_the_native_byte_order_is_read():
    spelled_out = np.dtype(float).newbyteorder().newbyteorder()
    assert Matrix(1, 2, np.array([1, 2], spelled_out)).dot(np.ones(2)) == 3
    with pytest.raises(ValueError, match="float64"):
        Matrix(1, 2, np.array([1, 2], spelled_out.newbyteorder()))


@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("n", [1, 7, 150])
def test_entries_that_are_not_finite_are_reported(name, convex, bad, n):
    rng = np.random.default_rng(n)
    for row in (0, 2):
        A = scattered(rng, 3, n, 1)
        A[row, -1] = bad
        kkt = analyse(matrix(np.eye(n)), matrix(A), convex=convex, name=name)
        kkt.diagonal[n:] = -1
        assert not kkt.factor()
        kkt.solve(np.ones(n + 3))


@pytest.mark.parametrize("dense", [False, True])
def test_dynamics_with_nothing_on_the_diagonal(name, dense):
    """States without curvature, tied by exact equalities: no single pivot can come first."""
    rng, steps = np.random.default_rng(4), 300
    A = np.c_[np.eye(steps) - 0.99 * np.eye(steps, k=-1), 0.1 * np.eye(steps)]
    H = np.diag(np.r_[np.zeros(steps), np.ones(steps)])
    equalities = np.ones(steps, bool)
    kkt = analyse(matrix(H, dense), matrix(A), convex=False, name=name, equalities=equalities)
    assert kkt.factor()
    assert backward_error(kkt, assembled(H, A, kkt.diagonal), rng) < 1e-12


@pytest.mark.parametrize("share", [0.1, 0.6, 1])
@pytest.mark.parametrize("m", [0, 3])
def test_variables_pinned_by_a_huge_diagonal(name, share, m):
    rng, n = np.random.default_rng(5), 150
    H, truth = semidefinite(rng, n, 1) + np.eye(n), rng.normal(size=n + m)
    A, equalities = rng.normal(size=(m, n)), np.arange(m) == 1
    kkt = analyse(matrix(H, dense=True), matrix(A), convex=True, name=name, equalities=equalities)
    pinned = np.r_[rng.random(n) < share, np.zeros(m, bool)]
    # The pinned variables move, or stay and leave only a reaction of ordinary size.
    for stiffness, scale in ((1e20, 1), (1e20, 1e-20), (1, 1)):
        kkt.diagonal[:] = stiffness * pinned - (np.arange(n + m) >= n)
        assert kkt.factor()
        units = np.where(pinned, scale, 1)
        v = (np.block([[H, A.T], [A, np.zeros((m, m))]]) + np.diag(kkt.diagonal)) @ (truth * units)
        kkt.solve(v)
        np.testing.assert_allclose(v / units, truth, atol=1e-9)
