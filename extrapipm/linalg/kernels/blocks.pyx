"""Operations on dense blocks: our own vector kernels for small ones, and BLAS for large ones."""

from libc.math cimport INFINITY

from extrapipm.core.interrupts cimport count_work
from extrapipm.linalg.kernels.blas cimport dgemm

import os


cdef extern from "simd.h":
    int widest_lanes()
    Kernels KERNELS_FOR(int lanes)


# Doubles in a vector. The variable lets one machine run the kernels of a narrower one.
LANES = min(widest_lanes(), int(os.environ.get("EXTRAPIPM_LANES", "8")))
kernels, has_fast_kernels = KERNELS_FOR(LANES), LANES >= 4


def blas_threads():
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name])
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


# The multiplications from which BLAS is faster. The portable kernels give way early. The widest
# match two threads of a BLAS that uses AVX2, so they give way only to more.
cdef double BLAS_VOLUME = 3e4 if LANES < 4 else 4e6 if LANES < 8 or blas_threads() > 2 else INFINITY
cdef int BLAS_COLUMNS = 32  # with fewer columns or terms, packing costs more than it saves
cdef int STEP_COLUMNS = 2048  # between two looks for an interrupt
cdef int NARROW_PANEL = 40  # columns; halving fewer would leave too short a sum


cdef void subtract_gram(int m, int n, int k, const double* a, int lda, const double* d, double* c,
                        int ldc, bint overwrite, double* work, bint blas=True) noexcept nogil:
    cdef int j, term, columns = n if m >= 2 * n else n // 16 * 8, below = m - columns
    cdef double minus = -1, keep = not overwrite
    if not blas or <double>below * columns * k < BLAS_VOLUME or min(columns, k) < BLAS_COLUMNS:
        kernels.gram(m, n, k, a, lda, d, c, ldc, overwrite, work)
        return
    # A triangle, the rectangle under it, and the trapezoid to its right.
    subtract_gram(columns, columns, k, a, lda, d, c, ldc, overwrite, work)
    for term in range(k):
        for j in range(columns):
            work[term * columns + j] = a[<Py_ssize_t>term * lda + j] * d[term]
    dgemm(b"N", b"T", &below, &columns, &k, &minus, <double*>a + columns, &lda, work, &columns,
          &keep, c + columns, &ldc)
    if columns < n:
        subtract_gram(below, n - columns, k, a + columns, lda, d,
                      c + <Py_ssize_t>columns * ldc + columns, ldc, overwrite, work)


cdef int subtract_gram_in_steps(int m, int n, int k, const double* a, int lda, const double* d,
                                double* c, int ldc, double* work, double* unchecked) except -1 nogil:
    cdef int columns, j = 0
    while j < n:
        columns = n - j if n - j < 2 * STEP_COLUMNS else STEP_COLUMNS
        subtract_gram(m - j, columns, k, a + j, lda, d, c + j * (<Py_ssize_t>ldc + 1), ldc, False, work)
        count_work(unchecked, (m - j - columns / 2.0) * columns * k)
        j += columns
    return 0


cdef void factor_panel(int m, int n, double* a, int lda, const signed char* sign, double* d,
                       Inertia* inertia, double* work, bint blas=True) noexcept nogil:
    cdef int half = (n + 8) // 16 * 8
    cdef double* rest = a + half * (<Py_ssize_t>lda + 1)
    if n <= NARROW_PANEL or <double>m * n <= BAND * PANEL:
        kernels.factor(m, n, a, lda, sign, d, inertia)
        return
    factor_panel(m, half, a, lda, sign, d, inertia, work, blas)
    subtract_gram(m - half, n - half, half, a + half, lda, d, rest, lda, False, work, blas)
    factor_panel(m - half, n - half, rest, lda, sign + half, d + half, inertia, work, blas)
