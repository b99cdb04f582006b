"""SciPy can be built with 64-bit BLAS integers. No wheel is, so these routines stand in for it."""

import ctypes
import subprocess
import sys

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import cython_blas

SIGNATURE = b"void (char *, char *, int64_t *, int64_t *, int64_t *, d *, d *, int64_t *, ...)"
NUMBER, INTEGER = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
MATRIX = (NUMBER, INTEGER)
products = []


def view(entries, stride, rows, columns):
    return as_strided(np.ctypeslib.as_array(entries, (1,)), (rows, columns), (8, 8 * stride[0]))


@ctypes.CFUNCTYPE(
    None, *[ctypes.c_void_p] * 2, *[INTEGER] * 3, NUMBER, *MATRIX, *MATRIX, NUMBER, *MATRIX
)
def wide_dgemm(_, __, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc):
    """For a b', which is all that a factorization asks."""
    m, n, k = m[0], n[0], k[0]
    product = alpha[0] * view(a, lda, m, k) @ view(b, ldb, n, k).T
    out = view(c, ldc, m, n)
    out[:] = product + (beta[0] * out if beta[0] else 0)
    products.append((m, n, k))


def solve_with_wide_integers():
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    capsule = new_capsule(("PyCapsule_New", ctypes.pythonapi))(wide_dgemm, SIGNATURE, None)
    cython_blas.__pyx_capi__["dgemm"] = capsule
    from extrapipm import quadprog

    root = np.random.default_rng(0).normal(size=(300, 300))
    H, f = root @ root.T + np.eye(300), np.ones(300)
    np.testing.assert_allclose(quadprog(H, f).x, np.linalg.solve(H, -f), atol=1e-8)
    assert products


def test_blas_with_64_bit_integers(monkeypatch):
    monkeypatch.setenv("EXTRAPIPM_LANES", "2")  # the narrow kernels give way to BLAS early
    subprocess.run([sys.executable, __file__], check=True)


if __name__ == "__main__":
    solve_with_wide_integers()
