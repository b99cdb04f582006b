from libc.math cimport pow

from extrapipm.path.limits cimport Limits
from extrapipm.path.series cimport Series

cdef enum:
    PAPER_ORDER = 4  # of the paper's experiments


cdef struct Lengths:  # of a step in x and s, and in y and z
    double primal, dual


cdef Lengths line_to_boundary(Limits limits, const double* w, const double* direction) noexcept nogil
cdef Lengths fraction_to_boundary(Limits limits, const double* w, const double* direction, double tau) noexcept nogil
cdef double arc_to_boundary(Series series, int order, double keep) noexcept nogil
cdef double product_after(Limits limits, const double* w, const double* direction, Lengths step) noexcept nogil
cdef double affine_product(Series series, double* w, const double* residual) except -1 nogil


cdef inline double mehrotra_target(double mu, double affine_mu, int power) noexcept nogil:
    """Mehrotra's rule, from the mean product now and after the longest step towards zero."""
    cdef double ratio = min(1.0, affine_mu / mu)
    cdef int _
    for _ in range(power):
        mu *= ratio
    return mu


cdef inline double monotone_target(double mu, double kappa) noexcept nogil:
    """The paper's decrease, taken once max |F_mu| <= mu."""
    return min(pow(mu, kappa), mu / 4) if mu < 1 else mu / 4
