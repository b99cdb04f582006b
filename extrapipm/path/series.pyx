"""The Taylor series w + sum theta^q w_q of the path F_mu(w(theta)) = (1 - theta) F_mu(w).

    J w_1 = -F_mu(w),        J w_q = -(0, 0, 0, sum_i s_i z_(q-i)) - remainder_q.

The sum pairs term i with term q - i. The paper's Proposition 3 prints term i twice, though its
proof does not. The remainder is the theta^q coefficient of whatever else is nonlinear in F, so
a QP has none.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.memory cimport doubles

import numpy as np

cdef enum:
    BLOCK = 512  # entries summed at a time, so that the sum stays in the first-level cache


cdef class Series:
    """Terms come from the factors that `system` holds, and are overwritten by the next `start`."""

    def __init__(self, NewtonSystem system not None):
        self.system, self.limits = system, system.limits
        self.arrays = []

    cdef double* room(self, int q) except NULL:
        if not 1 <= q <= MAX_ORDER or self.origin is None:
            raise ValueError(f"a series is started first, and has at most {<int>MAX_ORDER} terms")
        if q > len(self.arrays):
            self.arrays.append(np.empty(self.limits.size))
            self.term[q] = doubles(self.arrays[q - 1], self.limits.size)
        return self.term[q]

    def __getitem__(self, int q):
        """Term q, counted from 1. It is not a copy."""
        if not 1 <= q <= self.order:
            raise IndexError(f"the series has no term {q}")
        return self.arrays[q - 1]

    def start(self, w, residual, double mu):
        """Compute term 1, Newton's step towards mu, from F at mu = 0. `w` is kept, not copied."""
        cdef int i, size = self.limits.size, products = size - self.limits.pairs
        cdef const double* r = doubles(residual, size)
        self.term[0], self.origin = doubles(w, size), w
        cdef double* term = self.room(1)
        with nogil:
            for i in range(products):
                term[i] = -r[i]
            for i in range(products, size):
                term[i] = mu - r[i]
            self.system.apply_inverse(term)
        self.order = 1

    def extend(self, int count=1, double centring=0, remainder=None):
        """Add `count` terms. The first also aims the products at `centring` theta^q more, as
        Mehrotra's corrector does, and cancels `remainder`.
        """
        cdef int i, q, size = self.limits.size, first = self.order + 1
        cdef const double* extra = NULL if remainder is None else doubles(remainder, size)
        for q in range(first, first + count):
            self.room(q)
        with nogil:
            for q in range(first, first + count):
                self.convolve(q, centring if q == first else 0)
                if extra != NULL and q == first:
                    for i in range(size):
                        self.term[q][i] -= extra[i]
                self.system.apply_inverse(self.term[q])
                self.order = q

    def truncate(self, int order):
        """Forget the terms after `order`."""
        self.order = max(0, min(order, self.order))

    cdef void convolve(self, int q, double centring) noexcept nogil:
        cdef int i, k, first = 0, last, pairs = self.limits.pairs
        cdef int z_at = self.limits.size - pairs, s_at = z_at - pairs
        cdef double* out = self.term[q] + z_at
        cdef const double* s
        cdef const double* z
        memset(self.term[q], 0, z_at * sizeof(double))
        while first < pairs:
            last = min(first + BLOCK, pairs)
            for k in range(first, last):
                out[k] = centring
            for i in range(1, q):
                s, z = self.term[i] + s_at, self.term[q - i] + z_at
                for k in range(first, last):
                    out[k] -= s[k] * z[k]
            first = last

    cdef void add_up(self, const double* weights, int order, int first, int last, double* out) noexcept nogil:
        """Entries first to last of w + sum weights[q] w_q, with weights counted from 1."""
        cdef int q, k, end
        cdef double weight
        cdef const double* term
        while first < last:
            end = min(first + BLOCK, last)
            memcpy(out + first, self.term[0] + first, (end - first) * sizeof(double))
            for q in range(1, order + 1):
                term, weight = self.term[q], weights[q]
                for k in range(first, end):
                    out[k] += weight * term[k]
            first = end

    def point(self, double theta=1, order=None):
        """The Taylor polynomial of `order` (by default, of all terms) at theta."""
        cdef double weights[MAX_ORDER + 1]
        cdef int q, size = self.limits.size
        cdef int used = self.order if order is None else min(<int>order, self.order)
        self.room(1)
        weights[0] = 1
        for q in range(1, used + 1):
            weights[q] = theta * weights[q - 1]
        out = np.empty(size)
        self.add_up(weights, used, 0, size, doubles(out, size))
        return out

    def sum_of_terms(self):
        """The step to theta = 1."""
        return sum(self.arrays[1:self.order], self.arrays[0])

    def norms(self):
        """The 2-norm of each term."""
        cdef int q, size = self.limits.size
        cdef double squares[MAX_ORDER + 1]
        with nogil:
            for q in range(1, self.order + 1):
                squares[q] = 0
                kernels.add_dots(size, 1, 1, self.term[q], size, self.term[q], &squares[q])
        return [sqrt(squares[q]) for q in range(1, self.order + 1)]
