"""Quasi-Newton updates of a multiple of the identity, kept as terms of rank one.

Row k of `steps` is a step, and row k of `changes` the gradient's change along it. Each function
returns `vectors` and `signs`, and the estimate is size I + vectors' diag(signs) vectors.
"""

from libc.math cimport fabs, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot

from extrapipm.linalg.memory cimport doubles

import numpy as np


cdef inline double dot(int n, const double* u, const double* v) noexcept nogil:
    cdef int one = 1
    return ddot(&n, <double*>u, &one, <double*>v, &one)


cdef void multiply(int n, int terms, double size, double* vectors, const double* signs,
                   const double* step, double* out) noexcept nogil:
    """The product of the estimate from the first `terms` with `step`."""
    cdef int i, one = 1
    cdef double weight
    for i in range(n):
        out[i] = size * step[i]
    for i in range(terms):
        weight = signs[i] * dot(n, vectors, step)
        daxpy(&n, &weight, vectors, &one, out, &one)
        vectors += n


def bfgs_terms(steps, changes, double size, double damping):
    """Powell's damped BFGS: each update keeps the share `damping` of the model's curvature."""
    cdef int i, _, terms = 0, count = steps.shape[0], n = steps.shape[1]
    cdef const double* step = doubles(steps, <Py_ssize_t>count * n)
    cdef const double* change = doubles(changes, <Py_ssize_t>count * n)
    vectors, signs = np.empty((2 * count, n)), np.empty(2 * count)
    cdef double* first = doubles(vectors, <Py_ssize_t>2 * count * n)
    cdef double* sign = doubles(signs, 2 * count)
    cdef double* added
    cdef double* image
    cdef double modelled, seen, share
    with nogil:
        for _ in range(count):
            added = first + <Py_ssize_t>terms * n
            image = added + n
            multiply(n, terms, size, first, sign, step, image)
            modelled, seen, share = dot(n, step, image), dot(n, step, change), 1
            if modelled > 0:
                if seen < damping * modelled:
                    share, seen = (1 - damping) * modelled / (modelled - seen), damping * modelled
                seen, modelled = 1 / sqrt(seen), 1 / sqrt(modelled)
                for i in range(n):
                    added[i] = seen * (share * change[i] + (1 - share) * image[i])
                    image[i] *= modelled
                sign[terms], sign[terms + 1] = 1, -1
                terms += 2
            step += n
            change += n
    return vectors[:terms], signs[:terms]


def rank_one_terms(steps, changes, double size, double least_cosine):
    """Symmetric rank-one updates. One whose denominator is below `least_cosine` is skipped."""
    cdef int i, _, terms = 0, count = steps.shape[0], n = steps.shape[1]
    cdef const double* step = doubles(steps, <Py_ssize_t>count * n)
    cdef const double* change = doubles(changes, <Py_ssize_t>count * n)
    vectors, signs = np.empty((count, n)), np.empty(count)
    cdef double* first = doubles(vectors, <Py_ssize_t>count * n)
    cdef double* sign = doubles(signs, count)
    cdef double* miss
    cdef double along, scale
    with nogil:
        for _ in range(count):
            miss = first + <Py_ssize_t>terms * n
            multiply(n, terms, size, first, sign, step, miss)
            for i in range(n):
                miss[i] = change[i] - miss[i]
            along = dot(n, miss, step)
            if fabs(along) > least_cosine * sqrt(dot(n, miss, miss) * dot(n, step, step)):
                scale = 1 / sqrt(fabs(along))
                for i in range(n):
                    miss[i] *= scale
                sign[terms] = 1 if along > 0 else -1
                terms += 1
            step += n
            change += n
    return vectors[:terms], signs[:terms]
