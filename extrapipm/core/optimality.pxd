# The optimality test: each error is at most atol plus rtol times the size of its terms.

from libc.math cimport INFINITY


cdef struct Tolerance:
    double atol, rtol
    bint is_default  # the user set neither
    double acceptable  # the worst ratio at which a run that can get no further still counts as solved


cdef struct Ratios:  # each error over its tolerance
    double violation, stationarity, gap


cdef Tolerance read_tolerance(object options) except *


cdef inline double allowed(Tolerance tolerance, double size) noexcept nogil:
    return tolerance.atol + tolerance.rtol * size


cdef inline double error_ratio(double error, double permitted) noexcept nogil:
    """Zero where there is no error, even if none is permitted, and infinite for NaN."""
    if error <= 0:
        return 0
    error /= permitted
    return error if error >= 0 else INFINITY


cdef inline double worst(Ratios ratios) noexcept nogil:
    """The test is passed at 1 or less."""
    return max(ratios.violation, ratios.stationarity, ratios.gap)
