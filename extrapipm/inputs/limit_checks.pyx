"""Passes over limits, where a dozen NumPy calls would cost as much as a small problem's steps."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs

from extrapipm.linalg.memory cimport doubles

import numpy as np

cdef double FIXED_WIDTH = 4 * DBL_EPSILON  # bounds this close leave no room for a difference


def spread_limits(given, Py_ssize_t size, double absent, double largest):
    """`size` limits from as many or from one, and whether any was NaN.

    NaN, and a limit that is `largest` or more on the side of `absent`, become `absent`.
    """
    cdef Py_ssize_t k, stride = len(given) != 1
    cdef const double* value = doubles(given, size if stride else 1)
    cdef double sign = 1 if absent > 0 else -1
    cdef bint has_nan = False
    limits = np.empty(size)
    cdef double* out = doubles(limits, size)
    for k in range(size):
        has_nan |= value[k * stride] != value[k * stride]
        out[k] = value[k * stride] if sign * value[k * stride] < largest else absent
    return limits, has_nan


def first_crossed(lower, upper):
    """The first entry whose limits no number can meet, or -1."""
    cdef Py_ssize_t k, size = len(lower)
    cdef const double* low = doubles(lower, size)
    cdef const double* high = doubles(upper, size)
    for k in range(size):
        if low[k] > high[k] or low[k] == INFINITY or high[k] == -INFINITY:
            return k
    return -1


def largest_finite(*vectors):
    """The largest magnitude that is finite, or 0."""
    cdef Py_ssize_t k, size
    cdef const double* value
    cdef double largest = 0
    for vector in vectors:
        size = len(vector)
        value = doubles(vector, size)
        for k in range(size):
            if largest < fabs(value[k]) < INFINITY:
                largest = fabs(value[k])
    return largest


def clip_start(start, lower, upper):
    """A copy of `start` within the bounds, and which variables they fix (None if none)."""
    cdef Py_ssize_t k, size = len(start)
    cdef const double* low = doubles(lower, size)
    cdef const double* high = doubles(upper, size)
    clipped, is_fixed = start.copy(), None
    cdef double* x = doubles(clipped, size)
    for k in range(size):
        x[k] = min(max(x[k], low[k]), high[k])
        if high[k] - low[k] <= FIXED_WIDTH * max(fabs(x[k]), DBL_MIN):
            if is_fixed is None:
                is_fixed = np.zeros(size, bool)
            is_fixed[k] = True
    return clipped, is_fixed
