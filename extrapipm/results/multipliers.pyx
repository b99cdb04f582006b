"""Multipliers as SLSQP lists them."""

from libc.math cimport INFINITY

from extrapipm.linalg.memory cimport doubles

import numpy as np


def flat_multipliers(list ends, lower, upper, multipliers):
    """Equalities, inequalities, then the inequalities of blocks that have both.

    `ends` has the row after each block's last. Within a block, lower limits precede upper ones.
    """
    cdef Py_ssize_t i, start, end, size = 0, m = len(lower)
    cdef const double* low = doubles(lower, m)
    cdef const double* high = doubles(upper, m)
    cdef const double* v = doubles(multipliers, m)
    cdef bint has_equality, is_mixed
    cdef int turn
    for i in range(m):
        size += 1 if low[i] == high[i] else (low[i] > -INFINITY) + (high[i] < INFINITY)
    flat = np.empty(size)
    cdef double* out = doubles(flat, size)
    size = 0
    for i in range(m):
        if low[i] == high[i]:
            out[size], size = -v[i], size + 1
    for turn in range(2):
        start, is_mixed = 0, turn
        for end in ends:
            end, has_equality = min(end, m), False
            for i in range(start, end):
                has_equality |= low[i] == high[i]
            if has_equality == is_mixed:
                for i in range(start, end):
                    if -INFINITY < low[i] != high[i]:
                        out[size], size = max(-v[i], 0), size + 1
                for i in range(start, end):
                    if low[i] != high[i] < INFINITY:
                        out[size], size = max(v[i], 0), size + 1
            start = max(start, end)
    return flat
