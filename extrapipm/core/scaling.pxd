# Scale factors are powers of two. Scaling then rounds nothing, so a limit that is met in the
# loop's units is met in the user's.

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef inline double power_of_two(double value) noexcept nogil:
    """The nearest one between 1e-100 and 1e100, so that products of three stay finite."""
    return any_power_of_two(max(1e-100, min(value, 1e100)))


cdef inline double any_power_of_two(double value) noexcept nogil:
    cdef uint64_t bits
    value *= 1.4142135623730951
    memcpy(&bits, &value, 8)
    bits &= <uint64_t>0x7FF << 52
    memcpy(&value, &bits, 8)
    return value


cdef inline double rough_log2(double value) noexcept nogil:
    """log2 |value| to within 0.05, from its bits: several times faster than log."""
    cdef int64_t bits
    value = fabs(value)
    memcpy(&bits, &value, 8)
    return bits * 2.220446049250313e-16 - 1022.957
