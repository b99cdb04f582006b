"""How far a line or a Taylor arc can go before a slack or a multiplier comes too near zero, and
the barrier parameter to aim for.
"""

from extrapipm.core.passes cimport first_zero

cdef enum:
    BISECTIONS = 60


cdef Lengths line_to_boundary(Limits limits, const double* w, const double* direction) noexcept nogil:
    """The steps at which the first slack, and the first multiplier, is zero."""
    cdef int pairs = limits.pairs, s = limits.n + limits.m, z = s + pairs
    return Lengths(first_zero(pairs, w + s, direction + s), first_zero(pairs, w + z, direction + z))


cdef Lengths fraction_to_boundary(Limits limits, const double* w, const double* direction, double tau) noexcept nogil:
    """The share tau of those steps, and at most 1."""
    cdef Lengths step = line_to_boundary(limits, w, direction)
    return Lengths(min(1.0, tau * step.primal), min(1.0, tau * step.dual))


cdef double product_after(Limits limits, const double* w, const double* direction, Lengths step) noexcept nogil:
    """The mean of s z after the step."""
    cdef int k, pairs = limits.pairs
    cdef const double* s = w + limits.n + limits.m
    cdef const double* ds = direction + limits.n + limits.m
    cdef double total = 0
    for k in range(pairs):
        total += (s[k] + step.primal * ds[k]) * (s[pairs + k] + step.dual * ds[pairs + k])
    return total / pairs if pairs else 0.0


cdef double affine_product(Series series, double* w, const double* residual) except -1 nogil:
    """The mean product after the longest steps towards mu = 0. Their direction stays as term 1."""
    series.begin(w, residual, 0)
    cdef Lengths step = fraction_to_boundary(series.limits, w, series.term[1], 1)
    return max(product_after(series.limits, w, series.term[1], step), 0.0)


cdef inline bint holds(double** term, int order, int k, double theta, double keep) noexcept nogil:
    cdef int q
    cdef double change = 0
    for q in range(order, 0, -1):
        change = theta * (change + term[q][k])
    return term[0][k] + change > keep * term[0][k]


cdef double arc_to_boundary(Series series, int order, double keep) noexcept nogil:
    """A long theta <= 1 at which the Taylor arc of `order` leaves more than the share `keep` of
    every slack and multiplier.
    """
    cdef int k, _
    cdef double theta = 1, low, middle
    cdef bint shortened = True
    while shortened and theta > 0:  # an entry that held at one theta may fail at a smaller one
        shortened = False
        for k in range(series.limits.n + series.limits.m, series.limits.size):
            if holds(series.term, order, k, theta, keep):
                continue
            low = 0
            for _ in range(BISECTIONS):
                middle = (low + theta) / 2
                if holds(series.term, order, k, middle, keep):
                    low = middle
                else:
                    theta = middle
            theta, shortened = low, order > 1
            if theta == 0:
                break
    return theta
