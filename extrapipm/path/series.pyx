"""The Taylor series w + sum theta^q w_q of the path F_mu(w(theta)) = (1 - theta) F_mu(w).

    J w_1 = -F_mu(w),        J w_q = -(0, 0, 0, sum_i s_i z_(q-i)) - remainder_q.

The sum pairs term i with term q - i. The paper's Proposition 3 prints term i twice, though its
proof does not. The remainder is the theta^q coefficient of whatever else is nonlinear in F, so
a QP has none.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from extrapipm.core.vectors cimport add_scaled, copy
from extrapipm.linalg.kernels.blocks cimport kernels
from extrapipm.linalg.memory cimport doubles, new_array, view

cdef enum:
    BLOCK = 512  # entries summed at a time, so that the sum stays in the first-level cache


cdef class Series:
    """Terms come from the factors that `system` holds, and are overwritten by the next `begin`."""

    def __init__(self, NewtonSystem system not None):
        self.system, self.limits = system, system.limits

    cdef double* reserve(self, int q) except NULL nogil:
        if not 1 <= q <= MAX_ORDER or self.term[0] == NULL:
            with gil:
                raise ValueError(f"a series is begun first, and has at most {<int>MAX_ORDER} terms")
        if self.term[q] == NULL:
            self.term[q] = self.system.arena.doubles(self.limits.size)
        return self.term[q]

    cdef int begin(self, double* w, const double* residual, double mu) except -1 nogil:
        """Compute term 1, Newton's step towards mu, from F at mu = 0. `w` is kept, not copied."""
        cdef int i, size = self.limits.size, products = size - self.limits.pairs
        self.term[0] = w
        cdef double* term = self.reserve(1)
        for i in range(products):
            term[i] = -residual[i]
        for i in range(products, size):
            term[i] = mu - residual[i]
        self.system.apply_inverse(term)
        self.order = 1
        return 0

    cdef int add_terms(self, int count, double centring, const double* remainder) except -1 nogil:
        """The first of them also aims the products at `centring` theta^q more, as Mehrotra's
        corrector does, and cancels `remainder` unless that is NULL.
        """
        cdef int q, first = self.order + 1
        cdef double* term
        for q in range(first, first + count):
            term = self.reserve(q)
            self.convolve(q, centring if q == first else 0)
            if remainder != NULL and q == first:
                add_scaled(self.limits.size, term, -1, remainder, term)
            self.system.apply_inverse(term)
            self.order = q
        return 0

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

    cdef void evaluate(self, double theta, int order, double* out) noexcept nogil:
        """The Taylor polynomial of `order` at theta."""
        cdef double weights[MAX_ORDER + 1]
        cdef int q
        weights[0] = 1
        for q in range(1, order + 1):
            weights[q] = theta * weights[q - 1]
        self.add_up(weights, order, 0, self.limits.size, out)

    cdef void sum_terms(self, double* out) noexcept nogil:
        """The step to theta = 1."""
        cdef int q
        if self.order == 1:
            copy(self.limits.size, self.term[1], out)
        for q in range(2, self.order + 1):
            add_scaled(self.limits.size, self.term[1] if q == 2 else out, 1, self.term[q], out)

    cdef double term_norm(self, int q) noexcept nogil:
        cdef double square = 0
        kernels.add_dots(self.limits.size, 1, 1, self.term[q], 0, self.term[q], &square)
        return sqrt(square)

    # The same with arrays, for tests and benchmarks.

    def __getitem__(self, int q):
        """Term q, counted from 1. It is not a copy."""
        if not 1 <= q <= self.order:
            raise IndexError(f"the series has no term {q}")
        return view(self.system, self.term[q], self.limits.size)

    def start(self, w, residual, double mu):
        self.origin = w
        self.begin(doubles(w, self.limits.size), doubles(residual, self.limits.size), mu)

    def extend(self, int count):
        self.add_terms(count, 0, NULL)

    def point(self, double theta=1, order=None):
        cdef double* out
        self.reserve(1)
        array = new_array(self.limits.size, &out)
        self.evaluate(theta, self.order if order is None else min(<int>order, self.order), out)
        return array
