"""The paper's c_I and c_E, made from lower and upper limits on the variables and the rows.

With v = (x, rows), each finite limit is one inequality c_k = sign_k (v[index_k] - limit_k) >= 0,
with a slack s_k and a multiplier z_k. A row whose limits coincide is an equality instead.

A point is one vector w = (x, y, s, z). The multipliers y have the paper's sign, L = f - y'rows,
and an inequality row's y is the signed sum of its z. A residual has the same four parts:
(g - A'y - the bounds' z, c_E, c_I - s, s z - mu), where c_E is zero in inequality rows.
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from extrapipm.linalg.memory cimport doubles, ints

import numpy as np


@cython.no_gc
cdef class Limits:
    def __cinit__(self):
        self.arena = Arena.__new__(Arena)

    def __init__(self, int n, lower, upper):
        cdef int total = len(lower)
        self.fill(n, total, doubles(lower, total), doubles(upper, total))

    cdef int fill(self, int n, int total, const double* low, const double* high) except -1 nogil:
        cdef int i, pair = 0
        self.n, self.m = n, total - n
        for i in range(total):
            if i >= n and low[i] == high[i]:
                self.equal_count += 1
            else:
                self.pairs += (low[i] > -INFINITY) + (high[i] < INFINITY)
        self.size = total + 2 * self.pairs
        self.index = self.arena.ints(self.pairs)
        self.sign = self.arena.doubles(self.pairs)
        self.limit = self.arena.doubles(self.pairs)
        self.equal_row = self.arena.ints(self.equal_count)
        self.equal_value = self.arena.doubles(self.equal_count)

        for i in range(n):
            pair = self.add(self.add(pair, i, 1, low[i]), i, -1, high[i])
        self.bounds = pair
        for i in range(n, total):
            if low[i] == -INFINITY or high[i] == INFINITY:
                pair = self.add(self.add(pair, i, 1, low[i]), i, -1, high[i])
        self.ranges = pair
        self.is_equality = <char*>self.arena.take(self.m, 1)
        cdef int equal = 0
        for i in range(n, total):
            if low[i] == high[i]:
                self.is_equality[i - n] = 1
                self.equal_row[equal], self.equal_value[equal] = i - n, low[i]
                equal += 1
            elif low[i] > -INFINITY and high[i] < INFINITY:
                pair = self.add(self.add(pair, i, 1, low[i]), i, -1, high[i])
        return 0

    cdef int add(self, int pair, int index, double sign, double limit) noexcept nogil:
        if not sign * limit > -INFINITY:
            return pair
        self.index[pair], self.sign[pair], self.limit[pair] = index, sign, limit
        return pair + 1

    @property
    def equalities(self):
        """A mask of the rows."""
        return np.frombuffer(self.is_equality[:self.m], bool)

    cdef bint reload(self, const double* low, const double* high) noexcept nogil:
        """Take new values, and say whether they make the same pairs and equalities. If they do
        not, this object is of no more use.
        """
        cdef int i, k, pairs = 0, equal_count = 0, total = self.n + self.m
        cdef bint same = True
        for i in range(total):
            if i >= self.n and low[i] == high[i]:
                equal_count += 1
            else:
                pairs += (low[i] > -INFINITY) + (high[i] < INFINITY)
        for k in range(self.pairs):
            i = self.index[k]
            self.limit[k] = low[i] if self.sign[k] > 0 else high[i]
            same &= self.sign[k] * self.limit[k] > -INFINITY
        for k in range(self.equal_count):
            i = self.n + self.equal_row[k]
            self.equal_value[k] = low[i]
            same &= low[i] == high[i]
        return same and pairs == self.pairs and equal_count == self.equal_count

    def describe(self):
        """Copies of each pair's index, sign and limit."""
        index, sign = np.empty(self.pairs, np.int32), np.empty(self.pairs)
        limit = np.empty(self.pairs)
        memcpy(ints(index, self.pairs), self.index, self.pairs * sizeof(int))
        memcpy(doubles(sign, self.pairs), self.sign, self.pairs * sizeof(double))
        memcpy(doubles(limit, self.pairs), self.limit, self.pairs * sizeof(double))
        return index, sign, limit

    def split(self, w):
        """Views of x, y, s and z."""
        cdef int n = self.n, s = n + self.m, z = s + self.pairs
        return w[:n], w[n:s], w[s:z], w[z:]

    cdef void sum_multipliers(self, double* w) noexcept nogil:
        cdef int k
        cdef const double* z = w + self.size - self.pairs
        for k in range(self.bounds, self.ranges):
            w[self.index[k]] = self.sign[k] * z[k]
        for k in range(self.ranges, self.pairs, 2):
            w[self.index[k]] = z[k] - z[k + 1]

    def align(self, w):
        """Set the y of each inequality row from its z."""
        self.sum_multipliers(doubles(w, self.size))

    cdef void fill_residual(self, const double* w, const double* rows, double* r) noexcept nogil:
        """Complete the residual at mu = 0, whose first part comes in holding g - A'y."""
        cdef int k, n = self.n, pairs = self.pairs
        cdef const double* s = w + n + self.m
        cdef const double* z = s + pairs
        cdef double* gap = r + n + self.m
        cdef const int* index = self.index
        cdef const double* sign = self.sign
        cdef const double* limit = self.limit
        for k in range(self.bounds):
            r[index[k]] -= sign[k] * z[k]
            gap[k] = sign[k] * (w[index[k]] - limit[k]) - s[k]
        for k in range(self.bounds, pairs):
            r[index[k]] = 0
            gap[k] = sign[k] * (rows[index[k] - n] - limit[k]) - s[k]
        for k in range(self.equal_count):
            r[n + self.equal_row[k]] = rows[self.equal_row[k]] - self.equal_value[k]
        for k in range(pairs):
            gap[pairs + k] = s[k] * z[k]

    def residual(self, w, gradient, rows):
        """F at mu = 0, from `gradient` = g - A'y and the values of the rows."""
        r = np.zeros(self.size)
        cdef double* entries = doubles(r, self.size)
        memcpy(entries, doubles(gradient, self.n), self.n * sizeof(double))
        self.fill_residual(doubles(w, self.size), doubles(rows, self.m), entries)
        return r
